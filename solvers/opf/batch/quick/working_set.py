"""Which limits and plants are in the quick solve's model. A new pair has a slack of zero until the method starts it."""

from solvers.opf.batch.quick.layout import ELASTIC, MOST_LIMITS, Memory, interval_of, pairs_of, unknowns_of
from solvers.opf.batch.subproblem import PENALTY
from solvers.simd.jit import step
from solvers.simd.lanes import Mask, any_lane, where

_FAR_FROM_BINDING = 0.02
_CURTAILED = 1e-6  # a plant that gives up less than this share is not curtailed


@step
def admit_limit(memory: Memory, interval: int, limit: int) -> None:
    """Put a limit into the model, unless it is there already or there is no room."""
    working = memory.working
    limits = working.limit_count[interval]
    for position in range(limits):
        if working.limit[interval, position] == limit:
            return
    if limits < MOST_LIMITS:
        working.limit[interval, limits] = limit
        working.limit_count[interval] = limits + 1
        _new_pair(memory, pairs_of(memory.counts, interval).limit + limits, 0.0)
        admit_elastic(memory, interval)
        nodes, adjoint = memory.counts.network.nodes, interval_of(memory, interval).limit_adjoint
        for node in range(nodes):
            adjoint[limits * nodes + node] = 0j


@step
def admit_elastic(memory: Memory, interval: int) -> None:
    """Give an interval its first relief. That is most likely zero, so its lower bound carries the whole penalty."""
    if memory.working.relief_count[interval] == 0:
        _new_relief(memory, interval, PENALTY)


@step
def admit_plant(memory: Memory, interval: int, position: int) -> None:
    """Make a relief of the plant at this position of the interval's list, if there is room."""
    admit_elastic(memory, interval)
    plants, admitted = memory.working.plant[interval], admitted_count(memory, interval)
    if admitted + 1 < memory.counts.most_reliefs:
        plants[position], plants[admitted] = plants[admitted], plants[position]
        _new_relief(memory, interval, 0.0)


@step
def admitted_count(memory: Memory, interval: int) -> int:
    """How many plants may be curtailed in an interval. The one at position k is relief k + 1."""
    return max(memory.working.relief_count[interval] - 1, 0)


@step
def _new_relief(memory: Memory, interval: int, multiplier_at_zero: float) -> None:
    relief, pair = memory.working.relief_count[interval], pairs_of(memory.counts, interval)
    memory.working.relief_count[interval] = relief + 1
    memory.iterate.z[unknowns_of(memory.counts, interval).relief + relief] = 0.0
    interval_of(memory, interval).relief[relief] = 0.0
    _new_pair(memory, pair.no_relief + relief, multiplier_at_zero)
    _new_pair(memory, pair.full_relief + relief, 0.0)


@step
def _new_pair(memory: Memory, pair: int, multiplier: float) -> None:
    memory.iterate.slack[pair] = 0.0
    memory.iterate.multiplier[pair] = multiplier


@step
def _copy_pair(memory: Memory, source: int, target: int) -> None:
    memory.iterate.slack[target] = memory.iterate.slack[source]
    memory.iterate.multiplier[target] = memory.iterate.multiplier[source]


@step
def keep_those_in_use(memory: Memory, interval: int, lanes: Mask) -> None:
    """Between two blocks, drop the limits that are far from binding and the plants that run in full in these lanes."""
    counts, iterate, working = memory.counts, memory.iterate, memory.working
    at, pair = unknowns_of(counts, interval), pairs_of(counts, interval)
    kept = 0
    for limit in range(working.limit_count[interval] if any_lane(lanes) else 0):
        if any_lane(lanes & (iterate.slack[pair.limit + limit] < _FAR_FROM_BINDING)):
            working.limit[interval, kept] = working.limit[interval, limit]
            _copy_pair(memory, pair.limit + limit, pair.limit + kept)
            nodes, adjoint = counts.network.nodes, interval_of(memory, interval).limit_adjoint
            for node in range(nodes):
                adjoint[kept * nodes + node] = where(lanes, adjoint[limit * nodes + node], 0j)
            kept += 1
    working.limit_count[interval] = kept

    plants, kept = working.plant[interval], ELASTIC + 1
    for relief in range(ELASTIC + 1, working.relief_count[interval]):
        if any_lane(lanes & (iterate.z[at.relief + relief] > _CURTAILED)):
            plants[kept - 1], plants[relief - 1] = plants[relief - 1], plants[kept - 1]
            iterate.z[at.relief + kept] = iterate.z[at.relief + relief]
            _copy_pair(memory, pair.no_relief + relief, pair.no_relief + kept)
            _copy_pair(memory, pair.full_relief + relief, pair.full_relief + kept)
            kept += 1
    working.relief_count[interval] = kept if kept > ELASTIC + 1 or working.limit_count[interval] else 0
