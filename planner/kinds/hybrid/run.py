"""`kind = "hybrid"`: the battery size of least mean cost in a hybrid AC/DC microgrid."""

import pandas as pd

from planner.kinds.hybrid.audit import audit
from planner.kinds.hybrid.inputs import HybridInputs, prepare
from planner.kinds.hybrid.model import operate
from planner.kinds.hybrid.schedules import operation_table
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.cash_flows import CashFlows
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.life import Life, shown_years
from planner.kinds.one_site.pricing import price_sizes
from planner.kinds.one_site.result import KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.record import Record
from planner.uncertainty.sample import Sample


def _result(inputs: HybridInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    study = inputs.study

    def operate_sizes(inputs: HybridInputs, cases: Cases, sample: Sample) -> tuple[CashFlows, Life]:
        life = operate(inputs, cases, sample, options.progress)
        return life.cash_flows(study, cases), life

    pricing = price_sizes(inputs, cases, operate_sizes)
    shown = pricing.costs.shown
    batch, position = pricing.batch_of(shown)
    operation, operation_notes = _operation(inputs, nominal_cases(cases, inputs.days, shown, in_full), options, in_full)
    output = KindOutput(
        audit=audit(batch.inputs, batch.cases, batch.outcome, position),
        notes=inputs.notes + option_notes(study, options) + operation_notes,
        details={"days": inputs.days.summary()},
        tables={"years": batch.outcome.years_table(study, batch.cases, position), "operation": operation},
    )
    return sizing_result(study, cases, pricing.costs, output)


def _operation(
    inputs: HybridInputs, nominal: Cases, options: RunOptions, in_full: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The table `operation`, and notes on it."""
    rows_a_year = len(inputs.days.names) * inputs.days.steps * len(nominal.futures)
    years, notes = shown_years(inputs.study, rows_a_year, in_full)
    life = operate(inputs, nominal, nominal.samples[0], options.progress)
    return operation_table(inputs, nominal, life, years), notes


COMMANDS = commands_of_sizes(prepare, _result)
