"""A small equivalent of a large feeder, on which Ipopt finds the same optimum in a fraction of the time.

Most nodes of a street are cable joints, where no power is fed in. Their currents sum to zero, so their voltages are a
linear function of the others', `V_joints = -Y_jj⁻¹ Y_jk V_kept`, and they can be eliminated exactly (Kron reduction).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from networks.sections import Limits, Section
from solvers.opf.problem.controls import SetPoint
from solvers.opf.problem.problems import Problems

_LEAST_NODES = 150  # a smaller section is modelled as it is
_MOST_SHARE_KEPT = 0.5
_MOST_NEIGHBOURS = 3  # to eliminate a node with more would add branches


def kept_nodes(section: Section, is_used: np.ndarray) -> np.ndarray | None:
    """The nodes of a section's equivalent, or None if it gets none. `is_used`, `[port]`, says where power is fed in."""
    has_only_nodes = section.connection_count == len(section.nodes) and not section.relays and section.source is None
    if len(section.nodes) < _LEAST_NODES or not has_only_nodes:
        return None
    rows = np.split(section.admittance.indices, section.admittance.indptr[1:-1])
    neighbours = {node: set(row.tolist()) - {node} for node, row in enumerate(rows)}
    joints = set(np.flatnonzero(~is_used[: section.free_count]).tolist()) - set(section.held_nodes.tolist())
    for most in range(1, _MOST_NEIGHBOURS + 1):
        while eliminable := sorted(node for node in joints if len(neighbours[node]) <= most):
            for node in eliminable:
                if len(neighbours[node]) <= most:
                    joints.remove(node)
                    _eliminate(neighbours, node)
    return np.array(sorted(neighbours)) if len(neighbours) <= _MOST_SHARE_KEPT * len(section.nodes) else None


def _eliminate(neighbours: dict[int, set[int]], node: int) -> None:
    """Its neighbours become neighbours of each other."""
    around = neighbours.pop(node)
    for other in around:
        neighbours[other] = (neighbours[other] | around) - {node, other}


@dataclass(frozen=True)
class Equivalent:
    """A section without its joints."""

    whole: Section
    kept: np.ndarray  # the section's number of each node that is left; the slacks still come last
    expansion: csr_array  # [node, kept node]: times the kept voltages, all voltages

    @classmethod
    def of(cls, problems: Problems) -> "Equivalent | None":
        """The equivalent that serves all these problems, if one is worth having."""
        section = problems.section
        is_used = np.zeros(section.connection_count, dtype=bool)
        is_used[: section.port_count] = problems.injection_mva.any(axis=(0, 1))
        for set_point in SetPoint:
            is_used[problems.connections(set_point)] = True
        kept = kept_nodes(section, is_used)
        if kept is None:
            return None
        joints = np.setdiff1d(np.arange(len(section.nodes)), kept)
        of_joints = section.admittance[joints]
        expansion = np.zeros((len(section.nodes), len(kept)), dtype=complex)
        expansion[kept, np.arange(len(kept))] = 1
        expansion[joints] = -splu(csc_array(of_joints[:, joints])).solve(of_joints[:, kept].toarray())
        return cls(section, kept, csr_array(expansion))

    def problems(self, problems: Problems, limit_rows: np.ndarray) -> Problems:
        """The same problems on the equivalent, with only these of the section's limits, in rising order."""
        reduction = problems.reduction
        return replace(
            problems,
            section=self._section(limit_rows),
            devices=replace(problems.devices, node=self._renumbered(problems.devices.node)),
            injection_mva=problems.injection_mva[..., self.kept],
            reduction=reduction and replace(reduction, connection=self._renumbered(reduction.connection)),
        )

    def _renumbered(self, nodes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.kept, nodes)

    def _section(self, limit_rows: np.ndarray) -> Section:
        whole, kept = self.whole, self.kept
        return replace(
            whole,
            nodes=whole.nodes[kept],
            owned=whole.owned[kept],
            free_count=int((kept < whole.free_count).sum()),
            admittance=csr_array(whole.admittance[kept] @ self.expansion),
            no_load_voltage_pu=whole.no_load_voltage_pu[kept],
            limits=self._limits(limit_rows),
            held_nodes=self._renumbered(whole.held_nodes),
        )

    def _limits(self, rows: np.ndarray) -> Limits:
        limits = self.whole.limits
        return replace(
            limits,
            kind=limits.kind[rows],
            weights=csr_array(limits.weights[rows] @ self.expansion),
            reference=csr_array(limits.reference[rows] @ self.expansion),
            node=self._renumbered(limits.node[rows]),  # for a joint, just some kept node; the model does not read it
            bound=limits.bound[rows],
            span=limits.span[rows],
            source=limits.source[rows],
            rating_group=limits.rating_group[rows],
        )
