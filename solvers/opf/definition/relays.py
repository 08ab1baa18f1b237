"""The relays in one interval of the Pyomo model. Their positions are given, so what those change is held in data.

`solvers.opf.relay_rule` finds the positions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from networks.relays import READING_MVAR, ReactiveBand, Relay, relay_of_sensor
from solvers.opf.definition.phasors import (
    Phasor,
    as_variable,
    complex_variables,
    fix,
    item,
    power,
    product,
    squared,
    total,
    voltage_at,
)

_NO_UPPER_EDGE_PU = 10.0


def _rows(relay: Relay) -> np.ndarray:
    """All weights on a relay's terminals, `[position, row, terminal]`: of the currents, the limits and its measure."""
    return np.concatenate([relay.admittance_change, relay.end_change, relay.measure[:, None]], axis=1)


def add_relays(block: Any, relays: Sequence[Relay]) -> tuple[list[tuple[int, Phasor]], list[tuple[int, Phasor]]]:
    """Keep what each sensor reads within `band_squared`, widened by `excess`.

    Returns what the positions add to the current that leaves some nodes, and to the phasor of some limits.
    """
    entries = [(number, *at) for number, relay in enumerate(relays) for at in np.ndindex(_rows(relay).shape[1:])]
    complex_variables(block, "relay_weight", entries)
    block.band_squared = pyo.Var(("lower", "upper"), range(len(relay_of_sensor(relays))))
    readings = []
    currents: list[tuple[int, Phasor]] = []
    limit_changes: list[tuple[int, Phasor]] = []
    for number, relay in enumerate(relays):
        voltages = [voltage_at(block, node) for node in relay.terminals.tolist()]
        *changes, measured = (
            as_variable(
                block, total(product(item(block.relay_weight, number, row, k), v) for k, v in enumerate(voltages))
            )
            for row in range(_rows(relay).shape[1])
        )
        currents += zip(relay.terminals.tolist(), changes[: len(voltages)], strict=True)
        limit_changes += zip(relay.ends.tolist(), changes[len(voltages) :], strict=True)
        readings.append(measured)
    readings += [_reactive_reading(block, relay.terminals, relay.reactive) for relay in relays if relay.reactive]
    for sensor, reading in enumerate(readings):
        block.limit.add((block.band_squared["lower", sensor] - squared(reading)) / 2 <= block.excess)
        block.limit.add((squared(reading) - block.band_squared["upper", sensor]) / 2 <= block.excess)
    return currents, limit_changes


def _reactive_reading(block: Any, terminals: np.ndarray, band: ReactiveBand) -> Phasor:
    """`1 - Im(V · conj(admittance V)) / READING_MVAR`, as a real phasor."""
    voltages = [voltage_at(block, node) for node in terminals.tolist()]
    reactive_mvar = 0
    for voltage, weights in zip(voltages, band.admittance.astype(complex).tolist(), strict=True):
        current = as_variable(block, total(map(product, weights, voltages)))
        reactive_mvar += power(voltage, current).imag
    return as_variable(block, Phasor(1 - reactive_mvar / READING_MVAR, 0))


def load_relays(block: Any, relays: Sequence[Relay], position: np.ndarray, band_pu: np.ndarray | None) -> None:
    """Put one interval's positions, `[relay]`, and bands, `[edge, sensor]`, into the model."""
    for number, relay in enumerate(relays):
        for at, weight in np.ndenumerate(_rows(relay)[position[number]]):
            fix(item(block.relay_weight, number, *at), weight)
    for sensor in range(len(relay_of_sensor(relays))):
        lower_pu, upper_pu = (0.0, np.inf) if band_pu is None else band_pu[:, sensor]
        # A lower edge of 0 would bind at the start, where the measured voltage is not yet known.
        block.band_squared["lower", sensor].fix(float(lower_pu**2 or -1.0))
        block.band_squared["upper", sensor].fix(float(min(upper_pu, _NO_UPPER_EDGE_PU) ** 2))
