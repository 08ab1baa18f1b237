"""What a siting run will cover: the candidate buses, the alternatives, and whether it enumerates or searches."""

import math
from dataclasses import dataclass

import pandas as pd

from planner.kinds.siting.inputs.investments import unit_price
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.plans.alternatives import Space
from planner.kinds.siting.plans.candidates import candidate_table
from planner.kinds.siting.plans.difficulty import times_nominal
from planner.kinds.siting.plans.search import LEADERS_EXPECTED
from planner.kinds.siting.plans.timed_search import EFFORT_SECONDS, EFFORT_YEARS
from planner.kinds.siting.plans.timed_space import MOST_NODES, battery_terms, count_nodes, is_timed
from planner.study.base import study_error

# Pairs are alternatives times futures. "auto" enumerates up to these:
ENUMERATED_PAIRS = 500_000
ENUMERATED_CORE_MINUTES = 10  # by the size alone
ENUMERATED_CORE_HOURS = 2  # with the plants, the binding limits and the wear prices
# and a study is refused beyond these:
MOST_PAIRS = 3_000_000
MOST_SEARCHED_PAIRS = 30_000_000
MOST_CORE_HOURS = 5_000
_MOST_ENUMERATED_STATES = 4  # where the product proposes upgrades


@dataclass(frozen=True)
class Scope:
    """The size of a run. It depends on the study alone, never on the machine, so that every run goes the same way."""

    candidates: pd.DataFrame
    space: Space
    count: int  # of the alternatives in the space
    searches: bool
    nominal_seconds: float
    finds_paths: bool = False  # whether plans are found as paths through the years; `count` is then of their nodes


def scope_of(model: OperatingModel, has_given_wires: bool = False) -> Scope:
    """The candidates and the way to solve them, or a refusal if the run would be beyond all use.

    With `has_given_wires`, the upgrades are not the study's to choose.
    """
    study, futures = model.inputs.study, len(model.inputs.futures)
    candidates = candidate_table(model)
    space = _space(
        model.inputs, tuple(candidates["bus"].tolist()), 0 if has_given_wires else len(model.inputs.reinforcements)
    )
    if is_timed(model.inputs) or _has_many_proposed_states(model.inputs, space):
        return _timed_scope(model, candidates, space)
    count = space.count()
    seconds_by_section = _seconds_to_enumerate(model, space)
    seconds = sum(seconds_by_section)
    neighbours = space.max_units * len(space.buses) * len(space.sizes_mw) * 2**space.upgrades
    searched = min(count, LEADERS_EXPECTED * neighbours)

    search_saves_little = searched > count / 2
    is_small = count * futures <= ENUMERATED_PAIRS and (search_saves_little or _is_quick(model, seconds_by_section))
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


def _is_quick(model: OperatingModel, seconds_by_section: list[float]) -> bool:
    """Whether enumeration is, both by its nominal time and by a count of what makes the operation hard."""
    if sum(seconds_by_section) > 60 * ENUMERATED_CORE_MINUTES:
        return False
    counted_seconds = sum(seconds * times_nominal(model, section) for section, seconds in enumerate(seconds_by_section))
    return counted_seconds <= 3600 * ENUMERATED_CORE_HOURS


def _has_many_proposed_states(inputs: SitingInputs, space: Space) -> bool:
    """Whether what the product proposes makes too many network states to operate every placement in each."""
    has_proposals = len(inputs.reinforcements) > len(inputs.study.upgrades)
    is_many = 2**space.upgrades > _MOST_ENUMERATED_STATES
    return has_proposals and is_many and inputs.study.alternatives.method != "enumerate"


def _timed_scope(model: OperatingModel, candidates: pd.DataFrame, space: Space) -> Scope:
    inputs = model.inputs
    if (with_single_units := count_nodes(inputs, space, combining=0)) > MOST_NODES:
        problem = (
            f"single batteries, sets of upgrades, years and futures make {with_single_units:,} combinations, which is "
            f"over the limit of {MOST_NODES:,}. Use fewer buses, sizes, durations, upgrades or futures."
        )
        raise study_error(inputs.study, "alternatives", problem)
    nodes = count_nodes(inputs, space, len(space.buses))
    seconds_per_node = max(by_future[0].nominal_seconds for by_future in model.conditions) / inputs.years
    seconds = nodes * seconds_per_node
    if inputs.study.alternatives.method != "enumerate":
        seconds = min(seconds, max(EFFORT_SECONDS, EFFORT_YEARS * seconds_per_node))
    return Scope(candidates, space, nodes, True, seconds, finds_paths=True)


def _space(inputs: SitingInputs, buses: tuple[int, ...], upgrades: int) -> Space:
    study, wanted, shortest = inputs.study, inputs.study.alternatives, battery_terms(inputs)[0]
    unit_prices = {power_mw: unit_price(study.storage, power_mw, shortest) for power_mw in sorted(wanted.sizes_mw)}
    budget = math.inf if wanted.budget is None else wanted.budget
    cheapest = min(unit_prices.values())
    if budget < cheapest and not upgrades:
        problem = f"the smallest unit costs {cheapest:,.0f} {study.currency}. Raise the budget."
        raise study_error(study, "alternatives.budget", problem)
    return Space(buses, unit_prices, wanted.max_units, budget, upgrades)


def _seconds_to_enumerate(model: OperatingModel, space: Space) -> list[float]:
    """The nominal core time of each section, which operates its own placements in each network state and future."""
    section_of_bus = [model.inputs.network.section_of(bus) for bus in space.buses]
    seconds = []
    for section, by_future in enumerate(model.conditions):
        placements = space.count(buses=section_of_bus.count(section), upgrades=0)
        seconds.append(placements * len(by_future[0].cases) * len(by_future) * by_future[0].nominal_seconds)
    return seconds
