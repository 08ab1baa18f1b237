"""The losses among many plants, as a tree of resistances. See "Many plants" in docs/batch-engine.md.

On a radial network, two plants' entry in the Hessian of the losses is the resistance of the path that they share. So

    uᵀ R u = Σ over branches of resistance * (sum of the u beyond the branch)²  +  Σ over plants of own resistance * u²

takes work in proportion to the plants, where R itself has their square of entries. The tree is found by clustering R,
so that it needs no topology. On a meshed or unbalanced network it only approximates R. That changes the steps of the
SQP, and not where they end.
"""

from typing import NamedTuple

import numpy as np

NO_BRANCH = -1

_LEAST_SHARE = 1e-3  # a branch with less of the resistance between it and the source is merged into its parent


class LossTree(NamedTuple):
    """Each branch comes before its parent, which is the next one towards the source."""

    parent: tuple[int, ...]  # [branch]
    resistance: tuple[float, ...]  # [branch]
    branch_of_plant: tuple[int, ...]  # [plant]: the last branch that it shares with another plant

    def path_resistance(self) -> np.ndarray:
        """From the source to the far end of each branch, `[branch + 1]`. The last item is 0, for `NO_BRANCH`."""
        total = np.zeros(len(self.parent) + 1)
        for branch in reversed(range(len(self.parent))):
            total[branch] = total[self.parent[branch]] + self.resistance[branch]
        return total

    def shares_of(self, shared_resistance: np.ndarray) -> np.ndarray:
        """Attach a battery that shares this resistance, `[plant]`, with each plant.

        It joins the path to the plant with which it shares most. Gives the shares of its power, `[branch]`, that count
        as fed in at the far end of each branch: those of the two ends of the branch on which it joins.
        """
        path, shares = self.path_resistance(), np.zeros(len(self.parent) + 1)
        nearest = int(shared_resistance.argmax())
        branch = self.branch_of_plant[nearest]
        while branch != NO_BRANCH and path[self.parent[branch]] > shared_resistance[nearest]:
            branch = self.parent[branch]
        if branch != NO_BRANCH:
            along = (shared_resistance[nearest] - path[self.parent[branch]]) / self.resistance[branch]
            shares[branch], shares[self.parent[branch]] = min(along, 1), 1 - min(along, 1)
        return shares[:-1]

    def shared_resistance(self, shares: np.ndarray) -> np.ndarray:
        """What the tree makes of R among batteries that are attached with these shares, `[battery, branch]`."""
        beyond = np.hstack([shares, np.zeros((len(shares), 1))])
        for branch, parent in enumerate(self.parent):
            beyond[:, parent] += beyond[:, branch]
        return (beyond[:, :-1] * self.resistance) @ beyond[:, :-1].T


NO_TREE = LossTree((), (), ())


def loss_tree(shared_resistance: np.ndarray) -> LossTree:
    """The tree of a symmetric matrix R, `[plant, plant]`, by average-linkage clustering."""
    from scipy.cluster.hierarchy import linkage  # slow to import, and only studies with many plants need it

    plants, largest = len(shared_resistance), shared_resistance.max()
    merges = linkage(largest - shared_resistance[np.triu_indices(plants, 1)], "average")
    # The clusters are the plants, then the merges, and last the source.
    source = 2 * plants - 1
    path = np.r_[np.zeros(plants), largest - merges[:, 2], 0.0]
    parent = np.full(source + 1, source)
    parent[merges[:, :2].astype(int)] = np.arange(plants, source)[:, None]

    stands_for = np.full(source + 1, source)  # each cluster itself, or the nearest one towards the source that stays
    least_resistance = _LEAST_SHARE * np.maximum(path, _LEAST_SHARE * largest)
    for cluster in reversed(range(source)):
        above = stands_for[parent[cluster]]
        stays = cluster >= plants and path[cluster] - path[above] > least_resistance[cluster]
        stands_for[cluster] = cluster if stays else above

    branches = np.flatnonzero(stands_for[:source] == np.arange(source))
    number = np.full(source + 1, NO_BRANCH)
    number[branches] = np.arange(len(branches))
    above = stands_for[parent[branches]]
    return LossTree(
        parent=tuple(number[above].tolist()),
        resistance=tuple((path[branches] - path[above]).tolist()),
        branch_of_plant=tuple(number[stands_for[:plants]].tolist()),
    )
