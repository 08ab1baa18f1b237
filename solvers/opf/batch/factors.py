"""A section's admittance matrix, factorised once for all its problems.

Y is the admittance matrix among the nodes that are not slacks, and Z is its inverse. The power base is 1 MVA, so
powers are in MW and Mvar. Indices are unsigned, which spares numba the test for a negative index.
"""

from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, tril
from scipy.sparse.linalg import splu

from networks.sections import Section
from solvers.opf.batch.limit_rows import LimitRows, limit_rows

# What keeps the Hessian of the losses positive definite. It shapes the steps, and does not move the optimum.
_RESISTANCE_PER_REACTANCE = 1e-3  # for branches without resistance
_RELATIVE_DIAGONAL = 1e-7  # for two controls at one node
_ABSOLUTE_DIAGONAL = 1e-14  # for a control at a slack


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


class SectionArrays(NamedTuple):
    """All that a kernel knows of a section."""

    factors: Factors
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
        self.arrays = SectionArrays(_factors(section, self._lu), limit_rows(section))
        self._nodes = len(section.nodes)
        self._impedance_columns: dict[int, np.ndarray] = {}
        self._cached_loss_hessian = lru_cache(maxsize=1024)(self._loss_hessian)

    def impedance(self, nodes: np.ndarray) -> np.ndarray:
        """Columns of Z, `[given node, node]`: the voltage that a unit current at a given node raises at every node."""
        columns = [self._impedance_column(node) for node in nodes.tolist()]
        return np.array(columns, dtype=complex).reshape(len(nodes), self._nodes)

    def loss_hessian(self, nodes: np.ndarray) -> np.ndarray:
        """`Z + Zᵀ` among these nodes, with the transformers' phase shifts taken out.

        At voltages of 1 pu, its real part is close to the Hessian of the active losses by the active or the reactive
        powers fed in at the nodes. Its imaginary part is the same for the reactive losses.
        """
        return self._cached_loss_hessian(tuple(nodes.tolist()))

    def _impedance_column(self, node: int) -> np.ndarray:
        if node not in self._impedance_columns:
            free = self._lu.shape[0]
            unit_current = (np.arange(free) == node).astype(complex)
            self._impedance_columns[node] = np.r_[self._lu.solve(unit_current), np.zeros(self._nodes - free)]
        return self._impedance_columns[node]

    def _loss_hessian(self, given: tuple[int, ...]) -> np.ndarray:
        nodes = np.array(given, dtype=int)
        phase = np.exp(1j * np.angle(self.arrays.factors.no_load_voltage[nodes]))
        unshifted = self.impedance(nodes)[:, nodes] * phase[:, None] / phase
        hessian = unshifted + unshifted.T
        diagonal = _RELATIVE_DIAGONAL * np.abs(hessian.diagonal()) + _ABSOLUTE_DIAGONAL
        return hessian + _RESISTANCE_PER_REACTANCE * hessian.imag + np.diag(diagonal)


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
    )


_FACTORISED: WeakKeyDictionary[Section, Factorised] = WeakKeyDictionary()


def factorised(section: Section) -> Factorised:
    """The section's factors, made on first use."""
    if section not in _FACTORISED:
        _FACTORISED[section] = Factorised(section)
    return _FACTORISED[section]
