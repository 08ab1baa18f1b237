"""`kind = "microgrid"`: the battery size of least mean cost in a microgrid with demand response."""

import numpy as np

from planner.common.words import counted
from planner.kinds.microgrid.detail import audit, operation_table
from planner.kinds.microgrid.inputs import MicrogridInputs, prepare
from planner.kinds.microgrid.model import Scheduler, Tally
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.cash_flows import CashFlows, cost_matrix, shown_size
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.result import AS_WRITTEN, KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.record import Record


def _result(inputs: MicrogridInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    study, notes = inputs.study, inputs.notes + option_notes(inputs.study, options)
    with options.progress.task("Scheduling", inputs.solves(cases)) as advance:
        scheduler = Scheduler(inputs, advance)
        operated = [scheduler.operate(cases, sample) for sample in cases.samples]
    shown = shown_size(study, cases, operated[0])
    operation = operation_table(inputs, nominal_cases(cases, inputs.days, shown, in_full))
    if study.uncertainty:
        notes.append(AS_WRITTEN)
    means = cost_matrix(cases, operated[0], cases.samples[0].design, 0.0, "").columns
    return sizing_result(
        study,
        cases,
        operated,
        KindOutput(
            audit=audit(scheduler.tally),
            findings=_findings(study, cases, means, shown, scheduler.tally),
            warnings=_warnings(cases, operated, means, shown, scheduler.tally),
            notes=notes,
            details={"days": inputs.days.summary()},
            tables={"operation": operation} if len(operation) else {},
        ),
        discount_rate=study.horizon.discount_rate,
        cost_basis="cost a day",
    )


def _findings(study: MicrogridStudy, cases: Cases, means: dict[str, np.ndarray], shown: int, tally: Tally) -> list[str]:
    mean, weight, found = {name: values[shown] for name, values in means.items()}, study.dispatch.cost_weight, []
    if study.customers and np.isfinite(mean["objective"]):
        found.append(
            f"With {cases.labels[shown] if cases.energy_kwh[shown] else 'no battery'}, a day's running cost is "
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


def _warnings(
    cases: Cases, operated: list[CashFlows], means: dict[str, np.ndarray], shown: int, tally: Tally
) -> list[str]:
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
        found.append(f"With exact schedules the best size is {cases.labels[best]}, not {cases.labels[shown]}.")
    for sample, each in zip(cases.samples[1:], operated[1:], strict=True):
        if np.isnan(each.operating[shown]).any() and np.isfinite(operated[0].operating[shown]).all():
            assert each.reasons is not None
            reason = next(filter(None, each.reasons[shown]))
            found.append(f"{cases.labels[shown]} fails at points of the method {sample.design.method}: {reason}.")
    return found


COMMANDS = commands_of_sizes(prepare, _result)
