"""A section's relays, arranged for `solvers.opf.batch.adjustment`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve_triangular

from networks.relays import Relay, bands_pu, relay_of_sensor
from solvers.opf.batch.adjustment import Paths, RelayTables
from solvers.opf.batch.limit_rows import VaryingWeight


def terminals_of(relays: Sequence[Relay]) -> np.ndarray:
    """The nodes whose admittances some position changes, rising."""
    changed = [relay.terminals[_is_changed(relay).any(axis=0) | _is_changed(relay).any(axis=1)] for relay in relays]
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *changed]))


def _is_changed(relay: Relay) -> np.ndarray:
    return np.asarray((relay.admittance_change != 0).any(axis=0))


def relay_tables(relays: Sequence[Relay], impedance: np.ndarray, weights: Sequence[VaryingWeight]) -> RelayTables:
    """`impedance` is Z among the terminals."""
    terminals = terminals_of(relays)
    change_at, changes = [], []
    for number, relay in enumerate(relays):
        for row, column in np.argwhere(_is_changed(relay)):
            change_at.append((number, *np.searchsorted(terminals, relay.terminals[[row, column]])))
            changes.append(relay.admittance_change[:, row, column])
    return RelayTables(
        position=np.array([(relay.lowest, relay.highest) for relay in relays], float).reshape(-1, 2),
        delay_s=np.array([relay.delay_s for relay in relays], float).reshape(-1, 2),
        sensor_relay=relay_of_sensor(relays).astype(np.int64),
        band_pu=np.ascontiguousarray(bands_pu(relays).T),
        impedance=np.ascontiguousarray(impedance),
        change_at=np.array(change_at, dtype=np.int64).reshape(-1, 3),
        change=_padded(changes),
        weight_relay=np.array([weight.relay for weight in weights], dtype=np.int64),
        weight=_padded([weight.by_position for weight in weights]),
    )


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    table = np.zeros((len(rows), max(map(len, rows), default=1)), dtype=complex)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def terminal_paths(lu: Any, terminals: np.ndarray, no_load: np.ndarray) -> Paths:
    """The paths through SuperLU's factors. `no_load` is `[side, node]`. A slack has no path."""
    free = lu.shape[0]
    weight = np.zeros((2, len(terminals), free), dtype=complex)
    if len(terminals):
        unit = (np.arange(free)[:, None] == terminals).astype(complex)
        upper_transposed = csr_array(lu.U.T.multiply(1 / lu.U.diagonal()))
        for side, triangle in enumerate((upper_transposed, csr_array(lu.L))):
            weight[side] = spsolve_triangular(triangle, unit, lower=True, unit_diagonal=True).T
    terminal, node = np.nonzero((weight != 0).any(axis=0))
    return Paths(
        start=np.searchsorted(terminal, np.arange(len(terminals) + 1)).astype(np.uint32),
        node=node.astype(np.uint32),
        weight=np.ascontiguousarray(weight[:, terminal, node]),
        no_load=np.ascontiguousarray(no_load[:, terminals]),
    )
