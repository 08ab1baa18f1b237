"""The study file of `kind = "microgrid"`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from planner.common.units import DAYS_A_YEAR
from planner.kinds.one_site.study_annual import AnnualHorizon, AnnualStorage
from planner.kinds.one_site.study_sizes import SizingStudy
from planner.study.table import (
    KeyProblem,
    Name,
    NonNegative,
    Positive,
    PositiveShare,
    Share,
    Table,
    refuse,
    require_distinct,
)
from planner.study.time import DEMAND_CHARGES


class WindTurbine(Table):
    """The power curve, which rises with the square of the speed from cut-in to rated."""

    cut_in_m_s: NonNegative
    """Below this speed it gives nothing."""
    rated_m_s: Positive
    """From this speed it gives `site.wind_kw`."""
    cut_out_m_s: Positive
    """Above this speed it stops."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s:
            raise KeyProblem("rated_m_s", "must lie between the other two. Give cut-in < rated <= cut-out.")
        return self


class MicrogridSite(Table):
    """The microgrid. It follows the profile `load`, and `pv` or `irradiance` and `wind` or `wind_speed` if given."""

    load_kw: NonNegative | None = None
    """Multiplies the profile `load` where that is a plain number. A series that is a power needs none."""
    pv_kw: NonNegative | None = None
    """Multiplies the profile `pv` where that is a plain number. With `irradiance` (W/m²), the rating at 1,000 W/m²."""
    wind_kw: NonNegative | None = None
    """Multiplies the profile `wind` where that is a plain number. With `wind_speed` (m/s), the rated power."""
    pv_temperature_coefficient: float | None = Field(default=None, ge=-0.02, le=0)
    """Change of PV output for each °C by which the profile `module_temperature` exceeds 25, such as -0.004."""
    wind_turbine: WindTurbine | None = None
    """Turns the profile `wind_speed` into power."""
    max_import_kw: NonNegative
    """The most that the grid gives; 0 for an island."""
    max_export_kw: NonNegative
    """The most that the grid takes."""


class Generator(Table):
    """A diesel unit. It is never switched off: it gives at least `min_kw` all day."""

    name: Name
    """Names it in the results."""
    cost_per_mwh: NonNegative
    """The part of the fuel cost that is proportional to the output. The paper calls it b."""
    cost_per_kw2_h: NonNegative = 0.0
    """The part of the fuel cost that grows with the square of the output: an hour at P kW costs this times P². The
    paper calls it a."""
    min_kw: NonNegative = 0.0
    """Its least output."""
    max_kw: Positive
    """Its largest output."""
    ramp_up_kw_per_h: Positive | None = None
    """How fast its output can rise. Left out, at once."""
    ramp_down_kw_per_h: Positive | None = None
    """How fast its output can fall. Left out, at once."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise KeyProblem("min_kw", "lies above max_kw. Swap them.")
        return self


class Customer(Table):
    """A customer who uses less in return for an incentive that covers its cost."""

    name: Name
    """Names it in the results."""
    willingness: Share = 0.0
    """How willing it is to use less, from 0 for the least to 1 for the most. The paper calls it theta."""
    cost_per_mwh: NonNegative
    """What each MWh that it gives up costs the customer, before it is multiplied by 1 - `willingness`. The paper calls
    it k2."""
    cost_per_kw2_h: NonNegative = 0.0
    """A further cost that grows with the square of the reduction: an hour without P kW costs this times P². The paper
    calls it k1."""
    daily_limit_kwh: Positive
    """The most that it gives up in a day."""
    value_per_mwh: NonNegative | Name = 0.0
    """What the operator gains from each MWh that the customer gives up: a number, or the name of a profile. The paper
    calls it lambda."""


class Dispatch(Table):
    """How each day is scheduled."""

    cost_weight: PositiveShare = 0.5
    """The weight of the running cost. The operator's benefit from demand response has the rest."""
    budget_per_day: NonNegative | None = None
    """The most that is paid in incentives. Left out, there is no limit."""
    solver: Literal["exact", "equilibrium"] = "exact"
    """`"equilibrium"` takes the Equilibrium Optimizer's schedules, and reports their gap to the exact ones."""
    particles: int = Field(default=30, ge=5, le=1000)
    """For `"equilibrium"`: the size of the population."""
    iterations: int = Field(default=500, ge=1, le=100_000)
    """For `"equilibrium"`: how often the population moves."""

    @model_validator(mode="after")
    def _check_solver(self) -> Self:
        if self.solver == "exact":
            refuse(self, ("particles", "iterations"), 'applies to solver = "equilibrium" only.')
        return self


class MicrogridStorage(AnnualStorage):
    """The battery. Its cells are repaid over the least of their two lives and the horizon."""

    initial_soc: Share = 0.5
    """The share of the usable energy with which each day starts. The day ends at least as full."""
    throughput_cost_per_mwh: NonNegative = 0.0
    """Paid on the energy that it takes, and on the energy that it gives."""

    @model_validator(mode="after")
    def _check_cycles(self) -> Self:
        if self.cycles_per_day is not None:
            raise KeyProblem(
                "cycles_per_day",
                "a microgrid's dispatch limits cycles only by their cost. Set wear_cost_per_mwh in place of this key, "
                'or use kind = "facility" with dispatch = "optimal".',
            )
        return self


class MicrogridStudy(SizingStudy):
    """How large the battery of a microgrid with diesel units, renewables and demand response should be."""

    horizon: AnnualHorizon
    """The period over which the battery is repaid."""
    storage: MicrogridStorage
    """The battery."""
    site: MicrogridSite
    """The microgrid."""
    generators: list[Generator] = Field(default=[], max_length=100)
    """The diesel units."""
    customers: list[Customer] = Field(default=[], max_length=100)
    """Those who take part in demand response."""
    dispatch: Dispatch = Dispatch()
    """How each day is scheduled."""

    @model_validator(mode="after")
    def _check_microgrid(self) -> Self:
        require_distinct("generators", (each.name for each in self.generators))
        require_distinct("customers", (each.name for each in self.customers))
        total = sum(day.count for day in self.days or [])
        if self.days and abs(total - DAYS_A_YEAR) > 1:  # a leap year will do
            problem = f"the counts sum to {total:g}, and this study costs the mean day of a year. Make them sum to 365."
            raise KeyProblem("days", problem)
        if not self.customers:
            refuse(self.dispatch, ("cost_weight", "budget_per_day"), "there are no [[customers]].", "dispatch.")
        if self.tariff:
            why = "a microgrid's days are scheduled one by one, with no demand charge."
            refuse(self.tariff, DEMAND_CHARGES, why, "tariff.")
        for future in self.futures:
            why = "this study costs one year, so only the scales apply."
            refuse(future, ("load_growth", "price_growth"), why, f"futures[{future.name}].")
        return self
