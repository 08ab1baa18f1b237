"""`kind = "microgrid"`: the battery size of least mean cost in a microgrid with demand response."""

from planner.kinds.microgrid import findings
from planner.kinds.microgrid.inputs import MicrogridInputs, prepare
from planner.kinds.microgrid.model import MicrogridModel, chosen_wear_prices
from planner.kinds.microgrid.tables import operation_table
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.cash_flows import cost_matrix, shown_size
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.result import AS_WRITTEN, KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.record import Record

_COST_BASIS = "cost a day"


def _result(inputs: MicrogridInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    """Schedule every case, rank the sizes, and show how the winner is run."""
    study = inputs.study
    discount_rate = study.horizon.discount_rate
    with options.progress.task("Scheduling", inputs.days_to_schedule(cases)) as advance:
        model = MicrogridModel(inputs, advance)
        flows = [model.operate(cases, sample) for sample in cases.samples]
    shown = shown_size(study, cases, flows[0])
    ranking = cost_matrix(cases, flows[0], cases.samples[0].design, discount_rate, _COST_BASIS).columns
    wear_prices = chosen_wear_prices(cases, flows[0], shown)
    operation = operation_table(inputs, nominal_cases(cases, inputs.days, shown, in_full), wear_prices)

    notes = inputs.notes + option_notes(study, options)
    if study.uncertainty:
        notes.append(AS_WRITTEN)
    output = KindOutput(
        audit=model.recheck.audit(),
        findings=[
            *findings.demand_response_findings(study, cases, ranking, shown),
            *findings.search_findings(study, model.recheck),
        ],
        warnings=[
            *findings.solver_warnings(study, model.recheck),
            *findings.exact_winner_warnings(cases, ranking, shown),
            *findings.compared_method_warnings(cases, flows, shown),
        ],
        notes=notes,
        details={"days": inputs.days.summary()},
        tables={"operation": operation} if len(operation) else {},
    )
    return sizing_result(study, cases, flows, output, discount_rate=discount_rate, cost_basis=_COST_BASIS)


COMMANDS = commands_of_sizes(prepare, _result)
