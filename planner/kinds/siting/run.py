"""A siting study from end to end."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from networks.io.saved import net_to_json
from planner.appraisal.decision import Decision
from planner.common.errors import InputError
from planner.kinds.commands import Commands
from planner.kinds.options import RunOptions
from planner.kinds.siting.check import check
from planner.kinds.siting.inputs.feeder import resolve_bus
from planner.kinds.siting.operation.job import Job, prepare
from planner.kinds.siting.operation.pool import Task, open_pool
from planner.kinds.siting.operation.store import open_store
from planner.kinds.siting.operation.work import NEVER, Conditions, Operator, Outcome
from planner.kinds.siting.output import findings, tables
from planner.kinds.siting.output.audit import audit
from planner.kinds.siting.output.detail import Detail, Details
from planner.kinds.siting.plans.alternatives import Alternative, parse_label
from planner.kinds.siting.plans.costs import Costs, Solver, nominal_seconds
from planner.kinds.siting.plans.scope import scope_of
from planner.kinds.siting.plans.search import search
from planner.kinds.siting.study import SitingStudy
from planner.kinds.siting.verify.replay import network_at
from planner.results.build import build_result
from planner.results.record import Record
from planner.study.base import select_future
from solvers.opf.problem.case import Until


def run(study: SitingStudy, options: RunOptions) -> Record:
    """Solve, rank and audit the study's alternatives."""
    job = prepare(study, options)
    scope = scope_of(job)
    with open_store(options.work_folder) as store, open_pool(options) as pool:
        solver = Solver(job, pool, store)
        if solver.reused:
            options.progress.say("Reusing the work saved in the result folder.")

        def solve(alternatives: Sequence[Alternative], description: str) -> Costs:
            missing = solver.missing(alternatives)
            total = sum(nominal_seconds(scene) * len(choices) for scene, choices in missing.items())
            with options.progress.task(description, total) as advance:
                solver.solve(missing, advance)
            return solver.costs(alternatives)

        solved = search(scope.space, solve, study.seed) if scope.searches else list(scope.space)
        costs = solve(solved, f"Solving {len(solved):,} alternatives in {len(job.futures)} futures")
    if study.upgrades:
        costs = _with_baseline(solver.costs(_without_idle_upgrades(costs)))
    decision = costs.matrix.decide(study.seed)
    winners = [costs.matrix.alternatives.index(label) for label in dict.fromkeys(decision.best.values()) if label]
    discards = tables.discards_table(job, costs)
    sentences = [
        *findings.scope_findings(job, scope, len(solved), len(costs.alternatives), bool(winners)),
        *(findings.edge_findings(scope.space, costs.alternatives[winners[0]]) if winners else []),
        *findings.discard_findings(job, costs, discards),
    ]
    more = {"discards": discards, "candidates": scope.candidates}
    if study.upgrades and winners:
        plan_of = dict(zip(costs.matrix.alternatives, costs.matrix.columns["plan"], strict=True))
        plans = {plan_of[label]: label for label in decision.ranking.query("feasible")["alternative"][::-1]}
        rows = list(dict.fromkeys([*winners, *map(costs.matrix.alternatives.index, plans.values())]))
        baseline = costs.matrix.baseline and costs.matrix.alternatives.index(costs.matrix.baseline)
        more["upgrades"] = tables.upgrades_table(job, costs, rows, baseline if isinstance(baseline, int) else None)
        sentences = findings.plan_findings(job, decision.ranking, plans, more["upgrades"]) + sentences
    described = {
        "method": "search" if scope.searches else "enumerate",
        "proven": len(solved) == scope.count,
        "possible_alternatives": scope.count,
    }
    return _result(Details(solver), costs, decision, winners, options, sentences, more, described)


def evaluate(study: SitingStudy, label: str, future: str | None, options: RunOptions) -> Record:
    """Operate one alternative, on any buses, in every interval."""
    job = prepare(study, options)
    units, upgrades = parse_label(label, job.upgrade_names)
    placed = sorted((resolve_bus(study, job.feeder, bus, f"alternative {label}"), mw) for bus, mw in units)
    if len(dict(placed)) < len(placed):
        raise InputError(f"Alternative '{label}': two units stand at one bus. Write them as one of their total size.")
    alternative, futures = Alternative(tuple(placed), upgrades), select_future(study, job.future_names, future)
    operators: dict[Conditions, Operator] = {}

    def in_full(tasks: Iterable[Task]) -> Iterator[tuple[Task, list[Outcome]]]:
        for scene, choices in tasks:
            operators[scene] = Operator(scene)
            yield (scene, choices), [operators[scene].outcome(choice, Until.END) for choice in choices]

    solver = Solver(job, in_full, None, futures)
    missing = solver.missing([alternative])
    with options.progress.task(f"Operating {label}", sum(map(nominal_seconds, missing))) as advance:
        solver.solve(missing, advance)
    costs = solver.costs([alternative])
    costs = replace(costs, matrix=replace(costs.matrix, baseline=None))
    more = {"upgrades": tables.upgrades_table(job, costs, [0], None)} if upgrades else {}
    sentences = findings.dispatch_hint(job) if costs.violations and placed else []
    return _result(
        Details(solver, operators), costs, costs.matrix.decide(study.seed), [0], options, sentences, more, {}
    )


def _without_idle_upgrades(costs: Costs) -> list[Alternative]:
    """An alternative with an upgrade that no future builds is the same as the one without it."""
    built = (costs.built_year != NEVER).any(axis=1)
    return [each for each, used in zip(costs.alternatives, built, strict=True) if used[list(each.upgrades)].all()]


def _with_baseline(costs: Costs) -> Costs:
    """Savings count against doing nothing or, where that is infeasible, against the cheapest plan of wires alone."""
    expected = costs.matrix.total_cost() @ costs.matrix.probabilities
    plain = [row for row, each in enumerate(costs.alternatives) if not each.units and np.isfinite(expected[row])]
    if not plain or plain[0] == 0:
        return costs
    return replace(
        costs, matrix=replace(costs.matrix, baseline=costs.matrix.alternatives[min(plain, key=expected.__getitem__)])
    )


def _result(
    details: Details,
    costs: Costs,
    decision: Decision,
    rows: Sequence[int],
    options: RunOptions,
    sentences: list[str],
    more: dict[str, pd.DataFrame],
    described: dict[str, Any],
) -> Record:
    """The result, with the alternatives in `rows` operated in full and audited."""
    solver = details.solver
    job, study = solver.job, solver.job.study
    operated = [details.of(costs.alternatives[row], future) for row in rows for future in solver.futures]
    notes, found = list(job.notes), dict(more)
    if operated:
        in_full = not described or len(operated) * study.horizon.years * len(job.prices[0].hours) <= tables.MOST_ROWS
        if not in_full:
            notes.append("operation.csv holds only each future's tightest day. `planner evaluate` gives all days.")
        found |= _operation_tables(job, operated, in_full)
        sentences = sentences + findings.curtailment_findings(job, found["years"])

    def network(detail: Detail, year: int, interval: int) -> Any:
        row = tables.operation_table(job, detail, tables.day_around(job, interval)).iloc[
            year * job.days.steps + interval % job.days.steps
        ]
        return network_at(job.feeder.net, found, study.model_dump(include={"storage", "upgrades"}), row)

    audited = audit(details, costs, operated, options.engine, network)
    warnings = [f"The audit disagrees: {each}. Do not rely on this result." for each in audited["disagreements"]]
    described |= {
        "engine": options.engine,
        "dispatch": study.storage.dispatch,
        "solved_by_ipopt": solver.by_ipopt,
        "days": job.days.summary(),
    }
    return build_result(
        study,
        costs.matrix,
        decision,
        audit=audited,
        findings=sentences,
        warnings=warnings + job.warnings + findings.unconverged_warnings(costs),
        notes=notes,
        details=described,
        tables=found,
        attachments={"network.json": net_to_json(job.feeder.net)},
    )


def _operation_tables(job: Job, operated: Sequence[Detail], in_full: bool) -> dict[str, pd.DataFrame]:
    everything = np.arange(len(job.prices[0].hours))
    tightest_days = [tables.day_around(job, detail.tightest[1]) for detail in operated]
    operation = [
        tables.operation_table(job, each, everything if in_full else day)
        for each, day in zip(operated, tightest_days, strict=True)
    ]
    hardest = min(
        (each for each in operated if each.alternative == operated[0].alternative), key=lambda each: each.margin.min()
    )
    fits = in_full and job.feeder.power_mva.size <= 3 * tables.MOST_ROWS
    return {
        "operation": pd.concat(operation, ignore_index=True),
        "hardest_day": tables.state_table(
            job, hardest, hardest.tightest[0], tables.day_around(job, hardest.tightest[1])
        ),
        "years": tables.years_table(job, operated),
        "units": tables.units_table(job, operated),
        "generators": tables.generators_table(job),
        "injections": tables.injections_table(job, everything if fits else np.unique(tightest_days)),
    }


COMMANDS = Commands(run, evaluate, check)
