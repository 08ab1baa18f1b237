"""A hybrid microgrid's years interval by interval: for the table `operation`, and for the audit."""

from typing import Any

import numpy as np
import pandas as pd

from planner.kinds.hybrid.model import HybridInputs
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.life import Life, audited_years
from planner.results.audit import audit_record

_AUDITED_YEARS = 8
_TOLERANCE = 1e-9


def operation_table(inputs: HybridInputs, cases: Cases, life: Life, years: list[int]) -> pd.DataFrame:
    """Every interval for one size and one point."""
    sample, days, parts = cases.samples[0], inputs.days, []
    curves = inputs.curves(sample)
    for index, future in enumerate(cases.futures):
        for year in years:
            at, last_day = (0, index, 0, year), None
            for day, count, own, found in inputs.simulate_year(cases, sample, curves, life.wear.health[at], at):
                spilled_kw = np.where(own.export_price > 0, 0.0, np.maximum(-found.import_kw, 0))
                columns = {
                    "alternative": cases.labels[0],
                    "future": future.name,
                    "year": year + 1,
                    "day": days.names[day] + " (at rest)" * (day == last_day),
                    "count": count,
                    "hour": np.arange(days.steps) * days.step_h,
                    "price": 1000 * own.price,
                    "export_price": 1000 * own.export_price,
                    "ac_load_kw": own.ac_load_kw,
                    "dc_load_kw": own.dc_load_kw,
                    "pv_kw": own.pv_kw,
                    "p_kw": found.discharge_kw,
                    "stored_kwh": found.stored_kwh,
                    "import_kw": found.import_kw + spilled_kw,
                    "spilled_kw": spilled_kw,
                }
                parts.append(pd.DataFrame(columns))
                last_day = day
    return pd.concat(parts, ignore_index=True)


def audit(inputs: HybridInputs, cases: Cases, life: Life, shown: int) -> dict[str, Any]:
    """The closed form against the simulation, on a sample of years."""
    sample, errors = cases.samples[0], []
    curves = inputs.curves(sample)
    for at in audited_years(inputs.study.seed, life.bill.shape, shown, _AUDITED_YEARS):
        simulated = inputs.simulate_year(cases, sample, curves, life.wear.health[at], at)
        bill = sum(count * found.cost for _, count, _, found in simulated)
        if np.isnan(bill) or np.isnan(life.bill[at]):
            errors.append(float(np.isnan(bill) != np.isnan(life.bill[at])))
            continue
        turnover = sum(
            count * 24 * np.abs(own.price).max() * (own.ac_load_kw + own.dc_load_kw + own.pv_kw).mean()
            for _, count, own, _ in simulated
        )
        errors.append(abs(bill - life.bill[at]) / max(abs(bill), turnover, 1e-9))
    text = (
        f"{len(errors)} years simulated interval by interval differ from the closed form by at most "
        f"{max(errors):.1e} (relative)."
    )
    return audit_record(text, {"bill_relative": max(errors)}, {"bill_relative": _TOLERANCE}, solved_again=len(errors))
