"""Relays that step during the unconstrained solve. See "Relays" in docs/batch-engine.md.

Each interval starts from the saved positions, in every year. But a year mostly takes the same steps as the year before,
so it starts where that one ended, and only shows that the same steps lead there. For that, each sensor remembers by how
much its reading may *drift* before any decision on the way would have been another.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.adjustment import HIGHEST, LOWER, LOWEST, UPPER, RelayTables, Sizes
from solvers.opf.batch.flow import FlowState
from solvers.opf.batch.limit_rows import LimitRows, measured_pu
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Mask, Row, larger, no_lanes, smaller, spread, take_complexes, take_reals, where

_CLEAR_BY = 8.0  # a relay decides once its voltage is this many times its error away from both edges of its band,
_EXACT_PU = 1e-9  # or once the error is less than this
_DRIFT_ON_THE_WAY = 1.5  # at the positions on the way, a voltage drifts by at most this multiple of its drift at rest
_DRIFT_ERROR_PU = 2e-5


class Stepping(NamedTuple):
    """The relays of a block."""

    position: Row  # [relay]
    wanted: Row  # [relay]: the step that its sensors ask for
    last_step: Row  # [relay]: the last that they asked for, or 0
    turns: Row  # [relay]: how often that has changed its direction
    rested_pu: Row  # [sensor]: what it measured when it came to rest
    least_drift_pu: Row  # [sensor]
    most_drift_pu: Row  # [sensor]
    matrix: Row  # scratch for `adjust`


def stepping_items(sizes: Sizes) -> int:
    """The real items of memory that `take_stepping` takes."""
    return 4 * sizes.relays + 3 * sizes.sensors + 2 * sizes.terminals**2


@step
def take_stepping(memory: Row, sizes: Sizes) -> tuple[Stepping, Row]:
    """Carve the rows off the front of `memory`. Returns them and the rest."""
    position, memory = take_reals(memory, sizes.relays)
    wanted, memory = take_reals(memory, sizes.relays)
    last_step, memory = take_reals(memory, sizes.relays)
    turns, memory = take_reals(memory, sizes.relays)
    rested_pu, memory = take_reals(memory, sizes.sensors)
    least_drift_pu, memory = take_reals(memory, sizes.sensors)
    most_drift_pu, memory = take_reals(memory, sizes.sensors)
    matrix, memory = take_complexes(memory, sizes.terminals**2)
    return Stepping(position, wanted, last_step, turns, rested_pu, least_drift_pu, most_drift_pu, matrix), memory


@step
def return_to_start(tables: RelayTables, stepping: Stepping, start: Row, lanes: Mask) -> None:
    """Put the relays of some lanes in the positions `start`, `[relay]`, with no decision taken yet."""
    for relay in range(len(tables.position)):
        stepping.position[relay] = where(lanes, start[relay], stepping.position[relay])
        stepping.last_step[relay] = where(lanes, 0.0, stepping.last_step[relay])
        stepping.turns[relay] = where(lanes, 0.0, stepping.turns[relay])
    for sensor in range(len(tables.sensor_relay)):
        stepping.least_drift_pu[sensor] = where(lanes, -np.inf, stepping.least_drift_pu[sensor])
        stepping.most_drift_pu[sensor] = where(lanes, np.inf, stepping.most_drift_pu[sensor])


@step
def _wanted_step(tables: RelayTables, stepping: Stepping, sensor: int) -> Lanes:
    """The step that a sensor asks of its relay at the reading `rested_pu`, as in `networks.relays.next_steps`."""
    relay = tables.sensor_relay[sensor]
    position, highest, lowest = (
        stepping.position[relay],
        tables.position[relay, HIGHEST],
        tables.position[relay, LOWEST],
    )
    raises = (stepping.rested_pu[sensor] < tables.band_pu[sensor, LOWER]) & (abs(position - highest) > 0.5)
    lowers = (stepping.rested_pu[sensor] > tables.band_pu[sensor, UPPER]) & (abs(position - lowest) > 0.5)
    raising = 1.0 if highest > lowest else -1.0
    wanted = where(raises, raising, where(lowers, -raising, 0.0))
    if sensor == relay:
        return wanted
    vm_pu = stepping.rested_pu[relay]
    return where((vm_pu < tables.band_pu[relay, LOWER]) | (vm_pu > tables.band_pu[relay, UPPER]), 0.0, wanted)


class Progress(NamedTuple):
    """How far the iteration has come."""

    moving: Mask  # the lanes whose relays have not come to rest yet
    converged: Mask
    error_pu: Lanes  # of any voltage


@step
def take_steps(
    tables: RelayTables, limits: LimitRows, stepping: Stepping, flow: FlowState, progress: Progress
) -> tuple[Mask, Mask]:
    """Step the relays that are outside their bands, in the lanes where the decisions of all relays are clear.

    Returns the lanes that stepped, and those that have come to rest.
    """
    moving, converged, error_pu = progress
    is_clear, wants_step = moving, no_lanes()
    for sensor in range(len(tables.sensor_relay)):
        measured = measured_pu(limits, sensor, flow.voltage, flow.adjustment)
        stepping.rested_pu[sensor] = where(moving, measured, stepping.rested_pu[sensor])
        lower_pu, upper_pu = tables.band_pu[sensor, LOWER], tables.band_pu[sensor, UPPER]
        distance_pu = smaller(abs(measured - lower_pu), abs(measured - upper_pu))
        is_clear &= (distance_pu > _CLEAR_BY * error_pu) | (error_pu < _EXACT_PU)
        wanted, relay = _wanted_step(tables, stepping, sensor), tables.sensor_relay[sensor]
        stepping.wanted[relay] = wanted if sensor == relay else stepping.wanted[relay] + wanted
        wants_step |= abs(wanted) > 0.5
    stepped, rested = is_clear & wants_step, is_clear & ~wants_step & converged

    decided = stepped | rested
    for sensor in range(len(tables.sensor_relay)):
        measured = stepping.rested_pu[sensor]
        lower_pu, upper_pu = tables.band_pu[sensor, LOWER], tables.band_pu[sensor, UPPER]
        is_low, is_high = measured < lower_pu, measured > upper_pu
        least_pu = where(is_high, upper_pu, where(is_low, -np.inf, lower_pu)) - measured + error_pu
        most_pu = where(is_low, lower_pu, where(is_high, np.inf, upper_pu)) - measured - error_pu
        stepping.least_drift_pu[sensor] = larger(where(decided, least_pu, -np.inf), stepping.least_drift_pu[sensor])
        stepping.most_drift_pu[sensor] = smaller(where(decided, most_pu, np.inf), stepping.most_drift_pu[sensor])
    _move(tables, stepping, stepped)
    return stepped, rested


@step
def _delay_s(tables: RelayTables, stepping: Stepping, relay: int) -> Lanes:
    """Of a relay's wanted step; infinite if it wants none."""
    rise = stepping.wanted[relay] * (tables.position[relay, HIGHEST] - tables.position[relay, LOWEST])
    return where(rise > 0.0, tables.delay_s[relay, HIGHEST], where(rise < 0.0, tables.delay_s[relay, LOWEST], np.inf))


@step
def _move(tables: RelayTables, stepping: Stepping, lanes: Mask) -> None:
    """Take the wanted steps in some lanes, at once or in turn, as `networks.relays.Turns` does."""
    take_turns, shortest_s = no_lanes(), spread(np.inf)
    for relay in range(len(tables.position)):
        wanted = where(lanes, stepping.wanted[relay], 0.0)
        stepping.turns[relay] += where(wanted * stepping.last_step[relay] < 0.0, 1.0, 0.0)
        stepping.last_step[relay] = where(abs(wanted) > 0.5, wanted, stepping.last_step[relay])
        take_turns |= stepping.turns[relay] > 1.5
        shortest_s = smaller(_delay_s(tables, stepping, relay), shortest_s)
    for relay in range(len(tables.position)):
        waits = take_turns & (_delay_s(tables, stepping, relay) > shortest_s)
        stepping.position[relay] += where(lanes & ~waits, stepping.wanted[relay], 0.0)


@step
def has_drifted(limits: LimitRows, sensors: int, stepping: Stepping, flow: FlowState, loop_gain: float) -> Mask:
    """The lanes in which the relays might no longer come to their present positions from the saved ones."""
    drifted = no_lanes()
    for sensor in range(sensors):
        drift_pu = measured_pu(limits, sensor, flow.voltage, flow.adjustment) - stepping.rested_pu[sensor]
        on_the_way_pu = drift_pu * (_DRIFT_ON_THE_WAY * (1.0 + loop_gain))
        drifted |= on_the_way_pu - _DRIFT_ERROR_PU < stepping.least_drift_pu[sensor]
        drifted |= on_the_way_pu + _DRIFT_ERROR_PU > stepping.most_drift_pu[sensor]
    return drifted
