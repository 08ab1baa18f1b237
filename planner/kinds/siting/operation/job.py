"""A siting study made ready to solve: its sections, futures and scenes."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from networks.errors import NetworkError
from networks.sections import Section, split
from networks.upgrade import branches_of, reinforce
from planner.appraisal.economics import Wear, settle_wear, wear_from_cycles
from planner.kinds.options import RunOptions
from planner.kinds.siting.inputs.feeder import Converter, Feeder, feeder_with_net, resolve_feeder
from planner.kinds.siting.inputs.prices import discharge_window, price_notes, prices_in
from planner.kinds.siting.operation.work import Assets, Conditions, Upgrades
from planner.kinds.siting.plans.alternatives import Alternative, subsets
from planner.kinds.siting.study import SitingFuture, SitingStudy
from planner.study.base import study_error
from planner.study.battery import battery_of
from planner.study.common import probabilities_of
from planner.uncertainty.futures import drawn_futures, drawn_futures_notes
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.sqp import solve_blocks
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Case, Placement, Prices
from solvers.opf.problem.problems import Devices
from solvers.simd.jit import is_compiled
from solvers.storage.schedule import analytic_schedule, drawn_energy_h

_OVERSIZED = 3  # times anything that the network carries


class Job:
    """`scenes[section][future]` holds what the workers need; the rest translates between them and the user."""

    def __init__(self, study: SitingStudy, engine: str) -> None:
        self.study, self.feeder = study, resolve_feeder(study)
        self.days, self.grid = self.feeder.days, self.feeder.grid
        self.futures: list[SitingFuture] = drawn_futures(study)
        self.future_names = [future.name for future in self.futures]
        self.probabilities = probabilities_of(self.futures)
        self.notes = [*self.feeder.notes, *drawn_futures_notes(study), *price_notes(study, self.days)]
        self.warnings = [*self.feeder.warnings, *self._size_warnings()]
        self.upgrade_names = [upgrade.name for upgrade in study.upgrades]
        self.days_per_year = float(self.days.count.sum())
        self.schedule, self.wear = self._schedule_and_wear()
        self.prices = [prices_in(study, self.days, future) for future in self.futures]

        # A limit or a price that depends on the total import ties the sections together.
        first = self.prices[0]
        self._whole = study.network.max_import_mw is not None or first.export is not None or first.peak.size > 0
        self.sections = self._split(self.feeder)
        self._with_one_upgrade = [self._upgraded((number,)) for number in range(len(study.upgrades))]
        self._section_of_upgrade = self._locate_upgrades()
        if -1 in self._section_of_upgrade:
            self._whole, self._section_of_upgrade = True, [0] * len(study.upgrades)
            self.sections = self._split(self.feeder)
        buses, nodes = list(self.grid.node_of_bus), np.array(list(self.grid.node_of_bus.values()))
        self._place = {
            bus: (number, node)
            for number, section in enumerate(self.sections)
            for bus, node in zip(buses, section.local(nodes).tolist(), strict=True)
            if node >= 0
        }
        self.scenes = [self._scenes_of(number, engine) for number in range(len(self.sections))]

    def choices(self, alternative: Alternative) -> list[Assets]:
        """An alternative's part in each section."""
        placements: list[Placement] = [()] * len(self.sections)
        upgrades: list[Upgrades] = [()] * len(self.sections)
        for bus, mw in alternative.units:
            section, node = self._place[bus]
            placements[section] += ((node, mw),)
        for upgrade in alternative.upgrades:
            upgrades[self._section_of_upgrade[upgrade]] += (upgrade,)
        return list(map(Assets, placements, upgrades))

    def section_of(self, bus: int) -> int:
        """The section that a bus lies in."""
        return self._place[bus][0]

    def converters(self, section: int, future: int) -> list[Converter]:
        """The generators that the OPF controls there, in the order of the case's plants."""
        named = self.futures[future].generators
        return [
            each
            for each in self.feeder.converters
            if self.section_of(each.bus) == section and (each.element or named is None or each.name in named)
        ]

    def moment(self, interval: int) -> tuple[str, float]:
        """The day and the hour at which an interval starts."""
        day, step = divmod(interval, self.days.steps)
        return self.days.names[day], step * 24 / self.days.steps

    def _size_warnings(self) -> list[str]:
        largest_mw, ratings_mva = max(self.study.alternatives.sizes_mw), self.grid.ends.rating_mva
        peak_mva = np.abs(self.feeder.power_mva).sum(axis=-1).max() + sum(e.rating_mva for e in self.feeder.converters)
        if not 0 < _OVERSIZED * max(peak_mva, ratings_mva.max(initial=0)) < largest_mw:
            return []
        return [
            f"alternatives.sizes_mw: {largest_mw:g} MW is far beyond all the network's branches and its load and "
            f"generation of {peak_mva:.3g} MVA. If the sizes are in kW, divide them by 1,000."
        ]

    def _schedule_and_wear(self) -> tuple[np.ndarray | None, Wear]:
        """The analytic schedule, `[year, interval]`, and the wear; under network dispatch, at a cycle a day."""
        storage, days, years = self.study.storage, self.days, self.study.horizon.years
        if storage.dispatch == "network":
            return None, wear_from_cycles(storage, np.full(years, self.days_per_year), self.days_per_year)
        prices = days.price
        assert prices is not None
        battery, window = battery_of(storage), discharge_window(self.study, days)
        by_health: dict[float, np.ndarray] = {}

        def schedule_at(health: np.ndarray) -> np.ndarray:
            for share in set(health.tolist()) - set(by_health):
                aged = replace(battery, usable_h=battery.usable_h * share)
                by_health[share] = np.array([analytic_schedule(price, aged, window) for price in prices])
            return np.array([by_health[share] for share in health.tolist()])

        def cycles_at(health: np.ndarray) -> np.ndarray:
            depth = drawn_energy_h(schedule_at(health), battery) / battery.usable_h
            return (depth if storage.ageing else depth > 0) @ days.count

        wear = settle_wear(storage, (years,), cycles_at, self.days_per_year)
        return schedule_at(wear.health).reshape(years, -1), wear

    def _split(self, feeder: Feeder) -> list[Section]:
        try:
            return split(feeder.grid, self._whole)
        except NetworkError as error:
            raise study_error(self.study, "network.source", str(error)) from None

    def _upgraded(self, built: Upgrades) -> Feeder:
        net = copy.deepcopy(self.feeder.net)
        for upgrade in (self.study.upgrades[each] for each in built):
            try:
                apply_upgrade(net, upgrade.model_dump())
            except NetworkError as error:
                raise study_error(self.study, f"upgrades[{upgrade.name}]", str(error)) from None
        return feeder_with_net(self.feeder, self.study, net)

    def _reinforced(self, built: Upgrades) -> list[Section]:
        sections = self._split(self._with_one_upgrade[built[0]] if len(built) == 1 else self._upgraded(built))
        if any(len(new.limits.kind) != len(old.limits.kind) for new, old in zip(sections, self.sections, strict=True)):
            problem = "it rates a branch that has no rating now. Give that branch its present rating in the network."
            raise study_error(self.study, f"upgrades[{self.upgrade_names[built[-1]]}]", problem)
        return sections

    def _locate_upgrades(self) -> list[int]:
        """The section that each upgrade changes. One that spans several, which ties them together, gets -1."""
        located = []
        for number, upgrade in enumerate(self.study.upgrades):
            changed = [
                section
                for section, (new, old) in enumerate(zip(self._reinforced((number,)), self.sections, strict=True))
                if (new.limits.weights != old.limits.weights).nnz
                or (new.admittance != old.admittance)[: old.free_count].nnz
            ]
            if not changed:
                raise study_error(
                    self.study, f"upgrades[{upgrade.name}]", "it changes no branch that is supplied. Remove it."
                )
            located.append(changed[0] if len(changed) == 1 else -1)
        return located

    def _can_stand_together(self, built: Upgrades) -> bool:
        """Parallel circuits are alike in pandapower, so one upgrade cannot rate anew a branch that another doubles."""
        return not any(
            a.add_parallel
            and (b.std_type or b.sn_mva or b.max_i_ka)
            and branches_of(self.feeder.net, a.lines, a.trafos) & branches_of(self.feeder.net, b.lines, b.trafos)
            for a, b in permutations((self.study.upgrades[each] for each in built), 2)
        )

    def _scenes_of(self, number: int, engine: str) -> list[Conditions]:
        study, base, injections = self.study, self.sections[number], self.grid.injections
        own = [each for each, section in enumerate(self._section_of_upgrade) if section == number]
        variants = {}
        for built in sorted(
            filter(self._can_stand_together, subsets(own)),
            key=lambda built: sum(study.upgrades[each].cost for each in built),
        ):
            sections = self._reinforced(built) if built else self.sections
            more_mw = sections[0].no_load_import_mw - self.sections[0].no_load_import_mw
            variants[built] = (
                replace(sections[number], no_load_import_mw=base.no_load_import_mw + more_mw) if built else base
            )

        node, power = (
            base.local(injections.node),
            self.feeder.power_mva.reshape(len(self.days.names) * self.days.steps, -1),
        )
        load, other = (np.zeros((len(power), len(base.nodes)), dtype=complex) for _ in range(2))
        for total, chosen in ((load, self.feeder.is_load), (other, ~self.feeder.is_load)):
            np.add.at(total.T, node[chosen & (node >= 0)], power.T[chosen & (node >= 0)])
        costs = {key: 0.0 for key in type(study.storage).model_fields if "cost" in key or "maintenance" in key}
        storage = study.storage.model_copy(update=costs)

        scenes = []
        for index, (future, prices) in enumerate(zip(self.futures, self.prices, strict=True)):
            case = self._case(base, load, other, future, prices, self.converters(number, index))
            cases = {built: replace(case, section=section) for built, section in variants.items()}
            scenes.append(Conditions(cases, storage, self.schedule, self.days_per_year, engine))
        return scenes

    def _case(
        self,
        section: Section,
        load: np.ndarray,
        other: np.ndarray,
        future: SitingFuture,
        prices: Prices,
        plants: list[Converter],
    ) -> Case:
        limit_mw = self.study.network.max_import_mw
        return Case(
            section=section,
            steps_per_day=self.days.steps,
            load_mva=load,
            other_mva=other,
            load_factor=future.load_factors(self.study.horizon),
            plants=Devices(
                node=np.array([self._place[each.bus][1] for each in plants], dtype=int),
                rating_mva=np.array([each.rating_mva for each in plants], dtype=float),
                reactive=np.array([each.reactive_support for each in plants], dtype=bool),
                curtailable=np.array([each.curtailment_price is not None for each in plants], dtype=bool),
                scheduled=np.zeros(len(plants), dtype=bool),
            ),
            plant_mw=np.array([each.available_mw.ravel() for each in plants]).reshape(len(plants), len(load)).T,
            curtailment_price=np.array([each.curtailment_price or 0.0 for each in plants], dtype=float),
            prices=prices,
            max_import_mw=np.inf if limit_mw is None else limit_mw,
        )


def prepare(study: SitingStudy, options: RunOptions) -> Job:
    """The study's job, with the kernels compiled or loaded, so that progress and timings do not include that."""
    job = Job(study, options.engine)
    if not is_compiled(solve_blocks):
        options.progress.say("Compiling the OPF engine for this machine. It takes about half a minute, this once.")
    case = replace(job.scenes[0][0].cases[()], load_factor=np.zeros(1))
    idle = PriceDriven(case, np.zeros((1, len(case.load_mva))), "batch")
    idle.unconstrained.solve([()])
    solve_constrained(idle.problems((), np.zeros(1, dtype=int), np.zeros(1, dtype=int)))
    return job


def apply_upgrade(net: Any, upgrade: Mapping[str, Any]) -> None:
    """Build an upgrade, given as its table in the study, into a network."""
    reinforce(net, **{key: value for key, value in upgrade.items() if key not in ("name", "cost", "life_years")})
