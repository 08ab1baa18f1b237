"""The convex model that the quick solve minimises: the values of its inequalities, and its Lagrangian's gradient.

With x an interval's settings, r its reliefs, and x0 and r0 those at which the power flow was solved, it minimises

    cost·x + ½ (x - x0)ᵀ hessian (x - x0) + discharge_cost·discharge + relief_cost·r + ½ relief_hessian·(r - r0)²

summed over the intervals, under the energy balances of `Store`, the inequalities that `Pairs` lists, and for each limit

    |modulus + by_setting·(x - x0)| + by_relief·(r - r0) <= radius
"""

from solvers.opf.batch.quick.layout import MOST_LIMITS, Memory, interval_of, pairs_of, unknowns_of
from solvers.opf.batch.quick.model import ACTIVE, HIGHEST, LOWEST, REACTIVE, Converters, Model, Store
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Row, conj, imag, join, larger, part, real, spread, sqrt, squared

_TINY_SQUARE = 1e-24  # keeps the modulus of a phasor from being zero
_LEAST_RADIUS = 0.3  # as a share of the limit's: near the centre of its circle, the curvature means nothing


@outer_step
def set_values(model: Model, memory: Memory, interval: int) -> None:
    """Set the value of an interval's inequalities at the iterate. It is negative where the inequality is kept."""
    _set_converter_values(model.converters, memory, interval)
    _set_battery_values(model.store, memory, interval)
    _set_limit_values(memory, interval)


@step
def converter_power(converters: Converters, memory: Memory, interval: int, circle: int) -> Lanes:
    """`P + jQ` of a converter at the iterate, as a share of its rating."""
    own, first, z = interval_of(memory, interval), unknowns_of(memory.counts, interval).setting, memory.iterate.z
    active = own.circle_offset[circle] + own.circle_weight[circle] * z[first + converters.circle[circle, ACTIVE]]
    return join(active, z[first + converters.circle[circle, REACTIVE]])


@step
def day_pairs(memory: Memory, interval: int) -> int:
    """Where the pairs of the daily limits start, for the day of an interval."""
    steps = memory.counts.steps_per_day
    return pairs_of(memory.counts, interval - interval % steps + steps - 1).day


@step
def _set_converter_values(converters: Converters, memory: Memory, interval: int) -> None:
    counts, z, value = memory.counts, memory.iterate.z, memory.iterate.value
    at, pair = unknowns_of(counts, interval), pairs_of(counts, interval)
    for box in range(counts.boxes):
        setting = z[at.setting + converters.box[box]]
        value[pair.lowest + box] = converters.box_bound[box, LOWEST] - setting
        value[pair.highest + box] = setting - converters.box_bound[box, HIGHEST]
    for circle in range(counts.circles):
        value[pair.circle + circle] = 0.5 * (squared(converter_power(converters, memory, interval, circle)) - 1.0)


@step
def _set_battery_values(store: Store, memory: Memory, interval: int) -> None:
    counts, z, value = memory.counts, memory.iterate.z, memory.iterate.value
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    ends_day = (interval + 1) % counts.steps_per_day == 0
    for battery in range(counts.batteries):
        discharge = z[at.discharge + battery]
        charge = discharge - z[at.discharge - counts.batteries + battery]
        value[pair.discharge + battery] = -discharge
        value[pair.charge + battery] = -charge
        value[pair.power + battery] = charge + discharge - 1.0
        value[pair.floor + battery] = own.floor[battery] - z[at.stored + battery]
        value[pair.ceiling + battery] = z[at.stored + battery] - own.ceiling[battery]
        if ends_day:
            discharged = spread(0.0)
            for earlier in range(interval + 1 - counts.steps_per_day, interval + 1):
                discharged += z[unknowns_of(counts, earlier).discharge + battery]
            value[pair.day + battery] = store.drawn_h * discharged - memory.daily_limit[battery]


@step
def _set_limit_values(memory: Memory, interval: int) -> None:
    """Also set each limit's `normal` and `tangent`."""
    counts, z, value = memory.counts, memory.iterate.z, memory.iterate.value
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    reliefs = memory.working.relief_count[interval]
    for relief in range(reliefs):
        value[pair.no_relief + relief] = -z[at.relief + relief]
        value[pair.full_relief + relief] = z[at.relief + relief] - 1.0
    for limit in range(memory.working.limit_count[interval]):
        first = limit * counts.settings
        phasor = join(own.modulus[limit], 0.0)
        for setting in range(counts.settings):
            phasor += own.by_setting[first + setting] * (z[at.setting + setting] - own.setting[setting])
        modulus = sqrt(squared(phasor) + _TINY_SQUARE)
        turn = conj(phasor) * (1.0 / modulus)
        root_curvature = 1.0 / sqrt(larger(modulus, _LEAST_RADIUS * own.radius[limit]))
        for setting in range(counts.settings):
            turned = own.by_setting[first + setting] * turn
            own.normal[first + setting] = real(turned)
            own.tangent[first + setting] = imag(turned) * root_curvature
        excess = modulus - own.radius[limit]
        for relief in range(reliefs):
            excess += own.by_relief[relief * MOST_LIMITS + limit] * (z[at.relief + relief] - own.relief[relief])
        value[pair.limit + limit] = excess


@step
def add_gradients(converters: Converters, memory: Memory, interval: int, factor: Row, total: Row) -> None:
    """Add `Σ factor[pair] * the gradient of its value` to `total`, `[unknown]`, for all but limits and daily limits."""
    counts = memory.counts
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    for box in range(counts.boxes):
        total[at.setting + converters.box[box]] += factor[pair.highest + box] - factor[pair.lowest + box]
    for circle in range(counts.circles):
        push = converter_power(converters, memory, interval, circle) * factor[pair.circle + circle]
        total[at.setting + converters.circle[circle, ACTIVE]] += real(push) * own.circle_weight[circle]
        total[at.setting + converters.circle[circle, REACTIVE]] += imag(push)
    for battery in range(counts.batteries):
        by_charge = factor[pair.power + battery] - factor[pair.charge + battery]
        by_discharge = factor[pair.power + battery] - factor[pair.discharge + battery]
        total[at.discharge - counts.batteries + battery] -= by_charge
        total[at.discharge + battery] += by_charge + by_discharge
        total[at.stored + battery] += factor[pair.ceiling + battery] - factor[pair.floor + battery]
    for relief in range(memory.working.relief_count[interval]):
        total[at.relief + relief] += factor[pair.full_relief + relief] - factor[pair.no_relief + relief]


@outer_step
def set_residuals(model: Model, memory: Memory, interval: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Set the gradient of the Lagrangian by an interval's unknowns. By an energy price, that is its balance's error.

    Returns the largest error of a balance, the largest other gradient, the cost's term of second order, and the
    squared distance of the settings from those of the power flow.
    """
    counts, residual, at = memory.counts, memory.iterate.residual, unknowns_of(memory.counts, interval)
    second_order_cost, squared_step = _start_with_cost(memory, interval)
    _add_store(model.store, memory, interval)
    _add_limits(memory, interval)
    add_gradients(model.converters, memory, interval, memory.iterate.multiplier, residual)
    imbalance = gradient = spread(0.0)
    is_given = model.store.has_given_ends and interval == counts.intervals - 1
    for unknown in range(at.setting, at.stored if is_given else at.energy_price):
        gradient = larger(gradient, abs(residual[unknown]))
    for unknown in range(at.energy_price, at.relief):
        imbalance = larger(imbalance, abs(residual[unknown]))
    for unknown in range(at.relief, at.relief + memory.working.relief_count[interval]):
        gradient = larger(gradient, abs(residual[unknown]))
    return imbalance, gradient, second_order_cost, squared_step


@step
def _start_with_cost(memory: Memory, interval: int) -> tuple[Lanes, Lanes]:
    """Set the residual of the settings and the reliefs to the cost's gradient."""
    counts, z, residual = memory.counts, memory.iterate.z, memory.iterate.residual
    own, at = interval_of(memory, interval), unknowns_of(counts, interval)
    moved = own.side  # no solve is under way
    for setting in range(counts.settings):
        moved[setting] = z[at.setting + setting] - own.setting[setting]
    twice = squared_step = spread(0.0)
    for setting in range(counts.settings):
        rise = spread(0.0)
        for other in range(counts.settings):
            rise += own.hessian[setting * counts.settings + other] * moved[other]
        residual[at.setting + setting] = own.cost[setting] + rise
        twice += rise * moved[setting]
        squared_step += moved[setting] * moved[setting]
    for relief in range(memory.working.relief_count[interval]):
        relief_moved = z[at.relief + relief] - own.relief[relief]
        residual[at.relief + relief] = own.relief_cost[relief] + own.relief_hessian[relief] * relief_moved
        twice += own.relief_hessian[relief] * relief_moved * relief_moved
    return 0.5 * twice, squared_step


@step
def _add_store(store: Store, memory: Memory, interval: int) -> None:
    counts, z, residual = memory.counts, memory.iterate.z, memory.iterate.residual
    own, at, day = interval_of(memory, interval), unknowns_of(counts, interval), day_pairs(memory, interval)
    before = unknowns_of(counts, interval - 1 if interval else counts.intervals - 1)
    after = unknowns_of(counts, interval + 1 if interval + 1 < counts.intervals else 0)
    for battery in range(counts.batteries):
        net, energy_price = at.discharge - counts.batteries + battery, z[at.energy_price + battery]
        by_day = store.drawn_h * memory.iterate.multiplier[day + battery]
        residual[net] += store.charged_h * energy_price
        residual[at.discharge + battery] = own.discharge_cost[battery] + store.lost_h * energy_price + by_day
        residual[at.stored + battery] = energy_price - z[after.energy_price + battery]

        stored_before = z[before.stored + battery]
        if interval == 0:
            stored_before -= memory.gained[battery]
        drawn = store.charged_h * z[net] + store.lost_h * z[at.discharge + battery]
        residual[at.energy_price + battery] = z[at.stored + battery] - stored_before + drawn


@step
def _add_limits(memory: Memory, interval: int) -> None:
    counts, residual = memory.counts, memory.iterate.residual
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    for limit in range(memory.working.limit_count[interval]):
        multiplier = memory.iterate.multiplier[pair.limit + limit]
        for setting in range(counts.settings):
            residual[at.setting + setting] += multiplier * own.normal[limit * counts.settings + setting]
        for relief in range(memory.working.relief_count[interval]):
            residual[at.relief + relief] += multiplier * own.by_relief[relief * MOST_LIMITS + limit]


@outer_step
def add_curvature(converters: Converters, memory: Memory, interval: int, share: Lanes) -> None:
    """Raise the values of the circles and the limits by a share of what `z_move` adds to them beyond first order."""
    counts, own, pair = memory.counts, interval_of(memory, interval), pairs_of(memory.counts, interval)
    move = part(memory.iterate.z_move, unknowns_of(counts, interval).setting, counts.settings)
    for circle in range(counts.circles):
        active_move = own.circle_weight[circle] * move[converters.circle[circle, ACTIVE]]
        squared_move = squared(join(active_move, move[converters.circle[circle, REACTIVE]]))
        _raise_value(memory, pair.circle + circle, 0.5 * share * squared_move)
    for limit in range(memory.working.limit_count[interval]):
        sideways = spread(0.0)
        for setting in range(counts.settings):
            sideways += own.tangent[limit * counts.settings + setting] * move[setting]
        _raise_value(memory, pair.limit + limit, 0.5 * share * sideways * sideways)


@step
def _raise_value(memory: Memory, pair: int, rise: Lanes) -> None:
    memory.iterate.value[pair] += rise
    memory.iterate.aim[pair] += memory.iterate.weight[pair] * rise
