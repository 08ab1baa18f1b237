"""All inputs of a siting study, read and checked."""

from dataclasses import dataclass, replace

import numpy as np

from networks.grid import Grid
from planner.kinds.siting.inputs.feeder import Converter, Feeder, feeder_on, resolve_feeder
from planner.kinds.siting.inputs.network_states import NetworkStates
from planner.kinds.siting.inputs.outages import Outages, switching_joins_sections
from planner.kinds.siting.inputs.perspective import check_perspective, perspective_warnings
from planner.kinds.siting.inputs.prices import depends_on_total_import, price_notes
from planner.kinds.siting.inputs.reinforcements import Reinforcement, Upgrades
from planner.kinds.siting.inputs.rights import with_curtailable_plants
from planner.kinds.siting.inputs.switchgear import switchgear_warnings
from planner.kinds.siting.study import SitingFuture, SitingStudy
from planner.series.days import Days
from planner.series.reserves import reserve_warnings
from planner.study.common import probabilities_of
from planner.uncertainty.futures import drawn_futures, drawn_futures_notes

_MOST_CALENDAR_VALUES = 30_000_000  # some 2 GB while it is operated
_OVERSIZED = 3  # times anything that the network carries


@dataclass(frozen=True, eq=False)
class SitingInputs:
    """The study with its network, its days, its futures and what it may buy."""

    study: SitingStudy
    feeder: Feeder
    futures: list[SitingFuture]
    reinforcements: list[Reinforcement]
    network: NetworkStates
    calendar: Days | None  # every day of the data, where typical days stand for it and leaders are checked on it
    year_of_prices: np.ndarray  # [day, step]: per MWh, of all days of the data
    notes: list[str]  # what was inferred or is not modelled
    warnings: list[str]  # likely slips
    outages: Outages | None = None  # those of `[security]`

    @property
    def days(self) -> Days:
        """The days that are operated."""
        return self.feeder.days

    @property
    def grid(self) -> Grid:
        """The network as it is today."""
        return self.feeder.grid

    @property
    def is_balanced(self) -> bool:
        """Whether one phase stands for three. `inputs.network.balanced_only` lists what only such a study can do."""
        return self.study.network.phases == 1

    @property
    def years(self) -> int:
        """The length of the horizon."""
        return self.study.horizon.years

    @property
    def future_names(self) -> list[str]:
        """In the order of the study."""
        return [future.name for future in self.futures]

    @property
    def probabilities(self) -> np.ndarray:
        """`[future]`."""
        return probabilities_of(self.futures)

    @property
    def upgrade_names(self) -> list[str]:
        """In the order of the study."""
        return [each.name for each in self.reinforcements]

    def on(self, days: Days) -> "SitingInputs":
        """The same study on other days, such as its calendar."""
        return replace(self, feeder=feeder_on(self.feeder, self.study, days), calendar=None)

    def forecast(self, name: str | None, future: int) -> np.ndarray:
        """The factors of a forecast in a future, `[year]`; 1 throughout for no forecast."""
        return self.feeder.forecasts.of(name, self.futures[future].name) if name else np.ones(self.years)

    def in_state(self, built: Upgrades) -> "SitingInputs":
        """The same study as if these upgrades of one section stood today: with their network, nodes and limits."""
        if not built:
            return self
        upgraded = self.network.feeder_in(built)
        feeder = replace(self.feeder, network=upgraded.network, grid=upgraded.grid)
        return replace(self, feeder=feeder, network=self.network.seen_in(built))

    def plants(self, section: int, future: int) -> list[Converter]:
        """The generators that the OPF controls in a section. A future may lack the plants that the study adds."""
        named = self.futures[future].generators
        return [
            each
            for each in self.feeder.converters
            if self.network.section_of(each.bus) == section and (each.element or named is None or each.name in named)
        ]


def resolve_inputs(study: SitingStudy) -> SitingInputs:
    """Read the study's files, and check all that can be checked without an OPF."""
    feeder = resolve_feeder(study)
    futures = drawn_futures(study)
    notes = [*feeder.notes, *drawn_futures_notes(study), *price_notes(study, feeder.days)]
    warnings = [
        *feeder.warnings,
        *size_warnings(study, feeder),
        *reserve_warnings(study, study.reserves, feeder.days),
        *switchgear_warnings(study, feeder),
    ]
    reinforcements = [Reinforcement.of(upgrade) for upgrade in study.upgrades]
    feeder = with_curtailable_plants(study, feeder, reinforcements)
    check_perspective(study, feeder.grid, has_upgrades=bool(reinforcements))
    warnings += perspective_warnings(study, feeder)
    network = states_of_network(study, feeder, reinforcements)
    calendar = feeder.days.calendar if study.typical_days.check_calendar else None
    if calendar and (warning := _too_large_warning(feeder, calendar)):
        calendar = None
        warnings.append(warning)
    year_of_prices = np.asarray((feeder.days.year or feeder.days).price)
    outages = Outages(study, feeder, network, futures) if study.security else None
    if outages:
        notes += outages.notes()
        warnings += outages.warnings()
    return SitingInputs(
        study, feeder, futures, reinforcements, network, calendar, year_of_prices, notes, warnings, outages
    )


def states_of_network(study: SitingStudy, feeder: Feeder, reinforcements: list[Reinforcement]) -> NetworkStates:
    """In sections, unless something in the study ties them together."""
    whole = depends_on_total_import(study, feeder.days) or switching_joins_sections(study, feeder)
    whole |= study.network.phases == 3  # the impedance of its source couples all feeders
    return NetworkStates(study, feeder, reinforcements, whole=whole)


def _too_large_warning(feeder: Feeder, calendar: Days) -> str | None:
    width = max(len(feeder.grid.node_label), len(feeder.grid.injections.node))
    intervals = len(calendar.names) * calendar.steps
    if intervals * width <= _MOST_CALENDAR_VALUES:
        return None
    return (
        f"The winners were NOT checked on the calendar, and may break a limit on days that the typical ones leave out: "
        f"{intervals:,} intervals of {width:,} buses or elements are over the limit of {_MOST_CALENDAR_VALUES:,} "
        "values. Use a longer typical_days.step_minutes, a shorter series or a part of the network."
    )


def size_warnings(study: SitingStudy, feeder: Feeder) -> list[str]:
    largest_mw = max(study.alternatives.sizes_mw)
    peak_mva = np.abs(feeder.power_mva).sum(axis=-1).max() + sum(each.rating_mva for each in feeder.converters)
    carried_mva = max(peak_mva, feeder.grid.ends.rating_mva.max(initial=0))
    if not 0 < _OVERSIZED * carried_mva < largest_mw:
        return []
    return [
        f"alternatives.sizes_mw: {largest_mw:g} MW is far beyond all the network's branches and its load and "
        f"generation of {peak_mva:.3g} MVA. If the sizes are in kW, divide them by 1,000."
    ]
