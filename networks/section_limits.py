"""The limits of a section, as rows of weights on its voltages."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from networks.grid import NO_GROUP, Grid
from networks.relays import Relay

_VALUES_AT_ONCE = 2**20  # on a large feeder, the complex phasors of many flows would take gigabytes


class LimitKind(IntEnum):
    """What a limit bounds."""

    MIN_VOLTAGE = 0
    MAX_VOLTAGE = 1
    CURRENT = 2
    POWER = 3
    UNBALANCE = 4


@dataclass(frozen=True)
class Limits:
    """One row for each limit. It bounds `|weights @ V|`.

    For an apparent power that is multiplied by `|reference @ V|`, and for an unbalance it is divided by it.
    """

    kind: np.ndarray  # a `LimitKind`; the rows are sorted by it
    weights: csr_array  # [limit, node]
    reference: csr_array  # [limit, node]: the voltage at the branch's end, or of the positive sequence; else empty
    node: np.ndarray
    bound: np.ndarray  # pu of voltage, share of the rating, or share of the positive sequence
    span: np.ndarray  # what a margin is measured against: half the voltage band, or else the bound
    source: np.ndarray  # the grid's branch end for a flow, its node otherwise
    rating_group: np.ndarray  # as in `BranchEnds`
    relays: tuple[Relay, ...]  # their positions change the weights of some rows

    @property
    def is_voltage(self) -> np.ndarray:
        """Whether each limit is an edge of a voltage band."""
        return self.kind <= LimitKind.MAX_VOLTAGE

    @property
    def is_flow(self) -> np.ndarray:
        """Whether each limit is the rating of a branch."""
        return (self.kind == LimitKind.CURRENT) | (self.kind == LimitKind.POWER)

    @property
    def reference_exponent(self) -> np.ndarray:
        """The power of `|reference @ V|` in each limited quantity: 1, -1 or 0."""
        return (self.kind == LimitKind.POWER).astype(int) - (self.kind == LimitKind.UNBALANCE)

    def phasors(
        self, voltage_pu: np.ndarray, position: np.ndarray | None = None, rating_factor: np.ndarray | None = None
    ) -> np.ndarray:
        """`weights @ V`, `[..., limit]`, with the weights of the positions and ratings in force. See `values`."""
        phasor = _rows_times(self.weights, voltage_pu)
        for number, relay in enumerate(self.relays):
            if position is None:
                raise ValueError("the flows of a section with relays depend on their positions")
            change = relay.end_change[position[..., number]]
            phasor[..., relay.ends] += (change * voltage_pu[..., None, relay.terminals]).sum(axis=-1)
        if rating_factor is not None:
            grouped = np.flatnonzero(self.rating_group != NO_GROUP)
            phasor[..., grouped] /= rating_factor[..., self.rating_group[grouped]]
        return phasor

    def references(self, voltage_pu: np.ndarray) -> np.ndarray:
        """`reference @ V`, `[..., limit]`; 1 for a limit that has none."""
        return np.where(self.reference_exponent != 0, _rows_times(self.reference, voltage_pu), 1)

    def values(
        self, voltage_pu: np.ndarray, position: np.ndarray | None = None, rating_factor: np.ndarray | None = None
    ) -> np.ndarray:
        """The limited quantities, `[..., limit]`, at complex voltages `[..., node]`.

        `position` is `[..., relay]`, and `rating_factor` is `[..., group]`. A flow is a share of the rating in force.
        """
        rows = max(_VALUES_AT_ONCE // max(len(self.kind), 1), 1)
        if voltage_pu.ndim == 2 and len(voltage_pu) > rows:
            return self._values_in_parts(rows, voltage_pu, position, rating_factor)
        values = np.abs(self.phasors(voltage_pu, position, rating_factor))
        referred = np.flatnonzero(self.reference_exponent)
        reference_pu = np.abs(_rows_times(self.reference[referred], voltage_pu))
        values[..., referred] *= reference_pu ** self.reference_exponent[referred]
        return values

    def _values_in_parts(
        self, rows: int, voltage_pu: np.ndarray, position: np.ndarray | None, rating_factor: np.ndarray | None
    ) -> np.ndarray:
        """`values`, `[flow, limit]`, some rows at a time."""
        count = len(voltage_pu)
        values = np.empty((count, len(self.kind)))
        for first in range(0, count, rows):
            own = slice(first, first + rows)
            own_position, own_factor = (
                None if each is None else np.broadcast_to(each, (count, each.shape[-1]))[own]
                for each in (position, rating_factor)
            )
            values[own] = self.values(voltage_pu[own], own_position, own_factor)
        return values

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By how much these values violate each limit; negative where it holds."""
        direction = np.where(self.kind == LimitKind.MIN_VOLTAGE, -1, 1)
        return (values - self.bound) * direction


def _rows_times(weights: csr_array, voltage_pu: np.ndarray) -> np.ndarray:
    *leading_shape, nodes = voltage_pu.shape
    return (weights @ voltage_pu.reshape(-1, nodes).T).T.reshape(*leading_shape, weights.shape[0])


class _Rows(NamedTuple):
    """Some rows of `Limits`, with the grid's numbers of nodes."""

    kind: np.ndarray
    weights: csr_array
    reference: csr_array
    node: np.ndarray
    bound: np.ndarray
    span: np.ndarray
    source: np.ndarray


def limits_among(grid: Grid, nodes: np.ndarray, owned: np.ndarray, ends: np.ndarray, relays: Sequence[Relay]) -> Limits:
    """The limits of a section with these nodes, branch ends and relays of the grid. `owned` are some of the nodes."""
    at_node = eye_array(grid.admittance.shape[0], dtype=complex, format="csr")
    parts = _band_rows(at_node[nodes], nodes, grid.min_vm_pu[nodes], grid.max_vm_pu[nodes])
    if bands := grid.voltage_bands:
        own = np.flatnonzero(np.isin(bands.node, owned))
        parts += _band_rows(bands.weights[own], bands.node[own], bands.min_vm_pu[own], bands.max_vm_pu[own])
    parts.sort(key=lambda rows: rows.kind.max(initial=0))
    parts.append(_flow_rows(grid, ends, at_node))
    if unbalance := grid.unbalance:
        own = np.flatnonzero(np.isin(unbalance.node, owned))
        node, bound, kind = unbalance.node[own], unbalance.bound[own], np.full(len(own), LimitKind.UNBALANCE)
        parts.append(_Rows(kind, unbalance.negative[own], unbalance.positive[own], node, bound, bound, node))

    local = np.full(grid.admittance.shape[0], -1)
    local[nodes] = np.arange(len(nodes))
    kind = np.concatenate([rows.kind for rows in parts])
    limits = Limits(
        kind=kind,
        weights=csr_array(vstack([rows.weights for rows in parts], format="csr"))[:, nodes],
        reference=csr_array(vstack([rows.reference for rows in parts], format="csr"))[:, nodes],
        node=local[np.concatenate([rows.node for rows in parts])],
        bound=np.concatenate([rows.bound for rows in parts]),
        span=np.concatenate([rows.span for rows in parts]),
        source=np.concatenate([rows.source for rows in parts]),
        rating_group=np.full(len(kind), NO_GROUP),
        relays=(),
    )
    if grid.ends.rating_group is not None:
        limits.rating_group[limits.is_flow] = grid.ends.rating_group[limits.source[limits.is_flow]]
    return replace(limits, relays=tuple(_renumbered(relay, grid, limits, local) for relay in relays))


def no_limits(limits: Limits) -> Limits:
    """None of these limits, on the same nodes and with the same relays."""
    by_limit = ("kind", "weights", "reference", "node", "bound", "span", "source", "rating_group")
    relays = tuple(replace(relay, ends=relay.ends[:0], end_change=relay.end_change[:, :0]) for relay in limits.relays)
    return replace(limits, relays=relays, **{name: getattr(limits, name)[:0] for name in by_limit})


def _band_rows(weights: csr_array, node: np.ndarray, min_vm_pu: np.ndarray, max_vm_pu: np.ndarray) -> list[_Rows]:
    """The lower edges of some voltage bands, and their upper edges."""
    half_band_pu = (max_vm_pu - min_vm_pu) / 2
    edges = (
        (LimitKind.MIN_VOLTAGE, np.flatnonzero(min_vm_pu > 0), min_vm_pu),
        (LimitKind.MAX_VOLTAGE, np.flatnonzero(np.isfinite(max_vm_pu)), max_vm_pu),
    )
    return [
        _Rows(
            kind=np.full(len(chosen), kind),
            weights=weights[chosen],
            reference=csr_array((len(chosen), weights.shape[1]), dtype=complex),
            node=node[chosen],
            bound=bound_pu[chosen],
            span=half_band_pu[chosen],
            source=node[chosen],
        )
        for kind, chosen, bound_pu in edges
    ]


def _flow_rows(grid: Grid, ends: np.ndarray, at_node: csr_array) -> _Rows:
    """The rated ones among these branch ends, currents before powers."""
    ends = ends[np.isfinite(grid.ends.max_loading[ends] * grid.ends.rating_mva[ends])]
    ends = ends[np.argsort(grid.ends.limits_power[ends], kind="stable")]
    node, max_loading, is_power = grid.ends.node[ends], grid.ends.max_loading[ends], grid.ends.limits_power[ends]
    reference = csr_array(at_node[node].multiply(is_power[:, None]))
    reference.eliminate_zeros()
    return _Rows(
        kind=np.where(is_power, LimitKind.POWER, LimitKind.CURRENT),
        weights=csr_array(grid.ends.admittance[ends].multiply(1 / grid.ends.rating_mva[ends, None])),
        reference=reference,
        node=node,
        bound=max_loading,
        span=max_loading,
        source=ends,
    )


def _renumbered(relay: Relay, grid: Grid, limits: Limits, local: np.ndarray) -> Relay:
    """A relay of the grid with a section's numbers of nodes, and with its limits in place of the branch ends."""
    limit_of_end = np.full(len(grid.ends.node), -1)
    limit_of_end[limits.source[limits.is_flow]] = np.flatnonzero(limits.is_flow)
    is_limited = limit_of_end[relay.ends] >= 0
    ends = relay.ends[is_limited]
    return replace(
        relay,
        terminals=local[relay.terminals],
        ends=limit_of_end[ends],
        end_change=relay.end_change[:, is_limited] / grid.ends.rating_mva[ends, None],
    )
