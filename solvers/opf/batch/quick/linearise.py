"""The quick solve's model of the network around its power flows, and the plants that are worth curtailing there.

The gradients, the Hessian and the admission of plants are those of the constrained solve. See "The subproblem" and
"Many plants" in docs/batch-engine.md.
"""

from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.limit_gradient import iterate_adjoint, limited_quantity, phasor_per_current
from solvers.opf.batch.ports import gradient_at, inverse_conjugate
from solvers.opf.batch.quick.layout import ELASTIC, MOST_LIMITS, Memory, flow_of, interval_of, pairs_of
from solvers.opf.batch.quick.model import Sites
from solvers.opf.batch.quick.working_set import admit_plant, admitted_count
from solvers.opf.batch.subproblem import PENALTY
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    conj,
    dot,
    imag,
    join,
    larger,
    part,
    real,
    spread,
    sqrt,
    squared,
)

_WORTH_ADMITTING = 1e-9  # the gain from curtailing a whole plant, in units of the objective
_VIOLATED = 1e-6
_LEAST_COST = 1e-9  # stands for the cost of curtailment that is free
_LEAST_SWING = 1e-6
_ADJOINT_TOLERANCE = 1e-3  # each step goes on from the adjoint of the last, so the final one is far more exact

# Against a violation, plants are admitted in order of merit until they could remove this multiple of it.
_RELIEF_WANTED = 1.3
_MERIT_STEP = 0.85  # plants within this share of each other's merit are admitted together
_MOST_MERIT_STEPS = 40


@outer_step
def linearise(section: SectionArrays, sites: Sites, memory: Memory, least_price: Lanes, unfinished: Mask) -> Lanes:
    """Write every interval's model. Returns the most that a plant which was missing from it would have gained."""
    missed_gain = spread(0.0)
    for interval in range(memory.counts.intervals):
        _linearise_import(section, sites, memory, interval)
        for limit in range(memory.working.limit_count[interval]):
            _linearise_limit(section, sites, memory, interval, limit)
        if memory.counts.plants:
            missed_gain = larger(missed_gain, _admit_by_price(memory, interval, unfinished))
            for limit in range(memory.working.limit_count[interval]):
                _admit_by_merit(memory, interval, limit, unfinished)
        _write_hessian(sites, memory, interval, least_price)
        _write_reliefs(sites, memory, interval, least_price)
    return missed_gain


@step
def _linearise_import(section: SectionArrays, sites: Sites, memory: Memory, interval: int) -> None:
    """Set the gradient of the cost by each setting and by each plant's curtailment, and start the nodal prices."""
    own, settings = interval_of(memory, interval), memory.counts.settings
    for unit in range(settings + memory.counts.plants):
        by_power = gradient_at(section.circuit.ports, sites.connection[unit], own.voltage, own.adjoint) * own.price[0]
        memory.nodal_price[unit] = -by_power
        if unit < settings:
            own.cost[unit] = own.own_cost[unit] + dot(by_power, own.scale[unit])
        else:
            plant = unit - settings
            memory.plant_cost[plant] = own.plant_cost[plant] + real(by_power) * own.plant_scale[plant]


@outer_step
def _linearise_limit(section: SectionArrays, sites: Sites, memory: Memory, interval: int, position: int) -> None:
    """Write a limit of the working set as the modulus of a phasor, and add its part to the nodal prices.

    The real part of `by_setting` is the exact gradient of the excess. The imaginary part is how a flow's phasor turns,
    roughly, and gives the limit its curvature. A voltage is taken as linear.
    """
    limits, counts = section.limits, memory.counts
    own, flow, limit = (
        interval_of(memory, interval),
        flow_of(memory, interval),
        memory.working.limit[interval, position],
    )
    limited = limited_quantity(limits, limit, flow)
    adjoint = part(own.limit_adjoint, position * counts.network.nodes, counts.network.nodes)
    iterate_adjoint(section, limited, flow, memory.sweeps, adjoint, _ADJOINT_TOLERANCE)
    multiplier = memory.iterate.multiplier[pairs_of(counts, interval).limit + position]
    is_flow = limit >= limits.first_current
    radius = limits.bound[limit] if is_flow else 1.0
    own.radius[position] = radius
    own.modulus[position] = radius + (limited.value - limits.bound[limit]) * limits.sign[limit]
    per_bound = flow.adjustment.per_bound[limits.group[limit]]
    turn = conj(limited.phasor) * (per_bound * limited.factor * limited.factor / limited.value)

    swing = spread(_LEAST_SWING)
    for unit in range(counts.settings + counts.plants):
        by_power = gradient_at(section.circuit.ports, sites.connection[unit], flow.voltage, adjoint)
        memory.nodal_price[unit] -= by_power * multiplier
        if unit >= counts.settings:
            plant = unit - counts.settings
            memory.plant_by_limit[position * counts.plants + plant] = real(by_power) * own.plant_scale[plant]
            swing = larger(swing, abs(real(by_power) * own.plant_scale[plant]))
            continue
        sideways = spread(0.0)
        if is_flow:
            current = conj(own.scale[unit]) * inverse_conjugate(flow.voltage[sites.node[unit]])
            sideways = imag(current * phasor_per_current(limits, limit, sites.impedance[unit]) * turn)
        own.by_setting[position * counts.settings + unit] = join(dot(by_power, own.scale[unit]), sideways)
        swing = larger(swing, abs(dot(by_power, own.scale[unit])))
    own.swing[position] = swing


@step
def _admit_by_price(memory: Memory, interval: int, unfinished: Mask) -> Lanes:
    """Admit the plants whose curtailment would pay at the present nodal prices. Returns the largest such gain."""
    own, missed_gain = interval_of(memory, interval), spread(0.0)
    for position in range(admitted_count(memory, interval), memory.counts.plants):
        plant = memory.working.plant[interval, position]
        nodal_price = real(memory.nodal_price[memory.counts.settings + plant])
        gain = nodal_price * own.plant_scale[plant] - own.plant_cost[plant]
        if any_lane(unfinished & (gain > _WORTH_ADMITTING)):
            missed_gain = larger(missed_gain, gain)
            admit_plant(memory, interval, position)
    return missed_gain


@step
def _admit_by_merit(memory: Memory, interval: int, limit: int, unfinished: Mask) -> None:
    """Admit the plants that remove a violation at least cost, so that the model need not pay the penalty."""
    own, plants = interval_of(memory, interval), memory.working.plant[interval]
    by_plant = part(memory.plant_by_limit, limit * memory.counts.plants, memory.counts.plants)
    missing = _RELIEF_WANTED * (own.modulus[limit] - own.radius[limit])
    for position in range(admitted_count(memory, interval)):
        missing -= larger(-by_plant[plants[position]] * (1.0 - own.relief[position + 1]), 0.0)
    for _ in range(_MOST_MERIT_STEPS):
        wanting = unfinished & (missing > _VIOLATED)
        if not any_lane(wanting):
            break
        best_merit = spread(0.0)
        for plant in plants[admitted_count(memory, interval) :]:
            best_merit = larger(best_merit, -by_plant[plant] / larger(memory.plant_cost[plant], _LEAST_COST))
        wanting &= best_merit > 0.0
        if not any_lane(wanting):
            break
        for position in range(admitted_count(memory, interval), memory.counts.plants):
            plant = plants[position]
            least_relief = _MERIT_STEP * best_merit * larger(memory.plant_cost[plant], _LEAST_COST)
            if any_lane(wanting & (-by_plant[plant] > least_relief)):
                missing -= larger(-by_plant[plant], 0.0)
                admit_plant(memory, interval, position)


@step
def _loss_weight(sites: Sites, memory: Memory, interval: int, unit: int, least_price: Lanes) -> Lanes:
    """The squares of the real and the imaginary part of r in `solvers.opf.batch.hessian.write_hessian`."""
    price, voltage = memory.nodal_price[unit], interval_of(memory, interval).voltage[sites.node[unit]]
    return join(larger(real(price), least_price), larger(imag(price), 0.0)) * (1.0 / squared(voltage))


@step
def _write_hessian(sites: Sites, memory: Memory, interval: int, least_price: Lanes) -> None:
    own, settings = interval_of(memory, interval), memory.counts.settings
    root = memory.nodal_price  # each setting's r takes the place of its nodal price, which is not needed again
    for i in range(settings):
        weight = _loss_weight(sites, memory, interval, i, least_price)
        root[i] = join(sqrt(real(weight)), sqrt(imag(weight)))
        for j in range(i + 1):
            shared = sites.among_settings[i, j]
            losses = real(root[i]) * real(root[j]) * shared.real + imag(root[i]) * imag(root[j]) * shared.imag
            entry = losses * dot(own.scale[i], own.scale[j])
            own.hessian[i * settings + j] = entry
            own.hessian[j * settings + i] = entry


@step
def _write_reliefs(sites: Sites, memory: Memory, interval: int, least_price: Lanes) -> None:
    own, counts, limits = interval_of(memory, interval), memory.counts, memory.working.limit_count[interval]
    if memory.working.relief_count[interval]:
        own.relief_cost[ELASTIC] = PENALTY
        own.relief_hessian[ELASTIC] = 0.0
        for limit in range(limits):
            own.by_relief[ELASTIC * MOST_LIMITS + limit] = -1.0
    for position in range(admitted_count(memory, interval)):
        plant, relief = memory.working.plant[interval, position], position + 1
        weight = _loss_weight(sites, memory, interval, counts.settings + plant, least_price)
        own.relief_cost[relief] = memory.plant_cost[plant]
        own.relief_hessian[relief] = (
            dot(weight, spread(sites.of_plant[plant])) * own.plant_scale[plant] * own.plant_scale[plant]
        )
        for limit in range(limits):
            own.by_relief[relief * MOST_LIMITS + limit] = memory.plant_by_limit[limit * counts.plants + plant]
