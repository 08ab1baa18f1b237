"""A siting study's prices and hours, as the solvers take them."""

import numpy as np

from planner.kinds.siting.study import SitingStudy
from planner.series.days import Days
from planner.study.base import study_error
from planner.study.common import Future
from solvers.opf.problem.case import Prices


def price_notes(study: SitingStudy, days: Days) -> list[str]:
    """What is assumed about the prices; an error if there are none."""
    if days.price is None:
        problem = "there is no price. Give each day a `price`, or add [series.price] or [tariff]."
        raise study_error(study, "days", problem)
    notes, months = [], _months(days).any(axis=0).sum()
    if study.tariff and study.tariff.demand_charge_per_kw_month and months < 12:
        notes.append(f"The days cover {months} of 12 months; their peaks stand for all in the monthly demand charge.")
    if study.storage.dispatch == "network" and days.export_price is not None:
        hours = (days.export_price > days.price).sum(axis=1) @ days.count * days.step_h
        if hours:
            notes.append(
                f"In {hours:,.0f} hours a year export earns more than import costs. There the batteries are scheduled "
                "as if it earned the import price, and billed at the true prices, so a better schedule may exist."
            )
    return notes


def _months(days: Days) -> np.ndarray:
    return np.ones((len(days.names), 12)) if days.month_share is None else days.month_share


def prices_in(study: SitingStudy, days: Days, future: Future) -> Prices:
    """Energy prices and demand charges in one future. Months that hold the same days share one peak."""
    assert days.price is not None
    per_mw: dict[tuple[bool, ...], float] = {}
    if tariff := study.tariff:
        months = _months(days)
        monthly = tariff.demand_charge_per_kw_month * 12 / months.any(axis=0).sum()
        charges = [(np.ones(len(days.names)), tariff.demand_charge_per_kw_year)]
        for shares, per_kw in charges + [(month, monthly) for month in months.T]:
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
