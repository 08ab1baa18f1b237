"""What owning batteries and upgrades costs, from the rules in docs/siting.md. Years count from 0 here."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.verify.claims import Table

Streams = dict[str, np.ndarray]  # each `[year]`, by its heading in cash_flows.csv

_KW_PER_MW = 1000
_INSTANT_YEARS = 1e-9  # a life that ends this close to the end of a year is replaced in the next


def present_cost(yearly: Sequence[float] | np.ndarray, discount_rate: float) -> float:
    """The first year is not discounted."""
    return float(sum(amount / (1 + discount_rate) ** year for year, amount in enumerate(yearly)))


class Cells(NamedTuple):
    """A battery's cells since they were new."""

    storage: Table
    age_years: float = 0.0
    cycles: float = 0.0

    def after(self, years: float, cycles_per_year: float) -> "Cells":
        """The same cells some time later."""
        return Cells(self.storage, self.age_years + years, self.cycles + years * cycles_per_year)

    @property
    def fade(self) -> float:
        """The share of the usable energy that is lost."""
        ageing = self.storage.get("ageing")
        if not ageing:
            return 0.0
        return float(ageing["calendar_fade_per_year"] * self.age_years + ageing["fade_per_cycle"] * self.cycles)

    @property
    def lives_used(self) -> tuple[float, float, float]:
        """The shares that are used of the cycle life, of the calendar life, and of the fade that is allowed."""
        allowed_fade = 1 - self.storage.get("ageing", {}).get("end_of_life_health", 0)
        return (
            self.cycles / self.storage.get("cycle_life", math.inf),
            self.age_years / self.storage.get("calendar_life_years", math.inf),
            self.fade / allowed_fade,
        )

    def years_left(self, cycles_per_year: float) -> float:
        """Until the first of the three lives is used up."""
        used_per_year = Cells(self.storage).after(1, cycles_per_year).lives_used
        lives = zip(self.lives_used, used_per_year, strict=True)
        return min((max(1 - used, 0) / pace for used, pace in lives if pace > 0), default=math.inf)


class RecountedLife(NamedTuple):
    """How a battery gets through the horizon."""

    health: list[float]  # [year]: the share of the new usable energy that it may count on
    replacements: list[int]  # [year]
    life_left: float  # the share of a life at the end


def battery_life(storage: Table, cycles: Sequence[float], days_per_year: float) -> RecountedLife:
    """The life of a battery that runs these full cycles in each year.

    A year's health is the least that the cells could reach in it at one cycle a day, before they are replaced.
    """
    cells, health, replacements = Cells(storage), [], []
    for cycles_per_year in cycles:
        is_worn_out = max(cells.lives_used) > 1 - _INSTANT_YEARS
        in_service = Cells(storage) if is_worn_out else cells
        years_in_service = min(in_service.years_left(days_per_year), 1)
        health.append(1 - in_service.after(years_in_service, days_per_year).fade)

        replaced, rest_of_year = 0, 1.0
        while (years_left := cells.years_left(cycles_per_year)) < rest_of_year - _INSTANT_YEARS:
            replaced += 1
            rest_of_year -= years_left
            cells = Cells(storage)
        replacements.append(replaced)
        cells = cells.after(rest_of_year, cycles_per_year)
    return RecountedLife(health, replacements, max(1 - max(cells.lives_used), 0))


def first_price(storage: Table, power_mw: float, year: int) -> float:
    """What a battery costs with its site when it is bought in this year."""
    return _price_without_site(storage, power_mw, year) + float(storage["cost_per_site"])


def _price_without_site(storage: Table, power_mw: float, year: int) -> float:
    per_kw = storage["cost_per_kwh"] * storage["duration_h"] + storage["cost_per_kw"]
    return float(per_kw * _KW_PER_MW * power_mw * (1 + storage.get("cost_growth", 0)) ** year)


def battery_streams(storage: Table, power_mw: float, life: RecountedLife, first_year: int = 0) -> Streams:
    """The cash flows of a battery whose `life` runs from its first year to the horizon."""
    power_kw, years = _KW_PER_MW * power_mw, first_year + len(life.replacements)
    energy_kwh = power_kw * storage["duration_h"]
    price_level = (1 + storage.get("cost_growth", 0.0)) ** np.arange(years)
    new_cells = storage.get("replacement_cost_per_kwh", storage["cost_per_kwh"]) * energy_kwh * price_level
    disposal = storage["disposal_cost_per_kwh"] * energy_kwh

    investment, maintenance, replacement, residual_value = np.zeros((4, years))
    investment[first_year] = first_price(storage, power_mw, first_year)
    maintenance[first_year:] = storage["maintenance_share_per_year"] * _price_without_site(
        storage, power_mw, first_year
    )
    maintenance[first_year:] += storage["maintenance_cost_per_kw_year"] * power_kw
    replacement[first_year:] = (new_cells[first_year:] + disposal) * np.array(life.replacements)
    replacement[-1] += disposal
    if storage.get("residual_value") and not any(life.replacements):
        residual_value[-1] = -first_price(storage, power_mw, years - 1) * life.life_left
    elif storage.get("residual_value", "ageing" in storage):
        residual_value[-1] = -new_cells[-1] * life.life_left
    return {
        "investment": investment,
        "maintenance": maintenance,
        "replacement": replacement,
        "residual value": residual_value,
    }


def upgrade_streams(upgrade: Table, built_year: int, years: int) -> Streams:
    """It is bought again whenever its life ends, and the life left is credited in the last year."""
    investment, replacement, residual_value, fees = np.zeros((4, years))
    investment[built_year] = upgrade["cost"]
    paid_until = float(built_year) + upgrade["life_years"]
    while paid_until < years - _INSTANT_YEARS:
        replacement[math.floor(paid_until + _INSTANT_YEARS)] += upgrade["cost"]
        paid_until += upgrade["life_years"]
    residual_value[-1] = -upgrade["cost"] * (paid_until - years) / upgrade["life_years"]
    fees[built_year:] = upgrade.get("contract", {}).get("fee_per_year", 0)
    return {"investment": investment, "replacement": replacement, "residual value": residual_value, "contracts": fees}
