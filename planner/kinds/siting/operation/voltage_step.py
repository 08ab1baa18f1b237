"""The voltage step: by how much a battery moves the voltages at once, when it trips or reverses.

Nothing else has time to react. So taps, capacitors and the power of every other element stay as they were operated,
and the step is the largest difference between two AC power flows at any bus.
"""

from collections.abc import Callable
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from networks.sections import Section
from solvers.opf.batch.flow import power_flow
from solvers.opf.problem.case import Case, Placement, SetPoints, Until, Violation, YearlyOperation

# A `Violation.limit` from here down is the voltage step of a battery. The distance from here is its node.
_STEP_LIMITS = -1_000_000
_TOLERANCE_PERCENT = 1e-5
_SCREENED_INTERVALS = 12  # of each sort


class Event(StrEnum):
    """What the battery does."""

    TRIP = "trip"  # from full charging or discharging, to nothing
    REVERSAL = "reversal"  # between full charging and full discharging
    OPERATED_TRIP = "trip as operated"  # from its active and reactive set-points, to nothing


class Step(NamedTuple):
    """The largest step of one event in one year."""

    percent: float  # of the rated voltage; infinite if there is no power flow afterwards
    year: int
    interval: int
    node: int  # where it is largest


class StepLimit(NamedTuple):
    """The largest step that the study allows."""

    percent: float
    event: Event


class Operated(NamedTuple):
    """Some batteries, and how their section is operated with them."""

    case: Case
    placement: Placement
    set_points: SetPoints


def battery_node_of(limit: int) -> int | None:
    """The node of the battery whose step a `Violation.limit` stands for; None for any other limit."""
    return _STEP_LIMITS - limit if limit <= _STEP_LIMITS else None


def largest_steps(operated: Operated, year: int, battery: int, screens: bool) -> dict[Event, Step]:
    """One battery's largest steps in a year. With `screens`, only the likeliest intervals are tried."""
    case, placement, set_points = operated
    section, (node, rating_mw) = case.section, case.placed(placement)[battery]
    intervals = np.flatnonzero(np.isfinite(set_points.import_mw[year]))
    if not len(intervals) or node >= section.free_count:  # an external grid holds its own bus
        return dict.fromkeys(Event, Step(0.0, year, 0, node))
    device = len(case.plants.node) + battery
    own_mva = set_points.p_mw[year, intervals, device] + 1j * set_points.q_mvar[year, intervals, device]
    fed_mva = case.fed_mva(placement, set_points, year, intervals)
    if screens:
        likely = _likely_intervals(section, node, fed_mva, own_mva)
        intervals, fed_mva, own_mva = intervals[likely], fed_mva[likely], own_mva[likely]

    position = set_points.position[year, intervals, : len(section.relays)]  # later years may have more
    operated_pu = np.abs(power_flow(section, fed_mva, position))
    others_mva = _at_constant_power(section, fed_mva, operated_pu)
    others_mva[:, node] -= own_mva
    variants_mva = np.tile(others_mva, (3, 1, 1))
    variants_mva[..., node] += np.array([[0.0], [rating_mw], [-rating_mw]])
    idle_pu, discharging_pu, charging_pu = np.abs(power_flow(section, variants_mva, np.tile(position, (3, 1, 1))))

    buses = np.unique(section.limits.node[section.limits.is_voltage])
    changes_pu = {
        Event.TRIP: np.maximum(_change_pu(discharging_pu, idle_pu), _change_pu(charging_pu, idle_pu)),
        Event.REVERSAL: _change_pu(discharging_pu, charging_pu),
        Event.OPERATED_TRIP: _change_pu(operated_pu, idle_pu),
    }
    steps = {}
    for event, change_pu in changes_pu.items():
        row, column = np.unravel_index(change_pu[:, buses].argmax(), (len(intervals), len(buses)))
        steps[event] = Step(100 * float(change_pu[row, buses[column]]), year, int(intervals[row]), int(buses[column]))
    return steps


def within_step_limit(
    limit: StepLimit, case: Case, placement: Placement, operate: Callable[[int, Until], YearlyOperation], until: Until
) -> YearlyOperation:
    """The operation in the years of a case, in which too large a step is a violation.

    `operate` takes a number of years from the case's first, and knows nothing of the step.
    """
    operation = operate(case.years, until)
    years = case.years
    if operation.violation and until is not Until.END:
        years = operation.violation.year if until is Until.FIRST_VIOLATION else 0
    if not years or not placement:
        return operation
    set_points = operation.trace if until is Until.END else operate(years, Until.END).trace
    assert set_points is not None

    for year in range(years):
        violation = _violation(limit, Operated(case, placement, set_points), year)
        if violation is None:
            continue
        set_points.feasible[year, violation.interval] = False
        is_failed = np.arange(case.years) == year if until is Until.END else np.arange(case.years) >= year
        is_first = operation.violation is None or operation.violation.year > year
        operation = operation._replace(
            cost=np.where(is_failed, np.nan, operation.cost), violation=violation if is_first else operation.violation
        )
        if until is not Until.END:
            break
    return operation


def _violation(limit: StepLimit, operated: Operated, year: int) -> Violation | None:
    """That of the battery with the largest step, if this is too large."""
    worst = None
    for battery, (node, _) in enumerate(operated.placement):
        step = largest_steps(operated, year, battery, screens=False)[limit.event]
        excess = (step.percent - limit.percent) / 100
        if step.percent > limit.percent + _TOLERANCE_PERCENT and (worst is None or excess > worst.excess):
            worst = Violation(year, step.interval, _STEP_LIMITS - node, excess, proven=True)
    return worst


def _change_pu(before_pu: np.ndarray, after_pu: np.ndarray) -> np.ndarray:
    """A state without a power flow cannot be the one before. If it is the one after, the voltage collapses."""
    return np.where(np.isnan(before_pu), 0.0, np.nan_to_num(np.abs(after_pu - before_pu), nan=np.inf))


def _at_constant_power(section: Section, fed_mva: np.ndarray, vm_pu: np.ndarray) -> np.ndarray:
    """`[interval, port]`: what depends on voltage is moved to its node, with its power at these voltages."""
    nodes = len(section.nodes)
    constant_mva = fed_mva.astype(complex)
    for port, (node, law) in enumerate(zip(section.ports.node.tolist(), section.ports.law, strict=True), start=nodes):
        constant_mva[:, node] += law.power_mva(fed_mva[:, port], vm_pu[:, node])
    constant_mva[:, nodes:] = 0
    return constant_mva


def _likely_intervals(section: Section, node: int, fed_mva: np.ndarray, own_mva: np.ndarray) -> np.ndarray:
    """Those in which all else lowers or raises the battery's voltage most, and those in which it moves it most itself.

    A step at full power grows as the voltage falls, since the same power then takes more current.
    """
    rise_per_mva = _rise_per_mva(section, node)
    own_rise_pu = (np.conj(own_mva) * rise_per_mva[node]).real
    others_rise_pu = (fed_mva @ np.conj(rise_per_mva)).real - own_rise_pu
    rising = np.argsort(others_rise_pu)
    by_own = np.argsort(np.abs(own_rise_pu) / (1 + others_rise_pu))
    return np.unique([rising[:_SCREENED_INTERVALS], rising[-_SCREENED_INTERVALS:], by_own[-_SCREENED_INTERVALS:]])


@lru_cache(maxsize=16)
def _rise_per_mva(section: Section, node: int) -> np.ndarray:
    """`[port]`: to first order, power S at a port raises the node's voltage by `Re(conj(S) * this)` of itself."""
    free, no_load_pu = section.free_count, section.no_load_voltage_pu
    impedance = np.zeros(len(section.nodes), dtype=complex)
    at_node = (np.arange(free) == node).astype(complex)
    impedance[:free] = splu(section.admittance[:free][:, :free].tocsc()).solve(at_node, "T")
    by_node = impedance / (np.conj(no_load_pu) * no_load_pu[node])
    return np.concatenate([by_node, by_node[section.ports.node]])
