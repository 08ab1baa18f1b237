"""Which controls the constrained solve eliminates, and their losses. See "Many plants" in docs/batch-engine.md."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from solvers.opf.batch.factors import Factorised
from solvers.opf.batch.loss_tree import NO_BRANCH, NO_TREE, LossTree, loss_tree
from solvers.opf.batch.operating_point import Losses
from solvers.opf.batch.roles import Role
from solvers.opf.problem.controls import Control, SetPoint
from solvers.opf.problem.problems import Problems

# Up to these numbers of plants, a dense Newton matrix is the faster.
_MOST_KEPT_CURTAILABLE = 3
_MOST_KEPT_REACTIVE = 16

_LEAST_OWN_SHARE = 1e-6  # of a control's resistance to the source; it keeps the Hessian positive definite
_MOST_TREES = 64  # that are remembered for a section


class Elimination(NamedTuple):
    """The units are those of all controls in turn."""

    roles: tuple[Role, ...]  # [unit]
    tree: LossTree
    on_tree: tuple[int, ...]  # the units that are the tree's plants
    beside_tree: tuple[int, ...]  # the kept reactive units; each has a link to every branch, so it may be anywhere

    def links(self) -> list[tuple[int, int]]:
        """The pairs of a unit and a branch at whose far end it may feed."""
        own = [pair for pair in zip(self.on_tree, self.tree.branch_of_plant, strict=True) if pair[1] != NO_BRANCH]
        return own + [(unit, branch) for unit in self.beside_tree for branch in range(len(self.tree.parent))]


_TREES: WeakKeyDictionary[Factorised, dict[bytes, tuple[LossTree, np.ndarray]]] = WeakKeyDictionary()


def elimination_for(problems: Problems, controls: list[Control], network: Factorised, ports: np.ndarray) -> Elimination:
    """The roles of the units, whose connections are `ports`, `[block, unit]`."""
    devices = problems.devices
    units = [(control, unit) for control in controls for unit in control.units.tolist()]
    is_reactive = np.array([control.set_point.is_reactive for control, _ in units], dtype=bool)
    is_curtailment = np.array([each.set_point is SetPoint.P_MW and not each.from_store for each, _ in units], bool)
    is_of_device = np.array([control.set_point in (SetPoint.P_MW, SetPoint.Q_MVAR) for control, _ in units], bool)
    device = np.array([unit for _, unit in units], dtype=int)[is_of_device]
    is_on_circle, is_battery = np.zeros((2, len(units)), dtype=bool)
    is_on_circle[is_of_device], is_battery[is_of_device] = devices.on_circle[device], devices.scheduled[device]

    role = np.full(len(units), Role.KEPT)
    # Equalities tie curtailment at full activation to that of the step, so the intervals are not independent then.
    is_tied = bool(problems.scheduling and problems.scheduling.activated)
    if is_curtailment.sum() > _MOST_KEPT_CURTAILABLE and not is_tied:
        role[is_curtailment] = np.where(is_on_circle, Role.ELIMINATED, Role.OPTIONAL)[is_curtailment]
    is_on_tree = is_reactive & ~is_battery & (ports == ports[0]).all(axis=0)
    if is_on_tree.sum() <= _MOST_KEPT_REACTIVE:
        return Elimination(tuple(map(Role, role)), NO_TREE, (), ())
    role[is_on_tree] = Role.ELIMINATED
    on_tree, beside_tree = (tuple(np.flatnonzero(each).tolist()) for each in (is_on_tree, is_reactive & ~is_on_tree))
    return Elimination(tuple(map(Role, role)), _tree_of(network, ports[0, is_on_tree])[0], on_tree, beside_tree)


def losses_for(elimination: Elimination, network: Factorised, ports: np.ndarray) -> Losses:
    """The Hessian of the losses among units at these connections, `[unit]`, in the parts that the kernel takes.

    With R its real part, and T what the tree makes of R:

        own resistance of a plant on the tree = R[plant, plant] - T[plant, plant]
        among the kept reactive units         = R - T, without its negative eigenvalues
    """
    kept = np.flatnonzero(np.array(elimination.roles) == Role.KEPT)
    among_kept = network.loss_hessian(ports[kept])
    if len(kept) == len(ports):
        return Losses(among_kept, np.zeros(0), np.zeros(0), np.zeros(0))

    own = network.loss_hessian_diagonal(ports)
    own_resistance, reactance_ratio = own.real.copy(), np.maximum(own.imag, 0) / own.real
    tree, on_tree, beside = elimination.tree, list(elimination.on_tree), list(elimination.beside_tree)
    if not on_tree:
        return Losses(among_kept, own_resistance, reactance_ratio, np.zeros(0))

    own_resistance[on_tree] = _tree_of(network, ports[on_tree])[1]
    shared = network.loss_hessian_between(ports[beside], ports[on_tree]).real
    shares = np.array([tree.shares_of(each) for each in shared]).reshape(len(beside), len(tree.parent))
    # The kept reactive units have only what the tree leaves of their losses, and share none with the other kept units.
    at = np.searchsorted(kept, beside)
    left = among_kept[np.ix_(at, at)].real - tree.shared_resistance(shares)
    left = _positive_part(left) + np.diag(_LEAST_OWN_SHARE * own.real[beside])
    among_kept = among_kept.copy()
    among_kept[at, :] = among_kept[:, at] = 0
    among_kept[np.ix_(at, at)] = left * (1 + 1j * np.sqrt(np.outer(reactance_ratio[beside], reactance_ratio[beside])))
    link_share = np.r_[np.ones(len(elimination.links()) - shares.size), shares.ravel()]
    return Losses(among_kept, own_resistance, reactance_ratio, link_share)


def _tree_of(network: Factorised, ports: np.ndarray) -> tuple[LossTree, np.ndarray]:
    """The tree of plants at these connections, and the resistance, `[plant]`, that each has beyond it."""
    trees, key = _TREES.setdefault(network, {}), ports.tobytes()
    if (known := trees.get(key)) is None:
        shared = network.loss_hessian_between(ports, ports).real
        tree, total = loss_tree(shared), shared.diagonal()
        known = tree, np.maximum(total - tree.path_resistance()[list(tree.branch_of_plant)], _LEAST_OWN_SHARE * total)
        if len(trees) >= _MOST_TREES:
            trees.clear()
        trees[key] = known
    return known


def _positive_part(symmetric: np.ndarray) -> np.ndarray:
    """The matrix without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 0)) @ vectors.T
