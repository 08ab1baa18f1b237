"""The cost of operation at every node of the plan graph: solved where it has mattered, and bounded elsewhere."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from planner.kinds.siting.inputs.investments import Terms
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.plans.alternatives import standard_or
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.loss_bounds import has_convex_losses, loss_bound
from planner.kinds.siting.plans.lower_bounds import lower_bounds
from planner.kinds.siting.plans.timed_space import TimedSpace

_Value = TypeVar("_Value")
Node = tuple[int, int, int, int]  # the year, the future's column, the placement and the state

SECONDS_PER_CALL = 1e-3  # nominal, beside those of the OPFs
_BOUND_TOLERANCE = 1e-7  # relative
_IPOPT_SECONDS = 5e-3  # nominal, for one port in one interval of a problem that the batch engine could not settle
_LOSS_BOUND_SHARE = 0.5  # of the time that a node takes
_FAR_BELOW = 100  # times the dearest year: a stand-in for minus infinity


class Duty(NamedTuple):
    """How the batteries are taken to be used at every node. The default is the one that gives lower bounds."""

    health: float = 1.0
    wear_price_per_mwh: float | None = None  # None for the lowest; any other is added to the cost
    share_of_full_duty: float = 0.0  # the cycles by which owning a battery is priced


class _SectionCosts:
    """The nodes of one section. Its placements and states are the distinct parts of the whole network's."""

    def __init__(self, pricer: Pricer, space: TimedSpace, section: int, duty: Duty) -> None:
        self._pricer, self._duty, self._space = pricer, duty, space
        network, storage = pricer.inputs.network, pricer.inputs.study.storage
        self.conditions = [pricer.conditions(section, future) for future in pricer.futures]
        is_own = [network.section_of(unit.bus) == section for unit in space.units]
        self.placements, self.placement_of = _distinct(tuple(filter(is_own.__getitem__, p)) for p in space.placements)
        self.states, self.state_of = _distinct(
            tuple(each for each in state if network.section_of_upgrade[each] == section) for state in space.states
        )
        # NaN where it is not solved, and infinite where it is infeasible.
        self.cost = np.full((pricer.inputs.years, len(self.conditions), len(self.placements), len(self.states)), np.nan)
        self.nominal_seconds = self.conditions[0].nominal_seconds / pricer.inputs.years + SECONDS_PER_CALL

        own_units = [unit for unit, is_here in zip(space.units, is_own, strict=True) if is_here]
        self._nodes = list(dict.fromkeys(network.node_of(unit.bus) for unit in own_units))
        durations_h, duration_of = _distinct(unit.terms.hours(storage.duration_h) for unit in space.units)
        self._durations_h = np.array(durations_h)
        self._power_mw = np.zeros((len(self.placements), len(self._nodes), len(durations_h)))
        _, bus_of = _distinct(unit.bus for unit in space.units)
        self._sizes = np.zeros((len(self.placements), bus_of.max(initial=0) + 1, 2))  # the MW and MWh at each bus
        for number, placement in enumerate(self.placements):
            for unit in placement:
                bus, power_mw, _ = space.units[unit]
                self._power_mw[number, self._nodes.index(network.node_of(bus)), duration_of[unit]] += power_mw
                self._sizes[number, bus_of[unit]] = power_mw, power_mw * durations_h[duration_of[unit]]

        self._slack_mw = abs(network.sections[0].no_load_import_mw) if section else 0.0
        by_duration_mw = self._power_mw.sum(axis=1)
        bounds = [lower_bounds(each, by_duration_mw, self._durations_h, self._slack_mw) for each in self.conditions]
        self._lossless = np.stack([each.cost for each in bounds], axis=1)[..., None]
        self._cyclic_lossless = np.stack([each.with_cyclic_days for each in bounds], axis=1)[..., None]
        self._least_losses = np.zeros(self.cost.shape)  # their cost, which adds to either of those two
        is_convex = [has_convex_losses(self.conditions[0].cases[state]) for state in self.states]
        self._lacks_losses = np.tile(is_convex, (*self.cost.shape[:2], 1))  # [year, future, state]
        self.bounds_hold = all(each.are_valid for each in bounds)
        self.has_unconverged = False

    def assets(self, placement: int, state: int) -> Assets:
        """What stands at a node."""
        inputs, duty = self._pricer.inputs, self._duty
        units = [self._space.units[unit] for unit in self.placements[placement]]
        terms = [each.terms for each in units]
        if duty.health < 1:
            terms = [Terms(0, duty.health * each.hours(inputs.study.storage.duration_h)) for each in terms]
        return Assets(
            placement=tuple((inputs.network.node_of(each.bus), each.power_mw) for each in units),
            built=tuple((upgrade, 0) for upgrade in self.states[state]),
            wear_price_per_mwh=(duty.wear_price_per_mwh or self._pricer.model.wear_prices_per_mwh[0]) if units else 0.0,
            terms=standard_or(terms),
        )

    def bound_losses(self, nodes: Iterable[Node]) -> set[tuple[int, int, int]]:
        """Add the losses to the bounds of these nodes with batteries, and of all other placements beside them.

        Gives each year, future and state for which that is new.
        """
        wanted = {(year, future, state) for year, future, placement, state in nodes if placement}
        new = {each for each in wanted if self._lacks_losses[each]}
        for year, future, state in new:
            conditions = self.conditions[future]
            case = conditions.cases[self.states[state]].in_years(slice(year, year + 1))
            if bound := loss_bound(conditions, case, self._nodes, self._durations_h, self._slack_mw):
                saved = (self._power_mw * bound.saved_per_mw).sum(axis=(1, 2))
                self._least_losses[year, future, :, state] = np.maximum(bound.without_batteries - saved, 0)
                self._test_bounds(year, future, state)
            self._lacks_losses[year, future, state] = False
        return new

    def first_to_solve(self, nodes: Iterable[Node]) -> list[Node]:
        """Of these unsolved nodes, those to solve now, or others that may make them needless.

        The year without batteries comes first. Where that fails, a placement is tried one year at a time, and at
        first with the largest batteries at its buses: if those fail, all smaller ones do.
        """
        chosen: dict[Node, None] = {}
        earliest: dict[tuple[int, int, int], int] = {}
        for year, future, placement, state in nodes:
            without_batteries = self.cost[year, future, 0, state]
            if np.isnan(without_batteries):
                chosen[year, future, 0, state] = None
            elif np.isfinite(without_batteries):
                chosen[year, future, placement, state] = None
            else:
                earliest[future, placement, state] = min(year, earliest.get((future, placement, state), year))
        for (future, placement, state), year in earliest.items():
            largest = self._largest_at_same_buses[placement] if self._larger_is_safer else placement
            is_open = np.isnan(self.cost[year, future, largest, state])
            chosen[year, future, largest if is_open else placement, state] = None
        return list(chosen)

    def enter(self, node: Node) -> None:
        """Take a node that has been operated from the ledger."""
        year, future, placement, state = node
        planner, conditions, assets = self._pricer.planner, self.conditions[future], self.assets(placement, state)
        if failure := planner.failure_in(conditions, assets, year):
            self.cost[node] = np.inf
            self.has_unconverged |= not failure.violation.proven
            if failure.violation.proven and self._larger_is_safer:
                is_smaller = (self._sizes <= self._sizes[placement]).all(axis=(1, 2))
                self.cost[year, future, is_smaller & np.isnan(self.cost[year, future, :, state]), state] = np.inf
            return
        known = planner.ledger.years_of(conditions, assets)
        cost = known.cost[year]
        if self._duty.wear_price_per_mwh:
            storage = conditions.storage
            rated_mwh = assets.durations_h(storage.duration_h) * [power_mw for _, power_mw in assets.placement]
            cost += self._duty.wear_price_per_mwh * storage.depth_of_discharge * rated_mwh @ known.cycles[:, year]
        self.cost[node] = cost
        self._test_bounds(year, future, state)

    def _test_bounds(self, year: int, future: int, state: int) -> None:
        """Distrust all bounds if any solved placement of this year, future and state lies below its own."""
        cost = self.cost[year, future, :, state]
        lossless = self._cyclic_lossless if np.isfinite(cost[0]) else self._lossless
        bound = lossless[year, future, :, 0] + self._least_losses[year, future, :, state]
        if (cost < bound - _BOUND_TOLERANCE * np.maximum(np.abs(bound), 1)).any():
            self.bounds_hold = False

    def seconds_in_ipopt(self, node: Node) -> float:
        """The nominal time of the problems that the batch engine left to Ipopt at a node that has been operated."""
        year, future, placement, state = node
        conditions = self.conditions[future]
        problems = self._pricer.planner.ledger.years_of(conditions, self.assets(placement, state)).by_ipopt[year]
        intervals = conditions.today.steps_per_day if conditions.schedule is None else 1
        size = intervals * conditions.today.section.port_count
        return float(_IPOPT_SECONDS * problems * size) if conditions.engine == "batch" else 0.0

    def feasible_nodes(self) -> list[Node]:
        """Those that are solved and keep the limits."""
        return list(zip(*(each.tolist() for each in np.isfinite(self.cost).nonzero()), strict=True))

    def filled(self, is_bound: bool) -> np.ndarray:
        """The costs with bounds where nothing is solved, or else with estimates.

        An estimate lies above its lossless bound by its least losses or, if that is more, by the least that any solved
        node of its year and future does.
        """
        is_feasible = np.isfinite(self.cost)
        if is_bound and self.bounds_hold:
            unsolved = np.where(is_feasible[:, :, :1], self._cyclic_lossless, self._lossless) + self._least_losses
        elif is_bound:
            dearest = max(np.abs(self._lossless).max(), np.abs(self.cost).max(where=is_feasible, initial=1))
            unsolved = self._lossless - _FAR_BELOW * dearest
        else:
            above = self.cost - self._cyclic_lossless
            least = above.min(axis=(2, 3), where=is_feasible, initial=np.inf, keepdims=True)
            least = np.where(np.isfinite(least), least, 0)
            unsolved = self._cyclic_lossless + np.where(
                self._least_losses > 0, np.maximum(least, self._least_losses), least
            )
        return np.where(np.isnan(self.cost), unsolved, self.cost)

    @property
    def _larger_is_safer(self) -> bool:
        """Whether a battery can do all that a smaller one does: not on the analytic schedule, or under a step limit."""
        return self._pricer.model.schedule is None and self.conditions[0].step_limit is None

    @cached_property
    def _largest_at_same_buses(self) -> list[int]:
        buses = [sizes[:, 0].nonzero()[0].tobytes() for sizes in self._sizes]
        largest = {buses[placement]: placement for placement in np.argsort(self._sizes.sum(axis=(1, 2))).tolist()}
        return [largest[each] for each in buses]


class YearCosts:
    """Present costs of operation, `[year, future, placement, state]`, as the sum over the sections."""

    def __init__(self, pricer: Pricer, space: TimedSpace, duty: Duty) -> None:
        self._planner = pricer.planner
        self._sections = [_SectionCosts(pricer, space, n, duty) for n in range(len(pricer.inputs.network.sections))]
        self._present: dict[bool, np.ndarray] = {}
        self.seconds_per_node = max(each.nominal_seconds for each in self._sections)
        self.is_solved = self._solved()

    @property
    def bounds_hold(self) -> bool:
        """Whether the lower bounds are valid in theory, and no solved year has been found below its own."""
        return all(each.bounds_hold for each in self._sections)

    @property
    def has_unconverged(self) -> bool:
        """Whether a year counts as infeasible only because no solver settled it."""
        return any(each.has_unconverged for each in self._sections)

    def present(self, is_bound: bool) -> np.ndarray:
        """The costs, with lower bounds or with estimates where nothing is solved."""
        if is_bound not in self._present:
            total = sum(_spread(each, each.filled(is_bound)) for each in self._sections)
            self._present[is_bound] = total * self._planner.life_cycle.discount[:, None, None, None]
        return self._present[is_bound]

    def advance(self, nodes: Iterable[Node], counts_ipopt: bool = False) -> float:
        """Take a step towards solving these nodes. Gives the nominal seconds that it is worth.

        A proof visits many years at the edge of feasibility, on which Ipopt is slow. It pays for those with
        `counts_ipopt`. The search for a plan does not, since some networks leave every problem to Ipopt.
        """
        nodes, wanted, seconds = list(nodes), [], 0.0
        for section in self._sections:
            unsolved = self._unsolved(section, nodes)
            raised = section.bound_losses(unsolved)
            seconds += _LOSS_BOUND_SHARE * section.nominal_seconds * len(raised)
            # A node whose bound has just risen may no longer matter.
            left = [node for node in unsolved if _without_placement(node) not in raised]
            wanted.append((section, section.first_to_solve(left)))
        seconds += self._solve(wanted)
        if counts_ipopt:
            seconds += sum(section.seconds_in_ipopt(node) for section, solved in wanted for node in solved)
        return seconds

    def solve(self, nodes: Iterable[Node]) -> None:
        """Solve exactly these nodes."""
        nodes = list(nodes)
        self._solve([(each, self._unsolved(each, nodes)) for each in self._sections])

    def check_again(self) -> None:
        """Try all feasible nodes on the days that have joined the study since."""
        self._solve([(each, each.feasible_nodes()) for each in self._sections])

    def rule_out(self, section: int, node: Node) -> bool:
        """Count a section's part of a node as infeasible. False if it was so already."""
        own, (year, future, placement, state) = self._sections[section], node
        at = year, future, own.placement_of[placement], own.state_of[state]
        is_new, own.cost[at] = not np.isinf(own.cost[at]), np.inf
        self._changed()
        return is_new

    def rule_out_like(self, other: "YearCosts") -> None:
        """Count as infeasible what is so in the other table and unsolved in this one."""
        for own, theirs in zip(self._sections, other._sections, strict=True):
            own.cost[np.isnan(own.cost) & np.isinf(theirs.cost)] = np.inf
        self._changed()

    def _unsolved(self, section: _SectionCosts, nodes: list[Node]) -> list[Node]:
        own = ((year, future, int(section.placement_of[p]), int(section.state_of[s])) for year, future, p, s in nodes)
        return [node for node in dict.fromkeys(own) if np.isnan(section.cost[node])]

    def _solve(self, wanted: list[tuple[_SectionCosts, list[Node]]]) -> float:
        years = [
            (section.conditions[future], section.assets(placement, state), [year])
            for section, nodes in wanted
            for year, future, placement, state in nodes
        ]
        self._planner.operate_years(years, "Solving the years that could matter")
        for section, nodes in wanted:
            for node in nodes:
                section.enter(node)
        self._changed()
        return sum(section.nominal_seconds * len(nodes) for section, nodes in wanted)

    def _changed(self) -> None:
        self._present.clear()
        self.is_solved = self._solved()

    def _solved(self) -> np.ndarray:
        return np.logical_and.reduce([_spread(each, ~np.isnan(each.cost)) for each in self._sections])


def _without_placement(node: Node) -> tuple[int, int, int]:
    year, future, _, state = node
    return year, future, state


def _spread(section: _SectionCosts, values: np.ndarray) -> np.ndarray:
    """From a section's nodes to those of the whole network."""
    return values.take(section.placement_of, axis=2).take(section.state_of, axis=3)


def _distinct(values: Iterable[_Value]) -> tuple[list[_Value], np.ndarray]:
    """The distinct values, and the position of each value among them."""
    position: dict[_Value, int] = {}
    positions = np.array([position.setdefault(each, len(position)) for each in values], dtype=int)
    return list(position), positions
