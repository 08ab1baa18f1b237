"""`kind = "microgrid"`: the battery size of least mean cost in a microgrid with demand response."""

import time
from dataclasses import replace
from functools import partial

from planner.common.duration import duration_text, seconds_of_loading
from planner.common.topics import Topic, about
from planner.kinds.microgrid import findings
from planner.kinds.microgrid.audit import Recheck
from planner.kinds.microgrid.estimate import expected_seconds
from planner.kinds.microgrid.inputs import MicrogridInputs, prepare
from planner.kinds.microgrid.model import operate
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.microgrid.tables import operation_table
from planner.kinds.microgrid.wear import mean_price_per_mwh
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.pricing import price_sizes
from planner.kinds.one_site.result import AS_WRITTEN, KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.check import Check
from planner.results.record import Record


def _result(inputs: MicrogridInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    """Schedule every case, price the leading sizes on the calendar, and show how the winner is run."""
    study = inputs.study
    recheck = Recheck()
    operate_sizes = partial(operate, recheck=recheck, progress=options.progress)
    pricing = price_sizes(inputs, cases, operate_sizes, cost_basis="cost a day")
    costs = pricing.costs
    shown = costs.shown
    batch, position = pricing.batch_of(shown)
    wear_policies = dict(zip(costs.matrix.futures, batch.outcome[position], strict=True))
    wear_price_per_mwh = {future: mean_price_per_mwh(policy) for future, policy in wear_policies.items()}
    operation = operation_table(inputs, nominal_cases(cases, inputs.days, shown, in_full), wear_policies)

    notes = inputs.notes + option_notes(study, options) + findings.wear_notes(wear_policies)
    if study.uncertainty:
        notes.append(AS_WRITTEN)
    output = KindOutput(
        audit=recheck.audit(),
        findings=[
            *about(Topic.MONEY, findings.demand_response_findings(study, cases, costs.matrix.columns, shown)),
            *about(Topic.PROOF, findings.wear_findings(inputs, wear_price_per_mwh)),
            *about(Topic.PROOF, findings.search_findings(study, recheck)),
        ],
        warnings=[
            *findings.solver_warnings(study, recheck),
            *findings.exact_winner_warnings(costs.matrix, shown),
            *findings.compared_method_warnings(cases, costs.flows_by_method, shown),
        ],
        notes=notes,
        details={"days": inputs.days.summary(), "wear_cost_per_mwh": wear_price_per_mwh},
        tables={"operation": operation} if len(operation) else {},
    )
    return sizing_result(study, cases, costs, output)


def check(study: MicrogridStudy, options: RunOptions) -> Check:
    """Describe the cases, and time a few days to tell how long the run will take."""
    loading_seconds, started = seconds_of_loading(), time.process_time()
    inputs = prepare(study)
    found = inputs.check()
    reading_seconds = time.process_time() - started
    with options.progress.phase("Timing a sample"):
        seconds = loading_seconds + reading_seconds + expected_seconds(inputs, inputs.cases())
    return replace(found, lines=[*found.lines, f"The run will take roughly {duration_text(seconds)}."])


COMMANDS = commands_of_sizes(prepare, _result)._replace(check=check)
