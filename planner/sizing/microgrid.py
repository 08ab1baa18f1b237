"""`kind = "microgrid"`: the battery size of least mean cost in a microgrid with demand response."""

from typing import Any

import numpy as np
import pandas as pd

from planner.options import Check, RunOptions
from planner.results.result import Result
from planner.series.problem import counted
from planner.sizing.job import Job
from planner.sizing.microgrid_inputs import MicrogridInputs, prepare
from planner.sizing.microgrid_model import Scheduler, Tally
from planner.sizing.outcome import Operated, cost_matrix, sizing_result
from planner.sizing.site import nominal_job, shown_size
from planner.study.microgrid import MicrogridStudy
from solvers.microgrid import TOLERANCE, stored_kwh
from solvers.microgrid_exact import GAP


def run(study: MicrogridStudy, options: RunOptions) -> Result:
    """Rank all sizes."""
    inputs = prepare(study)
    return _result(inputs, inputs.job(), options, in_full=False)


def evaluate(study: MicrogridStudy, alternative: str, future: str | None, options: RunOptions) -> Result:
    """One size in full."""
    inputs = prepare(study)
    return _result(inputs, inputs.job(str(alternative), future), options, in_full=True)


def check(study: MicrogridStudy, options: RunOptions) -> Check:
    """Read all inputs and describe the job."""
    return prepare(study).check()


def _result(inputs: MicrogridInputs, job: Job, options: RunOptions, in_full: bool) -> Result:
    study, notes = inputs.study, inputs.run_notes(options)
    with options.progress.task("Scheduling", inputs.solves(job)) as advance:
        scheduler = Scheduler(inputs, advance)
        operated = [scheduler.operate(job, sample) for sample in job.samples]
    shown = shown_size(study, job, operated[0])
    operation = _operation(inputs, nominal_job(job, inputs.days, shown, in_full))
    if study.uncertainty:
        notes.append("The table operation is for the inputs as written; the costs are means over the points.")
    means = cost_matrix(job, operated[0], job.samples[0].design, 0.0, "").columns
    return sizing_result(
        study,
        job,
        operated,
        discount_rate=study.horizon.discount_rate,
        cost_basis="cost a day",
        audit=_audit(scheduler.tally),
        findings=_findings(study, job, means, shown, scheduler.tally),
        warnings=_warnings(job, operated, means, shown, scheduler.tally),
        notes=notes,
        details={"days": inputs.days.details},
        tables={"operation": operation} if len(operation) else {},
    )


def _findings(study: MicrogridStudy, job: Job, means: dict[str, np.ndarray], shown: int, tally: Tally) -> list[str]:
    mean, weight, found = {name: values[shown] for name, values in means.items()}, study.dispatch.cost_weight, []
    if study.customers and np.isfinite(mean["objective"]):
        found.append(
            f"With {job.labels[shown] if job.energy_kwh[shown] else 'no battery'}, a day's running cost is "
            f"{mean['running_cost']:,.2f} {study.currency}, and the operator's benefit is "
            f"{mean['operator_benefit']:,.2f} after {mean['incentives']:,.2f} of incentives. The cost a day is the "
            "running cost and the battery, less "
            f"{'' if weight == 0.5 else f'{(1 - weight) / weight:.3g} times '}the benefit."
        )
    if tally.search_gaps:
        found.append(
            f"The Equilibrium Optimizer's weighted objective lies above the exact optimum by "
            f"{np.mean(tally.search_gaps):,.2f} {study.currency} a day on average, and by "
            f"{max(tally.search_gaps):,.2f} at most."
        )
    return found


def _warnings(job: Job, operated: list[Operated], means: dict[str, np.ndarray], shown: int, tally: Tally) -> list[str]:
    found = []
    if tally.unconverged:
        found.append(
            f"The solver did not converge on {counted(tally.unconverged, 'day')}. The sizes concerned are listed as "
            "infeasible, though they may not be: see the reasons in costs.csv."
        )
    if tally.search_failures:
        found.append(
            f"The Equilibrium Optimizer found no feasible schedule on {counted(tally.search_failures, 'day')}, so the "
            "exact one was taken. Raise dispatch.iterations."
        )
    exact = means.get("exact_objective", np.nan)
    if np.isfinite(exact).any() and (best := int(np.nanargmin(exact))) != shown:
        found.append(f"With exact schedules the best size is {job.labels[best]}, not {job.labels[shown]}.")
    for sample, each in zip(job.samples[1:], operated[1:], strict=True):
        if np.isnan(each.cost[shown]).any() and np.isfinite(operated[0].cost[shown]).all():
            assert each.reasons is not None
            reason = next(filter(None, each.reasons[shown]))
            found.append(f"{job.labels[shown]} fails at points of the method {sample.design.method}: {reason}.")
    return found


def _audit(tally: Tally) -> dict[str, Any] | None:
    if not tally.schedules:
        return None
    passed = tally.violation <= TOLERANCE and tally.bound_gap <= GAP
    text = (
        f"Audit {'passed' if passed else 'FAILED'}: {counted(tally.schedules, 'schedule')} rechecked. "
        f"Limits hold to {tally.violation:.1e} and the exact optima meet their lower bounds to {tally.bound_gap:.1e} "
        f"(relative); {tally.branched:,} needed branching on the direction of power."
    )
    found = {name: getattr(tally, name) for name in ("schedules", "violation", "bound_gap", "branched")}
    return {"passed": passed, "text": text, **found}


def _operation(inputs: MicrogridInputs, job: Job) -> pd.DataFrame:
    """Every interval of the days that can be served, for a job of one size and one point."""
    study, sample, parts = inputs.study, job.samples[0], []
    plant = inputs.plant(job.energy_kwh.item(), job.power_kw.item())
    names = {
        "generator_kw": [each.name for each in study.generators],
        "reduction_kw": [each.name for each in study.customers],
    }
    for future in job.futures:
        days, powers = inputs.days_at(sample, future), inputs.powers_kw(sample, future)
        for day, (_, schedule) in enumerate(Scheduler(inputs, lambda _: None).schedule(plant, days)):
            if schedule is None:
                continue
            columns = {
                "alternative": job.labels[0],
                "future": future.name,
                "day": inputs.days.names[day],
                "count": inputs.days.count[day],
                "hour": np.arange(plant.steps) * plant.step_h,
                "price": 1000 * days.price[day],
                "export_price": 1000 * days.export_price[day],
                **{f"{name}_kw": curve[0, day] for name, curve in powers.items()},
                "p_kw": schedule.discharge_kw,
                "stored_kwh": stored_kwh(plant, schedule.discharge_kw),
                "import_kw": schedule.import_kw,
                "spilled_kw": schedule.spilled_kw,
            }
            for name, units in names.items():
                curves = getattr(schedule, name)
                columns[name] = curves.sum(axis=0)
                columns |= {f"{name}.{unit}": curve for unit, curve in zip(units, curves, strict=True)}
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
