"""What a siting run will cover: the candidate buses, the alternatives, and whether it enumerates or searches."""

import math
from dataclasses import dataclass

import pandas as pd

from planner.appraisal.economics import battery_price
from planner.kinds.siting.operation.job import Job
from planner.kinds.siting.plans.alternatives import Space
from planner.kinds.siting.plans.candidates import candidate_table
from planner.kinds.siting.plans.costs import nominal_seconds
from planner.kinds.siting.plans.search import LEADERS_EXPECTED
from planner.study.base import study_error

# "auto" enumerates up to the first two; past the others a study is refused. Pairs are alternatives times futures.
ENUMERATED_PAIRS, ENUMERATED_CORE_MINUTES = 500_000, 10
MOST_PAIRS, MOST_CORE_HOURS = 3_000_000, 5_000


@dataclass(frozen=True)
class Scope:
    """The size of a job. It depends on the study alone, never on the machine, so that every run goes the same way."""

    candidates: pd.DataFrame
    space: Space
    count: int
    searches: bool
    nominal_seconds: float


def scope_of(job: Job) -> Scope:
    """The candidates and the way to solve them, or a refusal if the job is beyond all use."""
    study, wanted, storage = job.study, job.study.alternatives, job.study.storage
    candidates = candidate_table(job)
    prices = {
        mw: float(battery_price(storage, 1000 * mw * storage.duration_h, 1000 * mw)) + storage.cost_per_site
        for mw in sorted(wanted.sizes_mw)
    }
    if wanted.budget is not None and wanted.budget < min(prices.values()) and not study.upgrades:
        problem = f"the smallest unit costs {min(prices.values()):,.0f} {study.currency}. Raise the budget."
        raise study_error(study, "alternatives.budget", problem)
    budget = math.inf if wanted.budget is None else wanted.budget
    space = Space(tuple(candidates["bus"].tolist()), prices, wanted.max_units, budget, len(study.upgrades))
    count, futures = space.count(), len(job.futures)

    sections = [job.section_of(bus) for bus in space.buses]
    choices = [
        space.count(sections.count(number), 0) * len(scenes[0].cases) for number, scenes in enumerate(job.scenes)
    ]
    each_seconds = [futures * nominal_seconds(scenes[0]) for scenes in job.scenes]
    seconds = sum(number * each for number, each in zip(choices, each_seconds, strict=True))
    searched = min(count, LEADERS_EXPECTED * space.max_units * len(space.buses) * len(prices) * 2**space.upgrades)
    small = count * futures <= ENUMERATED_PAIRS and (seconds <= 60 * ENUMERATED_CORE_MINUTES or searched > count / 2)
    searches = wanted.method == "search" or (wanted.method == "auto" and not small)
    if searches:
        seconds *= searched / count
    elif count * futures > MOST_PAIRS:
        problem = (
            f'{count:,} alternatives in {futures} futures are over the limit of {MOST_PAIRS:,} pairs. Use "search".'
        )
        raise study_error(study, "alternatives.method", problem)
    if seconds > 3600 * MOST_CORE_HOURS or (searches and searched * futures > 10 * MOST_PAIRS):
        problem = f"the job would take some {seconds / 3600:,.0f} core hours. Use fewer buses, sizes, futures or days."
        raise study_error(study, "alternatives", problem)
    return Scope(candidates, space, count, searches, seconds)
