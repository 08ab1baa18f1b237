"""A section's admittance matrix, factorised once for all its problems.

Y is the admittance matrix among the nodes that are not slacks, and Z is its inverse. The power base is 1 MVA, so
powers are in MW and Mvar. Indices are unsigned, which spares numba the test for a negative index.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np
from scipy.sparse import csr_array, tril
from scipy.sparse.linalg import splu

from networks.relays import relay_of_sensor, saved_positions
from networks.sections import Section
from solvers.opf.batch.adjustment import Paths, RelayTables, Sizes, adjust_all
from solvers.opf.batch.limit_rows import LimitRows, group_count, limit_rows, per_bound, varying_weights
from solvers.opf.batch.ports import NODE, OTHER_NODE, PortArrays, port_arrays
from solvers.opf.batch.relay_tables import relay_tables, terminal_paths, terminals_of
from solvers.simd.lanes import WIDTH, scratch, to_lanes

# What keeps the Hessian of the losses positive definite. It shapes the steps, and does not move the optimum.
_RESISTANCE_PER_REACTANCE = 1e-3  # for branches without resistance
_RELATIVE_DIAGONAL = 1e-7  # for two controls at one node
_ABSOLUTE_DIAGONAL = 1e-14  # for a control at a slack

_HARMLESS_LOOP_GAIN = 0.4  # up to this, the sweeps converge well without relaxation
_USUAL_VOLTAGES = np.linspace(0.8, 1.2, 801)  # as shares of the voltage without load


class Extent(NamedTuple):
    """The part of a section on which a sweep works. See "Passive nodes" in docs/batch-engine.md. All lists rise."""

    nodes: np.ndarray  # those that are swept
    passive: np.ndarray  # all others: no current reaches them in the forward pass
    fed: np.ndarray  # the ports that may have power
    ports: np.ndarray  # the further ports among those
    is_fed: np.ndarray  # [port]


class Factors(NamedTuple):
    """`Y = L D U`, and the state without load.

    L and the transpose of U have a unit diagonal and share one sparse pattern below it. The entries of column k lie
    from `start[k]` up to `start[k + 1]`. The slacks are the last nodes, and their columns are empty.
    """

    start: np.ndarray  # [node + 1]
    row: np.ndarray  # [entry]
    lower: np.ndarray  # [entry]: L[row, k]
    upper: np.ndarray  # [entry]: U[k, row]
    inverse_pivot: np.ndarray  # [node]: 1 / D; 0 at a slack, whose voltage therefore never moves
    no_load_voltage: np.ndarray  # [node]: V0, in pu
    no_load_adjoint: np.ndarray  # [node]: M0, for which the import is `P0 + Re(M0·I)` at injected currents I
    no_load_import_mw: float  # P0
    extent: Extent


class Source(NamedTuple):
    """A `SourceImpedance`. It has no phases if the section has none."""

    node: np.ndarray  # [2, phase]: the slacks, and the terminals
    conductance: np.ndarray  # [phase, phase], complex


class Circuit(NamedTuple):
    """All that a power flow needs of a section."""

    factors: Factors
    ports: PortArrays
    paths: Paths
    source: Source
    sizes: Sizes
    import_per_current: np.ndarray  # [port]: M0 at each port
    loop_gain: float  # by how much the ports' laws can push a change of voltage back; 0 where that is harmless


class SectionArrays(NamedTuple):
    """All that the SQP knows of a section."""

    circuit: Circuit
    limits: LimitRows


class Factorised:
    """Everything about a section that does not depend on its load."""

    def __init__(self, section: Section) -> None:
        free = section.free_count
        among_free = section.admittance[:free, :free].tocsc()
        self._lu = splu(among_free, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
        # The kernels need factors in the section's own order. If SuperLU had to pivot, Ipopt gets the section.
        order = np.arange(free)
        self.usable = np.array_equal(self._lu.perm_r, order) and np.array_equal(self._lu.perm_c, order)
        self._section = proxy(section)  # a true reference would keep both alive for ever
        self._no_load_port_pu = section.incidence @ section.no_load_voltage_pu
        self.has_corners = section.ports.active_power_depends_on_voltage
        self._is_plain = section.port_count == len(section.nodes) and not section.passive_count
        self._impedance_columns: dict[int, np.ndarray] = {}
        self._own_loss_hessian: dict[int, complex] = {}
        self._cached_loss_hessian = lru_cache(maxsize=1024)(self._loss_hessian)

        factors, terminals, weights = (
            _factors(section, self._lu),
            terminals_of(section.relays),
            varying_weights(section),
        )
        paths = terminal_paths(self._lu, terminals, np.array([factors.no_load_voltage, factors.no_load_adjoint]))
        self.sizes = _sizes(section, len(terminals), len(weights))
        import_per_current = section.incidence @ factors.no_load_adjoint
        circuit = Circuit(
            factors, port_arrays(section), paths, _source(section), self.sizes, import_per_current, loop_gain=0.0
        )
        self._arrays = SectionArrays(circuit, limit_rows(section))
        self.relays: RelayTables = relay_tables(section.relays, self.impedance(terminals)[:, terminals].T, weights)

    def arrays(self, *power_mva: np.ndarray, controlled: np.ndarray | None = None) -> SectionArrays:
        """The section for the kernels, if the fixed power at its ports, `[..., port]`, is at most the sum of these.

        `controlled` are the connections at which anything else may be fed in. Without it, that may be at any.
        """
        if self._is_plain:
            return self._arrays
        by_port = [each.reshape(-1, self.sizes.ports) for each in power_mva]
        circuit = self._arrays.circuit
        if self.sizes.ports > self.sizes.nodes:
            circuit = circuit._replace(loop_gain=self._loop_gain(by_port))
        if controlled is None:
            return self._arrays._replace(circuit=circuit)
        is_fed = np.any([each.any(axis=0) for each in by_port], axis=0)
        return self.also_fed_at(self._with_extent(circuit, is_fed), controlled)

    def also_fed_at(self, arrays: SectionArrays, connections: np.ndarray) -> SectionArrays:
        """The same `arrays` with these connections among the controlled."""
        if self._is_plain or not len(connections):
            return arrays
        is_fed = arrays.circuit.factors.extent.is_fed.copy()
        for connection in connections.tolist():
            is_fed[list(self._section.ports_of(connection))] = True
        return self._with_extent(arrays.circuit, is_fed)

    def _with_extent(self, circuit: Circuit, is_fed: np.ndarray) -> SectionArrays:
        """A passive node is swept only if it is fed, or if the forward pass reaches it from one that is."""
        factors, passive_count = circuit.factors, self._section.passive_count
        is_swept = np.arange(self.sizes.nodes) >= passive_count
        ends = circuit.ports.port[is_fed][:, [NODE, OTHER_NODE]]
        waiting = ends[(ends >= 0) & (ends < passive_count)].tolist()
        while waiting:
            node = waiting.pop()
            if not is_swept[node]:
                is_swept[node] = True
                waiting += factors.row[factors.start[node] : factors.start[node + 1]].tolist()
        factors = factors._replace(extent=_extent(is_swept, is_fed))
        return self._arrays._replace(circuit=circuit._replace(factors=factors))

    def adjustments(
        self,
        shape: tuple[int, int],
        position: np.ndarray | None = None,
        rating_factor: np.ndarray | None = None,
        band_pu: np.ndarray | None = None,
    ) -> np.ndarray:
        """The `Adjustment` of each `[problem, interval]`, as `[block, item, lane]` with one interval after the other.

        The arguments are those of `Problems`.
        """
        sizes, (problems, intervals) = self.sizes, shape
        blocks = -(-problems // WIDTH)
        rows = np.empty((blocks * intervals, sizes.adjustment, WIDTH))
        if sizes.groups == 1:
            rows[:] = 1.0
        else:
            in_lanes = to_lanes(per_bound(self._section, shape, rating_factor, band_pu))
            rows[:, : sizes.groups] = in_lanes.reshape(len(rows), sizes.groups, WIDTH)
        if sizes.relays:
            position = saved_positions(self._section.relays, shape) if position is None else position
            in_lanes = to_lanes(position).reshape(len(rows), sizes.relays, WIDTH)
            adjust_all(self.relays, sizes, in_lanes, rows, scratch(2 * sizes.terminals**2))
        return rows.reshape(blocks, intervals * sizes.adjustment, WIDTH)

    def nodes_of(self, connections: np.ndarray) -> np.ndarray:
        """The node that stands for each connection, which is the first of its first port."""
        ports = self._arrays.circuit.ports
        return ports.port[ports.member[ports.member_start[connections]], NODE].astype(np.uint32)

    def impedance(self, connections: np.ndarray) -> np.ndarray:
        """`[connection, node]`: the voltages that a unit current at each raises. For a node, that is a column of Z."""
        columns = [self._impedance_column(connection) for connection in connections.tolist()]
        return np.array(columns, dtype=complex).reshape(len(connections), len(self._section.nodes))

    def loss_hessian(self, connections: np.ndarray) -> np.ndarray:
        """`Z + Zᵀ` among these connections, with the phase shifts of the network without load taken out.

        At voltages of 1 pu, its real part is close to the Hessian of the active losses by the active or the reactive
        powers fed in at the connections. Its imaginary part is the same for the reactive losses.
        """
        return self._cached_loss_hessian(tuple(connections.tolist()))

    def loss_hessian_between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The entries of `loss_hessian` between two lists of connections."""
        hessian = self._unshifted_impedance(rows, columns) + self._unshifted_impedance(columns, rows).T
        return np.asarray(hessian + _RESISTANCE_PER_REACTANCE * hessian.imag)

    def loss_hessian_diagonal(self, connections: np.ndarray) -> np.ndarray:
        """The diagonal of `loss_hessian`, `[connection]`."""
        for connection in set(connections.tolist()) - self._own_loss_hessian.keys():
            self._own_loss_hessian[connection] = self._loss_hessian((connection,)).item()
        return np.array([self._own_loss_hessian[connection] for connection in connections.tolist()], dtype=complex)

    def _unit_current(self, connection: int) -> np.ndarray:
        """The currents, `[node]`, with which a connection feeds the power of a unit current at its node, at no load."""
        section = self._section
        if connection < len(section.nodes):
            return (np.arange(len(section.nodes)) == connection).astype(complex)
        ports = list(section.ports_of(connection))
        node_pu = section.no_load_voltage_pu[self.nodes_of(np.array(connection))]
        return np.conj(node_pu / self._no_load_port_pu[ports]) @ section.incidence[ports] / len(ports)

    def _times_impedance(self, current: np.ndarray) -> np.ndarray:
        free = self._lu.shape[0]
        return np.r_[self._lu.solve(current[:free]), np.zeros(len(current) - free)]

    def _impedance_column(self, connection: int) -> np.ndarray:
        if connection not in self._impedance_columns:
            self._impedance_columns[connection] = self._times_impedance(self._unit_current(connection))
        return self._impedance_columns[connection]

    def _loss_hessian(self, given: tuple[int, ...]) -> np.ndarray:
        connections = np.array(given, dtype=int)
        hessian = self.loss_hessian_between(connections, connections)
        return hessian + np.diag(_RELATIVE_DIAGONAL * np.abs(hessian.diagonal()) + _ABSOLUTE_DIAGONAL)

    def _unshifted_impedance(self, fed: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """Z between two lists of connections, `[fed, measured]`, without the phase shifts at no load."""
        impedance, no_load_pu = self.impedance(fed), self._section.no_load_voltage_pu
        between = impedance[:, self.nodes_of(measured)]
        for column in np.flatnonzero(measured >= self.sizes.nodes):
            between[:, column] = impedance @ np.conj(self._unit_current(int(measured[column])))
        fed_phase, phase = (np.exp(1j * np.angle(no_load_pu[self.nodes_of(each)])) for each in (fed, measured))
        return np.asarray(between * fed_phase[:, None] / phase)

    @cached_property
    def _steepness(self) -> np.ndarray:
        """The largest derivatives of each further port's factors beyond 1, `[port]`, as `of P + j of Q`.

        Up to 1, a law only offsets the rise of current with which constant power answers a fall in voltage.
        """
        port_pu = np.abs(self._no_load_port_pu[self.sizes.nodes :])
        steepness = np.zeros(len(port_pu), dtype=complex)
        for law, ports in self._section.ports.by_law().items():
            derivative = law.factor(_USUAL_VOLTAGES * np.median(port_pu[ports]), 1)
            largest = _largest_parts(derivative)
            steepness[ports] = max(largest.real - 1, 0) + 1j * max(largest.imag - 1, 0)
        return steepness

    def _loop_gain(self, powers_mva: list[np.ndarray]) -> float:
        """The most by which the laws answer a change of 1 pu at all ports, in pu of voltage at one of them."""
        further = slice(self.sizes.nodes, None)
        most_mva = sum(_largest_parts(power_mva[:, further]) for power_mva in powers_mva)
        answer_mva = np.hypot(np.real(most_mva) * self._steepness.real, np.imag(most_mva) * self._steepness.imag)
        incidence = self._section.incidence[further]
        rise_pu = incidence @ self._times_impedance(answer_mva / np.conj(self._no_load_port_pu[further]) @ incidence)
        gain = float(np.abs(rise_pu[answer_mva > 0]).max(initial=0))
        return gain if gain > _HARMLESS_LOOP_GAIN else 0.0


def _largest_parts(values: np.ndarray) -> np.ndarray:
    """The largest real part and the largest imaginary part in size, along the first axis. NaN is passed over."""
    return np.fmax.reduce(np.abs(values.real), initial=0) + 1j * np.fmax.reduce(np.abs(values.imag), initial=0)


def _source(section: Section) -> Source:
    if section.source is None:
        return Source(np.zeros((2, 0), dtype=np.uint32), np.zeros((0, 0), dtype=complex))
    nodes = np.array([section.source.slacks, section.source.terminals], dtype=np.uint32)
    return Source(nodes, np.ascontiguousarray(section.source.conductance))


def _sizes(section: Section, terminals: int, weights: int) -> Sizes:
    groups = group_count(section)
    return Sizes(
        nodes=len(section.nodes),
        ports=section.port_count,
        relays=len(section.relays),
        sensors=len(relay_of_sensor(section.relays)),
        terminals=terminals,
        weights=weights,
        groups=groups,
        adjustment=groups + 2 * (terminals**2 + weights),
    )


def _factors(section: Section, lu: Any) -> Factors:
    """SuperLU's factors as flat arrays."""
    free = section.free_count
    slacks = len(section.nodes) - free
    pivot = lu.U.diagonal()
    lower = csr_array(lu.L)
    upper_transposed = csr_array(lu.U.T.multiply(1 / pivot))
    pattern = tril(abs(lower) + abs(upper_transposed), -1, format="csc")
    rows = pattern.indices
    columns = np.repeat(np.arange(free), np.diff(pattern.indptr))

    # The import is Re(conj(V) · Y V) over the slacks' rows. Power fed in at a slack lowers it one for one.
    slack_voltage = section.no_load_voltage_pu[free:]
    import_by_voltage = np.conj(slack_voltage) @ section.admittance[free:, :free]
    return Factors(
        start=np.r_[pattern.indptr, np.full(slacks, pattern.nnz)].astype(np.uint32),
        row=rows.astype(np.uint32),
        lower=lower[rows, columns] if pattern.nnz else np.zeros(0, complex),
        upper=upper_transposed[rows, columns] if pattern.nnz else np.zeros(0, complex),
        inverse_pivot=np.r_[1 / pivot, np.zeros(slacks)],
        no_load_voltage=section.no_load_voltage_pu,
        no_load_adjoint=np.r_[lu.solve(import_by_voltage, "T"), -np.conj(slack_voltage)],
        no_load_import_mw=section.no_load_import_mw,
        extent=_extent(np.ones(len(section.nodes), dtype=bool), np.ones(section.port_count, dtype=bool)),
    )


def _extent(is_swept: np.ndarray, is_fed: np.ndarray) -> Extent:
    fed = np.flatnonzero(is_fed).astype(np.uint32)
    nodes, passive = (np.flatnonzero(mask).astype(np.uint32) for mask in (is_swept, ~is_swept))
    return Extent(nodes, passive, fed, fed[fed >= len(is_swept)], is_fed)


_FACTORISED: WeakKeyDictionary[Section, Factorised] = WeakKeyDictionary()


def factorised(section: Section) -> Factorised:
    """The section's factors, made on first use."""
    if section not in _FACTORISED:
        _FACTORISED[section] = Factorised(section)
    return _FACTORISED[section]
