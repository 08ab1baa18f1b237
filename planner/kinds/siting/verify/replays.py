"""Replays: pandapower's power flow at a result's set-points, against the result's figures and the study's limits."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from networks.changes import build
from networks.replay import net_with_injections
from planner.kinds.siting.verify.claims import Snapshots, Table
from planner.kinds.siting.verify.forecasts import element_factors
from planner.kinds.siting.verify.limits import StatedLimits, limits_of
from planner.kinds.siting.verify.local_controls import check_local_controls, in_season, regulation_of, set_study_relays
from planner.kinds.siting.verify.power_flows import BRANCH_TABLES, Flows, Regulation, power_flows
from planner.kinds.siting.verify.reading import SitingResult
from planner.kinds.siting.verify.reserve import at_full_activation
from planner.kinds.siting.verify.rights import as_served, check_rights
from planner.kinds.siting.verify.set_points import devices_in
from planner.kinds.siting.verify.workers import Task
from planner.results.audit import Checklist

THE_IMPORT = ("", -1)  # in place of an element's table and index
_BUSES_AT_ONCE = 6000
_BUSES_IN_A_SAMPLE = 12_000  # times the intervals; this takes under a second
# Rough core time of `power_flows`
_SECONDS_PER_CALL = 0.05
_SECONDS_PER_BUS = 4e-5
_PLACE = ["alternative", "future", "year", "day", "hour"]


def build_upgrades(net: Any, study: Table, names: Collection[str]) -> None:
    """Put these upgrades of the study in place."""
    build(net, [upgrade for upgrade in study["upgrades"] if upgrade["name"] in names])


class Replayer:
    """Makes the tasks that replay a result's snapshots."""

    program = "pandapower"

    def __init__(self, result: SitingResult) -> None:
        self.result = result
        self.out_of_time = 0  # intervals that were not replayed
        self._states: dict[frozenset[str], tuple[Any, StatedLimits]] = {}

    def tasks(self, snapshots: Snapshots, checks: Checklist) -> list[Task]:
        """Each task replays intervals that have the same upgrades in service. Those of the first row come first.

        A row that sells reserve is replayed again at full activation on each side.
        """
        states = [snapshots, *at_full_activation(self.result.study, snapshots)]
        return [task for each in states for task in self._tasks(each, checks)]

    def _tasks(self, snapshots: Snapshots, checks: Checklist) -> list[Task]:
        rows_by_state: dict[frozenset[str], list[int]] = {}
        places = snapshots.rows[["alternative", "future", "year"]].itertuples(index=False)
        has_power_flow = np.isfinite(snapshots.column("import_mw")) & np.isfinite(snapshots.column("min_vm_pu"))
        is_claimed = snapshots.rows["feasible"].to_numpy() | has_power_flow
        for row, (alternative, future, year) in enumerate(places):
            if is_claimed[row]:
                build_years = self.result.build_years(alternative, future)
                in_service = frozenset(name for name, built in build_years.items() if built <= year)
                state = in_service if snapshots.upgrades is None else snapshots.upgrades
                rows_by_state.setdefault(state, []).append(row)
        size = self.intervals_at_once
        return [
            self.task(upgrades, snapshots.take(np.array(rows[first : first + size])), checks)
            for upgrades, rows in rows_by_state.items()
            for first in range(0, len(rows), size)
        ]

    @property
    def intervals_in_a_sample(self) -> int:
        """How many a run's audit can afford."""
        return _BUSES_IN_A_SAMPLE // len(self.result.net.bus)

    @property
    def intervals_at_once(self) -> int:
        """How many one task takes."""
        return max(_BUSES_AT_ONCE // len(self.result.net.bus), 1)

    def task(self, upgrades: frozenset[str], snapshots: Snapshots, checks: Checklist) -> Task:
        """The replay of some intervals with these upgrades in service."""
        return _Replay(self, upgrades, snapshots, checks)

    def excess_at(self, snapshot: Snapshots, element: tuple[str, int]) -> float:
        """By how much one snapshot with its own upgrades breaks an element's limit; NaN if it has no power flow."""
        net, limits = self.state(snapshot.upgrades or frozenset(), snapshot.elements)
        flows = in_season(self.result, net, snapshot, power_flows(net, *self.powers(net, snapshot)))
        if np.isnan(flows.import_mw[0]):
            return np.nan
        excess = excess_of_limits(flows, limits)[0, limited_elements(net).index(element)]
        return -np.inf if np.isnan(excess) else float(excess)

    def powers(self, net: Any, snapshots: Snapshots) -> tuple[np.ndarray, Regulation]:
        """What `power_flows` takes beside the network of a state, to replay these snapshots."""
        snapshots = as_served(snapshots, power_factors(self.result, snapshots))
        regulation = regulation_of(self.result, net, snapshots, partial(fixed_mva_by_bus, self.result, net))
        return _fed_mva(self.result, net, snapshots), regulation

    def state(self, upgrades: frozenset[str], elements: pd.DataFrame) -> tuple[Any, StatedLimits]:
        """The network with these upgrades, in which the elements whose power is given have none, and its limits."""
        if upgrades not in self._states:
            tables, indices, no_power = list(elements["table"]), list(elements["index"]), np.zeros(len(elements))
            net = net_with_injections(self.result.net, tables, indices, no_power, self.result.controlled_gens)
            set_study_relays(net, self.result.study)
            build_upgrades(net, self.result.study, upgrades)
            self._states[upgrades] = net, limits_of(net, self.result.study["network"])
        return self._states[upgrades]


class _Replay(Task):
    """Some intervals of one network state."""

    module = power_flows.__module__

    def __init__(self, replayer: Replayer, upgrades: frozenset[str], snapshots: Snapshots, checks: Checklist) -> None:
        self.replayer = replayer
        self.result = replayer.result
        self.upgrades = upgrades
        self.snapshots = snapshots
        self.checks = checks
        self.seconds = _SECONDS_PER_CALL + _SECONDS_PER_BUS * len(snapshots) * len(self.result.net.bus)

    def work(self, deadline: float) -> Callable[[], Flows]:
        net, _ = self.replayer.state(self.upgrades, self.snapshots.elements)
        fed_mva, regulation = self.replayer.powers(net, self.snapshots)
        is_number = np.isfinite(fed_mva).all(axis=1)
        self.checks.compare("replay_import_mw", np.where(is_number, 0, np.nan), self.snapshots.place)
        return partial(power_flows, net, np.where(np.isfinite(fed_mva), fed_mva, 0), regulation)

    def skip(self) -> None:
        self.replayer.out_of_time += len(self.snapshots)

    def finish(self, flows: Flows) -> None:
        snapshots, checks = self.snapshots, self.checks
        converged = np.isfinite(flows.import_mw)
        for row in np.flatnonzero(~converged).tolist():
            if snapshots.rows["feasible"][row]:
                checks.disagree("power flow", f"pandapower finds no power flow for {snapshots.place(row)}")
            else:
                checks.leave_out("infeasible intervals for which pandapower finds no power flow")
        checks.counts["activations_replayed" if snapshots.activation else "replayed"] += int(converged.sum())
        snapshots = snapshots.take(np.flatnonzero(converged))
        flows = Flows(*(values[converged] for values in flows))
        net, limits = self.replayer.state(self.upgrades, snapshots.elements)
        flows = in_season(self.result, net, snapshots, flows)
        check_local_controls(self.result, net, snapshots, flows, checks)
        if not snapshots.activation:
            self._compare_figures(snapshots, flows, limits)
            self._compare_hardest_day(net, snapshots, flows)
        self._check_limits(net, snapshots, flows, limits)
        check_rights(self.result, snapshots, power_factors(self.result, snapshots), self.upgrades, checks)

    def _compare_figures(self, snapshots: Snapshots, flows: Flows, limits: StatedLimits) -> None:
        """A result's extremes are over the buses and branches that have a limit."""
        has_band = np.isfinite(limits.min_vm_pu + flows.vm_pu)
        is_rated = np.isfinite(limits.max_loading_percent + flows.loading_percent)
        replayed = [
            ("replay_import_mw", "import_mw", flows.import_mw),
            ("replay_vm_pu", "min_vm_pu", flows.vm_pu.min(axis=1, where=has_band, initial=np.inf)),
            ("replay_vm_pu", "max_vm_pu", flows.vm_pu.max(axis=1, where=has_band, initial=0)),
            ("replay_loading_percent", "max_loading_percent", flows.loading_percent.max(1, where=is_rated, initial=0)),
        ]
        for name, column, values in replayed:
            self.checks.compare(name, np.abs(snapshots.column(column) - values), snapshots.place)
        if "losses_mw" in snapshots.rows:
            net, _ = self.replayer.state(self.upgrades, snapshots.elements)
            fed_mva, regulation = self.replayer.powers(net, snapshots)
            losses_mw = flows.import_mw + regulation.power_mva(fed_mva, flows.vm_pu).real.sum(axis=1)
            self.checks.compare(
                "replay_import_mw",
                np.abs(snapshots.column("losses_mw") - losses_mw),
                lambda row: f"the losses of {snapshots.place(row)}",
            )

    def _compare_hardest_day(self, net: Any, snapshots: Snapshots, flows: Flows) -> None:
        """hardest_day.csv has every voltage and loading of some of these intervals."""
        if "hardest_day" not in self.result.tables:
            return
        states = self.result.tables["hardest_day"].merge(snapshots.rows[_PLACE].reset_index(names="row"), on=_PLACE)
        first_branch = 0
        for table in ("bus", *BRANCH_TABLES):
            own = states[states["table"] == table]
            row, position = own["row"].to_numpy(), net[table].index.get_indexer(own["index"])
            if table == "bus":
                name, values = "replay_vm_pu", flows.vm_pu[row, position]
            else:
                name, values = "replay_loading_percent", flows.loading_percent[row, first_branch + position]
                first_branch += len(net[table])

            def place(at: int, own: pd.DataFrame = own) -> str:
                return f"{own['element'].iloc[at]} of {snapshots.place(own['row'].iloc[at])}"

            self.checks.compare(name, np.abs(own["value"].to_numpy() - values), place)

    def _check_limits(self, net: Any, snapshots: Snapshots, flows: Flows, limits: StatedLimits) -> None:
        """Every interval that is called feasible keeps them."""
        excess = excess_of_limits(flows, limits)
        applies = snapshots.rows["feasible"].to_numpy()[:, None] & ~np.isnan(excess)

        def place(row: int, column: int) -> str:
            table, index = limited_elements(net)[column]
            return f"the limit of {f'{table} {index}' if table else 'the import'} under {snapshots.place(row)}"

        self.checks.compare("replay_excess", np.where(applies, excess, 0), place)


def excess_of_limits(flows: Flows, limits: StatedLimits) -> np.ndarray:
    """By how much each limit is broken, `[row, element]`. Dead and unlimited elements have NaN."""
    return np.column_stack(
        [
            np.fmax(limits.min_vm_pu - flows.vm_pu, flows.vm_pu - limits.max_vm_pu),
            (flows.loading_percent - limits.max_loading_percent) / 100,
            flows.import_mw - limits.max_import_mw,
        ]
    )


def limited_elements(net: Any) -> list[tuple[str, int]]:
    """The table and index of each column of `excess_of_limits`."""
    return [*((table, index) for table in ("bus", *BRANCH_TABLES) for index in net[table].index), THE_IMPORT]


def _fed_mva(result: SitingResult, net: Any, snapshots: Snapshots) -> np.ndarray:
    """The power of all loads, generators and batteries, `[row, bus]`."""
    fed_mva = fixed_mva_by_bus(result, net, snapshots)
    for device in devices_in(result, snapshots):
        fed_mva[:, net.bus.index.get_loc(device.bus)] += device.power_mva
    return fed_mva


def fixed_mva_by_bus(result: SitingResult, net: Any, snapshots: Snapshots) -> np.ndarray:
    """The power of the elements that have no set-points, `[row, bus]`."""
    fed_mva = np.zeros((len(snapshots), len(net.bus)), dtype=complex)
    fixed_mva = snapshots.fixed_mva[snapshots.moment] * power_factors(result, snapshots)
    for table, elements in snapshots.elements.groupby("table"):
        if table in net:  # the source inside an xward has no table, and no power
            buses = net.bus.index.get_indexer(net[table].loc[elements["index"], "bus"])
            np.add.at(fed_mva.T, buses, fixed_mva.T[elements.index])
    return fed_mva


def power_factors(result: SitingResult, snapshots: Snapshots) -> np.ndarray:
    """What multiplies the power of each element, `[row, element]`."""
    growth = np.where(snapshots.elements["grows"].to_numpy(bool), _load_factors(result, snapshots)[:, None], 1)
    return growth * element_factors(result, snapshots.rows, snapshots.elements)


def _load_factors(result: SitingResult, snapshots: Snapshots) -> np.ndarray:
    """`[row]`: by the study's own growth, wherever the folder describes the future."""
    factors = snapshots.column("load_multiplier").copy()
    for future, years in snapshots.rows.groupby("future")["year"]:
        if growth := result.growth(future):
            factors[years.index] = growth.load[years.to_numpy() - 1]
    return factors
