"""The study file of `kind = "siting"`."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from planner.common.text import suggest
from planner.kinds.siting.study_forecasts import Forecast, NewLoad
from planner.kinds.siting.study_network import Bus, NetworkInputs
from planner.kinds.siting.study_security import Security
from planner.kinds.siting.study_timing import SitingHorizon, TimedAlternatives, TimedStorage, check_years
from planner.kinds.siting.study_upgrades import Remedies, Upgrade, Wires
from planner.study.base import Study
from planner.study.common import Future
from planner.study.reserves import Reserve
from planner.study.table import KeyProblem, Name, NonNegative, Positive, PositiveShare, Table, require_distinct
from planner.study.time import ClockHour


class SitingFuture(Future):
    """One way in which load, prices and plants may turn out."""

    generators: list[str] | None = None
    """Names of the plants in `generators` that exist in this future. Left out, all do."""


class SitingStorage(TimedStorage):
    """A battery technology, its costs, and how it is run."""

    dispatch: Literal["analytic", "network"] = "analytic"
    """How the batteries are run. `"analytic"` runs one cycle a day and looks only at the price. `"network"` finds the
    schedule of least cost that keeps the network's limits. Choose it if a battery is meant to relieve the network."""
    discharge_hours: tuple[ClockHour, ClockHour] | None = None
    """For `"analytic"`: discharge from the first hour up to the second, which may lie past midnight. Left out, each
    day takes its most profitable window."""

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.wear_cost_per_mwh and self.dispatch == "analytic":
            raise KeyProblem("wear_cost_per_mwh", 'the analytic schedule ignores wear. Set dispatch = "network".')
        if self.daily_cycles > 1 and self.dispatch == "analytic":
            raise KeyProblem(
                "cycles_per_day", 'the analytic schedule runs one cycle at most. Set dispatch = "network".'
            )
        if self.discharge_hours and self.dispatch == "network":
            raise KeyProblem("discharge_hours", 'dispatch = "network" chooses its own hours. Remove this key.')
        if self.discharge_hours and (self.discharge_hours[1] - self.discharge_hours[0]) % 24 == 0:
            raise KeyProblem("discharge_hours", "leaves no time to charge or to discharge. Give two different hours.")
        return self


class CandidateFilter(Table):
    """The thresholds of `buses = "auto"`."""

    sensitivity_share: PositiveShare = 0.35
    """Keep buses whose voltage sensitivity is above this share of their feeder's largest."""
    loading_percent: Positive = 80.0
    """Keep buses where an injection relieves a branch loaded above this."""
    max_buses: int = Field(default=30, ge=1)
    """Keep no more than this many, spread over the feeders and the reasons."""


class Alternatives(TimedAlternatives):
    """Which batteries may be built."""

    buses: Annotated[list[Bus], Field(min_length=1)] | Literal["auto", "all"] = "auto"
    """Candidate buses by index or name, `"auto"` for the candidate filter, or `"all"`. With three phases, `"675.2"` is
    phase 2 of a bus, and `"675.1.2"` lies between two of its phases."""
    connection: Literal["balanced", "single_phase", "both"] = "balanced"
    """With three phases, how a battery is connected at a candidate bus that names no phase: to all its phases with
    equal power, to each single phase in turn, or in both ways."""
    sizes_mw: list[Annotated[float, Field(ge=1e-6, le=1e4)]] = Field(min_length=1, max_length=100)
    """Rated powers that a unit may have."""
    max_units: int = Field(default=1, ge=1, le=10)
    """The most units in one alternative, at most one a bus."""
    budget: NonNegative | None = None
    """The largest initial investment in storage. Batteries of later years count at the prices of year 1."""
    barred_buses: list[Bus] = []
    """Buses that never get a unit."""
    filter: CandidateFilter = CandidateFilter()
    """The thresholds of `buses = "auto"`."""
    method: Literal["auto", "enumerate", "search"] = "auto"
    """`"enumerate"` solves every alternative and `"search"` only promising ones. `"auto"` goes by the job's size."""

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        require_distinct("sizes_mw", self.sizes_mw)
        return self


class Audit(Table):
    """How thoroughly a run checks itself."""

    budget_s: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The seconds that the audit may take. It always has a quarter of the run or 10 s, whichever is more."""


class SitingStudy(Study, NetworkInputs):
    """Where to put batteries in a network, and how large."""

    horizon: SitingHorizon
    """The planning period."""
    storage: SitingStorage
    """The battery."""
    alternatives: Alternatives
    """Which batteries may be built."""
    futures: Sequence[SitingFuture] = Field(default=(SitingFuture(name="base"),), min_length=1, max_length=1000)
    """The ways in which load and prices may turn out. Left out, there is one future, with the study's own values."""
    upgrades: list[Upgrade] = Field(default=[], max_length=6)
    """Wires and remedies to compare and combine with storage."""
    wires: Wires | None = None
    """With this table, even an empty one, the product proposes reinforcement from a catalogue."""
    remedies: Remedies | None = None
    """With this table, even an empty one, the product proposes the cheap remedies that suit the network's needs."""
    perspective: Literal["system", "network_operator", "battery_owner"] = "system"
    """Whose money is counted, and for whom the batteries are run. `"system"`: all costs and revenues.
    `"network_operator"`: investments, losses, demand charges, curtailment, contracts and unserved energy.
    `"battery_owner"`: the battery's costs, trading and reserve, on the wires that the operator would build anyway."""
    reserves: list[Reserve] = Field(default=[], max_length=10)
    """Reserve products that the batteries may sell. They need `dispatch = "network"`."""
    forecasts: dict[Name, Forecast] = {}
    """Named yearly factors, which rules for loads and generators can follow."""
    new_loads: list[NewLoad] = []
    """Connections that are not in the network yet."""
    security: Security | None = None
    """The single outages that the network must withstand."""
    audit: Audit = Audit()
    """How thoroughly a run checks itself."""

    @model_validator(mode="after")
    def _check_perspective(self) -> Self:
        follows_price = self.storage.dispatch == "analytic" and self.storage.discharge_hours is None
        if self.perspective == "network_operator" and follows_price:
            raise KeyProblem(
                "perspective",
                "the analytic schedule trades on the price, which earns the network operator nothing. "
                'Set dispatch = "network" under [storage].',
            )
        return self

    @model_validator(mode="after")
    def _check_reserves(self) -> Self:
        require_distinct("reserves", (reserve.name for reserve in self.reserves))
        if self.reserves and self.storage.dispatch == "analytic":
            raise KeyProblem("reserves", 'the analytic schedule sells none. Set dispatch = "network" under [storage].')
        return self

    @model_validator(mode="after")
    def _check_years(self) -> Self:
        leads = [(f"upgrades[{upgrade.name}]", upgrade.lead_years) for upgrade in self.upgrades]
        proposed = {"wires": self.wires, "remedies": self.remedies}
        leads += [(name, table.lead_years) for name, table in proposed.items() if table]
        check_years(self.horizon, self.storage, self.alternatives, leads)
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        require_distinct("upgrades", (upgrade.name for upgrade in self.upgrades))
        require_distinct("new_loads", (load.name for load in self.new_loads))
        plants = [plant.name for plant in self.generators]
        for future in self.futures:
            for name in future.generators or []:
                if name not in plants:
                    raise KeyProblem(
                        f"futures[{future.name}].generators", f"no plant '{name}'. {suggest(name, plants)}"
                    )
        return self
