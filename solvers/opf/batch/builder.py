"""Writing down a cone program for the kernels, and working out its sparse factorisation beforehand.

`solvers.opf.batch.subproblem` defines the program. Unknowns are numbered in the order in which they are added, which is
also the order in which the Newton matrix is factorised.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.subproblem import RowPattern
from solvers.opf.batch.workspace import Places

Number = float | IntEnum  # a value for all problems, or the name of one that is patched in for each
Slots = dict[tuple[int, int], int]  # where each (row, column) of the Newton matrix's lower triangle is kept

_VARIABLE, _MULTIPLIER = 1, -1  # the sign of an unknown's pivot


class _Row(NamedTuple):
    clique: int
    first_coefficient: int
    is_cone: bool
    spare: int  # coefficients after its own, which the kernel may fill


class _Entry(NamedTuple):
    part: str  # a field of `Places`
    position: int  # within that part
    number: Number


class Numbers(NamedTuple):
    """Where the program's numbers go in the kernel's scratch."""

    place: np.ndarray  # of those that all problems share
    value: np.ndarray
    patch_place: np.ndarray  # of the rest: by name, and within a name in the order in which they were added
    patches: tuple[IntEnum, ...]  # those names


class Builder:
    """Collects the unknowns, equalities and inequality rows of a cone program.

    A *clique* is the set of variables of a row. Every pair in it has an entry in the Newton matrix.
    """

    def __init__(self) -> None:
        self.signs: list[int] = []
        self.rows: list[_Row] = []
        self._cliques: dict[tuple[int, ...], int] = {}
        self._matrix: dict[tuple[int, int], float] = {}  # the objective's, by (later unknown, earlier unknown)
        self._coefficients = 0
        self._entries: list[_Entry] = []

    def variable(self, cost: Number = 0.0) -> int:
        """Add a variable with a linear cost, and give its number."""
        return self._unknown(_VARIABLE, cost)

    def equality(self, terms: Sequence[tuple[int, float]], constant: Number = 0.0) -> None:
        """Add `constant + Σ weight * variable = 0`, for terms of (variable, weight)."""
        multiplier = self.multiplier(constant)
        for variable, weight in terms:
            self.add_to_matrix(multiplier, variable, weight)

    def multiplier(self, constant: Number = 0.0) -> int:
        """Add an unknown over which the objective is maximised, and give its number."""
        return self._unknown(_MULTIPLIER, constant)

    def add_to_matrix(self, one: int, other: int, weight: float) -> tuple[int, int]:
        """Add to an entry of the objective's matrix, and give its key in `Slots`."""
        entry = max(one, other), min(one, other)
        self._matrix[entry] = self._matrix.get(entry, 0) + weight
        return entry

    def row(self, weights: dict[int, Number], constant: Number = 0.0, is_cone: bool = False, spare: int = 0) -> int:
        """Add `constant + Σ weight * variable <= 0`, and give the row's number."""
        row = len(self.rows)
        self.rows.append(_Row(self.clique(list(weights)), self._coefficients, is_cone, spare))
        self._entries.append(_Entry("constant", row, constant))
        for weight in weights.values():
            self._entries.append(_Entry("gradient", self._coefficients, weight))
            self._coefficients += 1
        self._coefficients += spare
        return row

    def circle(self, p: int, p_offset: Number, p_weight: Number, q: int | None) -> None:
        """Add `|p_offset + p_weight * p + jq| <= 1`."""
        first = self._coefficients
        row = self.row(dict.fromkeys([p] if q is None else [p, q], 0.0), -1.0, is_cone=True)
        # These parts are complex: number i has its real part at 2i and its imaginary part at 2i + 1.
        self._entries.append(_Entry("tail_constant", 2 * row, p_offset))
        self._entries.append(_Entry("tail_gradient", 2 * first, p_weight))
        if q is not None:
            self._entries.append(_Entry("tail_gradient", 2 * (first + 1) + 1, 1.0))

    def clique(self, variables: Sequence[int]) -> int:
        """Make room in the Newton matrix for a row on these variables, and give the clique's number."""
        return self._cliques.setdefault(tuple(variables), len(self._cliques))

    def first_pairs(self) -> np.ndarray:
        """Where each clique starts in the list of all cliques' pairs."""
        return indices(accumulate((len(each) * (len(each) + 1) // 2 for each in self._cliques), initial=0))

    def factorisation(self) -> tuple[Pattern, Slots]:
        """The symbolic L D Lᵀ factorisation of the Newton matrix."""
        below: list[set[int]] = [set() for _ in self.signs]
        for row, column in [*self._matrix, *self._all_pairs()]:
            below[column].add(row)
        columns = []
        for column, rows in enumerate(below):
            off_diagonal = sorted(rows - {column})
            columns.append(off_diagonal)
            if off_diagonal:  # eliminating a column fills in its parent, which is the first row below the diagonal
                below[off_diagonal[0]].update(off_diagonal)
        entries = [(row, column) for column, rows in enumerate(columns) for row in [column, *rows]]
        slots = {entry: slot for slot, entry in enumerate(entries)}
        pattern = Pattern(
            sign=np.array(self.signs, dtype=float),
            start=indices(accumulate((len(rows) + 1 for rows in columns), initial=0)),
            below=indices(row for row, _ in entries),
            update=indices(slots[low, high] for rows in columns for i, high in enumerate(rows) for low in rows[i:]),
            first_update=indices(accumulate((len(rows) * (len(rows) + 1) // 2 for rows in columns), initial=0)),
        )
        return pattern, slots

    def row_pattern(self, slots: Slots, spare_rows: int, spare_width: int) -> RowPattern:
        """The pattern of the rows, followed by empty ones of `spare_width` coefficients that the kernel fills."""
        members = list(self._cliques)
        spare_coefficients = spare_rows * spare_width
        spare_starts = range(self._coefficients, self._coefficients + spare_coefficients, spare_width)
        variables = [variable for row in self.rows for variable in (*members[row.clique], *[0] * row.spare)]
        return RowPattern(
            first=indices([*(row.first_coefficient for row in self.rows), *spare_starts]),
            end=indices([*(row.first_coefficient + len(members[row.clique]) for row in self.rows), *spare_starts]),
            variable=indices(variables + [0] * spare_coefficients),
            first_pair=self.first_pairs()[[row.clique for row in self.rows] + [0] * spare_rows],
            pair_slot=indices(slots[pair] for pair in self._all_pairs()),
            is_cone=np.array([row.is_cone for row in self.rows] + [False] * spare_rows),
        )

    def numbers(self, slots: Slots, places: Places) -> Numbers:
        """All coefficients and constants, by their place in the scratch."""
        in_matrix = [_Entry("matrix", slots[entry], weight) for entry, weight in self._matrix.items()]
        placed = [(number, getattr(places, part) + position) for part, position, number in self._entries + in_matrix]
        shared = [(number, place) for number, place in placed if not isinstance(number, IntEnum)]
        patched = sorted((number, place) for number, place in placed if isinstance(number, IntEnum))
        return Numbers(
            place=indices(place for _, place in shared),
            value=np.array([value for value, _ in shared], dtype=float),
            patch_place=indices(place for _, place in patched),
            patches=tuple(dict.fromkeys(name for name, _ in patched)),
        )

    def _unknown(self, sign: int, linear: Number) -> int:
        self._entries.append(_Entry("linear", len(self.signs), linear))
        self.signs.append(sign)
        return len(self.signs) - 1

    def _all_pairs(self) -> list[tuple[int, int]]:
        """The lower triangle of each clique in turn, as (row, column)."""
        return [
            (max(one, other), min(one, other))
            for clique in self._cliques
            for position, one in enumerate(clique)
            for other in clique[: position + 1]
        ]


def indices(values: Iterable[int]) -> np.ndarray:
    """An array of the kernels' index type."""
    return np.fromiter(values, np.uint32)
