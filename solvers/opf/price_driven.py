"""A case under a given storage schedule: one OPF for each distinct interval of each year."""

from collections.abc import Sequence

import numpy as np

from solvers.lanes import WIDTH, scratch, to_lanes
from solvers.opf.case import Breach, Case, Layout, Operation, Trace, Until
from solvers.opf.engine import first_failure, solve_intervals
from solvers.opf.factors import factorised
from solvers.opf.free import Answers, Demand, Sites, room_needed, solve_free
from solvers.opf.problem import Problems, reactive_room_mvar
from solvers.schedule import Battery, drawn_energy_h
from solvers.status import Status

# The first path stops at this change of any voltage; its import is then exact to about the square of it. Problems
# that end within the guard of a limit go to the second path, which converges fully.
_TOLERANCE_PU, _TRACE_TOLERANCE_PU, _GUARD = 1e-5, 1e-8, 5e-5
_PROBLEMS_AT_ONCE = 4096
_CELLS_AT_ONCE = 2**17


class PriceDriven:
    """Operates layouts of batteries that all follow `schedule`, `[year, interval]`, a share of their rating."""

    def __init__(self, case: Case, battery: Battery, schedule: np.ndarray, engine: str) -> None:
        self.case, self.schedule, self.engine = case, schedule, engine
        days = schedule.reshape(len(schedule), -1, case.steps_per_day)
        self._drawn_h = (
            drawn_energy_h(days, battery) @ case.prices.hours[:: case.steps_per_day] * case.steps_per_day / 24
        )
        traits = np.hstack([case.load_mva, case.other_mva, case.plant_mw, schedule.T])
        known: dict[bytes, int] = {}
        self._slot_of = np.array([known.setdefault(row.tobytes(), len(known)) for row in traits])
        self._interval_of = np.unique(self._slot_of, return_index=True)[1]
        self._prepare_first_path()

    @property
    def distinct_intervals(self) -> int:
        """OPFs to solve in each year."""
        return len(self._interval_of)

    def _prepare_first_path(self) -> None:
        case, plants, distinct = self.case, self.case.plants, self._interval_of
        other = case.other_mva[distinct].astype(complex)
        np.add.at(other.T, plants.node, case.plant_mw[distinct].T)
        self._plant_nodes = np.unique(plants.node[plants.reactive])
        room = reactive_room_mvar(plants.rating_mva, case.plant_mw[distinct]) * plants.reactive
        self._demand = Demand(
            load=to_lanes(case.load_mva[distinct].astype(complex)),
            other=to_lanes(other),
            load_factor=np.array(case.load_factor, dtype=float),
            schedule=to_lanes(self.schedule.T[distinct]),
            plant_room=to_lanes(room @ (plants.node[:, None] == self._plant_nodes)),
        )

    def problems(self, layout: Layout, year: np.ndarray, interval: np.ndarray) -> Problems:
        """The OPFs of these years and intervals."""
        case, devices = self.case, self.case.devices(layout, scheduled=False)
        plants = len(case.plants.node)
        p_mw = np.hstack([case.plant_mw[interval], self.schedule[year, interval, None] * devices.rating_mva[plants:]])
        weight = np.zeros(p_mw.shape)
        if devices.curtailable.any():
            weight[:, :plants] = case.curtailment_price / (np.abs(case.prices.energy).mean() or 1.0)
        injection = case.injection_mva(year, interval)[:, None]
        price = np.ones((len(year), 1))
        return Problems(
            case.section, devices, injection, p_mw[:, None], price, weight[:, None], None, case.max_import_mw
        )

    def operate(self, layouts: Sequence[Layout], until: Until, first_year: int = 0) -> list[Operation]:
        """Each layout's operation from a year on."""
        cells = len(self.schedule) * len(self._slot_of)
        size = 1 if until is Until.END else max(1, _CELLS_AT_ONCE // cells)
        operations = []
        for start in range(0, len(layouts), size):
            chunk = layouts[start : start + size]
            import_mw, excess, q_share = self.first_path(chunk, until is Until.END, first_year)
            unsure = ~((excess < -_GUARD) & (import_mw < self.case.max_import_mw - _GUARD))
            unsure[:, :first_year] = False
            costs = self.case.prices.yearly_cost(import_mw[..., self._slot_of])
            for index, (layout, open_problems) in enumerate(zip(chunk, np.ravel(unsure.any(axis=(1, 2))), strict=True)):
                drawn_h = self._drawn_h[None].repeat(len(layout), axis=0)
                if open_problems or until is Until.END:
                    trace = self._trace(layout, q_share) if until is Until.END else None
                    operations.append(
                        self._second_path(layout, import_mw[index], excess[index], unsure[index], until, drawn_h, trace)
                    )
                else:
                    operations.append(Operation(costs[index], None, drawn_h, 0, None))
        return operations

    def first_path(
        self, layouts: Sequence[Layout], traced: bool = False, first_year: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The import and the tightest limit's excess, `[layout, year, slot]`, with the network's limits left out.

        If traced, also the share of the reactive room that is used, `[year, slot, node]`.
        """
        section, network, demand = self.case.section, factorised(self.case.section), self._demand
        years, blocks, slots = len(self.schedule), len(demand.load), self.distinct_intervals
        nodes = np.array(
            list(dict.fromkeys([*self._plant_nodes.tolist(), *(node for layout in layouts for node, _ in layout)])),
            dtype=np.uint32,
        )
        answers = Answers(
            np.full((len(layouts), years, blocks, WIDTH), np.nan),
            np.full((len(layouts), years, blocks, WIDTH), np.nan),
            np.zeros((int(traced), years, blocks, len(nodes), WIDTH)),
        )
        if self.engine == "batch" and network.usable and not len(section.held_nodes):
            site_of_node = {node: site for site, node in enumerate(nodes.tolist())}
            units = max(map(len, layouts))
            table = np.array(
                [[(site_of_node[node], mw) for node, mw in each] + [(0, 0)] * (units - len(each)) for each in layouts],
                dtype=float,
            ).reshape(len(layouts), units, 2)
            sites = Sites(
                nodes, network.loss_curvature(nodes).real.copy(), table[..., 0].astype(np.int64), table[..., 1].copy()
            )
            controls = len(self._plant_nodes) + units
            solve_free(
                network.factors,
                network.limits,
                demand,
                sites,
                first_year,
                _TRACE_TOLERANCE_PU if traced else _TOLERANCE_PU,
                answers,
                scratch(room_needed(len(section.nodes), controls)),
                np.zeros(controls, np.int64),
                np.zeros((controls, controls)),
            )
        q_share = np.zeros((years * traced, slots, len(section.nodes)))
        if traced:
            q_share[..., nodes] = (
                answers.q_share[0].transpose(0, 1, 3, 2).reshape(years, blocks * WIDTH, len(nodes))[:, :slots]
            )
        import_mw, excess = (each.reshape(len(layouts), years, -1)[..., :slots] for each in answers[:2])
        return import_mw, excess, q_share

    def _trace(self, layout: Layout, q_share: np.ndarray) -> Trace:
        """The first path's set-points by slot. Converters at one node share their reactive power by their room."""
        devices, (years, slots, _) = self.case.devices(layout, scheduled=False), q_share.shape
        plants = len(self.case.plants.node)
        p_mw = self.schedule[:, self._interval_of, None] * devices.rating_mva
        p_mw[..., :plants] = self.case.plant_mw[self._interval_of]
        q_mvar = q_share[..., devices.node] * reactive_room_mvar(devices.rating_mva, p_mw) * devices.reactive
        held = np.zeros((years, slots, len(self.case.section.held_nodes)))
        return Trace(np.ones((years, slots), dtype=bool), np.empty(0), p_mw, q_mvar, held)

    def _second_path(
        self,
        layout: Layout,
        import_mw: np.ndarray,
        excess: np.ndarray,
        unsure: np.ndarray,
        until: Until,
        drawn_h: np.ndarray,
        trace: Trace | None,
    ) -> Operation:
        """Solve the unsure problems under all limits, the likely worst first. `import_mw` is changed."""
        case = self.case
        year, slot = np.nonzero(unsure)
        rank = year * (until is not Until.ANY_BREACH)
        # A problem on which the first path diverged (NaN) may have no power flow at all, so it sorts last.
        worst = np.maximum(excess[year, slot], import_mw[year, slot] - case.max_import_mw)
        order = np.lexsort((-year, -worst, rank))
        year, slot, rank = year[order], slot[order], rank[order]
        import_mw[unsure] = np.nan
        curtailment, breach, by_ipopt = np.zeros(import_mw.shape), None, 0
        # Most layouts that break a limit show it in their first few problems.
        edges = [0, *range(WIDTH, len(year), _PROBLEMS_AT_ONCE), len(year)] if len(year) else []
        for part in map(slice, edges, edges[1:]):
            at, interval = (year[part], slot[part]), self._interval_of[slot[part]]
            solution = solve_intervals(
                self.problems(layout, year[part], interval), self.engine, None if trace else rank[part]
            )
            optimal = solution.status == Status.OPTIMAL
            import_mw[at] = solution.import_mw[:, 0] if trace else np.where(optimal, solution.import_mw[:, 0], np.nan)
            by_ipopt += int(solution.by_ipopt.sum())
            if case.plants.curtailable.any():
                curtailment[at] = case.curtailment_cost(solution.p_mw[:, 0], interval) / case.prices.hours[interval]
            if trace:
                trace.feasible[at], trace.held_q_mvar[at] = optimal, solution.held_q_mvar[:, 0]
                trace.p_mw[at], trace.q_mvar[at] = solution.p_mw[:, 0], solution.q_mvar[:, 0]
            failed = first_failure(solution, rank[part])
            if failed is not None and not (breach and breach.proven):
                breach = Breach.of(solution, failed, year[part][failed], interval[failed])
            if breach and breach.proven and not trace:
                break
        if breach and until is Until.ANY_BREACH:
            return Operation(np.full(len(import_mw), np.nan), breach, drawn_h, by_ipopt, None)
        slots = self._slot_of
        cost = case.prices.yearly_cost(import_mw[:, slots]) + curtailment[:, slots] @ case.prices.hours
        if trace:
            cost[~trace.feasible.all(axis=1)] = np.nan
            trace = Trace(
                *(each[:, slots] for each in (trace.feasible, import_mw, trace.p_mw, trace.q_mvar, trace.held_q_mvar))
            )
        return Operation(cost, breach, drawn_h, by_ipopt, trace)
