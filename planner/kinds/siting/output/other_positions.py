"""Whether a winner keeps its limits at the other positions at which the relays would also rest.

Each interval is operated from the positions that the network was saved with. A real relay starts from where it was
last, so it may rest a step or two higher or lower.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from networks.labels import listed
from networks.sections import Section
from planner.kinds.siting.operation.reasons import Reasons
from planner.kinds.siting.output.control_columns import position_columns
from planner.kinds.siting.output.detail import Detail, SectionDetail
from solvers.opf.problem.case import Violation
from solvers.opf.relay_flows import flow_at_rest

_LEAST_EXCESS = 1e-5  # in pu, or as a share of a rating
_NODES_TIMES_INTERVALS = 70_000  # tried in each year of a three-phase study, whose many relays make this slow
_REACH = 2  # no limit moves by more than this many times the widest band


class OtherPosition(NamedTuple):
    """The worst violation of an alternative in one future, at other positions at rest."""

    label: str
    excess: float
    text: str


def worst_other_position(detail: Detail) -> OtherPosition | None:
    """Replay the feasible intervals, with their set-points, at the highest and at the lowest positions at rest."""
    found = []
    for section in detail.sections:
        for year in range(len(section.cost)):
            if section.case(year).section.relays:
                found += [each for towards in (1, -1) if (each := _violation(detail, section, year, towards))]
    return max(found, key=lambda each: each.excess, default=None)


def other_position_warnings(found: Sequence[OtherPosition]) -> list[str]:
    """One for each alternative."""
    worst = {each.label: each for each in sorted(found, key=lambda each: each.excess)}
    return [
        f"{each.label} keeps the limits with the relays where they come to rest from their positions in the network. "
        f"Coming from the other side they may rest elsewhere, and {each.text}. Narrow or move the band, or make sure "
        "that the plan can make up for it."
        for each in worst.values()
    ]


def _violation(detail: Detail, part: SectionDetail, year: int, towards: int) -> OtherPosition | None:
    case, set_points = part.case(year), part.set_points
    section, limits = case.section, case.section.limits
    widest_pu = max(relay.upper_pu - relay.lower_pu for relay in section.relays)
    is_near = part.extremes.margin[year] < _REACH * widest_pu / limits.span.min(initial=np.inf)
    intervals = np.flatnonzero(set_points.feasible[year] & is_near)
    if not detail.inputs.is_balanced:
        tightest_first = np.argsort(part.extremes.margin[year, intervals], kind="stable")
        intervals = intervals[tightest_first[: _NODES_TIMES_INTERVALS // len(section.nodes)]]
    fed_mva = case.fed_mva(part.assets.placement, set_points, year, intervals)
    moved, position, voltage_pu = _outermost(section, fed_mva, part.positions(year, intervals), towards)
    if not len(moved):
        return None
    intervals = intervals[moved]
    excess = limits.excess(limits.values(voltage_pu, position, case.ratings_in(intervals)))
    row, limit = np.unravel_index(excess.argmax(), excess.shape)
    if excess[row, limit] <= _LEAST_EXCESS:
        return None
    violation = Violation(year, int(intervals[row]), int(limit), float(excess[row, limit]), proven=True)
    reason = Reasons(detail.inputs).text(part.operator.conditions, violation, part.assets.in_service(year))
    settings = [f"{name.partition(':')[2]} at {at}" for name, at in position_columns(section, position[row]).items()]
    text = f"with {listed(settings)} the future '{detail.future_name}' breaks the {reason}"
    return OtherPosition(detail.label, violation.excess, text)


def _outermost(
    section: Section, fed_mva: np.ndarray, position: np.ndarray, towards: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Push all relays a step towards a higher voltage (1) or a lower one (-1), let them act, and repeat.

    Returns the intervals in which any stays pushed, with their last positions and voltages.
    """
    push = towards * np.array([relay.raising for relay in section.relays])
    last = np.array([len(relay.setting) - 1 for relay in section.relays])
    position, voltage_pu = position.copy(), np.full((len(position), len(section.nodes)), np.nan, dtype=complex)
    moving = np.arange(len(position))
    while len(moving):
        flow = flow_at_rest(section, fed_mva[moving], np.clip(position[moving] + push, 0, last))
        goes_on = flow.rests & ((flow.position - position[moving]) @ push > 0)
        moving = moving[goes_on]
        position[moving], voltage_pu[moving] = flow.position[goes_on], flow.voltage_pu[goes_on]
    moved = np.flatnonzero(np.isfinite(voltage_pu[:, 0]))
    return moved, position[moved], voltage_pu[moved]
