"""`kind = "facility"`: the battery size that lowers an industrial facility's bill the most."""

import numpy as np

from planner.kinds.facility.detail import audit, operation_table
from planner.kinds.facility.model import FacilityInputs, operate, prepare
from planner.kinds.one_site.cases import Cases, nominal_cases
from planner.kinds.one_site.cash_flows import shown_size
from planner.kinds.one_site.inputs import commands_of_sizes
from planner.kinds.one_site.life import Life, shown_years
from planner.kinds.one_site.result import KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.record import Record

_GAP_WORTH_A_WARNING = 1e-4


def _result(inputs: FacilityInputs, cases: Cases, options: RunOptions, in_full: bool) -> Record:
    study, days = inputs.study, inputs.days
    lives, gaps = zip(*(operate(inputs, cases, sample, options) for sample in cases.samples), strict=True)
    operated = [life.cash_flows(study, cases) for life in lives]
    shown = shown_size(study, cases, operated[0])
    nominal = nominal_cases(cases, days, shown, in_full)
    rows_a_year = int(np.count_nonzero(inputs.billing.days)) * days.steps * len(nominal.futures)
    years, notes = shown_years(study, rows_a_year, in_full)
    operation = operation_table(inputs, nominal, operate(inputs, nominal, nominal.samples[0], options)[0], years)
    warnings = list(inputs.warnings)
    if gaps[0] > _GAP_WORTH_A_WARNING:
        warnings.append(f"The search for schedules stopped early: a yearly bill may be up to {gaps[0]:.2%} too high.")
    return sizing_result(
        study,
        cases,
        operated,
        KindOutput(
            audit=audit(inputs, cases, lives[0], shown),
            findings=_peak_finding(inputs, cases, lives[0], shown),
            warnings=warnings,
            notes=inputs.notes + option_notes(study, options) + notes,
            details={"days": days.summary(), "optimality_gap": gaps[0]},
            tables={"years": lives[0].years_table(study, cases, shown), "operation": operation},
        ),
        discount_rate=study.horizon.discount_rate,
    )


def _peak_finding(inputs: FacilityInputs, cases: Cases, life: Life, shown: int) -> list[str]:
    peak_kw = life.yearly["peak_import_kw"][[0, shown], ..., 0] @ cases.samples[0].weights @ cases.probabilities
    if not shown or not np.isfinite(peak_kw).all() or abs(peak_kw[1] - peak_kw[0]) <= 1e-3 * peak_kw[0]:
        return []
    sentence = (
        f"With {cases.labels[shown]}, the first year's peak import goes from {peak_kw[0]:,.0f} to {peak_kw[1]:,.0f} kW."
    )
    if peak_kw[1] > peak_kw[0] and not inputs.study.site.max_import_kw:
        sentence += " If the connection cannot carry that, set site.max_import_kw."
    return [sentence]


COMMANDS = commands_of_sizes(prepare, _result)
