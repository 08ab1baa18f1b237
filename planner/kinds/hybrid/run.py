"""`kind = "hybrid"`: the battery size of least mean cost in a hybrid AC/DC microgrid."""

import pandas as pd

from planner.kinds.hybrid.audit import audit
from planner.kinds.hybrid.inputs import HybridInputs, prepare
from planner.kinds.hybrid.model import operate
from planner.kinds.hybrid.schedules import operation_table
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.cash_flows import shown_size
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.life import shown_years
from planner.kinds.one_site.result import KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.record import Record


def _result(inputs: HybridInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    study = inputs.study
    lives = [operate(inputs, cases, sample, options.progress) for sample in cases.samples]
    flows = [life.cash_flows(study, cases) for life in lives]
    shown = shown_size(study, cases, flows[0])
    operation, operation_notes = _operation(inputs, nominal_cases(cases, inputs.days, shown, in_full), options, in_full)
    output = KindOutput(
        audit=audit(inputs, cases, lives[0], shown),
        notes=inputs.notes + option_notes(study, options) + operation_notes,
        details={"days": inputs.days.summary()},
        tables={"years": lives[0].years_table(study, cases, shown), "operation": operation},
    )
    return sizing_result(study, cases, flows, output, discount_rate=study.horizon.discount_rate)


def _operation(
    inputs: HybridInputs, nominal: Cases, options: RunOptions, in_full: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The table `operation`, and notes on it."""
    rows_a_year = len(inputs.days.names) * inputs.days.steps * len(nominal.futures)
    years, notes = shown_years(inputs.study, rows_a_year, in_full)
    life = operate(inputs, nominal, nominal.samples[0], options.progress)
    return operation_table(inputs, nominal, life, years), notes


COMMANDS = commands_of_sizes(prepare, _result)
