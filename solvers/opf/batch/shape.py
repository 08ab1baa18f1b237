"""The shape of a problem, which decides the pattern of its subproblem, and the numbers that it leaves open."""

from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.elimination import Elimination
from solvers.opf.problem.controls import Bounds, Control, SetPoint
from solvers.opf.problem.problems import Problems
from solvers.opf.problem.reserve import Products, Side
from solvers.opf.problem.scheduling import Ends, Scheduling


class Patch(IntEnum):
    """The numbers that differ from problem to problem, and the axes of each."""

    CONTROL_COST = auto()  # [interval, priced unit]: at a setting of 1
    CIRCLE_OFFSET = auto()  # [interval, converter on a circle]: its given active power, as a share of its rating
    CIRCLE_WEIGHT = auto()  # the same for the active power that a setting of 1 adds
    IMPORT_PREMIUM = auto()  # [interval]: what import costs more than export earns
    MINUS_IMPORT_LIMIT = auto()  # [interval]
    PEAK_PRICE = auto()  # [peak]
    WEAR_COST = auto()  # [step, battery]: at full discharge
    DIRECTION_DISCHARGE = auto()  # [step, battery]: the three numbers of the row that holds it to a direction
    DIRECTION_NET = auto()
    DIRECTION_CONSTANT = auto()
    MINUS_CAPACITY = auto()  # [stored level that is a variable, battery]
    FLOOR = auto()  # the same
    MINUS_DAILY_ENERGY = auto()  # [day, battery]
    GIVEN_ENERGY = auto()  # [first and last interval, battery]: minus the start, and the end
    RESERVE_COST = auto()  # [step, battery, product]: of selling the whole rating
    RESERVE_FLOOR = auto()  # [step, edge, battery]: the floor, less the level where that is given
    MINUS_RESERVE_CEILING = auto()  # the same for the ceiling


class ControlShape(NamedTuple):
    """A `Control` without its numbers."""

    set_point: SetPoint
    units: tuple[int, ...]
    lowest: float
    highest: float
    bounds: Bounds
    is_priced: bool
    from_store: bool


@dataclass(frozen=True)
class SchedulingShape:
    """A `Scheduling` without the numbers of each problem."""

    steps_per_day: int
    charge_efficiency: float
    discharge_efficiency: float
    ends: Ends
    is_directed: bool  # whether any battery is held to one direction
    is_wear_priced: bool
    peaks: tuple[tuple[int, ...], ...]  # the intervals of each
    products: Products  # of reserve
    activated: tuple[Side, ...]

    @property
    def stride(self) -> int:
        """The intervals for each step: the step itself, and then its activated states."""
        return 1 + len(self.activated)


@dataclass(frozen=True)
class Shape:
    """All that decides the pattern of a problem."""

    nodes: int
    held_voltages: int
    intervals: int
    controls: tuple[ControlShape, ...]
    elimination: Elimination
    on_circle: tuple[bool, ...]  # [device]
    is_export_priced: bool
    is_import_limited: bool
    scheduling: SchedulingShape | None


def shape_of(problems: Problems, controls: list[Control], elimination: Elimination) -> Shape:
    """The shape that all these problems have."""
    return Shape(
        nodes=problems.section.port_count,
        held_voltages=len(problems.section.held_nodes),
        intervals=problems.intervals,
        controls=tuple(_control_shape(control) for control in controls),
        elimination=elimination,
        on_circle=tuple(problems.devices.on_circle.tolist()),
        is_export_priced=problems.export_price is not None,
        is_import_limited=bool(np.isfinite(problems.max_import_mw)),
        scheduling=None if problems.scheduling is None else _scheduling_shape(problems.scheduling),
    )


def _control_shape(control: Control) -> ControlShape:
    return ControlShape(
        set_point=control.set_point,
        units=tuple(control.units.tolist()),
        lowest=control.lowest,
        highest=control.highest,
        bounds=control.bounds,
        is_priced=control.price is not None,
        from_store=control.from_store,
    )


def _scheduling_shape(scheduling: Scheduling) -> SchedulingShape:
    return SchedulingShape(
        steps_per_day=scheduling.steps_per_day,
        charge_efficiency=scheduling.charge_efficiency,
        discharge_efficiency=scheduling.discharge_efficiency,
        ends=scheduling.ends,
        is_directed=bool(scheduling.direction.any()),
        is_wear_priced=scheduling.wear_price is not None,
        peaks=tuple(tuple(np.flatnonzero(intervals).tolist()) for intervals in scheduling.peak_intervals),
        products=scheduling.reserve.products if scheduling.reserve else (),
        activated=scheduling.activated,
    )
