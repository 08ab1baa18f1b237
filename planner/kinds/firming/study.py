"""The study file of `kind = "firming"`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from planner.kinds.one_site.study_annual import AnnualHorizon, AnnualStorage
from planner.study.base import Study
from planner.study.table import KeyProblem, Name, Positive, Table, refuse, require_distinct

Sigmas = Annotated[float, Field(ge=0, le=6)]


class BatteryType(AnnualStorage):
    """A battery that may be bought. The study finds its capacity and its power."""

    name: Name = "battery"
    """Names the alternative in the results."""
    duration_h: Positive | None = None  # type: ignore[assignment]
    """Not allowed here: it follows from the ratings."""
    cycle_life: float = Field(ge=10)
    """Full cycles until replacement. Each takes the usable energy in and out once."""
    max_c_rate: Positive | None = None
    """The highest C-rate: a day's mean power in MW, divided by the capacity in MWh. The capacity is raised if it would
    be exceeded."""

    @model_validator(mode="after")
    def _check_duration(self) -> Self:
        refuse(self, ("duration_h",), "a firming study finds capacity and power itself; max_c_rate limits their ratio.")
        refuse(self, ("wear_cost_per_mwh",), "firming holds the output constant whatever that costs in wear.")
        if self.cycles_per_day is not None:
            raise KeyProblem(
                "cycles_per_day",
                "firming cycles as often as the output asks. Remove this key. It holds in a siting study with "
                'dispatch = "network", and at a facility with dispatch = "optimal".',
            )
        return self


class FirmingSite(Table):
    """The wind or solar plant. It follows the series `generation`."""

    generation_mw: Positive | None = None
    """Multiplies `generation` where that is a plain number. A series that is a power needs none."""


class Firming(Table):
    """How the ratings are found."""

    sigmas: Sigmas = 3.0
    """Each rating is the mean daily need plus this many standard deviations."""
    replay_sigmas: list[Sigmas] = Field(default=[0, 1, 2, 3, 4], max_length=20)
    """Further values of `sigmas`, with whose ratings the year is replayed as well."""
    split: Literal["sampling", "scan", "none"] = "sampling"
    """How to seek a cut-off frequency at which a slow and a fast battery cost less than one: by mode-pursuing
    sampling, by trying all, or not at all."""


class FirmingStudy(Study):
    """Which battery, of what ratings, holds the output of a wind or solar plant constant through each day."""

    horizon: AnnualHorizon
    """The period over which the converter is repaid."""
    storage: list[BatteryType] = Field(min_length=1, max_length=100)  # type: ignore[assignment]
    """The types to choose from. One type may be written as a plain table."""
    site: FirmingSite = FirmingSite()
    """The plant."""
    firming: Firming = Firming()
    """How the ratings are found."""

    @field_validator("storage", mode="before")
    @classmethod
    def _accept_one_type(cls, given: Any) -> Any:
        return [given] if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _check_firming(self) -> Self:
        require_distinct("storage", (each.name for each in self.storage))
        if any(each.name.strip().lower() == "none" for each in self.storage):
            raise KeyProblem("storage", "the name 'none' stands for no battery. Choose another.")
        if not self.series:
            raise KeyProblem("series.generation", 'missing. Give a year of output: series.generation.file = "pv.csv".')
        if others := sorted(set(self.series) - {"generation"}):
            raise KeyProblem(f"series.{others[0]}", "a firming study reads only 'generation'. Rename or remove it.")
        refuse(self, ("tariff",), "a firming study trades no energy.")
        choosing_keys = self.typical_days.model_fields_set - {"step_minutes"}
        if choosing_keys and self.typical_days.method != "all":
            raise KeyProblem(f"typical_days.{min(choosing_keys)}", "a firming study uses every day. Remove this key.")
        why = "a firming study has no load and no prices. Vary 'generation' under [uncertainty]."
        if len(self.futures) > 1:
            raise KeyProblem("futures", why)
        scales = ("load_scale", "price_scale", "load_growth", "price_growth")
        refuse(self.futures[0], scales, why, f"futures[{self.futures[0].name}].")
        return self
