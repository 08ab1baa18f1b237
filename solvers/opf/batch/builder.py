"""Writing down a cone program for the kernels, and working out its sparse factorisation beforehand.

`solvers.opf.batch.subproblem` defines the program. Unknowns are numbered in the order in which they are added, which is
also the order in which the Newton matrix is factorised.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from itertools import accumulate, compress
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.subproblem import RowPattern
from solvers.opf.batch.workspace import Places

Number = float | IntEnum  # a value for all problems, or the name of one that is patched in for each
Slots = dict[tuple[int, int], int]  # where each (row, column) of the Newton matrix's lower triangle is kept

_PARTS = ("linear", "constant", "tail_constant", "gradient", "tail_gradient")  # fields of `Places`
_VARIABLE, _MULTIPLIER = 1, -1  # the sign of an unknown's pivot


class _Entries(NamedTuple):
    """Numbers of one part of the program. Plain lists are quick, and a week with many plants has 100,000 entries."""

    position: list[int]  # within that part
    number: list[Number]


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
        self.is_cone: list[bool] = []  # [row]
        self._row_clique: list[int] = []
        self._first_coefficient: list[int] = []  # [row]
        self._variables: list[int] = []  # [coefficient]
        self._cliques: dict[tuple[int, ...], int] = {}
        self._matrix: dict[tuple[int, int], float] = {}  # the objective's, by (later unknown, earlier unknown)
        self._entries = {part: _Entries([], []) for part in _PARTS}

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
        """Add `constant + Σ weight * variable <= 0`, with `spare` more coefficients. Gives the row's number."""
        row = len(self.is_cone)
        self.is_cone.append(is_cone)
        self._row_clique.append(self.clique(tuple(weights)))
        self._first_coefficient.append(len(self._variables))
        self._enter("constant", row, constant)
        for variable, weight in weights.items():
            self._enter("gradient", len(self._variables), weight)
            self._variables.append(variable)
        self._variables += [0] * spare
        return row

    def circle(self, p: int, p_offset: Number, p_weight: Number, q: int | None) -> None:
        """Add `|p_offset + p_weight * p + jq| <= 1`."""
        first = len(self._variables)
        row = self.row(dict.fromkeys([p] if q is None else [p, q], 0.0), -1.0, is_cone=True)
        # These parts are complex: number i has its real part at 2i and its imaginary part at 2i + 1.
        self._enter("tail_constant", 2 * row, p_offset)
        self._enter("tail_gradient", 2 * first, p_weight)
        if q is not None:
            self._enter("tail_gradient", 2 * (first + 1) + 1, 1.0)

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
        clique = np.array(self._row_clique + [0] * spare_rows)
        first = np.r_[self._first_coefficient, len(self._variables) + spare_width * np.arange(spare_rows)]
        width = indices(map(len, self._cliques))[clique] * (np.arange(len(clique)) < len(self.is_cone))
        return RowPattern(
            first=first.astype(np.uint32),
            end=(first + width).astype(np.uint32),
            variable=np.r_[indices(self._variables), np.zeros(spare_rows * spare_width, np.uint32)],
            first_pair=self.first_pairs()[clique],
            pair_slot=indices(slots[pair] for pair in self._all_pairs()),
            is_cone=np.array(self.is_cone + [False] * spare_rows),
        )

    def numbers(self, slots: Slots, places: Places) -> Numbers:
        """All coefficients and constants, by their place in the scratch."""
        parts = self._entries | {"matrix": _Entries([slots[each] for each in self._matrix], [*self._matrix.values()])}
        place = np.concatenate([getattr(places, part) + indices(each.position) for part, each in parts.items()])
        numbers = [number for each in parts.values() for number in each.number]
        is_patched = np.array([isinstance(number, IntEnum) for number in numbers])
        patched = sorted(zip(compress(numbers, is_patched), place[is_patched].tolist(), strict=True))
        return Numbers(
            place=place[~is_patched],
            value=np.array(numbers, dtype=float)[~is_patched],
            patch_place=indices(each for _, each in patched),
            patches=tuple(dict.fromkeys(name for name, _ in patched if isinstance(name, IntEnum))),
        )

    def _enter(self, part: str, position: int, number: Number) -> None:
        entries = self._entries[part]
        entries.position.append(position)
        entries.number.append(number)

    def _unknown(self, sign: int, linear: Number) -> int:
        self._enter("linear", len(self.signs), linear)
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
