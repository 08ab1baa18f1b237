"""`kind = "hybrid"`: the battery size of least mean cost in a hybrid AC/DC microgrid."""

from planner.kinds.hybrid.detail import audit, operation_table
from planner.kinds.hybrid.model import HybridInputs, operate, prepare
from planner.kinds.one_site.job import Job
from planner.kinds.one_site.life import shown_years
from planner.kinds.one_site.outcome import sizing_result
from planner.kinds.one_site.site import commands_of_sizes, nominal_job, option_notes, shown_size
from planner.kinds.options import RunOptions
from planner.results.record import Record


def _result(inputs: HybridInputs, job: Job, options: RunOptions, in_full: bool) -> Record:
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


COMMANDS = commands_of_sizes(prepare, _result)
