"""Which problem goes into which lane of which block of the constrained solve.

A lane starts each problem from the solution of its last one, if the two are alike, such as one day in two years that
follow each other. Like problems therefore form *chains*, and each chain runs down a lane, through several blocks.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.simd.lanes import WIDTH


class Chains(NamedTuple):
    """Both are `[block * lane]`. A lane that has nothing left to do repeats a problem."""

    problem: np.ndarray
    follows_on: np.ndarray  # whether the problem before it in its lane belongs to the same chain


def chains_for(count: int, series_of_problem: np.ndarray | None) -> Chains:
    """The lanes of `count` problems. `series_of_problem` is `Problems.series`."""
    return _chains(count, None if series_of_problem is None else tuple(series_of_problem.tolist()))


@lru_cache(maxsize=16)
def _chains(count: int, series_numbers: tuple[int, ...] | None) -> Chains:
    series_of_problem = None if series_numbers is None else np.array(series_numbers)
    if series_of_problem is None or count <= WIDTH or len(np.unique(series_of_problem)) == count:
        in_order = np.minimum(np.arange(-(-count // WIDTH) * WIDTH), count - 1)
        return Chains(in_order, np.zeros(len(in_order), dtype=bool))
    # Eight series of like problems go side by side. Fewer are cut into pieces, so that all lanes have work.
    series = [np.flatnonzero(series_of_problem == number) for number in np.unique(series_of_problem)]
    problem, follows_on = [], []
    while series:
        side_by_side = min(WIDTH, 2 ** int(np.log2(len(series))))
        pieces = WIDTH // side_by_side
        length = -(-max(map(len, series[:side_by_side])) // pieces)
        places = np.arange(pieces * length).reshape(pieces, length)
        lanes = [each[np.minimum(places, len(each) - 1)] for each in series[:side_by_side]]
        problem.append(np.concatenate(lanes).T.ravel())
        follows_on.append(np.arange(length).repeat(WIDTH) > 0)
        series = series[side_by_side:]
    return Chains(np.concatenate(problem), np.concatenate(follows_on))
