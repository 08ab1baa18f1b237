"""The tables that all kinds of study share."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from planner.study.table import KeyProblem, Name, NonNegative, Positive, PositiveShare, Rate, Share, Table

PROBABILITY_SUM_TOLERANCE = 1e-6


class Horizon(Table):
    """The planning period. Year 1 has no growth and no discount."""

    years: int = Field(ge=1, le=100)
    """Length of the planning period."""
    discount_rate: Rate = 0.0
    """The yearly rate at which later costs are discounted, such as 0.05 for 5 %."""
    load_growth: Rate = 0.0
    """The yearly growth of the load, such as 0.01 for 1 %. It is compounded."""
    price_growth: Rate = 0.0
    """The yearly growth of all energy prices and demand charges, such as 0.01 for 1 %. It is compounded."""


class Ageing(Table):
    """Fade of the usable energy. With this table, the life left at the horizon has a residual value."""

    calendar_fade_per_year: Share = 0.0
    """Share of the new usable energy lost each year."""
    fade_per_cycle: Share = 0.0
    """Share of the new usable energy lost with each full cycle."""
    end_of_life_health: float = Field(default=0.8, gt=0, lt=1)
    """The battery is replaced when this share of its new usable energy is left."""

    @model_validator(mode="after")
    def _check_life(self) -> Self:
        if self.calendar_fade_per_year + 365 * self.fade_per_cycle > 12 * (1 - self.end_of_life_health):
            raise KeyProblem("fade_per_cycle", "the battery would not last a month. Write shares, such as 0.00004.")
        return self


class Storage(Table):
    """A battery technology and its costs, in the study's currency."""

    duration_h: Positive
    """The rated energy divided by the rated power: 4 for a battery of 1 MW and 4 MWh."""
    depth_of_discharge: PositiveShare = 1.0
    """Usable share of the rated energy."""
    charge_efficiency: PositiveShare
    """The share of the charging energy that reaches the store. It covers one way, not the round trip."""
    discharge_efficiency: PositiveShare
    """The share of the energy drawn from store that is delivered. It covers one way, not the round trip."""
    cycles_per_day: float | None = Field(default=None, ge=0.01, le=100)
    """How many times a day the battery may draw its usable energy from store. Left out, it is 1, except under `dispatch
    = "optimal"`, which then has no limit. More than 1 needs the dispatch `"network"` or `"optimal"`."""
    cycle_life: float | None = Field(default=None, ge=10)
    """Cycles until replacement. Left out, cycles do not limit the life."""
    calendar_life_years: float | None = Field(default=None, ge=0.1)
    """Years until replacement. Left out, age does not limit the life."""
    cost_per_kwh: NonNegative
    """Investment for each kWh of rated energy."""
    cost_per_kw: NonNegative = 0.0
    """Investment for each kW of rated power."""
    cost_per_site: NonNegative = 0.0
    """Fixed investment for each unit, whatever its size."""
    replacement_cost_per_kwh: NonNegative | None = None
    """Cost of each replacement. Left out, it is `cost_per_kwh`."""
    maintenance_share_per_year: Share = 0.0
    """Yearly maintenance as a share of the investment in energy and power."""
    maintenance_cost_per_kw_year: NonNegative = 0.0
    """Yearly maintenance for each kW of rated power."""
    disposal_cost_per_kwh: NonNegative = 0.0
    """Paid at each replacement and in the last year."""
    wear_cost_per_mwh: NonNegative | None = None
    """The wear price: what the schedule charges itself for each MWh drawn from store, so that the battery is not worn
    out for small gains. It is not a cost in the results. Left out, a few prices are derived from the battery's life and
    price, and the best is kept. With 0, the schedule ignores wear."""
    ageing: Ageing | None = None
    """Left out, the usable energy never fades."""

    @property
    def daily_cycles(self) -> float:
        """`cycles_per_day`, with the default of one cycle."""
        return 1.0 if self.cycles_per_day is None else self.cycles_per_day


class Future(Table):
    """One way in which load and prices may turn out."""

    name: Name
    """Names the future in the results."""
    probability: Share | None = None
    """Give it for every future or for none; left out, all are equally likely."""
    load_scale: NonNegative = 1.0
    """Multiplies all loads."""
    price_scale: NonNegative = 1.0
    """Multiplies all energy prices."""
    load_growth: Rate | None = None
    """Replaces the horizon's rate."""
    price_growth: Rate | None = None
    """Replaces the horizon's rate."""

    def load_factors(self, horizon: Horizon) -> np.ndarray:
        """What multiplies the load in each year."""
        return self.load_scale * _growth(horizon.load_growth if self.load_growth is None else self.load_growth, horizon)

    def price_factors(self, horizon: Horizon) -> np.ndarray:
        """What multiplies the energy prices in each year."""
        return self.price_scale * self.price_growth_factors(horizon)

    def price_growth_factors(self, horizon: Horizon) -> np.ndarray:
        """What multiplies a demand charge in each year."""
        return _growth(horizon.price_growth if self.price_growth is None else self.price_growth, horizon)


def _growth(rate: float, horizon: Horizon) -> np.ndarray:
    return (1 + rate) ** np.arange(horizon.years)


def probabilities_of(futures: Sequence[Future]) -> np.ndarray:
    """The futures' probabilities; a `KeyProblem` if only some are given or they do not sum to 1."""
    given = [future.probability for future in futures if future.probability is not None]
    if not given:
        return np.full(len(futures), 1 / len(futures))
    if len(given) < len(futures):
        name = next(future.name for future in futures if future.probability is None)
        raise KeyProblem(f"futures[{name}].probability", "missing. Give every future a probability, or none.")
    if abs(math.fsum(given) - 1) > PROBABILITY_SUM_TOLERANCE:
        raise KeyProblem("futures", f"the probabilities sum to {math.fsum(given):.7g}. Make them sum to 1.")
    return np.array(given) / math.fsum(given)


class Sweep(Table):
    """Runs the study again for each value of one input."""

    input: Name
    """The key's path, such as `horizon.load_growth` or `futures.F1.load_scale`."""
    values: list[Any] = Field(min_length=1, max_length=200)
    """The values that it takes."""
