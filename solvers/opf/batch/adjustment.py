"""What the relays' positions and the season do to a section in one interval. See "Relays" in docs/batch-engine.md.

The relays change the admittances among a few *terminal* nodes by dY. If the network of the saved positions would have
the voltages V' there, that change acts as the currents `-gain V'`, where `gain = (1 + dY Z)⁻¹ dY` and Z is the
impedance among the terminals. This is Woodbury's identity, so it is exact and needs no new factors.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import kernel, step
from solvers.simd.lanes import (
    WIDTH,
    Lanes,
    Row,
    any_lane,
    conj,
    lane,
    only_lane,
    reals,
    spread,
    squared,
    take_complexes,
    take_reals,
    where,
)

LOWEST, HIGHEST = range(2)
LOWER, UPPER = range(2)
RELAY, ROW, COLUMN = range(3)


class Sizes(NamedTuple):
    """The lengths of a section's rows."""

    nodes: int
    ports: int
    relays: int
    sensors: int
    terminals: int
    weights: int  # of limits, that depend on a position
    groups: int  # of limits, that share an item of `Adjustment.per_bound`
    adjustment: int  # the real items of an `Adjustment`


class Adjustment(NamedTuple):
    """One interval's changes to the network."""

    per_bound: Row  # [group]: multiplies the phasors of a group of limits; see `LimitRows`
    gain: Row  # [terminal, terminal], complex
    weight: Row  # [weight], complex: added to the limits' rows


class RelayTables(NamedTuple):
    """A section's relays. Axes of positions are as long as the longest range."""

    position: np.ndarray  # [relay, 2]: those of the lowest and of the highest voltage
    delay_s: np.ndarray  # [relay, 2]: before a step towards each of those
    sensor_relay: np.ndarray  # [sensor]
    band_pu: np.ndarray  # [sensor, 2]
    impedance: np.ndarray  # [terminal, terminal]: Z
    change_at: np.ndarray  # [change, 3]: the relay, and the row and column of dY
    change: np.ndarray  # [change, position], complex
    weight_relay: np.ndarray  # [weight]
    weight: np.ndarray  # [weight, position], complex


class Paths(NamedTuple):
    """How the terminals enter the triangular solves. *Side* 0 is the product with Z, and side 1 that with Zᵀ.

    A terminal's row of `U⁻¹` and its column of `L⁻¹` are zero but on the path from it to the root of the factors.
    """

    start: np.ndarray  # [terminal + 1]: a terminal's entries lie from its own start up to the next
    node: np.ndarray  # [entry]
    weight: np.ndarray  # [side, entry], complex: of `U⁻¹`, and of `L⁻¹`
    no_load: np.ndarray  # [side, terminal], complex: V0, and M0


@step
def take_adjustment(memory: Row, sizes: Sizes) -> tuple[Adjustment, Row]:
    """Carve an adjustment off the front of `memory`. Returns it and the rest."""
    per_bound, memory = take_reals(memory, sizes.groups)
    gain, memory = take_complexes(memory, sizes.terminals**2)
    weight, memory = take_complexes(memory, sizes.weights)
    return Adjustment(per_bound, gain, weight), memory


@step
def _at_position(by_position: np.ndarray, position: Lanes) -> Lanes:
    value = spread(0j)
    for index in range(WIDTH):
        value = where(only_lane(index), by_position[int(lane(position, index))], value)
    return value


@step
def adjust(tables: RelayTables, position: Row, adjustment: Adjustment, matrix: Row) -> None:
    """Set the gain and the weights for the positions, `[relay]`. `matrix` is scratch of the gain's size."""
    size, gain = len(tables.impedance), adjustment.gain
    for item in range(size * size):
        gain[item] = 0j
        matrix[item] = 1 + 0j if item % (size + 1) == 0 else 0j
    for entry in range(len(tables.change)):
        row, column = tables.change_at[entry, ROW], tables.change_at[entry, COLUMN]
        change = _at_position(tables.change[entry], position[tables.change_at[entry, RELAY]])
        gain[row * size + column] += change
        for other in range(size):
            matrix[row * size + other] += change * tables.impedance[column, other]
    _solve(matrix, gain, size)
    for entry in range(len(tables.weight)):
        adjustment.weight[entry] = _at_position(tables.weight[entry], position[tables.weight_relay[entry]])


@step
def _solve(matrix: Row, right: Row, size: int) -> None:
    """Replace `right` by `matrix⁻¹ right`, both square, by Gauss-Jordan elimination. Each lane has its own pivots."""
    for k in range(size):
        for row in range(k + 1, size):
            is_larger = squared(matrix[row * size + k]) > squared(matrix[k * size + k])
            if any_lane(is_larger):
                for column in range(size):
                    for rows in (matrix, right):
                        upper, lower = rows[k * size + column], rows[row * size + column]
                        rows[k * size + column] = where(is_larger, lower, upper)
                        rows[row * size + column] = where(is_larger, upper, lower)
        inverse_pivot = conj(matrix[k * size + k]) / squared(matrix[k * size + k])
        for rows, first_column in ((matrix, k + 1), (right, 0)):
            for column in range(first_column, size):
                in_pivot_row = rows[k * size + column] * inverse_pivot
                if any_lane(squared(in_pivot_row) > 0.0):  # `right` starts with a small block for each relay
                    for row in range(size):
                        rows[row * size + column] -= matrix[row * size + k] * in_pivot_row
                rows[k * size + column] = in_pivot_row


@kernel
def adjust_all(
    tables: RelayTables, sizes: Sizes, position: np.ndarray, adjustments: np.ndarray, memory: np.ndarray
) -> None:
    """Fill `adjustments`, `[block, item, lane]`, for `position`, `[block, relay, lane]`, but for `per_bound`."""
    matrix, _ = take_complexes(reals(memory), sizes.terminals**2)
    for block in range(len(position)):
        adjustment, _ = take_adjustment(reals(adjustments[block]), sizes)
        adjust(tables, reals(position[block]), adjustment, matrix)


@step
def add_relay_currents(
    paths: Paths, inverse_pivot: np.ndarray, gain: Row, side: int, sums: Row, at_terminal: Row
) -> Lanes:
    """Between the two passes of a triangular solve, add the currents that stand for the relays' changes.

    `sums` is `[node]`, as the forward pass leaves it. `at_terminal` holds what each terminal has without those sums,
    and is overwritten. Returns `M0·currents` on side 0, whose real part is their share of the import.
    """
    size = len(paths.start) - 1
    for terminal in range(size):
        for entry in range(paths.start[terminal], paths.start[terminal + 1]):
            at_terminal[terminal] += paths.weight[side, entry] * sums[paths.node[entry]]
    import_mva = spread(0j)
    for terminal in range(size):
        current = spread(0j)
        for other in range(size):
            current -= gain[other * size + terminal if side else terminal * size + other] * at_terminal[other]
        import_mva += paths.no_load[1, terminal] * current
        for entry in range(paths.start[terminal], paths.start[terminal + 1]):
            node = paths.node[entry]
            sums[node] += (paths.weight[1 - side, entry] * inverse_pivot[node]) * current
    return import_mva
