"""`kind = "hybrid"`: the battery size of least mean cost in a hybrid AC/DC microgrid."""

from planner.options import RunOptions
from planner.results.result import Result
from planner.sizing.hybrid_detail import audit, operation_table
from planner.sizing.hybrid_model import HybridInputs, operate, prepare
from planner.sizing.job import Job
from planner.sizing.life import shown_years
from planner.sizing.outcome import sizing_result
from planner.sizing.site import nominal_job, operation_of_sizes, option_notes, shown_size


def _result(inputs: HybridInputs, job: Job, options: RunOptions, in_full: bool) -> Result:
    study, days = inputs.study, inputs.days
    lives = [operate(inputs, job, sample, options.progress) for sample in job.samples]
    operated = [life.operated(study, job) for life in lives]
    shown = shown_size(study, job, operated[0])
    nominal = nominal_job(job, days, shown, in_full)
    years, notes = shown_years(study, len(days.names) * days.steps * len(nominal.futures), in_full)
    operation = operation_table(inputs, nominal, operate(inputs, nominal, nominal.samples[0], options.progress), years)
    return sizing_result(
        study,
        job,
        operated,
        discount_rate=study.horizon.discount_rate,
        audit=audit(inputs, job, lives[0], shown),
        notes=inputs.notes + option_notes(study, options) + notes,
        details={"days": days.summary()},
        tables={"years": lives[0].years_table(study, job, shown), "operation": operation},
    )


OPERATION = operation_of_sizes(prepare, _result)
