"""A hybrid study's audit: the closed form against the simulation, on a sample of years."""

from typing import Any

import numpy as np

from planner.kinds.hybrid.inputs import HybridInputs
from planner.kinds.hybrid.schedules import SimulatedDay, simulate_year
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.life import Life, audited_years
from planner.results.audit import audit_record

_AUDITED_YEARS = 8
_TOLERANCE = 1e-9
_TINY_BILL = 1e-9  # keeps a year without load from dividing by zero


def audit(inputs: HybridInputs, cases: Cases, life: Life, shown: int) -> dict[str, Any]:
    """The `audit` of the summary. The size `shown` is always among those checked."""
    sample = cases.samples[0]
    curves = inputs.curves(sample)
    errors = []
    for at in audited_years(inputs.study.seed, life.bill.shape, shown, _AUDITED_YEARS):
        year = simulate_year(inputs, cases, sample, curves, life.wear.health[at], at)
        errors.append(_bill_error(year, life.bill[at]))
    largest = float(np.max(errors))
    text = (
        f"{len(errors)} years simulated interval by interval differ from the closed form by at most "
        f"{largest:.1e} (relative)."
    )
    return audit_record(text, {"bill_relative": largest}, {"bill_relative": _TOLERANCE}, solved_again=len(errors))


def _bill_error(year: list[SimulatedDay], reported_bill: float) -> float:
    """The relative difference between the two bills. NaN stands for an import limit that cannot be held."""
    bill = sum(day.occurs * day.simulation.cost for day in year)
    if np.isnan(bill) or np.isnan(reported_bill):
        return 0.0 if np.isnan(bill) and np.isnan(reported_bill) else 1.0
    # A bill may happen to be near zero, where sales match purchases.
    turnover = 0.0
    for day in year:
        mean_kw = (day.curves.ac_load_kw + day.curves.dc_load_kw + day.curves.pv_kw).mean()
        turnover += day.occurs * 24 * np.abs(day.curves.price).max() * mean_kw
    return abs(bill - reported_bill) / max(abs(bill), turnover, _TINY_BILL)
