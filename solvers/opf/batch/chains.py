"""Which problem goes into which lane of which block of the constrained solve.

A lane starts each problem from the solution of its last one, if the two are alike, such as one day in two years that
follow each other. Like problems therefore form *chains*, and each chain runs down a lane, through several blocks.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.lanes import WIDTH


class Chains(NamedTuple):
    """Both are `[block * lane]`. A lane that has nothing left to do repeats a problem."""

    problem: np.ndarray
    follows_on: np.ndarray  # whether the problem before it in its lane belongs to the same chain


def chains_for(count: int, period: int) -> Chains:
    """The lanes of `count` problems, of which those `period` apart are alike. With a period of 0, none are."""
    if not 0 < period < count or count <= WIDTH:
        in_order = np.minimum(np.arange(-(-count // WIDTH) * WIDTH), count - 1)
        return Chains(in_order, np.zeros(len(in_order), dtype=bool))
    # Eight series of like problems go side by side. Fewer are cut into pieces, so that all lanes have work.
    series = [np.arange(first, count, period) for first in range(period)]
    problem, follows_on = [], []
    while series:
        side_by_side = min(WIDTH, 2 ** int(np.log2(len(series))))
        pieces = WIDTH // side_by_side
        length = -(-len(series[0]) // pieces)
        places = np.arange(pieces * length).reshape(pieces, length)
        lanes = [each[np.minimum(places, len(each) - 1)] for each in series[:side_by_side]]
        problem.append(np.concatenate(lanes).T.ravel())
        follows_on.append(np.arange(length).repeat(WIDTH) > 0)
        series = series[side_by_side:]
    return Chains(np.concatenate(problem), np.concatenate(follows_on))
