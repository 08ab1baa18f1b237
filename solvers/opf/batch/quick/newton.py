"""The Newton system of the quick solve, eliminated interval by interval. See "The quick solve" in docs/batch-engine.md.

With W the pairs' weights and G the gradients of their values, the move of the unknowns solves

    (Hessian of the Lagrangian + Gᵀ W G) z_move = -residual - Gᵀ aim

In each interval the discharges, the levels and the reliefs have only a diagonal entry, and are eliminated first. That
leaves a small dense matrix of the limits' multipliers and the settings. One more row for each battery stands for what
the store charges for its net discharge. Eliminating the dense matrix leaves that interval's part of the
`EnergySystem`, which alone ties the intervals together.
"""

from solvers.opf.batch.quick.equations import add_gradients, converter_power, day_pairs
from solvers.opf.batch.quick.layout import MOST_LIMITS, Memory, interval_of, pairs_of, unknowns_of
from solvers.opf.batch.quick.model import ACTIVE, REACTIVE, Converters, EnergySystem, Model, Store
from solvers.opf.batch.sparse import factorise, substitute_backward, substitute_forward
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Row, imag, larger, part, real, smaller, spread

_DIAGONAL = 1e-7  # added to each pivot of a variable: it changes the steps, and not the solution
_LEAST_PIVOT = 1e-13


@outer_step
def factorise_newton_matrix(model: Model, memory: Memory) -> None:
    """Factorise the matrix for the iterate's weights."""
    counts, energy = memory.counts, model.energy
    for slot in range(counts.energy_slots):
        memory.energy_matrix[slot] = 0.0
    for interval in range(counts.intervals):
        limits = memory.working.limit_count[interval]
        _write_limits(memory, interval)
        _write_settings(model.converters, memory, interval)
        _write_batteries(model.store, memory, interval)
        _eliminate(interval_of(memory, interval).matrix, limits, counts.settings, counts.batteries)
        _add_to_energy_system(model, memory, interval)
    factorise(energy.pattern, memory.energy_matrix, memory.energy_side, energy.columns)


@step
def _order(memory: Memory, interval: int) -> int:
    """The size of an interval's dense matrix. Column j of its lower triangle starts at item `j * order`."""
    return memory.working.limit_count[interval] + memory.counts.settings + memory.counts.batteries


@step
def _write_limits(memory: Memory, interval: int) -> None:
    """The limits' columns, with the reliefs eliminated."""
    counts, weight, order = memory.counts, memory.iterate.weight, _order(memory, interval)
    own, pair = interval_of(memory, interval), pairs_of(counts, interval)
    limits, reliefs = memory.working.limit_count[interval], memory.working.relief_count[interval]
    for relief in range(reliefs):
        by_bounds = weight[pair.no_relief + relief] + weight[pair.full_relief + relief]
        own.per_relief[relief] = 1.0 / (by_bounds + own.relief_hessian[relief] + _DIAGONAL)
    for limit in range(limits):
        column = part(own.matrix, limit * order, order)
        for other in range(limit, limits):
            entry = 1.0 / weight[pair.limit + limit] if other == limit else spread(0.0)
            for relief in range(reliefs):
                first = relief * MOST_LIMITS
                entry += own.by_relief[first + limit] * own.by_relief[first + other] * own.per_relief[relief]
            column[other] = -entry
        for setting in range(counts.settings):
            column[limits + setting] = own.normal[limit * counts.settings + setting]


@step
def _write_settings(converters: Converters, memory: Memory, interval: int) -> None:
    """The settings' columns: the curvature of the cost, of the limits and of the circles, and the weights."""
    counts, iterate, order = memory.counts, memory.iterate, _order(memory, interval)
    own, pair = interval_of(memory, interval), pairs_of(counts, interval)
    limits, settings = memory.working.limit_count[interval], counts.settings
    block = part(own.matrix, limits * (order + 1), settings * order - limits if settings else 0)
    for setting in range(settings):
        block[setting * (order + 1)] = own.hessian[setting * (settings + 1)] + _DIAGONAL
        for other in range(setting + 1, settings):
            block[setting * order + other] = own.hessian[setting * settings + other]
    for limit in range(limits):
        tangent = part(own.tangent, limit * settings, settings)
        for setting in range(settings):
            weighted = tangent[setting] * iterate.multiplier[pair.limit + limit]
            for other in range(setting, settings):
                block[setting * order + other] += weighted * tangent[other]
    for box in range(counts.boxes):
        by_bounds = iterate.weight[pair.lowest + box] + iterate.weight[pair.highest + box]
        block[converters.box[box] * (order + 1)] += by_bounds
    for circle in range(counts.circles):
        active, reactive = converters.circle[circle, ACTIVE], converters.circle[circle, REACTIVE]
        power, per_setting = converter_power(converters, memory, interval, circle), own.circle_weight[circle]
        by_active, by_reactive = real(power) * per_setting, imag(power)
        weight, multiplier = iterate.weight[pair.circle + circle], iterate.multiplier[pair.circle + circle]
        block[active * (order + 1)] += weight * by_active * by_active + multiplier * per_setting * per_setting
        block[reactive * (order + 1)] += weight * by_reactive * by_reactive + multiplier
        block[reactive * order + active] += weight * by_active * by_reactive


@step
def _write_batteries(store: Store, memory: Memory, interval: int) -> None:
    """Eliminate the discharges and the levels, and write the rows that stand for the stores.

    With d, c and p the weights of a battery's pairs `discharge`, `charge` and `power`:

        per_discharge = 1 / (d + c + 4 p),      discharge_share = (c + 2 p) per_discharge
        added to the diagonal of its net discharge = (d c + d p + c p) per_discharge
    """
    counts, weight, order = memory.counts, memory.iterate.weight, _order(memory, interval)
    own, pair, batteries = interval_of(memory, interval), pairs_of(counts, interval), counts.batteries
    is_given = store.has_given_ends and interval == counts.intervals - 1
    for column in range(order - 2 * batteries, order):
        for row in range(order - batteries, order):
            own.matrix[column * order + row] = 0.0
    for battery in range(batteries):
        of_discharge = weight[pair.discharge + battery] + _DIAGONAL
        of_charge, of_power = weight[pair.charge + battery], weight[pair.power + battery]
        per_discharge = 1.0 / (of_discharge + of_charge + 4.0 * of_power)
        own.per_discharge[battery] = per_discharge
        own.discharge_share[battery] = (of_charge + 2.0 * of_power) * per_discharge
        net = order - 2 * batteries + battery
        own.matrix[net * (order + 1)] += (of_discharge * (of_charge + of_power) + of_charge * of_power) * per_discharge
        own.matrix[net * (order + 1) + batteries] = 1.0
        per_stored = 1.0 / (weight[pair.floor + battery] + weight[pair.ceiling + battery] + _DIAGONAL)
        own.per_stored[battery] = spread(0.0) if is_given else per_stored


@step
def _height(column: int, order: int, batteries: int) -> int:
    """Where a column ends. Only those of the net discharges reach down to the rows of the stores."""
    return order if column >= order - 2 * batteries else order - batteries


@step
def _eliminate(matrix: Row, limits: int, settings: int, batteries: int) -> None:
    """Replace the columns of limits and settings by those of `L D Lᵀ`: L below the diagonal, and 1 / D on it."""
    order = limits + settings + batteries
    for k in range(limits + settings):
        column, end = part(matrix, k * order, order), _height(k, order, batteries)
        pivot = smaller(column[k], -_LEAST_PIVOT) if k < limits else larger(column[k], _LEAST_PIVOT)
        inverse_pivot = 1.0 / pivot
        column[k] = inverse_pivot
        for i in range(k + 1, end):
            factor = column[i] * inverse_pivot
            later = part(matrix, i * order, order)
            for j in range(i, end):
                later[j] -= factor * column[j]
            column[i] = factor


@step
def _add_to_energy_system(model: Model, memory: Memory, interval: int) -> None:
    """Add what the interval's unknowns leave in the energy system.

    `response[i, j]` is how the net discharge of battery i follows a price on that of battery j. A net discharge enters
    its energy balance with the weight `balance`, and its daily limit with the weight `drawn`. Between any two of those:

        entry += weight of i * response[i, j] * weight of j

    A battery's discharge and its level add the same among its own entries, with their inverse pivots as responses.
    """
    counts, store, energy, matrix = memory.counts, model.store, model.energy, memory.energy_matrix
    own, batteries, order = interval_of(memory, interval), counts.batteries, _order(memory, interval)
    slot = energy.slot[interval]
    following = energy.slot[interval + 1 if interval + 1 < counts.intervals else 0]
    ends_day = (interval + 1) % counts.steps_per_day == 0
    for i in range(batteries):
        balance_i = store.charged_h + store.lost_h * own.discharge_share[i]
        drawn_i = store.drawn_h * own.discharge_share[i]
        for j in range(i, batteries):
            balance_j = store.charged_h + store.lost_h * own.discharge_share[j]
            drawn_j = store.drawn_h * own.discharge_share[j]
            response = -own.matrix[(order - batteries + i) * order + order - batteries + j]
            matrix[slot[i, j]] += balance_i * response * balance_j
            matrix[slot[batteries + i, batteries + j]] += drawn_i * response * drawn_j
            matrix[slot[i, batteries + j]] += balance_i * response * drawn_j
            if j > i:
                matrix[slot[j, batteries + i]] += balance_j * response * drawn_i
        per_discharge, per_stored = own.per_discharge[i], own.per_stored[i]
        matrix[slot[i, i]] += store.lost_h**2 * per_discharge + per_stored
        matrix[slot[i, batteries + i]] += store.lost_h * store.drawn_h * per_discharge
        matrix[slot[batteries + i, batteries + i]] += store.drawn_h**2 * per_discharge
        matrix[following[i, i]] += per_stored
        matrix[energy.link_slot[interval, i]] -= per_stored
        if ends_day:
            matrix[slot[batteries + i, batteries + i]] += 1.0 / memory.iterate.weight[day_pairs(memory, interval) + i]


@outer_step
def substitute_forward_in(model: Model, memory: Memory, interval: int) -> None:
    """Eliminate an interval from the right-hand side. Until the way back, `z_move` holds minus that side."""
    counts, iterate, store = memory.counts, memory.iterate, model.store
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    limits, reliefs = memory.working.limit_count[interval], memory.working.relief_count[interval]
    order, batteries, pull, side = _order(memory, interval), counts.batteries, iterate.z_move, own.side
    for unknown in range(at.setting, at.relief + reliefs):
        pull[unknown] = iterate.residual[unknown]
    add_gradients(model.converters, memory, interval, iterate.aim, pull)

    for limit in range(limits):
        total = -iterate.aim[pair.limit + limit] / iterate.weight[pair.limit + limit]
        for relief in range(reliefs):
            total += own.by_relief[relief * MOST_LIMITS + limit] * own.per_relief[relief] * pull[at.relief + relief]
        side[limit] = total
    for setting in range(counts.settings):
        side[limits + setting] = -pull[at.setting + setting]
    for battery in range(batteries):
        side[order - 2 * batteries + battery] -= own.discharge_share[battery] * pull[at.discharge + battery]
        side[order - batteries + battery] = 0.0
    for k in range(order - batteries):
        value = side[k]
        for i in range(k + 1, _height(k, order, batteries)):
            side[i] -= own.matrix[k * order + i] * value

    unknown_at = model.energy.unknown[interval]
    following = model.energy.unknown[interval + 1 if interval + 1 < counts.intervals else 0]
    ends_day = (interval + 1) % counts.steps_per_day == 0
    for battery in range(batteries):
        net = -side[order - batteries + battery]  # these three are the moves if no price moved
        discharge = own.discharge_share[battery] * net - own.per_discharge[battery] * pull[at.discharge + battery]
        stored = -own.per_stored[battery] * pull[at.stored + battery]
        imbalance = pull[at.energy_price + battery] + stored + store.charged_h * net + store.lost_h * discharge
        memory.energy_side[unknown_at[battery]] += imbalance
        memory.energy_side[following[battery]] -= stored
        overdrawn = store.drawn_h * discharge
        if ends_day:
            overdrawn += iterate.aim[pair.day + battery] / iterate.weight[pair.day + battery]
        memory.energy_side[unknown_at[batteries + battery]] += overdrawn


@step
def solve_energy_system(energy: EnergySystem, memory: Memory) -> None:
    """Replace its right-hand side, which all intervals have added to, by the moves of its unknowns."""
    substitute_forward(energy.pattern, memory.energy_matrix, memory.energy_side, energy.columns)
    substitute_backward(energy.pattern, memory.energy_matrix, memory.energy_side, energy.columns)


@outer_step
def substitute_backward_in(model: Model, memory: Memory, interval: int) -> None:
    """Find an interval's moves from those of the energy system, and its pairs' changes."""
    counts, iterate, store = memory.counts, memory.iterate, model.store
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    order, batteries, move, side = _order(memory, interval), counts.batteries, iterate.z_move, own.side
    unknown_at = model.energy.unknown[interval]
    following = model.energy.unknown[interval + 1 if interval + 1 < counts.intervals else 0]
    ends_day = (interval + 1) % counts.steps_per_day == 0
    for battery in range(batteries):
        price_move, day_move = (
            memory.energy_side[unknown_at[battery]],
            memory.energy_side[unknown_at[batteries + battery]],
        )
        on_discharge = store.lost_h * price_move + store.drawn_h * day_move
        on_stored = price_move - memory.energy_side[following[battery]]
        side[order - batteries + battery] = store.charged_h * price_move + own.discharge_share[battery] * on_discharge
        move[at.discharge + battery] = -own.per_discharge[battery] * (move[at.discharge + battery] + on_discharge)
        move[at.stored + battery] = -own.per_stored[battery] * (move[at.stored + battery] + on_stored)
        move[at.energy_price + battery] = price_move
        if ends_day:
            day = pair.day + battery
            iterate.change[day] = (day_move - iterate.aim[day]) / iterate.weight[day]

    for k in range(order - batteries - 1, -1, -1):
        value = side[k] * own.matrix[k * (order + 1)]
        for i in range(_height(k, order, batteries) - 1, k, -1):
            value -= own.matrix[k * order + i] * side[i]
        side[k] = value

    limits = memory.working.limit_count[interval]
    for setting in range(counts.settings):
        move[at.setting + setting] = side[limits + setting]
    for battery in range(batteries):
        move[at.discharge + battery] += own.discharge_share[battery] * side[order - 2 * batteries + battery]
    for limit in range(limits):
        own_pair = pair.limit + limit
        iterate.change[own_pair] = (side[limit] - iterate.aim[own_pair]) / iterate.weight[own_pair]
    for relief in range(memory.working.relief_count[interval]):
        pull = move[at.relief + relief]
        for limit in range(limits):
            pull += own.by_relief[relief * MOST_LIMITS + limit] * side[limit]
        move[at.relief + relief] = -own.per_relief[relief] * pull
    _set_changes(model.converters, memory, interval)


@step
def _set_changes(converters: Converters, memory: Memory, interval: int) -> None:
    """Set `change = gradient of the value·z_move` for all but limits and daily limits."""
    counts, move, change = memory.counts, memory.iterate.z_move, memory.iterate.change
    own, at, pair = interval_of(memory, interval), unknowns_of(counts, interval), pairs_of(counts, interval)
    for box in range(counts.boxes):
        change[pair.lowest + box] = -move[at.setting + converters.box[box]]
        change[pair.highest + box] = move[at.setting + converters.box[box]]
    for circle in range(counts.circles):
        power = converter_power(converters, memory, interval, circle)
        active_move = own.circle_weight[circle] * move[at.setting + converters.circle[circle, ACTIVE]]
        reactive_move = move[at.setting + converters.circle[circle, REACTIVE]]
        change[pair.circle + circle] = real(power) * active_move + imag(power) * reactive_move
    for battery in range(counts.batteries):
        discharge = move[at.discharge + battery]
        charge = discharge - move[at.discharge - counts.batteries + battery]
        change[pair.discharge + battery] = -discharge
        change[pair.charge + battery] = -charge
        change[pair.power + battery] = charge + discharge
        change[pair.floor + battery] = -move[at.stored + battery]
        change[pair.ceiling + battery] = move[at.stored + battery]
    for relief in range(memory.working.relief_count[interval]):
        change[pair.no_relief + relief] = -move[at.relief + relief]
        change[pair.full_relief + relief] = move[at.relief + relief]
