"""`planner check` for a siting study: the network without storage, the candidates, and the size of the run."""

from dataclasses import replace

import pandas as pd

from planner.common.duration import duration_text, seconds_of_loading
from planner.common.words import counted
from planner.kinds.options import RunOptions
from planner.kinds.siting.estimate.phases import expected_phases, seems_far_off
from planner.kinds.siting.estimate.stopwatch import running_stopwatch
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.needs.answer import NetworkNeeds
from planner.kinds.siting.needs.summary import first_needs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.reasons import Reasons
from planner.kinds.siting.operation.years import Assets, Operator
from planner.kinds.siting.output.idle_taps import idle_tap_warnings
from planner.kinds.siting.plans.scope import Scope, scope_of
from planner.kinds.siting.prepare import prepared_model
from planner.kinds.siting.study import SitingStudy
from planner.results.check import Check
from planner.results.sweep import count_of_runs
from solvers.opf.batch.sqp import solve_blocks
from solvers.opf.outages.shedding_kernels import run_outages
from solvers.opf.problem.case import Until
from solvers.simd.jit import PLAIN_PYTHON, is_compiled

_NO_VIOLATION = "no limit breaks"
_MOST_VALUES_SCANNED = 3e7  # nodes times intervals times states


def check(study: SitingStudy, options: RunOptions) -> Check:
    """Validate everything that a run would read, and describe the run."""
    loading_seconds, must_compile = seconds_of_loading(), not is_compiled(solve_blocks)
    with running_stopwatch() as stopwatch:
        model = prepared_model(study, options)
        inputs, scope = model.inputs, scope_of(model, has_given_wires=study.perspective == "battery_owner")
        with options.progress.phase("Finding the needs"):
            need_lines, need_tables = _first_needs(inputs)
            first_violations = [_first_violation(model, future) for future in range(len(inputs.futures))]
        # A run takes the same steps. They include the screening of outages, which all placements share.
        seconds = loading_seconds + stopwatch.seconds
        with options.progress.phase("Timing a sample"):
            phases = expected_phases(model, scope, stopwatch, options.workers)
    seconds += phases.report + count_of_runs(study) * (phases.solving + phases.calendar + phases.tables + phases.audit)
    lines = [
        f"{study.name}: valid, with {_buses(inputs)} and {study.storage.dispatch} dispatch.",
        *_work_lines(inputs, scope, f"roughly {duration_text(seconds)} on {counted(options.workers, 'core')}"),
        *_compiling_lines(study, must_compile),
    ]
    if seems_far_off(model):
        lines.append("No sample was timed because of the warnings below, so the run may take much longer.")
    without_storage = pd.DataFrame({"future": inputs.future_names, "first_breach": first_violations})
    lines += need_lines
    has_need = any(each != _NO_VIOLATION for each in first_violations)
    may_shed = study.security is not None and study.security.may_shed
    tap_warnings = idle_tap_warnings([model]) if has_need or may_shed else []
    tables = need_tables | {"candidates": scope.candidates, "without_storage": without_storage}
    return Check(lines, tables, inputs.notes, tap_warnings + inputs.warnings)


def _work_lines(inputs: SitingInputs, scope: Scope, duration: str) -> list[str]:
    """The size of the run, the way in which it is solved, and its duration."""
    days, futures = inputs.days, len(inputs.futures)
    if scope.finds_paths:
        lines = [
            f"Plans are paths through {scope.count:,} combinations of a future, a year and what is in service, each "
            f"of {len(days.names)} days x {days.steps} intervals.",
            f"Only those that could matter are solved, in {duration}, or less where bounds rule out most of them. "
            "The answer says whether it is proven.",
        ]
    else:
        opfs = scope.count * futures * inputs.years * len(days.names) * days.steps
        way = "enumeration" if inputs.calendar else "enumeration, whose answer is proven"
        if scope.searches:
            way = "a search, whose answer is the best found"
        lines = [
            f"{scope.count:,} alternatives x {futures} futures x {inputs.years} years "
            f"x {len(days.names)} days x {days.steps} intervals = {opfs:,} OPFs.",
            f"It will be solved by {way}, in {duration}.",
        ]
    if inputs.calendar:
        lines.append(f"That includes operating the leaders on all {len(inputs.calendar.names)} days.")
    if sweep_runs := count_of_runs(inputs.study) - 1:
        lines.append(f"That includes {counted(sweep_runs, 'further run')} for the sweeps.")
    return lines


def _first_needs(inputs: SitingInputs) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """On the calendar, unless that would take long."""
    caveat = []
    if inputs.calendar:
        states = 1 + (len(inputs.outages.listed) if inputs.outages else 0)
        moments = len(inputs.futures) * inputs.years * len(inputs.calendar.names) * inputs.calendar.steps
        if states * moments * len(inputs.grid.node_label) <= _MOST_VALUES_SCANNED:
            inputs = inputs.on(inputs.calendar)
        else:
            caveat = ["That is on the typical days. The run examines every day, and may find a need earlier."]
    needs = NetworkNeeds(inputs, range(len(inputs.futures)))
    return [*needs.findings(), *caveat], {"first_needs": first_needs(needs.table)} if len(needs.table) else {}


def _buses(inputs: SitingInputs) -> str:
    count = len(inputs.grid.node_of_bus.keys() & inputs.feeder.network.bus_names().keys())
    return f"{count:,} buses" if inputs.is_balanced else f"{count:,} buses, each phase solved,"


def _first_violation(model: OperatingModel, future: int) -> str:
    """In the first year in which the network as it is breaks a limit."""
    found = []
    for by_future in model.conditions:
        conditions = by_future[future]
        operator = Operator(replace(conditions, until=Until.FIRST_VIOLATION))
        found += [(conditions, violation) for violation in operator.operate(Assets(())).violations]
    if not found:
        return _NO_VIOLATION
    return Reasons(model.inputs).text(*min(found, key=lambda pair: pair[1].year))


def _compiling_lines(study: SitingStudy, has_compiled: bool) -> list[str]:
    """The estimate never counts compiling. These say whether the run will have to."""
    if not PLAIN_PYTHON and solve_blocks.stats.cache_path is None:
        return [
            "Add about a minute for compiling, in every run. Set NUMBA_CACHE_DIR to a writable folder to spare that."
        ]
    lines = ["This check has compiled the OPF engine, so the run need not."] if has_compiled else []
    if study.security and study.security.may_shed and not is_compiled(run_outages):
        lines.append("If load has to be shed, add some seconds to the first run for compiling.")
    return lines
