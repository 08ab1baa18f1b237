"""The part of a siting study that says when things may be built, and when the future becomes known."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from planner.study.common import Horizon, Storage
from planner.study.table import KeyProblem, Positive, Rate, Table, require_distinct


class SitingHorizon(Horizon):
    """The planning period. Year 1 has no growth and no discount."""

    future_known_in_year: int | None = Field(default=None, ge=1)
    """What is ordered before this year is the same in every future; from then on, each future orders what suits it.
    Left out, batteries are the same in every future and upgrades follow each."""

    @model_validator(mode="after")
    def _check_year(self) -> Self:
        if self.future_known_in_year and self.future_known_in_year > self.years + 1:
            raise KeyProblem(
                "future_known_in_year",
                f"lies beyond the horizon of {self.years} years. Count from 1, or write {self.years + 1} to decide "
                "everything now.",
            )
        return self


class TimedStorage(Storage):
    """A battery technology that may be bought in a later year."""

    lead_years: int = Field(default=0, ge=0, le=99)
    """The years from order to service. A battery is paid for in its first year of service."""
    cost_growth: Rate = 0.0
    """The yearly change in `cost_per_kwh`, `cost_per_kw` and the price of replacements, such as -0.03 for prices that
    fall by 3 % a year."""
    residual_value: bool | None = None
    """Whether the share of its life that a battery has left at the horizon is credited. With true, the credit is that
    share of the whole battery and its site, or of the cells alone once they have been replaced. Left out, only the
    cells are credited, and only if there is an `ageing` table."""

    @model_validator(mode="after")
    def _check_life(self) -> Self:
        fades_with_age = self.ageing is not None and self.ageing.calendar_fade_per_year > 0
        if self.residual_value and not (self.calendar_life_years or fades_with_age):
            raise KeyProblem(
                "residual_value", "a battery that never grows old would be refunded in full. Give calendar_life_years."
            )
        return self


class TimedAlternatives(Table):
    """When batteries may be built, and with which durations."""

    build_years: Annotated[list[int], Field(min_length=1)] | Literal["any"] = [1]
    """The years, from 1, in which a battery may enter service, or `"any"`."""
    durations_h: Annotated[list[Positive], Field(min_length=1, max_length=20)] | None = None
    """The durations that a battery may have, each its rated energy divided by its rated power. Left out, it has
    `storage.duration_h`."""

    @model_validator(mode="after")
    def _check_distinct(self) -> Self:
        require_distinct("durations_h", self.durations_h or [])
        if self.build_years != "any":
            require_distinct("build_years", self.build_years)
        return self


def check_years(
    horizon: Horizon, storage: TimedStorage, alternatives: TimedAlternatives, upgrade_leads: Sequence[tuple[str, int]]
) -> None:
    """A `KeyProblem` unless everything can be in service in the years that the study names.

    `upgrade_leads` has each table that gives an upgrade's lead time, with those years.
    """
    for table, lead_years in [("storage", storage.lead_years), *upgrade_leads]:
        if lead_years >= horizon.years:
            raise KeyProblem(
                f"{table}.lead_years",
                f"ordered now, it enters service in year {lead_years + 1}, after the horizon of {horizon.years} years. "
                "Lengthen the horizon or shorten the lead time.",
            )
    for year in [] if alternatives.build_years == "any" else alternatives.build_years:
        if not 1 <= year <= horizon.years:
            raise KeyProblem(
                "alternatives.build_years",
                f'year {year} lies outside the horizon. Give years from 1 to {horizon.years}, or "any".',
            )
        if year <= storage.lead_years:
            raise KeyProblem(
                "alternatives.build_years",
                f"with storage.lead_years = {storage.lead_years}, no battery can be in service in year {year}. "
                f'Give years from {storage.lead_years + 1} on, or "any".',
            )
