"""The part of a program that its controls make: their settings, their own limits, and the tree of their losses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.builder import Builder, Slots, indices
from solvers.opf.batch.loss_tree import NO_BRANCH
from solvers.opf.batch.operating_point import Tree
from solvers.opf.batch.roles import Role, Roles
from solvers.opf.batch.shape import ControlShape, Patch, Shape
from solvers.opf.problem.controls import Bounds, SetPoint


class ImportRow(NamedTuple):
    """A row that keeps an interval's import below a variable."""

    interval: int
    row: int
    ceiling: int


class ControlWriter:
    """Writes the controls of one interval after the other into a `Builder`. The units are those of all controls."""

    def __init__(self, shape: Shape, build: Builder) -> None:
        self._shape, self._build = shape, build
        self._units = [(control, column) for control in shape.controls for column in control.units]
        self._role = shape.elimination.roles
        self._links = shape.elimination.links()
        self.eliminated_count = len(self._units) - self._role.count(Role.KEPT)
        self.settings: list[list[int]] = []  # [interval][unit]
        self._bound_rows: list[list[int]] = []  # [interval][unit]
        self._eliminated_spans: list[tuple[int, int]] = []
        self._branches: list[list[int]] = []  # [interval][branch]
        self._link_entries: list[list[tuple[int, int]]] = []  # [interval][link]

    def add_interval(self) -> list[tuple[ControlShape, int]]:
        """Add the settings of a new interval, each within its own limits. Gives each with its control.

        The unknowns are added in the order in which they are eliminated: a plant's active power before its reactive
        power, those before the tree, and the tree before the kept settings.
        """
        setting = self._add_settings(self._with_role(Role.OPTIONAL))
        first_eliminated = len(self._build.signs)
        active_first = sorted(self._with_role(Role.ELIMINATED), key=lambda at: self._units[at][0].set_point.is_reactive)
        setting |= self._add_settings(active_first)
        branches = self._add_tree()
        self._eliminated_spans.append((first_eliminated, len(self._build.signs)))
        setting |= self._add_settings(self._with_role(Role.KEPT))

        settings = [setting[unit] for unit in range(len(self._units))]
        self._link_entries.append([self._build.add_to_matrix(settings[at], branches[to], 0) for at, to in self._links])
        self._branches.append(branches)
        self._bound_rows.append(self._add_limits(settings))
        self.settings.append(settings)
        return [(control, variable) for (control, _), variable in zip(self._units, settings, strict=True)]

    def priced_order(self) -> list[int]:
        """The priced units, counted among themselves, in the order in which their settings are added."""
        priced = [unit for unit, (control, _) in enumerate(self._units) if control.is_priced]
        return np.argsort([self.settings[0][unit] for unit in priced]).tolist()

    def kept_in(self, interval: int) -> list[int]:
        """The kept settings of an interval."""
        return [self.settings[interval][unit] for unit in self._with_role(Role.KEPT)]

    def roles(self, import_rows: Sequence[ImportRow]) -> Roles:
        """The roles as the kernel takes them, once the program is complete."""
        shape = (len(self.settings), len(self._units))
        variable, bound_row = (np.array(each, np.uint32).reshape(shape) for each in (self.settings, self._bound_rows))
        optional = self._with_role(Role.OPTIONAL)
        in_order = sorted(import_rows)

        is_kept = np.ones(len(self._build.signs), dtype=bool)
        is_kept[variable[:, optional]] = False
        for first, end in self._eliminated_spans:
            is_kept[first:end] = False
        is_plain = np.ones(len(self._build.is_cone), dtype=bool)
        is_plain[[each.row for each in in_order]] = False
        is_plain[bound_row[:, optional]] = is_plain[bound_row[:, optional] + 1] = False
        return Roles(
            control=indices(np.argsort(self._role, kind="stable")),
            kept=self._role.count(Role.KEPT),
            required=len(self._units) - len(optional),
            variable=variable,
            bound_row=bound_row,
            eliminated_span=np.array(self._eliminated_spans, dtype=np.uint32),
            kept_unknowns=indices(np.flatnonzero(is_kept)),
            plain_rows=indices(np.flatnonzero(is_plain)),
            import_row=indices(each.row for each in in_order),
            import_start=indices(np.searchsorted([each.interval for each in in_order], np.arange(shape[0] + 1))),
        )

    def tree(self, slots: Slots) -> Tree:
        """The tree as the kernel takes it."""
        tree = self._shape.elimination.tree
        return Tree(
            parent=np.array(tree.parent, dtype=np.int64),
            resistance=np.array(tree.resistance, dtype=float),
            unknown=np.array(self._branches, dtype=np.uint32),
            link_control=indices(unit for unit, _ in self._links),
            link_branch=indices(branch for _, branch in self._links),
            link_slot=np.array([[slots[entry] for entry in each] for each in self._link_entries], dtype=np.uint32),
        )

    def _with_role(self, role: Role) -> list[int]:
        return [unit for unit, own in enumerate(self._role) if own is role]

    def _add_settings(self, units: list[int]) -> dict[int, int]:
        return {at: self._build.variable(Patch.CONTROL_COST if self._units[at][0].is_priced else 0.0) for at in units}

    def _add_tree(self) -> list[int]:
        """An unknown v for each branch. With Y the conductances, `½ uᵀ R u` is the maximum of `v·u - ½ vᵀ Y v`."""
        build, tree = self._build, self._shape.elimination.tree
        branches = [build.multiplier() for _ in tree.parent]
        for own, parent, resistance in zip(branches, tree.parent, tree.resistance, strict=True):
            build.add_to_matrix(own, own, -1 / resistance)
            if parent != NO_BRANCH:
                build.add_to_matrix(branches[parent], branches[parent], -1 / resistance)
                build.add_to_matrix(branches[parent], own, 1 / resistance)
        return branches

    def _add_limits(self, settings: list[int]) -> list[int]:
        """Each setting's bounds and each converter's circle. Gives the first of each unit's rows."""
        build, on_circle = self._build, self._shape.on_circle
        pairs = list(zip(self._units, settings, strict=True))
        reactive = {column: each for (control, column), each in pairs if control.set_point is SetPoint.Q_MVAR}
        first_rows = []
        for (control, column), variable in pairs:
            first_rows.append(len(build.is_cone))
            if not (control.bounds is Bounds.RATING and on_circle[column]):
                build.row({variable: 1.0}, -control.highest)
                build.row({variable: -1.0}, control.lowest)
            if control.set_point is SetPoint.P_MW and on_circle[column]:
                build.circle(variable, Patch.CIRCLE_OFFSET, Patch.CIRCLE_WEIGHT, reactive.get(column))
        return first_rows
