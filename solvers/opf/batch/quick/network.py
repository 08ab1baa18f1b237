"""The true state of the network at the quick solve's iterate: its power flows, and a check of every limit."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import Circuit
from solvers.opf.batch.flow import converge, reset_to_no_load
from solvers.opf.batch.limit_rows import LimitRows, limit_excess
from solvers.opf.batch.ports import feed
from solvers.opf.batch.quick.layout import ELASTIC, Memory, flow_of, interval_of, pairs_of, unknowns_of
from solvers.opf.batch.quick.model import Sites
from solvers.opf.batch.quick.working_set import admit_limit, admitted_count
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import WIDTH, Lanes, Mask, any_lane, lane, larger, spread, where

_MAX_HALVINGS = 4
# A limit joins the model when its excess is above minus this: a share of a rating, or pu of a voltage.
_NEAR_RATING, _NEAR_BOUND_PU = 0.02, 0.002
_NO_LIMIT = -1.0


class Worst(NamedTuple):
    """The limit with the largest excess in a problem."""

    limit: Lanes
    interval: Lanes
    excess: Lanes


class Checked(NamedTuple):
    """What a check of all limits finds."""

    violation: Lanes  # the largest positive excess of each interval, summed over the intervals
    surprise: Lanes  # the most by which that of one interval exceeds its elastic variable
    worst: Worst


@outer_step
def run_power_flows(
    circuit: Circuit, sites: Sites, memory: Memory, wanted: Mask, tolerance_pu: float
) -> tuple[Mask, Mask]:
    """Move every interval to the iterate, and solve its power flow.

    Where an interval has none, the iterate goes half of the way back. Returns the wanted lanes that end with all their
    power flows, and those of them that did not go back.
    """
    has_flows = took_full_step = wanted
    for interval in range(memory.counts.intervals):
        flow, own = flow_of(memory, interval), interval_of(memory, interval)
        converged = has_flows
        _move_to_iterate(circuit, sites, memory, interval)
        for _ in range(_MAX_HALVINGS + 1):
            import_mw, converged = converge(circuit, flow, memory.sweeps, has_flows, tolerance_pu)
            own.import_mw[0] = where(wanted, import_mw, own.import_mw[0])
            if any_lane(~converged):
                reset_to_no_load(circuit.factors, flow, converged)
            if not any_lane(has_flows & ~converged):
                break
            took_full_step &= converged
            first = unknowns_of(memory.counts, interval).setting
            for setting in range(memory.counts.settings):
                memory.iterate.z[first + setting] -= where(has_flows & ~converged, 0.5 * own.last_step[setting], 0.0)
            _move_to_iterate(circuit, sites, memory, interval)
            for setting in range(memory.counts.settings):  # half of the step is left, and may be halved again
                own.last_step[setting] = -own.last_step[setting]
        has_flows &= converged
    return has_flows, took_full_step & has_flows


@step
def _move_to_iterate(circuit: Circuit, sites: Sites, memory: Memory, interval: int) -> None:
    """Feed in what the iterate adds to the present power, and predict the cost of the import there."""
    counts, z = memory.counts, memory.iterate.z
    own, at = interval_of(memory, interval), unknowns_of(counts, interval)
    predicted = own.price[0] * own.import_mw[0]
    for setting in range(counts.settings):
        moved = z[at.setting + setting] - own.setting[setting]
        feed(circuit.ports, sites.connection[setting], own.power, own.scale[setting] * moved)
        predicted += (own.cost[setting] - own.own_cost[setting]) * moved
        own.setting[setting] = z[at.setting + setting]
        own.last_step[setting] = moved
    for position in range(admitted_count(memory, interval)):
        plant, relief = memory.working.plant[interval, position], position + 1
        moved = z[at.relief + relief] - own.relief[relief]
        feed(circuit.ports, sites.connection[counts.settings + plant], own.power, own.plant_scale[plant] * moved)
        predicted += (own.relief_cost[relief] - own.plant_cost[plant]) * moved
        own.relief[relief] = z[at.relief + relief]
    own.predicted_cost[0] = predicted


@step
def mispredicted_cost(limits: LimitRows, memory: Memory) -> Lanes:
    """What the model's errors cost: in the imports, and in the room that is left below limits which it took to bind.

    Σ |price (import - predicted import)| + Σ multiplier max(-excess, 0)
    """
    cost = spread(0.0)
    for interval in range(memory.counts.intervals):
        own, flow = interval_of(memory, interval), flow_of(memory, interval)
        cost += abs(own.price[0] * own.import_mw[0] - own.predicted_cost[0])
        for position in range(memory.working.limit_count[interval]):
            excess = limit_excess(limits, memory.working.limit[interval, position], flow.voltage, flow.adjustment)
            cost += memory.iterate.multiplier[pairs_of(memory.counts, interval).limit + position] * larger(-excess, 0.0)
    return cost


@outer_step
def check_limits(limits: LimitRows, memory: Memory, unfinished: Mask, earlier: Worst) -> Checked:
    """Check every limit, and admit each lane's tightest of each kind if it nearly binds.

    The finished lanes keep their `earlier` worst limit.
    """
    violation = surprise = spread(0.0)
    worst = Worst(earlier.limit, earlier.interval, where(unfinished, -np.inf, earlier.excess))
    for interval in range(memory.counts.intervals):
        elastic = spread(0.0)
        if memory.working.relief_count[interval]:
            elastic = memory.iterate.z[unknowns_of(memory.counts, interval).relief + ELASTIC]
        excess, limit = _admit_tightest(limits, memory, interval, unfinished)
        own = interval_of(memory, interval)
        own.excess[0] = where(unfinished, excess, own.excess[0])
        violation += larger(excess, 0.0)
        surprise = larger(surprise, excess - elastic)
        is_worst = unfinished & (excess > worst.excess)
        worst = Worst(
            where(is_worst, limit, worst.limit),
            where(is_worst, interval, worst.interval),
            where(is_worst, excess, worst.excess),
        )
    return Checked(violation, surprise, worst)


@step
def _admit_tightest(limits: LimitRows, memory: Memory, interval: int, unfinished: Mask) -> tuple[Lanes, Lanes]:
    """Returns the interval's largest excess, and its limit."""
    flow = flow_of(memory, interval)
    worst_excess, worst_limit = spread(-np.inf), spread(_NO_LIMIT)
    for kind in range(len(limits.kind_start) - 1):
        tightest_excess, tightest_limit = spread(-np.inf), spread(0.0)
        for limit in range(limits.kind_start[kind], limits.kind_start[kind + 1]):
            excess = limit_excess(limits, limit, flow.voltage, flow.adjustment)
            tightest_limit = where(excess > tightest_excess, limit, tightest_limit)
            tightest_excess = larger(excess, tightest_excess)
        is_flow = limits.first_current <= limits.kind_start[kind] < limits.first_unbalance
        nearly_binds = unfinished & (tightest_excess > -(_NEAR_RATING if is_flow else _NEAR_BOUND_PU))
        if any_lane(nearly_binds):
            named = where(nearly_binds, tightest_limit, _NO_LIMIT)
            for index in range(WIDTH):
                if lane(named, index) >= 0:
                    admit_limit(memory, interval, int(lane(named, index)))
        worst_limit = where(tightest_excess > worst_excess, tightest_limit, worst_limit)
        worst_excess = larger(tightest_excess, worst_excess)
    return worst_excess, worst_limit
