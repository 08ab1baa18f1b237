"""`kind = "hybrid"`: the battery size of least mean cost in a hybrid AC/DC microgrid."""

from typing import Any

import numpy as np
import pandas as pd

from planner.options import Check, RunOptions
from planner.results.result import Result
from planner.sizing.hybrid_model import Microgrid, operate, prepare
from planner.sizing.job import Job
from planner.sizing.outcome import sizing_result
from planner.sizing.site import Life, audited_cells, nominal_job, shown_size, shown_years
from planner.study.hybrid import HybridStudy

_AUDITED_YEARS = 8
_TOLERANCE = 1e-9


def run(study: HybridStudy, options: RunOptions) -> Result:
    """Rank all sizes."""
    microgrid = prepare(study)
    return _result(microgrid, microgrid.job(), options, in_full=False)


def evaluate(study: HybridStudy, alternative: str, future: str | None, options: RunOptions) -> Result:
    """One size in full."""
    microgrid = prepare(study)
    return _result(microgrid, microgrid.job(str(alternative), future), options, in_full=True)


def check(study: HybridStudy, options: RunOptions) -> Check:
    """Read all inputs and describe the job."""
    return prepare(study).check()


def _result(microgrid: Microgrid, job: Job, options: RunOptions, in_full: bool) -> Result:
    study, days = microgrid.study, microgrid.days
    lives = [operate(microgrid, job, sample, options.progress) for sample in job.samples]
    operated = [life.operated(study, job) for life in lives]
    shown = shown_size(study, job, operated[0])
    nominal = nominal_job(job, days, shown, in_full)
    years, notes = shown_years(study, len(days.names) * days.steps * len(nominal.futures), in_full)
    operation = _operation(microgrid, nominal, operate(microgrid, nominal, nominal.samples[0], options.progress), years)
    return sizing_result(
        study,
        job,
        operated,
        discount_rate=study.horizon.discount_rate,
        audit=_audit(microgrid, job, lives[0], shown),
        notes=microgrid.run_notes(options) + notes,
        details={"days": days.details},
        tables={"years": lives[0].years_table(study, job, shown), "operation": operation},
    )


def _operation(microgrid: Microgrid, job: Job, life: Life, years: list[int]) -> pd.DataFrame:
    """Every interval of a job of one size and one point."""
    sample, days, parts = job.samples[0], microgrid.days, []
    curves = microgrid.curves(sample)
    for index, future in enumerate(job.futures):
        for year in years:
            at, last_day = (0, index, 0, year), None
            for day, count, own, found in microgrid.simulate_year(job, sample, curves, life.wear.health[at], at):
                spilled_kw = np.where(own.export_price > 0, 0.0, np.maximum(-found.import_kw, 0))
                columns = {
                    "alternative": job.labels[0],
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


def _audit(microgrid: Microgrid, job: Job, life: Life, shown: int) -> dict[str, Any]:
    """The closed form against the simulation, on a sample of years."""
    sample, errors = job.samples[0], []
    curves = microgrid.curves(sample)
    for at in audited_cells(microgrid.study, job, life.cost.shape, shown, _AUDITED_YEARS):
        simulated = microgrid.simulate_year(job, sample, curves, life.wear.health[at], at)
        bill = sum(count * found.cost for _, count, _, found in simulated)
        if np.isnan(bill) or np.isnan(life.cost[at]):
            errors.append(float(np.isnan(bill) != np.isnan(life.cost[at])))
            continue
        turnover = sum(
            count * 24 * np.abs(own.price).max() * (own.ac_load_kw + own.dc_load_kw + own.pv_kw).mean()
            for _, count, own, _ in simulated
        )
        errors.append(abs(bill - life.cost[at]) / max(abs(bill), turnover, 1e-9))
    passed = bool(max(errors) <= _TOLERANCE)
    text = (
        f"Audit {'passed' if passed else 'FAILED'}: {len(errors)} years simulated interval by interval differ from the "
        f"closed form by at most {max(errors):.1e} (relative)."
    )
    return {"passed": passed, "text": text, "years": len(errors), "bill_error": max(errors)}
