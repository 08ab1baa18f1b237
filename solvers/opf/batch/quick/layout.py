"""Where the quick solve keeps its numbers. Every interval has the same parts, one interval after the other.

An interval has a few *settings*, such as the batteries' P and Q, and any number of *reliefs*. A relief lies between 0
and 1, and takes excess off the interval's limits at a price. The first is the elastic variable, and the others are the
plants that have been admitted for curtailment. A *pair* is the slack and the multiplier of one inequality.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.opf.batch.adjustment import Sizes, take_adjustment
from solvers.opf.batch.flow import SWEEP_ITEMS_PER_PORT, FlowState, SweepScratch, take_sweep_scratch
from solvers.simd.jit import step
from solvers.simd.lanes import Row, part, reals, take_complexes, take_reals

MOST_LIMITS = 10  # in the working set of one interval
ELASTIC = 0  # its number among the reliefs
_COMPLEX = 2  # the real items in a complex one


class Counts(NamedTuple):
    """The size of a problem."""

    network: Sizes
    intervals: int
    steps_per_day: int
    batteries: int
    settings: int  # the last ones are the batteries' net discharge
    boxes: int  # the settings that have bounds of their own
    circles: int  # the converters whose P and Q are both set
    plants: int  # that may be curtailed, and have no other control
    most_reliefs: int
    is_directed: bool  # whether any battery is held to a direction
    energy_slots: int  # of the matrix of the `EnergySystem`


class Unknowns(NamedTuple):
    """Where an interval's unknowns start in the rows of an `Iterate`."""

    setting: int  # [setting]
    discharge: int  # [battery]: its charge is `discharge - net discharge`
    stored: int  # [battery]: at the end of the interval
    energy_price: int  # [battery]: the multiplier of its energy balance
    relief: int  # [relief]
    end: int


class Pairs(NamedTuple):
    """Where the pairs of an interval's inequalities start in the rows of an `Iterate`."""

    lowest: int  # [box]
    highest: int  # [box]
    circle: int  # [circle]
    discharge: int  # [battery]: it is not negative
    charge: int  # [battery]: nor is this
    floor: int  # [battery]
    ceiling: int  # [battery]
    day: int  # [battery]: the daily limit; in use only in a day's last interval
    power: int  # [battery]: charge + discharge <= 1; in use only where the problems give directions
    limit: int  # [limit of the working set]
    no_relief: int  # [relief]: it is at least 0
    full_relief: int  # [relief]: it is at most 1
    end: int


class Interval(NamedTuple):
    """One interval's data, and the model of its network. Rows with two axes are flat, with the last axis fastest."""

    # Given. Costs are in units of the objective.
    price: Row  # one item: of 1 MW of import
    scale: Row  # [setting], complex: the MVA that it feeds at 1
    own_cost: Row  # [setting]
    discharge_cost: Row  # [battery]
    floor: Row  # [battery]
    ceiling: Row  # [battery]
    circle_offset: Row  # [circle]: the converter's active power is `offset + weight * setting`, of its rating
    circle_weight: Row
    plant_scale: Row  # [plant]: the MW that curtailing all of it feeds in, so at most zero
    plant_cost: Row  # [plant]
    # The point at which the power flow was solved.
    power: Row  # [port], complex: this and the next two are the parts of a `FlowState`
    voltage: Row
    adjoint: Row
    setting: Row  # [setting]
    relief: Row  # [relief]
    last_step: Row  # [setting]
    import_mw: Row  # one item
    excess: Row  # one item: of the tightest limit
    predicted_cost: Row  # one item: of the import, to first order
    # The model around that point.
    cost: Row  # [setting]: the gradient, with the import
    hessian: Row  # [setting, setting]
    relief_cost: Row  # [relief]
    relief_hessian: Row  # [relief]: the diagonal
    modulus: Row  # [limit]: each limit keeps the modulus of a phasor below its radius
    radius: Row  # [limit]
    swing: Row  # [limit]: how far the strongest control can move its excess
    limit_adjoint: Row  # [limit, node], complex
    by_setting: Row  # [limit, setting], complex: the change of the phasor, which is real at the point
    by_relief: Row  # [relief, limit]: the change of the excess
    # The Newton system.
    normal: Row  # [limit, setting]: the gradient of the excess at the iterate
    tangent: Row  # [limit, setting]: its Hessian is `tangent tangentᵀ`
    matrix: Row
    side: Row
    discharge_share: Row  # [battery]: of a change of the net discharge, the part that is one of the discharge
    per_discharge: Row  # [battery]: this and the next two are inverse pivots
    per_stored: Row  # [battery]
    per_relief: Row  # [relief]


class Iterate(NamedTuple):
    """The state of the interior-point method, and its next move. Each inequality is `value + slack = 0`."""

    z: Row  # [unknown]
    residual: Row  # [unknown]: the gradient of the Lagrangian
    z_move: Row  # [unknown]
    value: Row  # [pair]
    slack: Row  # [pair]
    multiplier: Row  # [pair]
    per_slack: Row  # [pair]: 1 / slack
    weight: Row  # [pair]: multiplier / slack
    aim: Row  # [pair]: the multiplier's move is `aim + weight * change`
    change: Row  # [pair]: of the value, to first order


class Working(NamedTuple):
    """Which limits and reliefs are in the model. All lanes of a block share them."""

    limit_count: np.ndarray  # [interval]
    limit: np.ndarray  # [interval, limit]: its number in the section
    relief_count: np.ndarray  # [interval]: 0, or the elastic variable and the admitted plants
    plant: np.ndarray  # [interval, plant]: all plants, of which the admitted come first, in the order of the reliefs
    pairs: np.ndarray  # those in use
    first_pair: np.ndarray  # [interval + 1]: where an interval's part of that list starts


class Memory(NamedTuple):
    """All that one call of the quick solve works in."""

    counts: Counts
    iterate: Iterate
    intervals: Row
    adjustments: Row  # [interval, item of an `Adjustment`], of the present block
    sweeps: SweepScratch
    daily_limit: Row  # [battery]
    gained: Row  # [battery]: what the store holds at the end, less what it held at the start
    plant_by_limit: Row  # [limit, plant]: scratch
    plant_cost: Row  # [plant]: scratch
    nodal_price: Row  # [setting and then plant], complex: scratch
    energy_matrix: Row  # [slot]
    energy_side: Row  # [unknown of the energy system]
    working: Working


@step
def unknowns_of(counts: Counts, interval: int) -> Unknowns:
    """The places of an interval's unknowns."""
    batteries = counts.batteries
    each = counts.settings + 3 * batteries + counts.most_reliefs
    discharge = interval * each + counts.settings
    stored = discharge + batteries
    energy_price = stored + batteries
    return Unknowns(interval * each, discharge, stored, energy_price, energy_price + batteries, (interval + 1) * each)


@step
def pairs_of(counts: Counts, interval: int) -> Pairs:
    """The places of an interval's pairs."""
    batteries = counts.batteries
    each = 2 * counts.boxes + counts.circles + 6 * batteries + MOST_LIMITS + 2 * counts.most_reliefs
    lowest = interval * each
    circle = lowest + 2 * counts.boxes
    discharge = circle + counts.circles
    limit = discharge + 6 * batteries
    return Pairs(
        lowest=lowest,
        highest=lowest + counts.boxes,
        circle=circle,
        discharge=discharge,
        charge=discharge + batteries,
        floor=discharge + 2 * batteries,
        ceiling=discharge + 3 * batteries,
        day=discharge + 4 * batteries,
        power=discharge + 5 * batteries,
        limit=limit,
        no_relief=limit + MOST_LIMITS,
        full_relief=limit + MOST_LIMITS + counts.most_reliefs,
        end=lowest + each,
    )


@step
def _interval_items(counts: Counts) -> int:
    """The real items that `interval_of` carves."""
    settings, reliefs = counts.settings, counts.most_reliefs
    order = MOST_LIMITS + settings + counts.batteries
    given = 1 + (_COMPLEX + 1) * settings + 3 * counts.batteries + 2 * counts.circles + 2 * counts.plants
    point = _COMPLEX * (counts.network.ports + 2 * counts.network.nodes) + 2 * settings + reliefs + 3
    model = (
        settings * (1 + settings)
        + 2 * reliefs
        + MOST_LIMITS * (3 + _COMPLEX * (counts.network.nodes + settings) + reliefs)
    )
    newton = 2 * MOST_LIMITS * settings + order * (order + 1) + 3 * counts.batteries + reliefs
    return given + point + model + newton


@step
def interval_of(memory: Memory, interval: int) -> Interval:
    """The rows of an interval."""
    counts = memory.counts
    settings, batteries, reliefs = counts.settings, counts.batteries, counts.most_reliefs
    order = MOST_LIMITS + settings + batteries
    rest = part(memory.intervals, interval * _interval_items(counts), _interval_items(counts))
    price, rest = take_reals(rest, 1)
    scale, rest = take_complexes(rest, settings)
    own_cost, rest = take_reals(rest, settings)
    discharge_cost, rest = take_reals(rest, batteries)
    floor, rest = take_reals(rest, batteries)
    ceiling, rest = take_reals(rest, batteries)
    circle_offset, rest = take_reals(rest, counts.circles)
    circle_weight, rest = take_reals(rest, counts.circles)
    plant_scale, rest = take_reals(rest, counts.plants)
    plant_cost, rest = take_reals(rest, counts.plants)
    power, rest = take_complexes(rest, counts.network.ports)
    voltage, rest = take_complexes(rest, counts.network.nodes)
    adjoint, rest = take_complexes(rest, counts.network.nodes)
    setting, rest = take_reals(rest, settings)
    relief, rest = take_reals(rest, reliefs)
    last_step, rest = take_reals(rest, settings)
    import_mw, rest = take_reals(rest, 1)
    excess, rest = take_reals(rest, 1)
    predicted_cost, rest = take_reals(rest, 1)
    cost, rest = take_reals(rest, settings)
    hessian, rest = take_reals(rest, settings * settings)
    relief_cost, rest = take_reals(rest, reliefs)
    relief_hessian, rest = take_reals(rest, reliefs)
    modulus, rest = take_reals(rest, MOST_LIMITS)
    radius, rest = take_reals(rest, MOST_LIMITS)
    swing, rest = take_reals(rest, MOST_LIMITS)
    limit_adjoint, rest = take_complexes(rest, MOST_LIMITS * counts.network.nodes)
    by_setting, rest = take_complexes(rest, MOST_LIMITS * settings)
    by_relief, rest = take_reals(rest, reliefs * MOST_LIMITS)
    normal, rest = take_reals(rest, MOST_LIMITS * settings)
    tangent, rest = take_reals(rest, MOST_LIMITS * settings)
    matrix, rest = take_reals(rest, order * order)
    side, rest = take_reals(rest, order)
    discharge_share, rest = take_reals(rest, batteries)
    per_discharge, rest = take_reals(rest, batteries)
    per_stored, rest = take_reals(rest, batteries)
    per_relief, rest = take_reals(rest, reliefs)
    return Interval(
        price,
        scale,
        own_cost,
        discharge_cost,
        floor,
        ceiling,
        circle_offset,
        circle_weight,
        plant_scale,
        plant_cost,
        power,
        voltage,
        adjoint,
        setting,
        relief,
        last_step,
        import_mw,
        excess,
        predicted_cost,
        cost,
        hessian,
        relief_cost,
        relief_hessian,
        modulus,
        radius,
        swing,
        limit_adjoint,
        by_setting,
        by_relief,
        normal,
        tangent,
        matrix,
        side,
        discharge_share,
        per_discharge,
        per_stored,
        per_relief,
    )


@step
def flow_of(memory: Memory, interval: int) -> FlowState:
    """The network in one interval."""
    sizes, own = memory.counts.network, interval_of(memory, interval)
    adjustment, _ = take_adjustment(part(memory.adjustments, interval * sizes.adjustment, sizes.adjustment), sizes)
    return FlowState(own.power, own.voltage, own.adjoint, adjustment)


def _in_python(function: Any) -> Any:
    """A step as Python can call it."""
    return getattr(function, "py_func", function)


def items_and_working_set(counts: Counts) -> tuple[int, Working]:
    """The real items that `carve` takes, and an empty working set."""
    last = counts.intervals - 1
    unknowns, pairs = _in_python(unknowns_of)(counts, last).end, _in_python(pairs_of)(counts, last).end
    items = 3 * unknowns + 7 * pairs + counts.intervals * _in_python(_interval_items)(counts)
    items += SWEEP_ITEMS_PER_PORT * counts.network.ports + 2 * counts.batteries
    items += (MOST_LIMITS + 1) * counts.plants + _COMPLEX * (counts.settings + counts.plants)
    items += counts.energy_slots + 2 * counts.intervals * counts.batteries
    working = Working(
        limit_count=np.zeros(counts.intervals, np.int64),
        limit=np.zeros((counts.intervals, MOST_LIMITS), np.int64),
        relief_count=np.zeros(counts.intervals, np.int64),
        plant=np.empty((counts.intervals, counts.plants), np.int64),
        pairs=np.empty(pairs, np.uint32),
        first_pair=np.zeros(counts.intervals + 1, np.uint32),
    )
    working.plant[:] = np.arange(counts.plants)
    return items, working


@step
def carve(counts: Counts, scratch: np.ndarray, adjustments: np.ndarray, working: Working) -> Memory:
    """The named rows in the scratch. `adjustments` is that of a block."""
    unknowns, pairs = unknowns_of(counts, counts.intervals - 1).end, pairs_of(counts, counts.intervals - 1).end
    z, rest = take_reals(reals(scratch), unknowns)
    residual, rest = take_reals(rest, unknowns)
    z_move, rest = take_reals(rest, unknowns)
    value, rest = take_reals(rest, pairs)
    slack, rest = take_reals(rest, pairs)
    multiplier, rest = take_reals(rest, pairs)
    per_slack, rest = take_reals(rest, pairs)
    weight, rest = take_reals(rest, pairs)
    aim, rest = take_reals(rest, pairs)
    change, rest = take_reals(rest, pairs)
    intervals, rest = take_reals(rest, counts.intervals * _interval_items(counts))
    sweeps, rest = take_sweep_scratch(rest, counts.network)
    daily_limit, rest = take_reals(rest, counts.batteries)
    gained, rest = take_reals(rest, counts.batteries)
    plant_by_limit, rest = take_reals(rest, MOST_LIMITS * counts.plants)
    plant_cost, rest = take_reals(rest, counts.plants)
    nodal_price, rest = take_complexes(rest, counts.settings + counts.plants)
    energy_matrix, rest = take_reals(rest, counts.energy_slots)
    energy_side, rest = take_reals(rest, 2 * counts.intervals * counts.batteries)
    return Memory(
        counts,
        Iterate(z, residual, z_move, value, slack, multiplier, per_slack, weight, aim, change),
        intervals,
        reals(adjustments),
        sweeps,
        daily_limit,
        gained,
        plant_by_limit,
        plant_cost,
        nodal_price,
        energy_matrix,
        energy_side,
        working,
    )
