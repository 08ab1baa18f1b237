"""A siting study's prices and hours, as the solvers take them."""

import numpy as np

from planner.series.days import Days
from planner.study.base import study_error
from planner.study.common import Future
from planner.study.siting import SitingStudy
from solvers.opf.case import Prices


def check_prices(study: SitingStudy, days: Days) -> None:
    """Refuse prices that the study cannot use."""
    if days.price is None:
        raise study_error(
            study, "days", "there is no price. Give each day a `price`, or add [series.price] or [tariff]."
        )
    if (
        study.storage.dispatch == "network"
        and days.export_price is not None
        and (above := days.export_price > days.price).any()
    ):
        day, step = np.argwhere(above)[0]
        raise study_error(
            study,
            "storage.dispatch",
            f"export earns more than import costs on day {days.names[day]} at hour {step * days.step_h:g}, for which "
            'no least-cost schedule can be proven. Keep the export price at or below the price, or use "analytic".',
        )


def prices_in(study: SitingStudy, days: Days, future: Future) -> Prices:
    """Energy prices and demand charges in one future. Months that hold the same days share one peak."""
    assert days.price is not None
    per_mw: dict[tuple[bool, ...], float] = {}
    if tariff := study.tariff:
        months = np.ones((len(days.names), 12)) if days.month_share is None else days.month_share
        charges = [(np.ones(len(days.names)), tariff.demand_charge_per_kw_year)]
        for shares, per_kw in charges + [(month, tariff.demand_charge_per_kw_month) for month in months.T]:
            if per_kw and shares.any():
                per_mw[tuple(shares > 0)] = per_mw.get(tuple(shares > 0), 0) + 1000 * per_kw
    export = days.price if days.export_price is None else days.export_price
    return Prices(
        hours=np.repeat(days.count * days.step_h, days.steps).astype(float),
        energy=days.price.ravel(),
        export=None if (export == days.price).all() else export.ravel(),
        energy_factor=future.price_factors(study.horizon),
        peak=np.outer(future.price_growth_factors(study.horizon), list(per_mw.values())),
        peak_intervals=np.array(list(per_mw), dtype=bool).reshape(-1, len(days.names)).repeat(days.steps, axis=1),
    )


def discharge_window(study: SitingStudy, days: Days) -> np.ndarray | None:
    """The steps of a day that lie in `discharge_hours`."""
    if study.storage.discharge_hours is None:
        return None
    first, end = (hour / days.step_h for hour in study.storage.discharge_hours)
    if max(abs(first - round(first)), abs(end - round(end))) > 1e-3:
        problem = (
            f"they fall inside an interval of {60 * days.step_h:g} minutes. Give hours at which an interval starts."
        )
        raise study_error(study, "storage.discharge_hours", problem)
    return (np.arange(days.steps) - round(first)) % days.steps < (round(end) - round(first)) % days.steps
