"""What a siting run will cover: the candidate buses, the alternatives, and whether it enumerates or searches."""

import math
from dataclasses import dataclass

import pandas as pd

from planner.kinds.siting.inputs.investments import unit_price
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.plans.alternatives import Space
from planner.kinds.siting.plans.candidates import candidate_table
from planner.kinds.siting.plans.search import LEADERS_EXPECTED
from planner.kinds.siting.study import SitingStudy
from planner.study.base import study_error

# Pairs are alternatives times futures. "auto" enumerates up to these:
ENUMERATED_PAIRS = 500_000
ENUMERATED_CORE_MINUTES = 10
# and a study is refused beyond these:
MOST_PAIRS = 3_000_000
MOST_SEARCHED_PAIRS = 30_000_000
MOST_CORE_HOURS = 5_000


@dataclass(frozen=True)
class Scope:
    """The size of a run. It depends on the study alone, never on the machine, so that every run goes the same way."""

    candidates: pd.DataFrame
    space: Space
    count: int  # of the alternatives in the space
    searches: bool
    nominal_seconds: float


def scope_of(model: OperatingModel) -> Scope:
    """The candidates and the way to solve them, or a refusal if the run would be beyond all use."""
    study, futures = model.inputs.study, len(model.inputs.futures)
    candidates = candidate_table(model)
    space = _space(study, tuple(candidates["bus"].tolist()))
    count = space.count()
    seconds = _seconds_to_enumerate(model, space)
    neighbours = space.max_units * len(space.buses) * len(space.sizes_mw) * 2**space.upgrades
    searched = min(count, LEADERS_EXPECTED * neighbours)

    is_quick = seconds <= 60 * ENUMERATED_CORE_MINUTES
    search_saves_little = searched > count / 2
    is_small = count * futures <= ENUMERATED_PAIRS and (is_quick or search_saves_little)
    method = study.alternatives.method
    searches = method == "search" or (method == "auto" and not is_small)
    if searches:
        seconds *= searched / count
    elif count * futures > MOST_PAIRS:
        problem = (
            f'{count:,} alternatives in {futures} futures are over the limit of {MOST_PAIRS:,} pairs. Use "search".'
        )
        raise study_error(study, "alternatives.method", problem)
    if seconds > 3600 * MOST_CORE_HOURS or (searches and searched * futures > MOST_SEARCHED_PAIRS):
        problem = f"the job would take some {seconds / 3600:,.0f} core hours. Use fewer buses, sizes, futures or days."
        raise study_error(study, "alternatives", problem)
    return Scope(candidates, space, count, searches, seconds)


def _space(study: SitingStudy, buses: tuple[int, ...]) -> Space:
    wanted = study.alternatives
    unit_prices = {power_mw: unit_price(study.storage, power_mw) for power_mw in sorted(wanted.sizes_mw)}
    budget = math.inf if wanted.budget is None else wanted.budget
    cheapest = min(unit_prices.values())
    if budget < cheapest and not study.upgrades:
        problem = f"the smallest unit costs {cheapest:,.0f} {study.currency}. Raise the budget."
        raise study_error(study, "alternatives.budget", problem)
    return Space(buses, unit_prices, wanted.max_units, budget, len(study.upgrades))


def _seconds_to_enumerate(model: OperatingModel, space: Space) -> float:
    """Nominal core time. Each section operates each of its own placements once, in each network state and future."""
    section_of_bus = [model.inputs.network.section_of(bus) for bus in space.buses]
    seconds = 0.0
    for section, by_future in enumerate(model.conditions):
        placements = space.count(buses=section_of_bus.count(section), upgrades=0)
        seconds += placements * len(by_future[0].cases) * len(by_future) * by_future[0].nominal_seconds
    return seconds
