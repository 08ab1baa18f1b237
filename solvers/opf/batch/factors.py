"""A section factorised once, as the flat arrays that the kernels read."""

from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, eye_array, tril, vstack
from scipy.sparse.linalg import splu

from networks.sections import LimitKind, Section


class Factors(NamedTuple):
    """The admittance matrix without the slacks as `L D U`. Entry e lies in column `k`, `start[k] <= e < start[k+1]`."""

    start: np.ndarray
    row: np.ndarray
    lower: np.ndarray
    upper: np.ndarray  # of the transpose, so that both share one pattern
    inverse_pivot: np.ndarray  # 0 at slack nodes, whose voltage therefore never moves
    no_load_voltage: np.ndarray
    no_load_adjoint: np.ndarray
    no_load_import_mw: float


class LimitRows(NamedTuple):
    """A section's limits, and two for each held voltage. A limit's excess is `sign * (value - bound)`."""

    start: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    node: np.ndarray
    sign: np.ndarray
    bound: np.ndarray
    kind_start: np.ndarray  # the first row of each `LimitKind`, then of the held voltages, then the count


class Factorised:
    """Everything about a section that does not depend on its load."""

    def __init__(self, section: Section) -> None:
        free, size = section.free_count, len(section.nodes)
        self._lu = splu(section.admittance[:free, :free].tocsc(), "NATURAL", 0, options={"SymmetricMode": True})
        # Without pivoting the factors keep the section's order. If they do not, the kernels decline the section.
        self.usable = bool((self._lu.perm_r == self._lu.perm_c).all() and (self._lu.perm_c == np.arange(free)).all())
        pivot = self._lu.U.diagonal()
        lower, upper = csr_array(self._lu.L), csr_array(self._lu.U.T.multiply(1 / pivot))
        pattern = tril(abs(lower) + abs(upper), -1, format="csc")
        columns = np.repeat(np.arange(free), np.diff(pattern.indptr))
        voltage = section.no_load_voltage_pu
        import_weights = np.conj(voltage[free:]) @ section.admittance[free:, :free]
        self.factors = Factors(
            start=np.r_[pattern.indptr, np.full(size - free, pattern.nnz)].astype(np.uint32),
            row=pattern.indices.astype(np.uint32),
            lower=lower[pattern.indices, columns] if pattern.nnz else np.zeros(0, complex),
            upper=upper[pattern.indices, columns] if pattern.nnz else np.zeros(0, complex),
            inverse_pivot=np.r_[1 / pivot, np.zeros(size - free)],
            no_load_voltage=voltage,
            no_load_adjoint=np.r_[self._lu.solve(import_weights, "T"), -np.conj(voltage[free:])],
            no_load_import_mw=section.no_load_import_mw,
        )
        self.limits = _limit_rows(section)
        self._columns: dict[int, np.ndarray] = {}
        self._curvatures = lru_cache(maxsize=1024)(self._find_curvature)

    def impedance(self, nodes: np.ndarray) -> np.ndarray:
        """`[given node, node]`: the voltage that a unit current at each given node raises at every node."""
        size, free = len(self.factors.inverse_pivot), self._lu.shape[0]
        for node in nodes.tolist():
            if node not in self._columns:
                current = (np.arange(free) == node).astype(complex)
                self._columns[node] = np.r_[self._lu.solve(current), np.zeros(size - free)]
        return np.array([self._columns[node] for node in nodes.tolist()], dtype=complex).reshape(len(nodes), size)

    def loss_curvature(self, nodes: np.ndarray) -> np.ndarray:
        """Twice the impedance among nodes, phase shifts taken out: nearly the Hessian of the complex losses."""
        return self._curvatures(tuple(nodes.tolist()))

    def _find_curvature(self, given: tuple[int, ...]) -> np.ndarray:
        nodes = np.array(given, dtype=int)
        phase = np.exp(1j * np.angle(self.factors.no_load_voltage[nodes]))
        turned = self.impedance(nodes)[:, nodes] * phase[:, None] / phase
        curvature = turned + turned.T
        # A little of the reactance keeps lossless branches from making the real part singular.
        return curvature + 1e-3 * curvature.imag + np.diag(1e-7 * np.abs(curvature.diagonal()) + 1e-14)


_FACTORISED: WeakKeyDictionary[Section, Factorised] = WeakKeyDictionary()


def factorised(section: Section) -> Factorised:
    """The section's factors, made on first use."""
    if section not in _FACTORISED:
        _FACTORISED[section] = Factorised(section)
    return _FACTORISED[section]


def _limit_rows(section: Section) -> LimitRows:
    limits, held = section.limits, np.tile(section.held_nodes, 2)
    weights = csr_array(vstack([limits.weights, eye_array(len(section.nodes), format="csr")[held]]))
    bound = np.r_[limits.bound, section.held_vm_pu, section.held_vm_pu]
    sign = np.r_[np.where(limits.kind == LimitKind.MIN_VOLTAGE, -1, 1), np.repeat([-1, 1], len(section.held_nodes))]
    return LimitRows(
        start=weights.indptr.astype(np.uint32),
        column=weights.indices.astype(np.uint32),
        weight=weights.data.astype(complex),
        node=np.r_[limits.node, held].astype(np.uint32),
        sign=sign.astype(float),
        bound=bound,
        kind_start=np.r_[np.searchsorted(limits.kind, np.arange(len(LimitKind) + 1)), len(bound)].astype(np.int64),
    )
