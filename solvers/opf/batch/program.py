"""The variables and rows of the constrained solve's convex subproblem, worked out once for each shape of problem.

These are the equations of `solvers.opf.definition.model`, less the network, which the kernel linearises and adds in
each step. Controls appear as their settings, so that all are of order 1. Unknowns are added interval by interval, each
equality after its variables and the peaks last. That keeps the Newton matrix banded, with a narrow border, so that its
factorisation takes time in proportion to the number of intervals.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.border import border_items
from solvers.opf.batch.builder import Builder, Number, indices
from solvers.opf.batch.control_writer import ControlWriter, ImportRow
from solvers.opf.batch.operating_point import Tree
from solvers.opf.batch.roles import Roles
from solvers.opf.batch.selection import empty_selection
from solvers.opf.batch.shape import Patch, SchedulingShape, Shape
from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.subproblem import PENALTY, BorderCliques, RowPattern, Template
from solvers.opf.batch.working_set import empty_working_set
from solvers.opf.batch.workspace import Dimensions, Places, Workspace, places_for
from solvers.opf.problem.reserve import Side, energy_weights_h, power_weights, sides_of
from solvers.opf.problem.scheduling import Ends
from solvers.simd.lanes import scratch

# Room for the network limits that the kernel adds as rows: in all, for each interval, and for each held voltage in it.
_SPARE_ROWS, _SPARE_ROWS_PER_INTERVAL, _SPARE_ROWS_PER_HELD_VOLTAGE = 48, 16, 2


@dataclass(frozen=True)
class Program:
    """A shape's pattern and numbers for the kernel, and the numbers of the unknowns and rows that mean something."""

    pattern: Pattern
    template: Template
    rows: RowPattern  # with room for network limits after the fixed rows
    fixed_rows: int
    most_rows_in_interval: int  # of network limits
    places: Places
    patches: tuple[IntEnum, ...]  # in the order of `template.patch_place`
    priced_order: list[int]  # the priced units in the order in which the program takes `Patch.CONTROL_COST`
    roles: Roles  # its `variable` holds the settings of all controls in turn
    tree: Tree
    borders: BorderCliques
    first_pair: np.ndarray  # [interval]: of the clique of its kept settings and its elastic variable
    discharge: np.ndarray  # [step, battery]
    sold: np.ndarray  # [step, battery, product]: the reserve, as a share of the rating
    start: np.ndarray  # [battery]: the stored energy at the start; empty where that is given

    def workspace(self) -> Workspace:
        """A new workspace. It has its own copy of the rows' pattern, so that threads can share the original."""
        rows, intervals = len(self.rows.is_cone), len(self.first_pair)
        return Workspace(
            memory=scratch(self.places.end),
            places=self.places,
            pattern=self.pattern,
            rows=RowPattern(*(array.copy() for array in self.rows)),
            borders=self.borders,
            working=empty_working_set(self.fixed_rows, rows, intervals, self.most_rows_in_interval),
            selection=empty_selection(self.roles, len(self.pattern.sign), rows),
        )


class _Battery(NamedTuple):
    """A battery's variables in one step. Its charge is `discharge - net`."""

    net: int
    discharge: int
    stored: int | None  # at the end of the step; None where that is given
    sold: list[int]  # by product


@lru_cache(maxsize=64)
def program_for(shape: Shape) -> Program:
    """The program of a shape."""
    writer = _Writer(shape)
    scheduling = shape.scheduling
    for step in range(writer.steps):
        writer.add_controls(step)
        writer.add_import()
        if scheduling:
            writer.add_energy_balances(step, scheduling)
            writer.add_daily_energy_limits(step, scheduling)
            writer.add_reserve(step, scheduling)
            for side in scheduling.activated:
                writer.add_activated_state(step, side, scheduling)
    if scheduling:
        writer.add_energy_for_reserve(scheduling)
        writer.add_peaks(scheduling)
    return writer.program()


class _Writer:
    """Writes a shape's equations into a `Builder`, and remembers their variables by interval."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self.build = Builder()
        self.controls = ControlWriter(shape, self.build)
        self.settings = self.controls.settings
        self.batteries: list[list[_Battery]] = []
        self.elastic: list[int] = []
        self.elastic_rows: list[int] = []
        self.stored_before: dict[int, list[int | None]] = {}  # by step
        self.steps = shape.intervals // shape.scheduling.stride if shape.scheduling else shape.intervals
        self.import_rows: list[ImportRow] = []
        self.battery_count = sum(len(control.units) for control in shape.controls if control.from_store)
        self.start: list[int | None] = [None] * self.battery_count
        if shape.scheduling and shape.scheduling.ends is Ends.FREE:
            self.start = [self.build.variable() for _ in range(self.battery_count)]
            for stored in self.start:
                self._bound_stored_energy(stored)

    def add_controls(self, step: int) -> None:
        """One step's settings and batteries' variables, each within its own limits."""
        discharge, stored = self._battery_variables(step)
        batteries: list[_Battery] = []
        for control, variable in self.controls.add_interval():
            if control.from_store:
                batteries.append(_Battery(variable, discharge[len(batteries)], stored[len(batteries)], sold=[]))
                self._bound_battery(batteries[-1])
        self.batteries.append(batteries)

    def add_import(self) -> None:
        """For the newest interval: the elastic variable of its limits, the import limit and the power bought."""
        interval = len(self.settings) - 1
        elastic = self.build.variable(PENALTY)
        self.elastic.append(elastic)
        self.elastic_rows.append(self.build.row({elastic: -1.0}))
        if self.shape.is_import_limited:
            self._bound_import(interval, elastic, Patch.MINUS_IMPORT_LIMIT)
        if self.shape.is_export_priced:
            bought = self.build.variable(Patch.IMPORT_PREMIUM)
            self.build.row({bought: -1.0})
            self._bound_import(interval, bought)

    def add_energy_balances(self, step: int, scheduling: SchedulingShape) -> None:
        """The balances whose variables now all exist. That of a cycle's first step waits for its last."""
        cycle = scheduling.ends.cycle_length(scheduling.steps_per_day, self.steps)
        if step % (cycle or self.steps) > 0:
            self._balance(step, self._stored(step - 1), scheduling)
        elif cycle is None:
            self._balance(step, self.start, scheduling)
        if cycle and (step + 1) % cycle == 0:
            first = step + 1 - cycle
            self._balance(first, self._stored(step), scheduling)
            if first == 0:
                self.start = self._stored(step)

    def add_reserve(self, step: int, scheduling: SchedulingShape) -> None:
        """What each battery sells in a step, within the power that its converter has to spare.

        Equalities keep it constant over a block. One variable for the block would fill the Newton matrix between all
        its steps.
        """
        build = self.build
        for number, battery in enumerate(self.batteries[step]):
            for position, product in enumerate(scheduling.products):
                sold = build.variable(Patch.RESERVE_COST)
                battery.sold.append(sold)
                build.row({sold: -1.0})
                if step % product.block_steps:
                    build.equality([(sold, 1), (self.batteries[step - 1][number].sold[position], -1)])
            for side in sides_of(scheduling.products):
                if side in scheduling.activated:
                    continue  # that state's circle says the same, and saying it twice can stall the solver
                called = _weighted(battery.sold, power_weights(scheduling.products, side))
                build.row({battery.net: float(side)} | called, -1.0)

    def add_activated_state(self, step: int, side: Side, scheduling: SchedulingShape) -> None:
        """A further interval, in which the batteries give all they have sold and other active power stays as it is."""
        self.controls.add_interval()
        controls = [control for control in self.shape.controls for _ in control.units]
        battery_at = {battery.net: battery for battery in self.batteries[step]}
        scheduled = self.settings[step * scheduling.stride]
        for control, before, activated in zip(controls, scheduled, self.settings[-1], strict=True):
            if control.set_point.is_reactive:
                continue
            terms = [(activated, 1.0), (before, -1.0)]
            if control.from_store:
                terms += _weighted(battery_at[before].sold, -side * power_weights(scheduling.products, side)).items()
            self.build.equality(terms)
        self.add_import()

    def add_energy_for_reserve(self, scheduling: SchedulingShape) -> None:
        """At both ends of every step, the store has the energy (up) and the room (down) for what is sold."""
        efficiencies = scheduling.charge_efficiency, scheduling.discharge_efficiency
        for side, bound in ((Side.UP, Patch.RESERVE_FLOOR), (Side.DOWN, Patch.MINUS_RESERVE_CEILING)):
            weights_h = energy_weights_h(scheduling.products, side, *efficiencies)
            for step in range(self.steps if weights_h.any() else 0):
                for levels in (self.stored_before[step], self._stored(step)):
                    for battery, stored in zip(self.batteries[step], levels, strict=True):
                        level: dict[int, Number] = {} if stored is None else {stored: -float(side)}
                        self.build.row(level | _weighted(battery.sold, weights_h), bound)

    def add_daily_energy_limits(self, step: int, scheduling: SchedulingShape) -> None:
        """At the end of a day: `energy drawn + unused = the daily limit`.

        As an inequality row, it would fill the Newton matrix between all intervals of the day.
        """
        steps = scheduling.steps_per_day
        if (step + 1) % steps:
            return
        drawn_h = 24 / steps / scheduling.discharge_efficiency
        for day in zip(*self.batteries[-steps:], strict=True):
            unused = self.build.variable()
            self.build.row({unused: -1.0})
            drawn = [(battery.discharge, drawn_h) for battery in day]
            self.build.equality([*drawn, (unused, 1)], Patch.MINUS_DAILY_ENERGY)

    def add_peaks(self, scheduling: SchedulingShape) -> None:
        """Each peak is at least zero, and at least the import of each of its intervals."""
        for intervals in scheduling.peaks:
            peak = self.build.variable(Patch.PEAK_PRICE)
            self.build.row({peak: -1.0})
            for interval in intervals:
                self._bound_import(interval, peak)

    def program(self) -> Program:
        """Make room for the network's rows, and turn all into arrays."""
        shape, build, controls = self.shape, self.build, self.controls
        limit_cliques = [build.clique([*controls.kept_in(at), elastic]) for at, elastic in enumerate(self.elastic)]
        border_variables = [[*controls.kept_in(at), *own] for at, own in enumerate(self._ceilings())]
        border_cliques = [build.clique(each if controls.eliminated_count else []) for each in border_variables]
        spare_per_interval = _SPARE_ROWS_PER_INTERVAL + _SPARE_ROWS_PER_HELD_VOLTAGE * shape.held_voltages
        spare_rows = _SPARE_ROWS + shape.intervals * spare_per_interval
        pattern, slots = build.factorisation()
        rows = build.row_pattern(slots, spare_rows, len(shape.elimination.roles) + 1)
        roles, first_pairs = controls.roles(self.import_rows), build.first_pairs()

        most_rows = _SPARE_ROWS + spare_per_interval
        branches = len(shape.elimination.tree.parent)
        in_border = controls.eliminated_count + branches + max(map(len, border_variables))
        for_borders = border_items(
            spare_rows + len(self.import_rows), most_rows + np.diff(roles.import_start).max(), in_border
        )
        size = Dimensions(
            unknowns=len(build.signs),
            slots=len(slots),
            rows=len(rows.is_cone),
            coefficients=len(rows.variable),
            controls=roles.variable.size,
            intervals=shape.intervals,
            ports=shape.nodes,
            branches=branches,
            border_items=int(for_borders) if controls.eliminated_count else 0,
        )
        places = places_for(size)
        numbers = build.numbers(slots, places)
        return Program(
            pattern=pattern,
            template=Template(
                place=numbers.place,
                value=numbers.value,
                patch_place=numbers.patch_place,
                elastic=indices(self.elastic),
                elastic_rows=indices(self.elastic_rows),
            ),
            rows=rows,
            fixed_rows=len(build.is_cone),
            most_rows_in_interval=most_rows,
            places=places,
            patches=numbers.patches,
            priced_order=controls.priced_order(),
            roles=roles,
            tree=controls.tree(slots),
            borders=BorderCliques(
                start=indices(accumulate(map(len, border_variables), initial=0)),
                variable=indices(chain(*border_variables)),
                first_pair=first_pairs[border_cliques],
            ),
            first_pair=first_pairs[limit_cliques],
            discharge=np.array([[battery.discharge for battery in each] for each in self.batteries], dtype=int),
            sold=np.array([[battery.sold for battery in each] for each in self.batteries], dtype=int),
            start=np.array([stored for stored in self.start if stored is not None], dtype=int),
        )

    def _ceilings(self) -> list[list[int]]:
        """For each interval, the variables that its network rows contain beside the controls."""
        ceilings = [[elastic] for elastic in self.elastic]
        for each in self.import_rows:
            if each.ceiling not in ceilings[each.interval]:
                ceilings[each.interval].append(each.ceiling)
        return ceilings

    def _battery_variables(self, step: int) -> tuple[list[int], list[int | None]]:
        """New variables for each battery's discharge and stored energy."""
        scheduling, batteries = self.shape.scheduling, range(self.battery_count)
        if scheduling is None:
            return [], []
        discharge = [self.build.variable(Patch.WEAR_COST if scheduling.is_wear_priced else 0.0) for _ in batteries]
        # A given level is a constant. As a variable it would often be pinned to a bound, which stalls the solver.
        is_given = scheduling.ends is Ends.GIVEN and step == self.steps - 1
        return discharge, [None if is_given else self.build.variable() for _ in batteries]

    def _bound_battery(self, battery: _Battery) -> None:
        self.build.row({battery.discharge: -1.0})
        self.build.row({battery.discharge: -1.0, battery.net: 1.0})  # the charge is not negative
        if self.shape.scheduling and self.shape.scheduling.is_directed:
            weights: dict[int, Number] = {
                battery.discharge: Patch.DIRECTION_DISCHARGE,
                battery.net: Patch.DIRECTION_NET,
            }
            self.build.row(weights, Patch.DIRECTION_CONSTANT)
        self._bound_stored_energy(battery.stored)

    def _bound_stored_energy(self, stored: int | None) -> None:
        if stored is not None:
            self.build.row({stored: -1.0}, Patch.FLOOR)
            self.build.row({stored: 1.0}, Patch.MINUS_CAPACITY)

    def _bound_import(self, interval: int, ceiling: int, constant: Number = 0.0) -> None:
        """`import + constant <= ceiling`. The kernel writes the import's gradient over the zeros."""
        weights: dict[int, Number] = dict.fromkeys(self.controls.kept_in(interval), 0.0)
        row = self.build.row(weights | {ceiling: -1.0}, constant, spare=self.controls.eliminated_count)
        self.import_rows.append(ImportRow(interval, row, ceiling))

    def _stored(self, step: int) -> list[int | None]:
        return [battery.stored for battery in self.batteries[step]]

    def _balance(self, step: int, stored_before: list[int | None], scheduling: SchedulingShape) -> None:
        """`stored - stored before = step * (η_charge * charge - discharge / η_discharge)` for each battery."""
        step_h = 24 / scheduling.steps_per_day
        loss = 1 / scheduling.discharge_efficiency - scheduling.charge_efficiency
        self.stored_before[step] = stored_before
        for battery, before in zip(self.batteries[step], stored_before, strict=True):
            levels = [(level, sign) for level, sign in ((battery.stored, 1), (before, -1)) if level is not None]
            flows = [(battery.net, step_h * scheduling.charge_efficiency), (battery.discharge, step_h * loss)]
            has_given_level = battery.stored is None or before is None
            self.build.equality([*levels, *flows], Patch.GIVEN_ENERGY if has_given_level else 0.0)


def _weighted(variables: list[int], weights: np.ndarray) -> dict[int, float]:
    """The variables whose weight is not zero."""
    return {variable: weight for variable, weight in zip(variables, weights.tolist(), strict=True) if weight}
