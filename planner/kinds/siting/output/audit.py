"""The audit of a run: the other engine solves a sample again, and pandapower replays the tightest set-points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from planner.common.words import clock
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.years import Assets, Operator
from planner.kinds.siting.output.detail import Detail, Details, SectionDetail
from planner.kinds.siting.output.interval_tables import state_table
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.verify.replay import replay_differences
from planner.results.audit import audit_record, disagreement
from solvers.common.status import Status
from solvers.opf.engine import gain_nearby, losses_can_pay, solve_days, solve_intervals
from solvers.opf.network_aware import DayOrder
from solvers.opf.problem.problems import Problems, Solution

# The largest differences that pass, and the margin within which two verdicts may differ.
TOLERANCES = {
    "import_mw": 1e-5,
    "day_cost_relative": 5e-5,
    "reported_cost_relative": 1e-6,
    "replay_import_mw": 1e-5,
    "replay_vm_pu": 1e-6,
    "replay_loading_percent": 1e-3,
    "replay_excess": 1e-5,
}
VERDICT_MARGIN = 1e-5
# For each dispatch: tightest problems of each winner, random feasible ones, infeasible verdicts.
_SAMPLE = {"analytic": (3, 12, 8), "network": (1, 3, 2)}
_LARGE_DAY = 2000  # nodes times steps, from which Ipopt needs ten seconds or more for a day


@dataclass
class _Findings:
    other_engine: str
    largest: dict[str, float] = field(default_factory=dict)
    solved: int = 0
    infeasible: int = 0
    unsettled: int = 0
    local_optima: int = 0
    replayed: int = 0
    disagreements: list[str] = field(default_factory=list)

    def compare(self, name: str, difference: float, place: str) -> None:
        self.largest[name] = max(self.largest.get(name, 0.0), float(difference))
        if text := disagreement(name, difference, TOLERANCES[name]):
            self.disagreements.append(f"{text}, for {place}")


def audit(
    details: Details,
    costs: Costs,
    winners: Sequence[Detail],
    engine: str,
    network_at: Callable[[Detail, int, int], Any],
) -> dict[str, Any]:
    """The summary's `audit`. `network_at` gives the pandapower network of a winner's year and interval."""
    pricer = details.pricer
    inputs, futures = pricer.inputs, pricer.futures
    found, generator = _Findings("ipopt" if engine == "batch" else "batch"), np.random.default_rng(inputs.study.seed)
    tight, random, infeasible = _SAMPLE[inputs.study.storage.dispatch]
    if (
        pricer.model.schedule is None
        and inputs.days.steps * max(len(each.nodes) for each in inputs.network.sections) > _LARGE_DAY
    ):
        random = infeasible = 1

    for alternative in dict.fromkeys(each.alternative for each in winners):
        own = [each for each in winners if each.alternative == alternative]
        for detail in sorted(own, key=lambda each: each.margin.min())[:tight]:
            year, interval = detail.tightest
            place = _place(inputs, alternative.label(inputs.upgrade_names), detail.future, year, interval)
            if np.isfinite(detail.margin[year, interval]):
                _replay(found, inputs, detail, year, interval, network_at(detail, year, interval), place)
            tightest = min(detail.sections, key=lambda each: each.extremes.margin[year, interval])
            _solve_again(found, tightest, year, interval, place)
    # Tracing a whole horizon with Ipopt would take as long as the run, so its sample is drawn from the winners.
    pool = costs.alternatives if engine == "batch" else [each.alternative for each in winners]
    rows = [costs.alternatives.index(each) for each in set(pool)] if engine != "batch" else range(len(pool))
    feasible = np.argwhere(np.isfinite(costs.matrix.operating[sorted(rows)]).all(axis=2))
    for position, column in feasible[generator.integers(len(feasible), size=random)] if len(feasible) else []:
        row, future, section = (
            sorted(rows)[position],
            futures[column],
            int(generator.integers(len(inputs.network.sections))),
        )
        part = details.on_study_days(costs.alternatives[row], future).sections[section]
        year, interval = map(int, generator.integers(part.set_points.feasible.shape))
        _solve_again(
            found, part, year, interval, _place(inputs, costs.matrix.alternatives[row], future, year, interval)
        )

    verdicts = sorted(pair for pair, failure in costs.failures.items() if failure.violation.proven)
    for row, column in (verdicts[each] for each in generator.permutation(len(verdicts))[:infeasible]):
        (conditions, assets, violation), future = costs.failures[row, column], futures[column]
        if conditions.schedule is None and conditions.day_order is not DayOrder.REPEATED:
            continue
        health = np.ones((len(assets.placement), inputs.years))
        if conditions.health_follows_dispatch and assets.placement:
            continue
        problems = _problem(Operator(conditions), assets, health, violation.year, violation.interval)
        status = _solve(problems, found.other_engine)[0].status[0]
        found.infeasible += 1
        found.unsettled += status == Status.UNCONVERGED
        if status == Status.OPTIMAL and not 0 < violation.excess <= VERDICT_MARGIN:
            place = _place(inputs, costs.matrix.alternatives[row], future, violation.year, violation.interval)
            found.disagreements.append(f"the {found.other_engine} engine can operate {place}, which was discarded")
    return _summary(found)


def _place(inputs: SitingInputs, label: str, future: int, year: int, interval: int) -> str:
    day, hour = inputs.days.names[interval // inputs.days.steps], interval % inputs.days.steps * inputs.days.step_h
    return f"{label} in future {inputs.future_names[future]}, year {year + 1}, day {day}, hour {clock(hour)}"


def _problem(
    operator: Operator,
    assets: Assets,
    health: np.ndarray,
    year: int,
    interval: int,
    import_mw: np.ndarray | None = None,
) -> Problems:
    """The problem of one interval, or of the day that holds it.

    A demand charge ties a year into a problem too large for Ipopt. Its optimum is also each day's optimum below the
    peaks that it reached with `import_mw`, so the day is solved under that cap.
    """
    first = np.zeros(1, dtype=int)
    if operator.conditions.schedule is not None:
        by_price = operator.price_driven(assets.in_service(year), slice(year, year + 1))
        return by_price.problems(assets.placement, first, np.array([interval]))
    dispatcher = operator.network_aware(assets, slice(year, year + 1))
    case, prices = dispatcher.case, dispatcher.case.prices
    cap_mw = case.max_import_mw
    if import_mw is not None:
        for intervals in prices.peak_intervals[prices.peak_intervals[:, interval]]:
            cap_mw = min(cap_mw, np.max(import_mw, where=intervals, initial=0) * (1 + 1e-7) + 1e-7)
    untied = replace(prices, peak=prices.peak[:, :0], peak_intervals=prices.peak_intervals[:0])
    by_day = replace(dispatcher, case=replace(case, prices=untied, max_import_mw=cap_mw))
    start = np.array([interval - interval % case.steps_per_day])
    return by_day.problems(assets.placement, health[:, [year]], first, start)


def _solve(problems: Problems, engine: str) -> tuple[Solution, Problems]:
    return solve_days(problems, engine) if problems.scheduling else (solve_intervals(problems, engine), problems)


def _solve_again(found: _Findings, part: SectionDetail, year: int, interval: int, place: str) -> None:
    conditions = part.operator.conditions
    if conditions.schedule is None and conditions.day_order is not DayOrder.REPEATED:
        return
    if np.isfinite(part.priced_cost).all() and conditions.day_order is not DayOrder.SAMPLED:
        prices = part.case(year).prices
        turnover = np.abs(part.set_points.import_mw * prices.energy).dot(prices.hours) @ prices.energy_factor
        difference = np.abs(part.cost - part.priced_cost).sum()
        found.compare("reported_cost_relative", difference / max(turnover, np.abs(part.cost).sum(), 1e-9), place)
    is_tied = conditions.schedule is None and part.case(year).prices.peak.size
    if is_tied and not part.set_points.feasible[year].all():
        return  # the verdict is the whole year's; its failing day is audited among the discards
    problems = _problem(part.operator, part.assets, part.health, year, interval, part.set_points.import_mw[year])
    span = problems.price.shape[1]
    at = (None, year, slice(interval - interval % span, interval - interval % span + span))
    trace, (other, fixed) = part.set_points, _solve(problems, found.other_engine)
    ours = replace(other, import_mw=trace.import_mw[at], p_mw=trace.p_mw[at], q_mvar=trace.q_mvar[at])
    if problems.scheduling:
        ours = replace(ours, overlap=0 * ours.overlap)
    found.solved += 1
    if other.status[0] == Status.UNCONVERGED:
        found.unsettled += 1
    elif (other.status[0] == Status.OPTIMAL) != trace.feasible[at].all():
        if not 0 < max(other.excess[0], part.extremes.excess[at].max()) <= VERDICT_MARGIN:
            found.disagreements.append(f"the {found.other_engine} engine reaches another verdict for {place}")
    elif other.status[0] == Status.OPTIMAL:
        name, scale = "import_mw", 1.0
        if problems.scheduling:
            name = "day_cost_relative"
            scale = max(np.abs(problems.price * ours.import_mw).sum(), abs(problems.cost(ours)[0]), 1e-9)
        difference = abs(problems.cost(ours) - problems.cost(other))[0] / scale
        if difference > TOLERANCES[name] and losses_can_pay(fixed, ours):
            found.local_optima += 1
            difference = gain_nearby(fixed, ours)[0] / scale
        found.compare(name, difference, place)


def _replay(
    found: _Findings, inputs: SitingInputs, detail: Detail, year: int, interval: int, net: Any, place: str
) -> None:
    state: pd.DataFrame = state_table(detail, year, np.array([interval]))
    import_mw = sum(each.set_points.import_mw[year, interval] for each in detail.sections)
    feasible = all(each.set_points.feasible[year, interval] for each in detail.sections)
    found.replayed += 1
    for name, difference in replay_differences(net, state, import_mw).items():
        if feasible or name != "replay_excess":
            found.compare(name, difference, place)


def _summary(found: _Findings) -> dict[str, Any]:
    engine, largest = {"ipopt": "Ipopt", "batch": "The batch engine"}[found.other_engine], found.largest
    text = f"{engine} solved {found.solved + found.infeasible} problems again, {found.infeasible} of them discards"
    if "import_mw" in largest:
        text += f" (largest difference {largest['import_mw']:.1e} MW)"
    if "day_cost_relative" in largest:
        text += f" (largest difference {largest['day_cost_relative']:.1e} of a day's cost)"
    if found.unsettled:
        text += f", but could not settle {found.unsettled}"
    if found.local_optima:
        text += f"; {found.local_optima} have several local optima, and Ipopt started from ours"
    if found.replayed:
        text += f"; pandapower replayed {found.replayed} of the tightest intervals"
        text += f" ({largest['replay_import_mw']:.1e} MW, {largest['replay_vm_pu']:.1e} pu)"
    return audit_record(
        f"{text}.",
        largest,
        TOLERANCES,
        found.disagreements,
        solved_again=found.solved + found.infeasible,
        infeasible_verdicts=found.infeasible,
        unsettled=int(found.unsettled),
        local_optima=found.local_optima,
        replayed=found.replayed,
    )
