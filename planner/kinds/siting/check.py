"""`planner check` for a siting study: the network without storage, the candidates, and the size of the job."""

import time

import numpy as np
import pandas as pd

from planner.kinds.options import RunOptions
from planner.kinds.siting.operation.job import Job, prepare
from planner.kinds.siting.operation.reasons import Reasons
from planner.kinds.siting.operation.work import Assets, Operator, operate_choices
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.costs import nominal_seconds
from planner.kinds.siting.plans.scope import Scope, scope_of
from planner.kinds.siting.study import SitingStudy
from planner.results.check import Check
from solvers.opf.problem.case import Until

_TIMED_ALTERNATIVES = 24
_SECONDS_OF_TIMING = 2.0
_SECONDS_AROUND_THE_SOLVE = 8  # loading, the audit and the report


def check(study: SitingStudy, options: RunOptions) -> Check:
    """Validate everything that a run would read, and describe the run."""
    job = prepare(study, options)
    scope, days = scope_of(job), job.days
    without_storage = pd.DataFrame(
        {"future": job.future_names, "first_breach": [_first_breach(job, each) for each in range(len(job.futures))]}
    )
    opfs = scope.count * len(job.futures) * study.horizon.years * len(days.names) * days.steps
    # Inputs that are far off leave many problems to Ipopt, and timing those would keep the warning waiting.
    pace = 1.0 if job.warnings else _seconds_per_nominal_second(job, scope)
    seconds = pace * scope.nominal_seconds / options.workers + _SECONDS_AROUND_THE_SOLVE
    duration = f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:,.0f} minutes"
    way = "a search, whose answer is the best found" if scope.searches else "enumeration, whose answer is proven"
    lines = [
        f"{study.name}: valid, with {len(job.grid.node_of_bus):,} buses and {study.storage.dispatch} dispatch.",
        f"{scope.count:,} alternatives x {len(job.futures)} futures x {study.horizon.years} years "
        f"x {len(days.names)} days x {days.steps} intervals = {opfs:,} OPFs.",
        f"It will be solved by {way}, in roughly {duration} on {options.workers} cores.",
    ]
    return Check(lines, {"candidates": scope.candidates, "without_storage": without_storage}, job.notes, job.warnings)


def _first_breach(job: Job, future: int) -> str:
    outcomes = [Operator(scenes[future]).outcome(Assets((), ()), Until.FIRST_VIOLATION) for scenes in job.scenes]
    violations = [(section, each.violation) for section, each in enumerate(outcomes) if each.violation]
    return Reasons(job).text(*min(violations, key=lambda pair: pair[1].year)) if violations else "no limit breaks"


def _seconds_per_nominal_second(job: Job, scope: Scope) -> float:
    """Times a few random alternatives."""
    space, generator = scope.space, np.random.default_rng(job.study.seed)
    spent, nominal, deadline = 0.0, 0.0, time.perf_counter() + _SECONDS_OF_TIMING
    for _ in range(_TIMED_ALTERNATIVES):
        buses = np.sort(generator.choice(space.buses, min(space.max_units, len(space.buses)), replace=False)).tolist()
        sizings = generator.choice(list(space.prices), (1 if job.schedule is None else 16, len(buses))).tolist()
        alternatives = [
            Alternative(tuple(zip(buses, sizes, strict=True)), tuple(range(space.upgrades))) for sizes in sizings
        ]
        section = job.section_of(buses[0])
        scene = job.scenes[section][generator.integers(len(job.futures))]
        started = time.perf_counter()
        operate_choices(scene, [job.choices(each)[section] for each in alternatives])
        elapsed = time.perf_counter() - started
        if elapsed < 100 * nominal_seconds(scene) * len(alternatives):  # else it was a rare call of Ipopt
            spent, nominal = spent + elapsed, nominal + nominal_seconds(scene) * len(alternatives)
        if time.perf_counter() > deadline:
            break
    return spent / nominal if nominal else 1.0
