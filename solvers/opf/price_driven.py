"""Analytic dispatch: the batteries follow a given schedule, which leaves one OPF for each interval of each year."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from networks.relays import saved_positions
from solvers.common.status import Status
from solvers.opf.accounts import Metered, operating_streams, yearly_cost
from solvers.opf.allowance import needs_allowance, within_allowance
from solvers.opf.batch.constrained import Variants, given_power_mva, solve_constrained
from solvers.opf.batch.unconstrained import UnconstrainedOptima, UnconstrainedSolver
from solvers.opf.engine import first_failure, solve_intervals
from solvers.opf.problem.case import Case, Placement, SetPoints, Until, Violation, YearlyOperation
from solvers.opf.problem.perspective import Perspective
from solvers.opf.problem.problems import Problems, Solution, reactive_room_mvar
from solvers.opf.problem.reduction import LoadReduction
from solvers.opf.problem.reserve import nothing_sold
from solvers.opf.relay_flows import flow_at_rest
from solvers.opf.relay_rule import UNKNOWN
from solvers.opf.steering import mean_price_per_mwh
from solvers.simd.lanes import WIDTH

_GUARD = 5e-5  # an unconstrained optimum this close to a limit goes to the constrained solve, which converges fully
_PROBED_RANKS = np.r_[0, 2 ** np.arange(WIDTH - 1)]  # some milder ones too, as the worst may have no power flow
_PROBLEMS_AT_ONCE = 4096
_CELLS_AT_ONCE = 2**18
_REACTIVE_EFFECT = 5.0  # roughly, on the voltage behind a transformer, as a multiple of that of active power
# Turning 1 MW of load down saves a little more than 1 MW of import. At less than that, all of it would be turned down.
_LEAST_REDUCTION_WEIGHT = 2.0


class _Unconstrained(NamedTuple):
    """What the unconstrained solve has found, `[..., year, slot]`."""

    import_mw: np.ndarray
    excess: np.ndarray  # NaN where it has found nothing
    position: np.ndarray  # [..., relay]

    def of(self, placements: int | list[int]) -> "_Unconstrained":
        return _Unconstrained(*(each[placements] for each in self))


class PriceDriven:
    """Operates placements of batteries that all follow `schedule`, `[year, interval]`, a share of their rating.

    A schedule `[year, interval, battery]` gives each battery of a placement its own.

    Every OPF is first solved without the network's limits. Only those that break or near a limit are solved again
    under them. Intervals that are equal in all years share a *slot*, and are solved once.
    """

    def __init__(self, case: Case, schedule: np.ndarray, engine: str) -> None:
        self.case = case
        self.schedule = schedule
        self.engine = engine
        self._shares = schedule if schedule.ndim == 3 else schedule[..., None]
        self._slot_of, self.interval_of_slot = _slots(case, self._shares)
        self.unconstrained = UnconstrainedSolver(case, self._shares, self.interval_of_slot)

    def problems(
        self, placement: Placement, year: np.ndarray, interval: np.ndarray, sizes_mw: np.ndarray | None = None
    ) -> Problems:
        """The OPFs of these years and intervals; with `sizes_mw`, `[problem, battery]`, at other powers.

        Each minimises the import, plus the curtailment weighted by its price over the mean energy price. Only the
        system pays for the energy that replaces what is curtailed.
        """
        case, plants = self.case, len(self.case.plants.node)
        devices = case.devices(placement, scheduled=False)
        sizes_mw = devices.rating_mva[plants:] if sizes_mw is None else sizes_mw
        battery_mw = self._shares[year, interval] * sizes_mw
        p_mw = np.hstack([case.plant_mw[interval], battery_mw])[:, None]
        curtailment_weight = np.zeros(p_mw.shape)
        if devices.curtailable.any():
            curtailment_weight[..., :plants] = case.curtailment_price / mean_price_per_mwh(case)
            if case.accounting.perspective is not Perspective.SYSTEM:
                curtailment_weight[..., :plants] -= 1.0
        problems = Problems(
            section=case.section,
            devices=devices,
            injection_mva=case.injection_mva(year, interval)[:, None],
            p_mw=p_mw,
            price=np.ones((len(year), 1)),
            curtailment_price=curtailment_weight,
            max_import_mw=case.max_import_mw,
            reduction=self._reduction(year, interval),
            rating_factor=case.ratings_in(interval[:, None]),
        )
        if needs_allowance(case, placement):
            return within_allowance(problems, solve_intervals(self.problems((), year, interval), self.engine))
        return problems

    def _reduction(self, year: np.ndarray, interval: np.ndarray) -> LoadReduction | None:
        """Load reduction is weighted like curtailment. Only the system saves the energy that is not delivered."""
        case = self.case
        if case.reducible is None:
            return None
        weight = case.reducible.price_per_mwh / mean_price_per_mwh(case)
        if case.accounting.perspective is not Perspective.SYSTEM:
            weight = weight + 1.0
        return case.reduction(year[:, None], interval[:, None], np.maximum(weight, _LEAST_REDUCTION_WEIGHT))

    def operate(self, placements: Sequence[Placement], until: Until) -> list[YearlyOperation]:
        """Each placement's operation in all years of the case."""
        size = 1 if until is Until.END else max(1, _CELLS_AT_ONCE // self.schedule.size)
        groups = (placements[start : start + size] for start in range(0, len(placements), size))
        return [operation for group in groups for operation in self._operate_together(group, until)]

    def _operate_together(self, placements: Sequence[Placement], until: Until) -> list[YearlyOperation]:
        keeps_set_points = until is Until.END
        import_mw, excess, q_share, position = self._solve_unconstrained(placements, keeps_set_points)
        if np.isfinite(self.case.max_import_mw):
            excess = np.maximum(excess, import_mw - self.case.max_import_mw)
        is_open = np.ravel(_nears_a_limit(excess).any(axis=(1, 2))) | keeps_set_points
        found = _Unconstrained(import_mw, excess, position)
        probed = self._probe(placements, np.flatnonzero(is_open), found) if until is Until.ANY_VIOLATION else {}
        settled_costs = iter(self._settled_costs(list(compress(placements, ~is_open)), import_mw[~is_open]))
        no_cost = np.full(self.case.years, np.nan)
        operations = []
        for index, placement in enumerate(placements):
            if not is_open[index]:
                operations.append(YearlyOperation(next(settled_costs)))
            elif index in probed:
                operations.append(YearlyOperation(no_cost, probed[index]))
            elif keeps_set_points:
                by_slot = self._set_points(placement, found.of(index), q_share)
                operations.append(self._trace(placement, by_slot, found.of(index)))
            else:
                operations.append(self._settle(placement, found.of(index), until))
        return operations

    def _settled_costs(self, placements: Sequence[Placement], import_mw: np.ndarray) -> np.ndarray:
        """The costs, `[placement, year]`, where no limit is near and only the imports `[..., slot]` are known."""
        import_mw = import_mw.take(self._slot_of, axis=2)
        if self.case.accounting.perspective is Perspective.SYSTEM:
            return self.case.prices.yearly_cost(import_mw)
        battery_mw = np.array([self._battery_mw(placement) for placement in placements])
        battery_mw = battery_mw.reshape(len(placements), *self._shares.shape)
        nothing_curtailed = np.zeros((1, self.schedule.shape[1], self.case.plants.curtailable.sum()))
        return yearly_cost(self.case, Metered(import_mw, battery_mw, nothing_curtailed))

    def _battery_mw(self, placement: Placement) -> np.ndarray:
        """The net discharge, `[year, interval, battery]`. Batteries that share a schedule count as one."""
        sizes_mw = np.array([power_mw for _, power_mw in placement])
        return np.asarray(self._shares * (sizes_mw if self._shares.shape[2] > 1 else sizes_mw.sum()))

    def _solve_unconstrained(self, placements: Sequence[Placement], keeps_set_points: bool) -> UnconstrainedOptima:
        """`[placement, year, slot]`. The Ipopt engine leaves all problems to the constrained solve."""
        if self.engine == "batch":
            return self.unconstrained.solve(list(map(self.case.placed, placements)), keeps_set_points)
        shape = (self.case.years, len(self.interval_of_slot))
        import_mw, excess = np.full((2, len(placements), *shape), np.nan)
        section = self.case.section
        position = saved_positions(section.relays, import_mw.shape)
        return UnconstrainedOptima(import_mw, excess, np.zeros((*shape, section.connection_count)), position)

    def _probe(self, placements: Sequence[Placement], chosen: np.ndarray, free: _Unconstrained) -> dict[int, Violation]:
        """Try a block of each chosen placement's likely worst problems, which discards most that are infeasible."""
        case = self.case
        if self.engine != "batch" or case.plants.curtailable.any() or case.reducible or len(case.section.held_nodes):
            return {}
        by_unit_count: dict[int, list[int]] = {}
        for index in chosen.tolist():
            by_unit_count.setdefault(len(placements[index]), []).append(index)
        size = max(1, _CELLS_AT_ONCE // (WIDTH * len(case.section.nodes)))
        violations: dict[int, Violation] = {}
        for indices in by_unit_count.values():
            for group in (indices[start : start + size] for start in range(0, len(indices), size)):
                found = self._probe_together([placements[index] for index in group], free.of(group))
                violations |= {group[position]: violation for position, violation in found.items()}
        return violations

    def _probe_together(self, placements: list[Placement], free: _Unconstrained) -> dict[int, Violation]:
        """One call for placements with equally many units. Each fills the lanes of one block."""
        plants, excess, slots = self.case.plants, free.excess, free.excess.shape[2]
        worst_first = np.argsort(-excess.reshape(len(placements), -1), axis=1)
        probed = worst_first[:, np.minimum(_PROBED_RANKS, worst_first.shape[1] - 1)]
        year, slot = np.divmod(probed.ravel(), slots)
        interval = self.interval_of_slot[slot]
        units = (
            np.array(list(map(self.case.placed, placements)))
            .repeat(WIDTH, axis=0)
            .reshape(len(year), len(placements[0]), 2)
        )
        nodes, sizes_mw = units[..., 0].astype(int), units[..., 1]
        variants = Variants(
            np.hstack([np.tile(plants.node, (len(year), 1)), nodes]),
            np.hstack([np.tile(plants.rating_mva, (len(year), 1)), sizes_mw]),
        )
        problems = self.problems(placements[0], year, interval, sizes_mw)
        at = (np.arange(len(placements)).repeat(WIDTH), year, slot)
        solution = solve_constrained(replace(problems, position=free.position[at][:, None]), variants=variants)
        is_proven = solution.status == Status.INFEASIBLE.value
        if relays := problems.section.relays:
            # Only where the relays have no other way to go is this the verdict that `solve_intervals` would give.
            idle = flow_at_rest(problems.section, given_power_mva(problems, variants))
            is_proven &= np.isfinite(excess[at]) & (idle.position == solution.position).all(axis=(1, 2))
            is_proven &= solution.outside_band_pu(relays)[:, 0] == 0
        excess_by_block = np.where(is_proven, solution.excess, -1.0).reshape(len(placements), WIDTH)
        failed_blocks = np.flatnonzero(excess_by_block.max(axis=1) > 0)
        worst_problems = failed_blocks * WIDTH + excess_by_block[failed_blocks].argmax(axis=1)
        return {
            block: Violation.of(solution, problem, year[problem], interval[problem])
            for block, problem in zip(failed_blocks.tolist(), worst_problems.tolist(), strict=True)
        }

    def _set_points(self, placement: Placement, free: _Unconstrained, q_share: np.ndarray) -> SetPoints:
        """The unconstrained optima by slot. Converters at one node share their reactive power by their headroom."""
        devices, plants = self.case.devices(placement, scheduled=False), len(self.case.plants.node)
        shape = free.import_mw.shape
        p_mw = np.empty((*shape, len(devices.node)))
        p_mw[..., :plants] = self.case.plant_mw[self.interval_of_slot]
        p_mw[..., plants:] = self._shares[:, self.interval_of_slot] * devices.rating_mva[plants:]
        q_mvar = q_share[..., devices.node] * reactive_room_mvar(devices.rating_mva, p_mw) * devices.reactive
        return SetPoints(
            feasible=np.ones(shape, dtype=bool),
            import_mw=free.import_mw,
            p_mw=p_mw,
            q_mvar=q_mvar,
            held_q_mvar=np.zeros((*shape, len(self.case.section.held_nodes))),
            reduced_mw=np.zeros((*shape, self.case.reducible_count)),
            position=free.position.copy(),
            **nothing_sold(shape, 0, len(placement), len(devices.node)),
        )

    def _settle(self, placement: Placement, free: _Unconstrained, until: Until) -> YearlyOperation:
        """The costs up to the first violation."""
        import_mw = np.where(_nears_a_limit(free.excess), np.nan, free.import_mw)
        curtailed_mw = np.zeros((*import_mw.shape, self.case.plants.curtailable.sum()))
        reduced_mw = np.zeros((*import_mw.shape, self.case.reducible_count))
        violation, by_ipopt = None, 0
        for at, solution, violation in self._solve_near_limits(placement, free, until):
            import_mw[at] = np.where(solution.status == Status.OPTIMAL.value, solution.import_mw[:, 0], np.nan)
            curtailed_mw[at] = self._curtailed_mw(solution.p_mw[:, 0], at[1])
            reduced_mw[at] = solution.reduced_mw[:, 0]
            by_ipopt += int(solution.by_ipopt.sum())
            if violation:
                break
        slots = self._slot_of
        metered = Metered(
            import_mw[:, slots], self._battery_mw(placement), curtailed_mw[:, slots], reduced_mw[:, slots]
        )
        return YearlyOperation(yearly_cost(self.case, metered), violation, by_ipopt)

    def _trace(self, placement: Placement, by_slot: SetPoints, free: _Unconstrained) -> YearlyOperation:
        """All set-points and costs. `by_slot` holds the unconstrained ones, and is overwritten near limits."""
        first_violation, by_ipopt = None, 0
        for at, solution, violation in self._solve_near_limits(placement, free, Until.END):
            by_slot.feasible[at] = solution.status == Status.OPTIMAL.value
            by_slot.import_mw[at] = solution.import_mw[:, 0]
            by_slot.p_mw[at] = solution.p_mw[:, 0]
            by_slot.q_mvar[at] = solution.q_mvar[:, 0]
            by_slot.held_q_mvar[at] = solution.held_q_mvar[:, 0]
            by_slot.reduced_mw[at] = solution.reduced_mw[:, 0]
            by_slot.position[at] = solution.position[:, 0]
            by_ipopt += int(solution.by_ipopt.sum())
            first_violation = first_violation or violation
        by_interval = SetPoints(*(each[:, self._slot_of] for each in by_slot))
        metered = Metered.in_full(self.case, placement, by_interval)
        cost = np.where(by_slot.feasible.all(axis=1), yearly_cost(self.case, metered), np.nan)
        streams = operating_streams(self.case, metered)
        return YearlyOperation(cost, first_violation, by_ipopt, by_interval, streams=streams)

    def _solve_near_limits(
        self, placement: Placement, free: _Unconstrained, until: Until
    ) -> Iterator[tuple[tuple[np.ndarray, np.ndarray], Solution, Violation | None]]:
        """Solve the problems that near a limit under all limits, some thousands at a time.

        Yields their years and slots, their solution, and the violation among them that says most.
        """
        years, slots, ranks = _likely_worst_first(free.excess, until)
        for start in range(0, len(years), _PROBLEMS_AT_ONCE):
            year, slot, rank = (each[start : start + _PROBLEMS_AT_ONCE] for each in (years, slots, ranks))
            interval = self.interval_of_slot[slot]
            problems = self.problems(placement, year, interval)
            position = np.where(np.isnan(free.excess[year, slot, None]), UNKNOWN, free.position[year, slot])
            solution = solve_intervals(problems, self.engine, None if until is Until.END else rank, position[:, None])
            failed = first_failure(solution, rank)
            violation = None if failed is None else Violation.of(solution, failed, year[failed], interval[failed])
            yield (year, slot), solution, violation

    def _curtailed_mw(self, p_mw: np.ndarray, slot: np.ndarray) -> np.ndarray:
        """`[..., curtailable plant]`, for set-points `[..., device]` in these slots."""
        return self.case.curtailed_mw(p_mw, self.interval_of_slot[slot])[..., self.case.plants.curtailable]


def _slots(case: Case, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slot of each interval, and the first interval of each slot."""
    total_mva = case.load_mva.sum(axis=1) + case.plant_mw.sum(axis=1)
    slot_of = np.arange(len(total_mva))
    if len(np.unique(total_mva)) < len(total_mva):  # measured series seldom repeat, and their traits are large
        slot_of_traits: dict[bytes, int] = {}
        traits = _traits(case, shares)
        slot_of = np.array([slot_of_traits.setdefault(row.tobytes(), len(slot_of_traits)) for row in traits])
    intervals = np.unique(slot_of, return_index=True)[1]
    if not case.section.relays:
        return slot_of, intervals
    # All lanes of a block wait while the relays of one step, so intervals with like voltages are put together.
    fed_mva = case.injection_mva(np.array(case.years // 2), intervals).sum(axis=1) + case.plant_mw[intervals].sum(
        axis=1
    )
    order = np.argsort(fed_mva.real + _REACTIVE_EFFECT * fed_mva.imag, kind="stable")
    return np.argsort(order)[slot_of], intervals[order]


def _traits(case: Case, shares: np.ndarray) -> np.ndarray:
    """All that the OPFs of an interval depend on, `[interval, trait]`."""
    parts = [case.load_mva, case.other_mva, case.plant_mw, case.rating_factor, shares.swapaxes(0, 1)]
    if loads := case.reducible:
        parts += [loads.load_mva, None if loads.most_mw is None else loads.most_mw.swapaxes(0, 1)]
    return np.hstack([part.reshape(len(part), part[0].size) for part in parts if part is not None])


def _nears_a_limit(excess: np.ndarray) -> np.ndarray:
    """Also true where the unconstrained solve has given no number."""
    return ~(excess < -_GUARD)


def _likely_worst_first(excess: np.ndarray, until: Until) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The year, the slot and the engine's rank of each problem that nears a limit, in the order to solve them."""
    year, slot = np.nonzero(_nears_a_limit(excess))
    rank = np.zeros_like(year) if until is Until.ANY_VIOLATION else year
    # A problem on which the unconstrained solve diverged (NaN) may have no power flow at all, so it sorts last.
    order = np.lexsort((-year, -excess[year, slot], rank))
    return year[order], slot[order], rank[order]
