"""The yearly bill for the exchange with the grid, from the import of every interval."""

import numpy as np

from planner.kinds.siting.verify.claims import Growth, Table, Trajectory

_KW_PER_MW = 1000
_MONTHS = 12
_LEAST_SHARE_OF_PEAK = 0.1


def why_no_bill(trajectory: Trajectory, tariff: Table) -> str | None:
    """What the folder lacks for the bill, if anything."""
    if trajectory.curtailed_mw is None:
        return "the curtailment of each interval"
    if tariff.get("demand_charge_per_kw_month") and trajectory.days.in_month is None:
        return "the months of its days"
    return None


def yearly_bill(trajectory: Trajectory, tariff: Table, growth: Growth) -> tuple[np.ndarray, np.ndarray]:
    """The undiscounted bill and the turnover, both `[year]`. In the turnover, earnings count like costs.

    bill = sum over intervals of hours * (price * import - export price * export + curtailment price * curtailed)
           + demand charges
    """
    days, import_mw = trajectory.days, trajectory.import_mw
    price = np.where(import_mw > 0, days.price.ravel(), days.export_price.ravel())
    cost_per_mw = growth.energy_price[:, None] * price * days.hours
    demand_charges = growth.demand_charge * _demand_charges(trajectory, tariff)
    bill = (cost_per_mw * import_mw).sum(axis=1) + demand_charges
    turnover = (np.abs(cost_per_mw) * _size_mw(import_mw)).sum(axis=1) + demand_charges
    for price_per_mwh, curtailed_mw in (trajectory.curtailed_mw or {}).items():  # these prices do not grow
        bill += price_per_mwh * curtailed_mw @ days.hours
        turnover += price_per_mwh * _size_mw(curtailed_mw) @ days.hours
    return bill, turnover


def _size_mw(power_mw: np.ndarray) -> np.ndarray:
    """A folder keeps powers to seven digits of their peak, so in the turnover none counts as far below that peak."""
    return np.maximum(np.abs(power_mw), _LEAST_SHARE_OF_PEAK * np.abs(np.nan_to_num(power_mw)).max())


def _demand_charges(trajectory: Trajectory, tariff: Table) -> np.ndarray:
    """`[year]`, at the first year's rates. Where the days miss some months, the mean of the others stands for all."""
    days = trajectory.days
    by_day_mw = trajectory.import_mw.reshape(len(trajectory.import_mw), len(days.names), days.steps)
    daily_peak_kw = _KW_PER_MW * np.maximum(by_day_mw.max(axis=2), 0)
    charges = tariff.get("demand_charge_per_kw_year", 0) * daily_peak_kw.max(axis=1)
    if per_kw_month := tariff.get("demand_charge_per_kw_month"):
        assert days.in_month is not None
        monthly_peak_kw = [daily_peak_kw[:, in_month].max(axis=1) for in_month in days.in_month.T if in_month.any()]
        charges = charges + per_kw_month * _MONTHS * np.mean(monthly_peak_kw, axis=0)
    return charges
