"""What else a planner checks of an answer: voltage steps, fault levels, and whether the taps could do otherwise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.common.topics import Topic, about
from planner.kinds.siting.money.voltage_demand import voltage_demand
from planner.kinds.siting.output.detail import Detail, Details
from planner.kinds.siting.output.fault_levels import FinalState, fault_levels
from planner.kinds.siting.output.idle_taps import idle_tap_warnings
from planner.kinds.siting.output.other_positions import OtherPosition, other_position_warnings, worst_other_position
from planner.kinds.siting.output.voltage_steps import voltage_step_findings, voltage_step_warnings, voltage_steps_table
from planner.kinds.siting.plans.costs import Costs


class WinnerChecks(NamedTuple):
    """Of a winner in one future. It is made while the whole detail is at hand."""

    label: str
    voltage_steps: pd.DataFrame
    step_intervals: list[int]  # where those occur, as positions in `[year, interval]`, flattened
    other_position: OtherPosition | None
    final_state: FinalState

    @classmethod
    def of(cls, detail: Detail) -> "WinnerChecks":
        """From its operation."""
        return cls(detail.label, *voltage_steps_table(detail), worst_other_position(detail), FinalState.of(detail))


class NetworkChecks(NamedTuple):
    """What the checks add to a record."""

    tables: dict[str, pd.DataFrame]
    findings: list[str]
    warnings: list[str]
    notes: list[str]


def network_checks(details: Details, costs: Costs, winners: Sequence[WinnerChecks]) -> NetworkChecks:
    """The first of the `winners` is the alternative that the answer opens with. There may be none."""
    inputs = details.pricer.inputs
    checks = NetworkChecks({}, [], [], [])
    if not winners:
        return checks
    checks.warnings.extend(other_position_warnings([each.other_position for each in winners if each.other_position]))

    if demand := voltage_demand(details, costs, costs.matrix.alternatives.index(winners[0].label)):
        checks.tables["voltage_dependent_demand"] = demand.table
        checks.findings.extend(about(Topic.DECISION, [demand.finding]))
        checks.warnings.extend(demand.warnings)

    if step_tables := [each.voltage_steps for each in winners if len(each.voltage_steps)]:
        steps = checks.tables["voltage_steps"] = pd.concat(step_tables, ignore_index=True)
        checks.findings.extend(about(Topic.PROOF, voltage_step_findings(steps, winners[0].label)))
        checks.warnings.extend(voltage_step_warnings(inputs, steps))

    states: dict[str, set[FinalState]] = {}
    for winner in winners:
        states.setdefault(winner.label, set()).add(winner.final_state)
    faults = fault_levels(inputs, states)
    if faults.table is not None:
        checks.tables["fault_levels"] = faults.table
    checks.findings.extend(about(Topic.PROOF, faults.findings))
    checks.warnings.extend(faults.warnings)
    checks.notes.extend(faults.notes)
    return checks


def tap_warnings(details: Details, costs: Costs) -> list[str]:
    """There is no voltage need where doing nothing is feasible without any curtailment or shedding."""
    matrix, inputs = costs.matrix, details.pricer.inputs
    idle = [row for row, label in enumerate(matrix.alternatives) if label == "none"]
    may_shed = inputs.study.security is not None and inputs.study.security.may_shed
    if idle and np.isfinite(matrix.operating[idle]).all() and not (inputs.feeder.may_curtail or may_shed):
        return []
    pricers = [details.pricer, *([details.calendar.pricer] if details.calendar else [])]
    return idle_tap_warnings([pricer.model for pricer in pricers])
