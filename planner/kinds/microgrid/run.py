"""`kind = "microgrid"`: the battery size of least mean cost in a microgrid with demand response."""

import numpy as np

from planner.common.words import counted
from planner.kinds.microgrid.detail import audit, operation_table
from planner.kinds.microgrid.inputs import MicrogridInputs, prepare
from planner.kinds.microgrid.model import Scheduler, Tally
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.job import Job
from planner.kinds.one_site.outcome import Operated, cost_matrix, sizing_result
from planner.kinds.one_site.site import AS_WRITTEN, commands_of_sizes, nominal_job, option_notes, shown_size
from planner.kinds.options import RunOptions
from planner.results.record import Record


def _result(inputs: MicrogridInputs, job: Job, options: RunOptions, in_full: bool) -> Record:
    study, notes = inputs.study, inputs.notes + option_notes(inputs.study, options)
    with options.progress.task("Scheduling", inputs.solves(job)) as advance:
        scheduler = Scheduler(inputs, advance)
        operated = [scheduler.operate(job, sample) for sample in job.samples]
    shown = shown_size(study, job, operated[0])
    operation = operation_table(inputs, nominal_job(job, inputs.days, shown, in_full))
    if study.uncertainty:
        notes.append(AS_WRITTEN)
    means = cost_matrix(job, operated[0], job.samples[0].design, 0.0, "").columns
    return sizing_result(
        study,
        job,
        operated,
        discount_rate=study.horizon.discount_rate,
        cost_basis="cost a day",
        audit=audit(scheduler.tally),
        findings=_findings(study, job, means, shown, scheduler.tally),
        warnings=_warnings(job, operated, means, shown, scheduler.tally),
        notes=notes,
        details={"days": inputs.days.summary()},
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


COMMANDS = commands_of_sizes(prepare, _result)
