"""A case under a given storage schedule: one OPF for each distinct interval of each year."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from solvers.common.status import Status
from solvers.opf.batch.constrained import Variants, solve_constrained
from solvers.opf.batch.unconstrained import UnconstrainedOptima, UnconstrainedSolver
from solvers.opf.engine import first_failure, solve_intervals
from solvers.opf.problem.case import Case, Placement, SetPoints, Until, Violation, YearlyOperation
from solvers.opf.problem.problems import Problems, reactive_room_mvar
from solvers.simd.lanes import WIDTH

_GUARD = 5e-5  # a free optimum this close to a limit goes to the constrained solve, which converges fully
_PROBED_RANKS = np.r_[0, 2 ** np.arange(WIDTH - 1)]  # some milder ones too, as the worst may have no power flow
_PROBLEMS_AT_ONCE = 4096
_CELLS_AT_ONCE = 2**18


class PriceDriven:
    """Operates placements of batteries that all follow `schedule`, `[year, interval]`, a share of their rating.

    Intervals that are equal in all years share a *slot*, and are solved once.
    """

    def __init__(self, case: Case, schedule: np.ndarray, engine: str) -> None:
        self.case, self.schedule, self.engine = case, schedule, engine
        traits = np.hstack([case.load_mva, case.other_mva, case.plant_mw, schedule.T])
        known: dict[bytes, int] = {}
        self._slot_of = np.array([known.setdefault(row.tobytes(), len(known)) for row in traits])
        self.interval_of_slot = np.unique(self._slot_of, return_index=True)[1]
        self.unconstrained = UnconstrainedSolver(case, schedule, self.interval_of_slot)

    def problems(
        self, placement: Placement, year: np.ndarray, interval: np.ndarray, sizes_mw: np.ndarray | None = None
    ) -> Problems:
        """The OPFs of these years and intervals; with `sizes_mw`, `[problem, battery]`, at other powers."""
        case, devices = self.case, self.case.devices(placement, scheduled=False)
        plants = len(case.plants.node)
        sizes_mw = devices.rating_mva[plants:] if sizes_mw is None else sizes_mw
        p_mw = np.hstack([case.plant_mw[interval], self.schedule[year, interval, None] * sizes_mw])[:, None]
        weight = np.zeros(p_mw.shape)
        if devices.curtailable.any():
            weight[..., :plants] = case.curtailment_price / (np.abs(case.prices.energy).mean() or 1.0)
        injection, price = case.injection_mva(year, interval)[:, None], np.ones((len(year), 1))
        return Problems(case.section, devices, injection, p_mw, price, weight, None, case.max_import_mw)

    def operate(self, placements: Sequence[Placement], until: Until, first_year: int = 0) -> list[YearlyOperation]:
        """Each placement's operation from a year on."""
        size = 1 if until is Until.END else max(1, _CELLS_AT_ONCE // self.schedule.size)
        chunks = (placements[start : start + size] for start in range(0, len(placements), size))
        return [operation for chunk in chunks for operation in self._operate(chunk, until, first_year)]

    def _operate(self, placements: Sequence[Placement], until: Until, first_year: int) -> list[YearlyOperation]:
        case, traced, shape = self.case, until is Until.END, (len(self.schedule), len(self.interval_of_slot))
        if self.engine == "batch":
            import_mw, excess, q_share = self.unconstrained.solve(placements, first_year, traced)
        else:
            unsolved = np.full((2, len(placements), *shape), np.nan)
            import_mw, excess, q_share = UnconstrainedOptima(
                unsolved[0], unsolved[1], np.zeros((*shape, len(case.section.nodes)))
            )
        if np.isfinite(case.max_import_mw):
            excess = np.maximum(excess, import_mw - case.max_import_mw)
        unsure = ~(excess < -_GUARD)
        unsure[:, :first_year] = False
        is_open = np.ravel(unsure.any(axis=(1, 2))) | traced
        failed = np.full(shape[0], np.nan)
        violations = self._probe(placements, np.flatnonzero(is_open), excess) if until is Until.ANY_VIOLATION else {}
        costs = iter(case.prices.yearly_cost(import_mw[~is_open].take(self._slot_of, axis=2)))
        operations = []
        for index, placement in enumerate(placements):
            if not is_open[index]:
                operations.append(YearlyOperation(next(costs)))
            elif index in violations:
                operations.append(YearlyOperation(failed, violations[index]))
            else:
                trace = self._trace(placement, import_mw[index], q_share) if traced else None
                operations.append(
                    self._solve_constrained(placement, import_mw[index], excess[index], unsure[index], until, trace)
                )
        return operations

    def _probe(self, placements: Sequence[Placement], chosen: np.ndarray, excess: np.ndarray) -> dict[int, Violation]:
        """Try a block of each placement's likely worst problems. Placements with as many units share one call."""
        case = self.case
        violations: dict[int, Violation] = {}
        groups: dict[int, list[int]] = {}
        if self.engine != "batch" or case.plants.curtailable.any() or len(case.section.held_nodes):
            return {}
        for index in chosen.tolist():
            groups.setdefault(len(placements[index]), []).append(index)
        size = max(1, _CELLS_AT_ONCE // (WIDTH * len(case.section.nodes)))
        for group in (each[start : start + size] for each in groups.values() for start in range(0, len(each), size)):
            order = np.argsort(-excess[group].reshape(len(group), -1), axis=1)
            year, slot = np.divmod(order[:, np.minimum(_PROBED_RANKS, order.shape[1] - 1)].ravel(), excess.shape[2])
            units = np.array([placements[index] for index in group]).repeat(WIDTH, axis=0)
            units = units.reshape(len(year), len(placements[group[0]]), 2)
            variants = Variants(
                np.hstack([np.tile(case.plants.node, (len(year), 1)), units[..., 0].astype(int)]),
                np.hstack([np.tile(case.plants.rating_mva, (len(year), 1)), units[..., 1]]),
            )
            interval = self.interval_of_slot[slot]
            problems = self.problems(placements[group[0]], year, interval, units[..., 1])
            solution = solve_constrained(problems, variants=variants)
            proven = np.where(solution.status == Status.INFEASIBLE.value, solution.excess, -1.0).reshape(-1, WIDTH)
            broken = np.flatnonzero(proven.max(axis=1) > 0)
            worst = proven.argmax(axis=1)[broken] + WIDTH * broken
            found = (each[worst].tolist() for each in (year, interval, solution.limit, solution.excess))
            violations |= zip(
                [group[each] for each in broken.tolist()], map(Violation, *found, repeat(True)), strict=True
            )
        return violations

    def _trace(self, placement: Placement, import_mw: np.ndarray, q_share: np.ndarray) -> SetPoints:
        """The unconstrained solve's set-points by slot. Converters at one node share their reactive power by their room."""
        devices, plants = self.case.devices(placement, scheduled=False), len(self.case.plants.node)
        p_mw = self.schedule[:, self.interval_of_slot, None] * devices.rating_mva
        p_mw[..., :plants] = self.case.plant_mw[self.interval_of_slot]
        q_mvar = q_share[..., devices.node] * reactive_room_mvar(devices.rating_mva, p_mw) * devices.reactive
        held = np.zeros((*import_mw.shape, len(self.case.section.held_nodes)))
        return SetPoints(np.ones(import_mw.shape, dtype=bool), import_mw, p_mw, q_mvar, held)

    def _solve_constrained(
        self,
        placement: Placement,
        import_mw: np.ndarray,
        excess: np.ndarray,
        unsure: np.ndarray,
        until: Until,
        trace: SetPoints | None,
    ) -> YearlyOperation:
        """Solve the unsure problems under all limits, the likely worst first. `import_mw` and `trace` are changed."""
        case, (year, slot) = self.case, np.nonzero(unsure)
        rank = year * (until is not Until.ANY_VIOLATION)
        # A problem on which the unconstrained solve diverged (NaN) may have no power flow at all, so it sorts last.
        order = np.lexsort((-year, -excess[year, slot], rank))
        year, slot, rank = year[order], slot[order], rank[order]
        import_mw[unsure] = np.nan
        cut = case.plants.curtailable
        curtailed_mw, violation, by_ipopt = np.zeros((*import_mw.shape, cut.sum())), None, 0
        for part in (slice(start, start + _PROBLEMS_AT_ONCE) for start in range(0, len(year), _PROBLEMS_AT_ONCE)):
            at, interval = (year[part], slot[part]), self.interval_of_slot[slot[part]]
            problems = self.problems(placement, year[part], interval)
            solution = solve_intervals(problems, self.engine, None if trace else rank[part])
            optimal = solution.status == Status.OPTIMAL.value
            import_mw[at] = np.where(optimal | bool(trace), solution.import_mw[:, 0], np.nan)
            curtailed_mw[at] = case.curtailed_mw(solution.p_mw[:, 0], interval)[:, cut]
            by_ipopt += int(solution.by_ipopt.sum())
            if trace:
                trace.feasible[at], trace.held_q_mvar[at] = optimal, solution.held_q_mvar[:, 0]
                trace.p_mw[at], trace.q_mvar[at] = solution.p_mw[:, 0], solution.q_mvar[:, 0]
            if violation is None and (failed := first_failure(solution, rank[part])) is not None:
                violation = Violation.of(solution, failed, year[part][failed], interval[failed])
            if violation and not trace:
                break
        slots = self._slot_of
        curtailed_mwh = case.prices.hours @ curtailed_mw[:, slots]
        cost = case.prices.yearly_cost(import_mw[:, slots]) + curtailed_mwh @ case.curtailment_price[cut]
        if trace:
            cost[~trace.feasible.all(axis=1)] = np.nan
            trace = SetPoints(*(each[:, slots] for each in trace))
        return YearlyOperation(cost, violation, by_ipopt, trace, curtailed_mwh=curtailed_mwh.sum(axis=1))
