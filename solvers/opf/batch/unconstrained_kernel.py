"""The kernel of the unconstrained solve. See "The unconstrained solve" in docs/batch-engine.md.

It finds the reactive powers that make the import least within the converters' ratings, and then measures how close
the network is to its limits. The lanes are intervals. A *site* is a node with converters, and all converters of a
site act as one control.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.bounded_newton import BoundedNewton, newton_items, newton_step, start_newton
from solvers.opf.batch.factors import Factors, SectionArrays
from solvers.opf.batch.flow import (
    SWEEP_ITEMS_PER_NODE,
    FlowState,
    SweepScratch,
    clear_sums,
    inverse_conjugate,
    reset_to_no_load,
    sweep,
    take_sweep_scratch,
)
from solvers.opf.batch.limit_rows import LimitRows, approximate_excess
from solvers.simd.jit import kernel, outer_step, step
from solvers.simd.lanes import (
    Lanes,
    Mask,
    Row,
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

_TINY = 1e-300  # keeps a divisor from being zero


class Demand(NamedTuple):
    """What is given in each year and interval. The power fed in is `load_factor * load_mva + other_mva`."""

    load_mva: np.ndarray  # [block, node, lane], complex
    other_mva: np.ndarray  # [block, node, lane], complex; it includes the plants' active power
    load_factor: np.ndarray  # [year]
    schedule: np.ndarray  # [block, year, lane]: every battery's discharge, as a share of its rating
    plant_headroom_mvar: np.ndarray  # [block, plant site, lane]: the reactive power that the plants there can give


class Sites(NamedTuple):
    """The sites of all placements, those with plants first."""

    node: np.ndarray  # [site]
    hessian: np.ndarray  # [site, site]: of the losses by the reactive powers, in 1 / MW
    battery_site: np.ndarray  # [placement, battery]
    battery_mw: np.ndarray  # [placement, battery]: 0 where a placement has fewer batteries


class Settings(NamedTuple):
    """How exactly to solve."""

    tolerance_pu: float  # the change of any voltage or adjoint at which the iteration stops


class Optima(NamedTuple):
    """What the kernel fills in, from the first year on."""

    import_mw: np.ndarray  # [placement, year, block, lane]
    excess: np.ndarray  # the same shape: of the tightest limit; NaN where the iteration did not converge
    q_share: np.ndarray  # [placement, year, block, site, lane]: of the reactive headroom; empty if not wanted


class ControlledSites(NamedTuple):
    """Scratch for the sites of one placement, with space for the largest."""

    site: np.ndarray  # [control]
    node: np.ndarray  # [control]
    battery_mw: np.ndarray  # [control]: the rating of all batteries there
    hessian: np.ndarray  # [control, control]


class _State(NamedTuple):
    """The state of one block as it goes through the years."""

    flow: FlowState
    newton: BoundedNewton
    work: SweepScratch
    earlier_flow: FlowState  # the solution a year before `flow`; it has no power of its own
    earlier_q_mvar: Row


class Scratch(NamedTuple):
    """The memory that the kernel works in."""

    controlled: ControlledSites
    memory: np.ndarray


def scratch_for(nodes: int, controls: int) -> Scratch:
    """Scratch for placements that have at most this many controls."""
    controlled = ControlledSites(
        site=np.zeros(controls, np.uint32),
        node=np.zeros(controls, np.uint32),
        battery_mw=np.zeros(controls),
        hessian=np.zeros((controls, controls)),
    )
    flow_items = 5 * 2 * nodes  # the five complex rows that `_start_block` takes
    items = flow_items + SWEEP_ITEMS_PER_NODE * nodes + controls + newton_items(controls)
    return Scratch(controlled, scratch(items))


@kernel
def solve_unconstrained(
    section: SectionArrays, demand: Demand, sites: Sites, settings: Settings, optima: Optima, space: Scratch
) -> None:
    """Fill in `optima` for every placement, interval and year.

    A block of intervals goes through the years in order, because the years before give so good a start that most need
    a single sweep. Each block starts afresh, so a placement's result does not depend on the others in the call.
    """
    factors, controlled = section.factors, space.controlled
    for placement in range(len(sites.battery_site)):
        controls = _list_controls(sites, placement, demand.plant_headroom_mvar.shape[1], controlled)
        for block in range(len(demand.load_mva)):
            state = _start_block(factors, controls, reals(space.memory))
            for year in range(len(demand.load_factor)):
                _predict(state, len(factors.inverse_pivot), demand.load_factor, year)
                _set_power_and_bounds(state, demand, controlled, block, year)
                import_mw, converged = _minimise_import(factors, state, controlled, settings.tolerance_pu)
                excess = _largest_excess(section.limits, state.flow.voltage)

                reals(optima.import_mw[placement, year])[block] = import_mw
                reals(optima.excess[placement, year])[block] = where(converged, excess, np.nan)
                if len(optima.q_share):
                    _record_shares(state.newton, controlled.site, reals(optima.q_share[placement, year, block]))
                if any_lane(~converged):
                    _forget_diverged(factors, state, converged)


@step
def _list_controls(sites: Sites, placement: int, plant_sites: int, controlled: ControlledSites) -> int:
    """Fill `controlled` with the plants' sites and those of a placement's batteries. Returns their number."""
    for control in range(plant_sites):
        controlled.site[control] = control
        controlled.battery_mw[control] = 0.0
    controls = plant_sites
    for battery in range(sites.battery_site.shape[1]):
        site = sites.battery_site[placement, battery]
        rating_mw = sites.battery_mw[placement, battery]
        if rating_mw == 0:
            continue
        control = 0
        while control < controls and controlled.site[control] != site:
            control += 1
        if control == controls:
            controlled.site[control] = site
            controlled.battery_mw[control] = 0.0
            controls += 1
        controlled.battery_mw[control] += rating_mw
    for i in range(controls):
        controlled.node[i] = sites.node[controlled.site[i]]
        for j in range(controls):
            controlled.hessian[i, j] = sites.hessian[controlled.site[i], controlled.site[j]]
    return controls


@step
def _start_block(factors: Factors, controls: int, memory: Row) -> _State:
    """Lay the state out in `memory`, and start from the network without load."""
    nodes = len(factors.inverse_pivot)
    power, memory = take_complexes(memory, nodes)
    voltage, memory = take_complexes(memory, nodes)
    adjoint, memory = take_complexes(memory, nodes)
    earlier_voltage, memory = take_complexes(memory, nodes)
    earlier_adjoint, memory = take_complexes(memory, nodes)
    work, memory = take_sweep_scratch(memory, nodes)
    earlier_q_mvar, memory = take_reals(memory, controls)
    flow = FlowState(power, voltage, adjoint)
    earlier_flow = FlowState(power, earlier_voltage, earlier_adjoint)
    clear_sums(work, nodes)
    reset_to_no_load(factors, flow, no_lanes())
    return _State(flow, start_newton(memory, controls), work, earlier_flow, earlier_q_mvar)


@step
def _predict(state: _State, nodes: int, load_factor: np.ndarray, year: int) -> None:
    """Turn last year's solution into this year's start, and remember it for next year.

    From the third year on, the start lies on the straight line through the last two solutions, as a function of the
    load factor. The second year starts from the first.
    """
    flow, earlier, newton = state.flow, state.earlier_flow, state.newton
    if year == 1:
        for node in range(nodes):
            earlier.voltage[node] = flow.voltage[node]
            earlier.adjoint[node] = flow.adjoint[node]
        for control in range(newton.controls):
            state.earlier_q_mvar[control] = newton.q_mvar[control]
    elif year > 1:
        growth = load_factor[year] - load_factor[year - 1]
        growth_before = load_factor[year - 1] - load_factor[year - 2]
        ratio = growth / growth_before if growth_before != 0 else 0.0
        _extrapolate(flow.voltage, earlier.voltage, nodes, ratio)
        _extrapolate(flow.adjoint, earlier.adjoint, nodes, ratio)
        _extrapolate(newton.q_mvar, state.earlier_q_mvar, newton.controls, ratio)


@step
def _extrapolate(present: Row, earlier: Row, items: int, ratio: float) -> None:
    for item in range(items):
        latest = present[item]
        present[item] = latest + (latest - earlier[item]) * ratio
        earlier[item] = latest


@step
def _set_power_and_bounds(state: _State, demand: Demand, controlled: ControlledSites, block: int, year: int) -> None:
    """Set the power at every node, with the present reactive powers, and the reactive headroom of every control.

    A battery that discharges a share s of its rating has a headroom of `rating * sqrt(1 - s²)`.
    """
    power, newton = state.flow.power, state.newton
    load_mva = complexes(demand.load_mva[block])
    other_mva = complexes(demand.other_mva[block])
    nodes = demand.load_mva.shape[1] // 2
    for node in range(nodes):
        power[node] = load_mva[node] * demand.load_factor[year] + other_mva[node]

    active_share = reals(demand.schedule[block])[year]
    reactive_share = sqrt(larger(1.0 - active_share * active_share, 0.0))
    plant_sites = demand.plant_headroom_mvar.shape[1]
    for control in range(newton.controls):
        rating_mw = controlled.battery_mw[control]
        newton.bound_mvar[control] = reactive_share * rating_mw
        if control < plant_sites:
            newton.bound_mvar[control] += reals(demand.plant_headroom_mvar[block])[control]
        power[controlled.node[control]] += join(active_share * rating_mw, newton.q_mvar[control])


@outer_step
def _minimise_import(
    factors: Factors, state: _State, controlled: ControlledSites, tolerance_pu: float
) -> tuple[Lanes, Mask]:
    """Alternate a Newton step in the reactive powers with one sweep, so that all converge together.

    Returns the import in MW, and the lanes that converged.
    """
    power, newton = state.flow.power, state.newton
    import_mw = spread(0.0)
    converged = no_lanes()
    for sweeps in range(_MAX_SWEEPS):
        _set_gradient(newton, state.flow, controlled.node)
        for control in range(newton.controls):
            power[controlled.node[control]] -= join(0.0, newton.q_mvar[control])
        found_minimum = newton_step(newton, controlled.hessian)
        for control in range(newton.controls):
            power[controlled.node[control]] += join(0.0, newton.q_mvar[control])

        import_mw, squared_change = sweep(factors, state.flow, state.work)
        converged = found_minimum & (squared_change < tolerance_pu**2)
        diverged_above = _DIVERGED_LATE if sweeps > _EARLY_SWEEPS else _DIVERGED_EARLY
        if not any_lane(~converged & (squared_change < diverged_above)):
            break
    return import_mw, converged


@step
def _set_gradient(newton: BoundedNewton, flow: FlowState, control_node: np.ndarray) -> None:
    """Set the import's gradient by the reactive powers, `Im(M / conj(V))`, times the controls' mean `|V|²`.

    The true Hessian is divided by `|V|²`. Multiplying the gradient gives the same step with one Hessian for all lanes.
    """
    mean_squared_voltage = spread(0.0)
    for control in range(newton.controls):
        mean_squared_voltage += squared(flow.voltage[control_node[control]]) * (1 / newton.controls)
    for control in range(newton.controls):
        node = control_node[control]
        by_power = flow.adjoint[node] * inverse_conjugate(flow.voltage[node])
        newton.gradient[control] = imag(by_power) * mean_squared_voltage


@step
def _largest_excess(limits: LimitRows, voltage: Row) -> Lanes:
    excess = spread(-np.inf)
    for limit in range(limits.first_held):
        excess = larger(excess, approximate_excess(limits, limit, voltage))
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
