"""Eight problems into the lanes of the quick solve, and their solutions out again."""

from typing import NamedTuple

import numpy as np

from solvers.common.status import Status
from solvers.opf.batch.factors import Circuit
from solvers.opf.batch.flow import reset_to_no_load
from solvers.opf.batch.ports import feed
from solvers.opf.batch.quick.layout import ELASTIC, Memory, flow_of, interval_of, pairs_of, unknowns_of
from solvers.opf.batch.quick.model import ACTIVE, DEVICE, Model
from solvers.opf.batch.quick.network import Worst
from solvers.opf.batch.quick.working_set import admitted_count, keep_those_in_use
from solvers.opf.batch.subproblem import PENALTY
from solvers.opf.batch.verdict import STATUS, UNCONVERGED, WORST_EXCESS, WORST_INTERVAL, WORST_LIMIT
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import WIDTH, Lanes, Mask, lane, larger, only_lane, real, smaller, spread, where

_AGAINST_DIRECTION = 10.0  # the cost of running a battery at its rating against the direction that it is held to
_LEAST_WORTH = 1e-4
_LEAST_PRICE = 1e-3  # of the largest; it keeps the Hessian positive definite at zero and negative prices
_COLD_OVERLAP = 0.1
_SKIPPED = Status.SKIPPED.value


class Given(NamedTuple):
    """The data of all problems. Each array is `[problem, interval, item]`, and its comment gives the items.

    Prices are those of `Problems`, and energies are in hours at a battery's rating.
    """

    injection_mva: np.ndarray  # [port], complex
    p_mw: np.ndarray  # [device]
    price: np.ndarray  # one item
    scale_mva: np.ndarray  # [setting], complex
    setting_price: np.ndarray  # [setting]: of a setting of 1
    plant_scale_mw: np.ndarray  # [plant]
    plant_price: np.ndarray  # [plant]: of 1 MW more
    discharge_price: np.ndarray  # [battery]: of discharging at its rating
    direction: np.ndarray  # [battery]
    floor_h: np.ndarray  # [battery]: at the end of the interval
    ceiling_h: np.ndarray  # [battery]
    # These have one interval, which stands for the whole problem.
    daily_limit_h: np.ndarray  # [battery]
    start_h: np.ndarray  # [battery]: both are zero unless the ends are given
    end_h: np.ndarray
    cost_factor: np.ndarray  # one item: this and the next are those of `CostScale`
    largest_price: np.ndarray
    rating_mva: np.ndarray  # [device] alone


class Found(NamedTuple):
    """What the kernel fills in."""

    verdict: np.ndarray  # [problem, item that `solvers.opf.batch.verdict` names]
    setting: np.ndarray  # [problem, interval, setting]
    p_mw: np.ndarray  # [problem, interval, device]: given on entry; curtailment of the plants is taken off
    import_mw: np.ndarray  # [problem, interval]
    excess: np.ndarray  # [problem, interval]
    overlap: np.ndarray  # [problem, interval, battery]
    start_h: np.ndarray  # [problem, battery]


class CostSizes(NamedTuple):
    """Both are in units of the objective."""

    worth: Lanes  # the mean cost of running the largest battery for an interval; without any, of the largest plant
    least_price: Lanes  # at which losses are priced in the Hessian


@step
def _in_lanes(values: np.ndarray, problems: np.ndarray, interval: int, item: int) -> Lanes:
    """One number of the block's problems."""
    gathered = spread(values[problems[0], interval, item])
    for index in range(1, WIDTH):
        gathered = where(only_lane(index), values[problems[index], interval, item], gathered)
    return gathered


@outer_step
def load_block(
    circuit: Circuit, model: Model, given: Given, memory: Memory, problems: np.ndarray, warm: Mask
) -> CostSizes:
    """Take in a block's problems. The `warm` lanes keep the solution of their last problem as their start."""
    counts = memory.counts
    factor = _in_lanes(given.cost_factor, problems, 0, 0)
    for battery in range(counts.batteries):
        memory.daily_limit[battery] = _in_lanes(given.daily_limit_h, problems, 0, battery)
        start_h, end_h = _in_lanes(given.start_h, problems, 0, battery), _in_lanes(given.end_h, problems, 0, battery)
        memory.gained[battery] = end_h - start_h
    worth = spread(0.0)
    for interval in range(counts.intervals):
        own = interval_of(memory, interval)
        keep_those_in_use(memory, interval, warm)
        _load_controls(model, given, memory, problems, interval, factor)
        _start_cold(memory, interval, ~warm)
        _load_batteries(given, memory, problems, interval, factor, ~warm)
        _load_power(circuit, model, given, memory, problems, interval)
        reset_to_no_load(circuit.factors, flow_of(memory, interval), warm)
        largest_mva = spread(0.0)
        for setting in range(counts.settings - counts.batteries, counts.settings):
            largest_mva = larger(largest_mva, real(own.scale[setting]))
        for plant in range(0 if counts.batteries else counts.plants):
            largest_mva = larger(largest_mva, -own.plant_scale[plant])
        worth += abs(own.price[0]) * largest_mva
    if model.store.has_given_ends:
        last = unknowns_of(counts, counts.intervals - 1)
        for battery in range(counts.batteries):
            memory.iterate.z[last.stored + battery] = _in_lanes(given.end_h, problems, 0, battery)
    least_price = _LEAST_PRICE * _in_lanes(given.largest_price, problems, 0, 0) * factor
    return CostSizes(larger(worth * (1 / counts.intervals), _LEAST_WORTH), least_price)


@step
def _load_controls(
    model: Model, given: Given, memory: Memory, problems: np.ndarray, interval: int, factor: Lanes
) -> None:
    counts, own = memory.counts, interval_of(memory, interval)
    own.price[0] = _in_lanes(given.price, problems, interval, 0) * factor
    own.import_mw[0] = 0.0
    for setting in range(counts.settings):
        own.scale[setting] = _in_lanes(given.scale_mva, problems, interval, setting)
        own.own_cost[setting] = _in_lanes(given.setting_price, problems, interval, setting) * factor
        own.cost[setting] = 0.0
    for circle in range(counts.circles):
        device = model.converters.circle[circle, DEVICE]
        per_rating = 1.0 / given.rating_mva[device]
        own.circle_offset[circle] = _in_lanes(given.p_mw, problems, interval, device) * per_rating
        own.circle_weight[circle] = real(own.scale[model.converters.circle[circle, ACTIVE]]) * per_rating
    for plant in range(counts.plants):
        scale_mw = _in_lanes(given.plant_scale_mw, problems, interval, plant)
        own.plant_scale[plant] = scale_mw
        own.plant_cost[plant] = _in_lanes(given.plant_price, problems, interval, plant) * scale_mw * factor


@step
def _load_batteries(
    given: Given, memory: Memory, problems: np.ndarray, interval: int, factor: Lanes, cold: Mask
) -> None:
    """A battery is held to a direction by a cost on the other one, with `charge = discharge - net discharge`.

    In the cold lanes it starts half full, and inside the bounds on its charge and discharge.
    """
    counts, z, multiplier = memory.counts, memory.iterate.z, memory.iterate.multiplier
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    for battery in range(counts.batteries):
        memory.iterate.weight[pair.power + battery] = 0.0  # this and its aim stay zero where it is not in use
        memory.iterate.aim[pair.power + battery] = 0.0
        own.floor[battery] = _in_lanes(given.floor_h, problems, interval, battery)
        own.ceiling[battery] = _in_lanes(given.ceiling_h, problems, interval, battery)
        direction = _in_lanes(given.direction, problems, interval, battery)
        wear_cost = _in_lanes(given.discharge_price, problems, interval, battery) * factor
        own.discharge_cost[battery] = wear_cost + _AGAINST_DIRECTION * abs(direction)
        own.own_cost[counts.settings - counts.batteries + battery] -= _AGAINST_DIRECTION * larger(direction, 0.0)

        half_full = 0.5 * (own.floor[battery] + own.ceiling[battery])
        z[at.stored + battery] = where(cold, half_full, z[at.stored + battery])
        z[at.discharge + battery] = where(cold & (abs(direction) < 0.5), _COLD_OVERLAP, z[at.discharge + battery])
        multiplier[pair.charge + battery] += where(cold & (direction > 0.0), _AGAINST_DIRECTION, 0.0)
        multiplier[pair.discharge + battery] += where(cold & (direction < 0.0), _AGAINST_DIRECTION, 0.0)


@step
def _start_cold(memory: Memory, interval: int, cold: Mask) -> None:
    """Start these lanes with all unknowns at zero, and with new pairs."""
    counts, z = memory.counts, memory.iterate.z
    at, pair = unknowns_of(counts, interval), pairs_of(counts, interval)
    reliefs = memory.working.relief_count[interval]
    for unknown in range(at.setting, at.relief + reliefs):
        z[unknown] = where(cold, 0.0, z[unknown])
    for each in range(pair.lowest, pair.limit + memory.working.limit_count[interval]):
        _forget(memory, each, cold, 0.0)
    for relief in range(reliefs):
        _forget(memory, pair.no_relief + relief, cold, PENALTY if relief == ELASTIC else 0.0)
        _forget(memory, pair.full_relief + relief, cold, 0.0)


@step
def _forget(memory: Memory, pair: int, lanes: Mask, multiplier: float) -> None:
    """Make a pair a new one in these lanes."""
    memory.iterate.slack[pair] = where(lanes, 0.0, memory.iterate.slack[pair])
    memory.iterate.multiplier[pair] = where(lanes, multiplier, memory.iterate.multiplier[pair])


@step
def _load_power(
    circuit: Circuit, model: Model, given: Given, memory: Memory, problems: np.ndarray, interval: int
) -> None:
    """The power at each port with all settings and reliefs at zero."""
    own, connections = interval_of(memory, interval), model.sites.device_connection
    for port in range(memory.counts.network.ports):
        own.power[port] = _in_lanes(given.injection_mva, problems, interval, port)
    for device in range(len(connections)):
        feed(circuit.ports, connections[device], own.power, _in_lanes(given.p_mw, problems, interval, device))
    for setting in range(memory.counts.settings):
        own.setting[setting] = 0.0
    for relief in range(memory.working.relief_count[interval]):
        own.relief[relief] = 0.0
        own.relief_cost[relief] = 0.0


@step
def store_block(model: Model, memory: Memory, status: Lanes, worst: Worst, problems: np.ndarray, found: Found) -> None:
    """Write what the lanes have found, but for those that only repeat a problem."""
    for index in range(WIDTH):
        verdict = found.verdict[problems[index]]
        if verdict[STATUS] != _SKIPPED:
            continue
        verdict[STATUS] = lane(status, index)
        if verdict[STATUS] != UNCONVERGED:
            verdict[WORST_LIMIT] = lane(worst.limit, index)
            verdict[WORST_INTERVAL] = lane(worst.interval, index)
            verdict[WORST_EXCESS] = lane(worst.excess, index)
            _store_set_points(model, memory, found, index, problems[index])


@step
def _store_set_points(model: Model, memory: Memory, found: Found, index: int, problem: int) -> None:
    counts, z = memory.counts, memory.iterate.z
    for interval in range(counts.intervals):
        own, at = interval_of(memory, interval), unknowns_of(counts, interval)
        found.import_mw[problem, interval] = lane(own.import_mw[0], index)
        found.excess[problem, interval] = lane(own.excess[0], index)
        for setting in range(counts.settings):
            found.setting[problem, interval, setting] = lane(own.setting[setting], index)
        for battery in range(counts.batteries):
            discharge, net = z[at.discharge + battery], z[at.discharge - counts.batteries + battery]
            found.overlap[problem, interval, battery] = lane(smaller(discharge, discharge - net), index)
        for position in range(admitted_count(memory, interval)):
            plant = memory.working.plant[interval, position]
            curtailed_mw = lane(own.plant_scale[plant] * own.relief[position + 1], index)
            found.p_mw[problem, interval, model.sites.plant_device[plant]] += curtailed_mw
    last = unknowns_of(counts, counts.intervals - 1)
    for battery in range(counts.batteries):
        found.start_h[problem, battery] = lane(z[last.stored + battery] - memory.gained[battery], index)
