"""The kernel of the unconstrained solve. See "The unconstrained solve" in docs/batch-engine.md.

It finds the reactive powers that make the import least within the converters' ratings, and then measures how close
the network is to its limits. The lanes are intervals. A *site* is a connection with converters, and all converters
of a site act as one control. Relays step between the sweeps, as `solvers.opf.batch.stepping` says.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.adjustment import RelayTables, Sizes, adjust, take_adjustment
from solvers.opf.batch.bounded_newton import BoundedNewton, newton_items, newton_step, start_newton
from solvers.opf.batch.factors import Circuit, Factors, SectionArrays
from solvers.opf.batch.flow import (
    SWEEP_ITEMS_PER_PORT,
    FlowState,
    SweepScratch,
    clear_sums,
    patience,
    reset_to_no_load,
    set_passive_voltages,
    sweep,
    take_sweep_scratch,
)
from solvers.opf.batch.limit_rows import LimitRows, approximate_excess
from solvers.opf.batch.ports import PortArrays, feed, gradient_at
from solvers.opf.batch.step_length import ITEMS_PER_CONTROL, LastStep, new_search, shorten_step, take_last_step
from solvers.opf.batch.stepping import (
    Progress,
    Stepping,
    has_drifted,
    return_to_start,
    stepping_items,
    take_stepping,
    take_steps,
)
from solvers.simd.jit import kernel, outer_step, step
from solvers.simd.lanes import (
    Lanes,
    Mask,
    Row,
    all_lanes,
    any_lane,
    complexes,
    imag,
    join,
    larger,
    no_lanes,
    reals,
    scratch,
    spread,
    sqrt,
    squared,
    take_complexes,
    take_reals,
    where,
)

_MAX_SWEEPS = 40

# A lane is given up if the squared change in a sweep is huge, or is still large after the early sweeps.
_EARLY_SWEEPS = 6
_DIVERGED_EARLY = 1.0
_DIVERGED_LATE = 1e-4

# Where the import has corners, whole steps give way to short ones once a sweep fails to halve the change.
_STALLED = 0.25  # of the squared change
_SWEEPS_TO_TELL = 3
_SHORT_STEP_PATIENCE = 4

_TINY = 1e-300  # keeps a divisor from being zero


class Demand(NamedTuple):
    """What is given in each year and interval. The power fed in is `load_factor * load_mva + other_mva`."""

    load_mva: np.ndarray  # [block, port, lane], complex
    other_mva: np.ndarray  # [block, port, lane], complex; it includes the plants' active power
    load_factor: np.ndarray  # [year]
    schedule: np.ndarray  # [block, year, battery, lane]: discharge as a share of the rating; one battery stands for all
    plant_headroom_mvar: np.ndarray  # [block, plant site, lane]: the reactive power that the plants there can give
    per_bound: np.ndarray  # [block, group, lane]: as in `Adjustment`
    start_position: np.ndarray  # [block, relay, lane]: mostly the saved ones


class Sites(NamedTuple):
    """The sites of all placements, those with plants first."""

    connection: np.ndarray  # [site]
    node: np.ndarray  # [site]: the node that stands for it
    hessian: np.ndarray  # [site, site]: of the losses by the reactive powers, in 1 / MW
    battery_site: np.ndarray  # [placement, battery]
    battery_mw: np.ndarray  # [placement, battery]: 0 where a placement has fewer batteries


class Settings(NamedTuple):
    """How exactly to solve."""

    tolerance_pu: float  # the change of any voltage or adjoint at which the iteration stops
    most_steps: int  # relays that have stepped this often are hunting
    has_corners: bool  # whether the import may have any, because some loads depend on voltage


class Optima(NamedTuple):
    """What the kernel fills in, from the first year on."""

    import_mw: np.ndarray  # [placement, year, block, lane]
    excess: np.ndarray  # the same shape: of the tightest limit; NaN where the iteration did not converge
    q_share: np.ndarray  # [placement, year, block, site, lane]: of the reactive headroom; empty if not wanted
    position: np.ndarray  # [placement, year, block, relay, lane]


class ControlledSites(NamedTuple):
    """Scratch for the sites of one placement, with space for the largest."""

    site: np.ndarray  # [control]
    connection: np.ndarray  # [control]
    node: np.ndarray  # [control]
    battery_control: np.ndarray  # [battery]
    battery_mw: np.ndarray  # [battery]: its rating; 0 where the placement has fewer
    hessian: np.ndarray  # [control, control]


class _Network(NamedTuple):
    """What every iteration needs and none changes."""

    circuit: Circuit
    limits: LimitRows
    relays: RelayTables
    settings: Settings


class _State(NamedTuple):
    """The state of one block as it goes through the years."""

    flow: FlowState
    newton: BoundedNewton
    work: SweepScratch
    earlier_flow: FlowState  # the solution a year before `flow`; it has no power of its own
    earlier_q_mvar: Row
    stepping: Stepping
    last_step: LastStep


class Scratch(NamedTuple):
    """The memory that the kernel works in."""

    controlled: ControlledSites
    memory: np.ndarray


def scratch_for(sizes: Sizes, plant_sites: int, batteries: int) -> Scratch:
    """Scratch for placements that have at most this many batteries."""
    controls = plant_sites + batteries
    controlled = ControlledSites(
        site=np.zeros(controls, np.uint32),
        connection=np.zeros(controls, np.uint32),
        node=np.zeros(controls, np.uint32),
        battery_control=np.zeros(batteries, np.uint32),
        battery_mw=np.zeros(batteries),
        hessian=np.zeros((controls, controls)),
    )
    flow_items = 5 * 2 * sizes.ports + sizes.adjustment  # the rows of the two flows that `_start_block` takes
    control_items = (1 + ITEMS_PER_CONTROL) * controls + newton_items(controls)
    items = flow_items + SWEEP_ITEMS_PER_PORT * sizes.ports + stepping_items(sizes) + control_items
    return Scratch(controlled, scratch(items))


@kernel
def solve_unconstrained(
    section: SectionArrays,
    relays: RelayTables,
    demand: Demand,
    sites: Sites,
    settings: Settings,
    optima: Optima,
    space: Scratch,
) -> None:
    """Fill in `optima` for every placement, interval and year.

    A block of intervals goes through the years in order, because the years before give so good a start that most need
    a single sweep. Each block starts afresh, so a placement's result does not depend on the others in the call.
    """
    circuit, controlled = section.circuit, space.controlled
    network = _Network(circuit, section.limits, relays, settings)
    for placement in range(len(sites.battery_site)):
        controls = _list_controls(sites, placement, demand.plant_headroom_mvar.shape[1], controlled)
        for block in range(len(demand.load_mva)):
            state = _start_block(circuit, controls, reals(demand.per_bound[block]), reals(space.memory))
            converged = no_lanes()
            for year in range(len(demand.load_factor)):
                _predict(state, circuit.factors.extent.nodes, demand.load_factor, year)
                import_mw, converged = _solve_year(network, state, demand, controlled, (block, year), ~converged)
                set_passive_voltages(circuit.factors, state.flow.voltage, converged)
                excess = _largest_excess(section.limits, state.flow)

                reals(optima.import_mw[placement, year])[block] = import_mw
                reals(optima.excess[placement, year])[block] = where(converged, excess, np.nan)
                for relay in range(circuit.sizes.relays):
                    reals(optima.position[placement, year, block])[relay] = state.stepping.position[relay]
                if len(optima.q_share):
                    _record_shares(state.newton, controlled.site, reals(optima.q_share[placement, year, block]))


@step
def _list_controls(sites: Sites, placement: int, plant_sites: int, controlled: ControlledSites) -> int:
    """Fill `controlled` with the plants' sites and those of a placement's batteries. Returns their number."""
    for control in range(plant_sites):
        controlled.site[control] = control
    controls = plant_sites
    for battery in range(sites.battery_site.shape[1]):
        site = sites.battery_site[placement, battery]
        controlled.battery_mw[battery] = sites.battery_mw[placement, battery]
        if controlled.battery_mw[battery] == 0:
            continue
        control = 0
        while control < controls and controlled.site[control] != site:
            control += 1
        if control == controls:
            controlled.site[control] = site
            controls += 1
        controlled.battery_control[battery] = control
    for i in range(controls):
        controlled.connection[i] = sites.connection[controlled.site[i]]
        controlled.node[i] = sites.node[controlled.site[i]]
        for j in range(controls):
            controlled.hessian[i, j] = sites.hessian[controlled.site[i], controlled.site[j]]
    return controls


@step
def _start_block(circuit: Circuit, controls: int, per_bound: Row, memory: Row) -> _State:
    """Lay the state out in `memory`, and start from the network without load."""
    sizes = circuit.sizes
    power, memory = take_complexes(memory, sizes.ports)
    voltage, memory = take_complexes(memory, sizes.nodes)
    adjoint, memory = take_complexes(memory, sizes.nodes)
    earlier_voltage, memory = take_complexes(memory, sizes.nodes)
    earlier_adjoint, memory = take_complexes(memory, sizes.nodes)
    adjustment, memory = take_adjustment(memory, sizes)
    work, memory = take_sweep_scratch(memory, sizes)
    stepping, memory = take_stepping(memory, sizes)
    earlier_q_mvar, memory = take_reals(memory, controls)
    last_step, memory = take_last_step(memory, controls)
    flow = FlowState(power, voltage, adjoint, adjustment)
    earlier_flow = FlowState(power, earlier_voltage, earlier_adjoint, adjustment)
    for group in range(sizes.groups):
        adjustment.per_bound[group] = per_bound[group]
    clear_sums(work, circuit.factors)
    reset_to_no_load(circuit.factors, flow, no_lanes())
    return _State(flow, start_newton(memory, controls), work, earlier_flow, earlier_q_mvar, stepping, last_step)


@step
def _predict(state: _State, nodes: np.ndarray, load_factor: np.ndarray, year: int) -> None:
    """Turn last year's solution into this year's start, and remember it for next year.

    From the third year on, the start lies on the straight line through the last two solutions, as a function of the
    load factor. The second year starts from the first.
    """
    flow, earlier, newton = state.flow, state.earlier_flow, state.newton
    if year == 1:
        for node in nodes:
            earlier.voltage[node] = flow.voltage[node]
            earlier.adjoint[node] = flow.adjoint[node]
        for control in range(newton.controls):
            state.earlier_q_mvar[control] = newton.q_mvar[control]
    elif year > 1:
        growth = load_factor[year] - load_factor[year - 1]
        growth_before = load_factor[year - 1] - load_factor[year - 2]
        ratio = growth / growth_before if growth_before != 0 else 0.0
        for node in nodes:
            _extrapolate(flow.voltage, earlier.voltage, node, ratio)
            _extrapolate(flow.adjoint, earlier.adjoint, node, ratio)
        for control in range(newton.controls):
            _extrapolate(newton.q_mvar, state.earlier_q_mvar, control, ratio)


@step
def _extrapolate(present: Row, earlier: Row, item: int, ratio: float) -> None:
    latest = present[item]
    present[item] = latest + (latest - earlier[item]) * ratio
    earlier[item] = latest


@outer_step
def _solve_year(
    network: _Network, state: _State, demand: Demand, controlled: ControlledSites, when: tuple[int, int], fresh: Mask
) -> tuple[Lanes, Mask]:
    """Solve one block in one year, which `when` gives. Returns the import in MW, and the lanes that converged.

    The relays of the `fresh` lanes start from their saved positions. The others start where last year left them, and
    start again from the saved positions if their voltages have drifted too far.
    """
    circuit, relays = network.circuit, network.circuit.sizes.relays
    moving = fresh if relays else no_lanes()
    import_mw, converged = spread(0.0), no_lanes()
    for attempt in range(2):
        return_to_start(network.relays, state.stepping, reals(demand.start_position[when[0]]), moving)
        _set_power_and_bounds(circuit, state, demand, controlled, when)
        import_mw, converged = _minimise_import(network, state, controlled, moving)
        if any_lane(~converged):
            _forget_diverged(circuit.factors, state, converged)
        if attempt == 0:
            drifted = has_drifted(network.limits, circuit.sizes.sensors, state.stepping, state.flow, circuit.loop_gain)
            moving = ~converged | (drifted & ~moving)
            if not (relays and any_lane(moving)):
                break
        # Last year's solution jumps with this year's, so that the line through both still predicts the next.
        _add_to_earlier(state, circuit.factors.extent.nodes, -1.0 if attempt == 0 else 1.0)
    return import_mw, converged


@step
def _add_to_earlier(state: _State, nodes: np.ndarray, sign: float) -> None:
    for node in nodes:
        state.earlier_flow.voltage[node] += state.flow.voltage[node] * sign
        state.earlier_flow.adjoint[node] += state.flow.adjoint[node] * sign


@step
def _set_power_and_bounds(
    circuit: Circuit, state: _State, demand: Demand, controlled: ControlledSites, when: tuple[int, int]
) -> None:
    """Set the power at every port, with the present reactive powers, and the reactive headroom of every control.

    A battery that discharges a share s of its rating has a headroom of `rating * sqrt(1 - s²)`.
    """
    block, year = when
    ports, power, newton = circuit.ports, state.flow.power, state.newton
    load_mva = complexes(demand.load_mva[block])
    other_mva = complexes(demand.other_mva[block])
    for port in circuit.factors.extent.fed:
        power[port] = load_mva[port] * demand.load_factor[year] + other_mva[port]

    plant_sites = demand.plant_headroom_mvar.shape[1]
    for control in range(newton.controls):
        newton.bound_mvar[control] = 0.0
        if control < plant_sites:
            newton.bound_mvar[control] = reals(demand.plant_headroom_mvar[block])[control]
        feed(ports, controlled.connection[control], power, join(0.0, newton.q_mvar[control]))
    for battery in range(len(controlled.battery_mw)):
        rating_mw, control = controlled.battery_mw[battery], controlled.battery_control[battery]
        if rating_mw > 0:
            active_share = reals(demand.schedule[block, year])[battery if demand.schedule.shape[2] > 1 else 0]
            newton.bound_mvar[control] += sqrt(larger(1.0 - active_share * active_share, 0.0)) * rating_mw
            feed(ports, controlled.connection[control], power, join(active_share * rating_mw, 0.0))


@outer_step
def _minimise_import(network: _Network, state: _State, controlled: ControlledSites, moving: Mask) -> tuple[Lanes, Mask]:
    """Alternate a Newton step in the reactive powers with one sweep, so that all converge together.

    In the `moving` lanes the relays step too. Returns the import in MW, and the lanes that converged and are at rest.

    If that stalls at a corner, the whole block goes on with short steps. Each of those is followed by two sweeps,
    because only the second shows the adjoint what the step has done to the loads.
    """
    circuit, settings, newton = network.circuit, network.settings, state.newton
    import_mw = squared_change = steps = spread(0.0)
    converged = hunts = found_minimum = no_lanes()
    stepped = is_stale = moving
    search, has_short_steps = new_search(), False
    sweeps, leeway = 0, patience(circuit.loop_gain)  # the sweeps count from the last step of a relay in any lane
    while sweeps < _MAX_SWEEPS * leeway:
        if any_lane(stepped):
            adjust(network.relays, state.stepping.position, state.flow.adjustment, state.stepping.matrix)
            stepped = no_lanes()
        if not has_short_steps or sweeps % 2 == 0:
            _set_gradient(circuit.ports, newton, state.flow, controlled)
            _feed_reactive_power(circuit.ports, state, controlled, -1.0)
            for control in range(newton.controls):
                state.last_step.start_mvar[control] = newton.q_mvar[control]
            found_minimum = newton_step(newton, controlled.hessian)
            if has_short_steps:
                is_calm = squared_change < settings.tolerance_pu**2
                search = shorten_step(newton, controlled.hessian, state.last_step, search, is_calm, is_stale)
                found_minimum, is_stale = search.is_settled, no_lanes()
            _feed_reactive_power(circuit.ports, state, controlled, 1.0)

        change_before = squared_change
        import_mw, squared_change = sweep(circuit, state.flow, state.work)
        sweeps += 1
        if has_short_steps:
            if sweeps % 2:
                continue
            squared_change = larger(change_before, squared_change)
        converged = found_minimum & (squared_change < settings.tolerance_pu**2)
        has_stalled = ~converged & (squared_change > _STALLED * change_before)
        if any_lane(moving):
            deciding = moving & search.is_near if has_short_steps else moving
            progress = Progress(deciding, converged, sqrt(squared_change) * (1.0 + circuit.loop_gain))
            stepped, rested = take_steps(network.relays, network.limits, state.stepping, state.flow, progress)
            steps += where(stepped, 1.0, 0.0)
            hunts = steps > settings.most_steps
            moving &= ~(rested | hunts)
        converged &= ~(moving | hunts)

        is_late = sweeps > _EARLY_SWEEPS * leeway + 1 and not any_lane(stepped)
        if not any_lane(~(converged | hunts) & (squared_change < (_DIVERGED_LATE if is_late else _DIVERGED_EARLY))):
            break
        may_shorten = settings.has_corners and newton.controls > 0 and not has_short_steps
        if any_lane(stepped):
            sweeps, is_stale = 0, stepped
        elif may_shorten and sweeps >= _SWEEPS_TO_TELL and any_lane(has_stalled):
            sweeps, is_stale = 0, all_lanes()
            has_short_steps, leeway = True, leeway * _SHORT_STEP_PATIENCE
    return import_mw, converged


@step
def _feed_reactive_power(ports: PortArrays, state: _State, controlled: ControlledSites, sign: float) -> None:
    for control in range(state.newton.controls):
        feed(ports, controlled.connection[control], state.flow.power, join(0.0, state.newton.q_mvar[control] * sign))


@step
def _set_gradient(ports: PortArrays, newton: BoundedNewton, flow: FlowState, controlled: ControlledSites) -> None:
    """Set the import's gradient by the reactive powers, `Im(M / conj(V))`, times the controls' mean `|V|²`.

    The true Hessian is divided by `|V|²`. Multiplying the gradient gives the same step with one Hessian for all lanes.
    """
    mean_squared_voltage = spread(0.0)
    for control in range(newton.controls):
        mean_squared_voltage += squared(flow.voltage[controlled.node[control]]) * (1 / newton.controls)
    for control in range(newton.controls):
        by_power = gradient_at(ports, controlled.connection[control], flow.voltage, flow.adjoint)
        newton.gradient[control] = imag(by_power) * mean_squared_voltage


@step
def _largest_excess(limits: LimitRows, flow: FlowState) -> Lanes:
    excess = spread(-np.inf)
    for limit in range(limits.first_held):
        excess = larger(excess, approximate_excess(limits, limit, flow.voltage, flow.adjustment))
    return excess


@step
def _record_shares(newton: BoundedNewton, control_site: np.ndarray, q_share: Row) -> None:
    for control in range(newton.controls):
        q_share[control_site[control]] = newton.q_mvar[control] / larger(newton.bound_mvar[control], _TINY)


@step
def _forget_diverged(factors: Factors, state: _State, converged: Mask) -> None:
    """Reset the lanes that did not converge, so that they do not spoil the start of the next year."""
    reset_to_no_load(factors, state.flow, converged)
    reset_to_no_load(factors, state.earlier_flow, converged)
    for control in range(state.newton.controls):
        state.newton.q_mvar[control] = where(converged, state.newton.q_mvar[control], 0.0)
