"""`kind = "hybrid"`: the battery size of least mean cost in a hybrid AC/DC microgrid."""

from planner.kinds.hybrid.detail import audit, operation_table
from planner.kinds.hybrid.model import HybridInputs, operate, prepare
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.cash_flows import shown_size
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.life import shown_years
from planner.kinds.one_site.result import KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.record import Record


def _result(inputs: HybridInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    study, days = inputs.study, inputs.days
    lives = [operate(inputs, cases, sample, options.progress) for sample in cases.samples]
    operated = [life.cash_flows(study, cases) for life in lives]
    shown = shown_size(study, cases, operated[0])
    nominal = nominal_cases(cases, days, shown, in_full)
    years, notes = shown_years(study, len(days.names) * days.steps * len(nominal.futures), in_full)
    operation = operation_table(inputs, nominal, operate(inputs, nominal, nominal.samples[0], options.progress), years)
    return sizing_result(
        study,
        cases,
        operated,
        KindOutput(
            audit=audit(inputs, cases, lives[0], shown),
            notes=inputs.notes + option_notes(study, options) + notes,
            details={"days": days.summary()},
            tables={"years": lives[0].years_table(study, cases, shown), "operation": operation},
        ),
        discount_rate=study.horizon.discount_rate,
    )


COMMANDS = commands_of_sizes(prepare, _result)
