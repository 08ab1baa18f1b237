"""What a winner would earn if each day were scheduled from the previous day's prices, and paid at the true ones.

One year of the calendar is operated again, with the same assets, health and wear price. Loads and plants are known, so
network dispatch keeps the same limits. The analytic schedule knows no limits; a day on which it would break one keeps
the schedule that it was priced with.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from planner.appraisal.foresight import NEEDS_DATED_PRICES, foresight_details, foresight_not_given, previous_day_prices
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.years import Operator
from planner.kinds.siting.output.detail import Detail, SectionDetail
from planner.kinds.siting.output.reserve import years_with_storage
from planner.kinds.siting.study import SitingStudy
from solvers.opf.accounts import Metered, operating_streams
from solvers.opf.problem.case import Prices, SetPoints
from solvers.opf.problem.perspective import OperatingStream, Streams

_OF_THE_MARKETS = (OperatingStream.TRADING, OperatingStream.RESERVE)


def needs_no_foresight(study: SitingStudy) -> str | None:
    """Why foresight is no assumption of this study, if it is none."""
    if study.perspective == "network_operator":
        return "the network operator earns nothing in the markets"
    has_market_price = any(name in study.series for name in study._price_names) or study._reserve_price_names
    if study.tariff and study.tariff.gives("price") and not has_market_price:
        return "a tariff is known in advance"
    return None


def foresight_of(detail: Detail) -> dict[str, Any] | None:
    """`details.foresight` for the first year in which a battery stands; None if there is none.

    earned from the previous day's prices = earned with foresight - what operation then costs more
    """
    study, years = detail.inputs.study, years_with_storage(detail)
    if not len(years):
        return None
    if reason := needs_no_foresight(study) or _why_not_given(detail):
        return foresight_not_given(reason)
    year = int(years[0])
    earned, lost = 0.0, 0.0
    beyond_limits = np.zeros(len(detail.inputs.days.names), dtype=bool)
    for section in detail.sections:
        if not section.assets.standing(year).placement:
            continue
        foreseen = section.set_points_of(year)
        unforeseen, fails = _from_previous_days(study, section, year, foreseen)
        with_foresight, without = _streams(section, year, foreseen), _streams(section, year, unforeseen)
        earned -= sum(with_foresight[stream].item() for stream in _OF_THE_MARKETS if stream in with_foresight)
        lost += sum(without[stream].item() - with_foresight[stream].item() for stream in with_foresight)
        beyond_limits |= fails
    markets = "trading and reserve" if detail.prices.products else "trading"
    basis = f"from {markets} in year {year + 1}"
    if len(detail.inputs.futures) > 1:
        basis += f" of future {detail.future_name}"
    return foresight_details(earned, earned - lost, basis) | {"days_beyond_limits": int(beyond_limits.sum())}


def _why_not_given(detail: Detail) -> str | None:
    days = detail.inputs.days
    if days.is_calendar:
        return None if len(days.names) > 1 else NEEDS_DATED_PRICES
    return NEEDS_DATED_PRICES if days.calendar is None else "the winner was not operated on the calendar"


def _from_previous_days(
    study: SitingStudy, section: SectionDetail, year: int, foreseen: SetPoints
) -> tuple[SetPoints, np.ndarray]:
    """The year's set-points, and the days, `[day]`, that would break a limit and so keep those of `foreseen`."""
    conditions = section.operator.conditions
    one_year = section.assets._replace(span=(year, year + 1))
    set_points = Operator(_a_day_late(study, conditions)).trace(one_year, section.health).set_points
    steps = conditions.today.steps_per_day
    fails = np.asarray(~set_points.feasible.reshape(-1, steps).all(axis=1))
    for values, kept in zip(set_points, foreseen, strict=True):
        values[:, fails.repeat(steps)] = kept[:, fails.repeat(steps)]
    return set_points, fails


def _a_day_late(study: SitingStudy, conditions: Conditions) -> Conditions:
    """The conditions in which each day is scheduled as if it had the previous day's market prices."""
    steps = conditions.today.steps_per_day
    if conditions.schedule is None:
        prices = _previous_prices(study, conditions.today.prices, steps)
        return replace(
            conditions, cases={built: replace(case, prices=prices) for built, case in conditions.cases.items()}
        )
    follows_export_series = study.perspective == "battery_owner" and "export_price" in study.series
    if "price" not in study.series and not follows_export_series:
        return conditions
    # The analytic schedule of a day follows from its price alone, so the previous day's is at hand.
    others = {duration_h: np.roll(each, steps, axis=1) for duration_h, each in conditions.other_schedules.items()}
    return replace(conditions, schedule=np.roll(conditions.schedule, steps, axis=1), other_schedules=others)


def _previous_prices(study: SitingStudy, prices: Prices, steps: int) -> Prices:
    """Only series move. A tariff and a fixed price are known in advance."""

    def previous(price: np.ndarray) -> np.ndarray:
        return previous_day_prices(price.reshape(-1, steps, *price.shape[1:])).reshape(price.shape)

    if "price" in study.series:
        prices = replace(prices, energy=previous(prices.energy))
    if "export_price" in study.series and prices.export is not None:
        prices = replace(prices, export=previous(prices.export))
    if market := prices.reserve:
        prices = replace(prices, reserve=market._replace(price_per_mw_h=previous(market.price_per_mw_h)))
    return prices


def _streams(section: SectionDetail, year: int, set_points: SetPoints) -> Streams:
    """Of one year's set-points, at the true prices."""
    case = section.case(year).in_years(slice(year, year + 1))
    return operating_streams(case, Metered.of(case, set_points))
