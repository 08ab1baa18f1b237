"""Investments: the things that a siting study can buy.

Each has a label, a cost, a life and an effect on the network. A battery's effect is a new device at its bus. A
reinforcement's effect is another network state.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from planner.appraisal.economics import Wear, asset_cash_flow, battery_price, ownership_cost
from planner.appraisal.streams import Ownership
from planner.kinds.siting.study import Upgrade
from planner.study.common import Storage

UPGRADE_PREFIX = "upgrade:"  # in labels
NEVER = -1  # the build year of an investment that is not made within the horizon
_KW_PER_MW = 1000

Upgrades = tuple[int, ...]  # rising positions in the study's list of upgrades


class BatteryUnit(NamedTuple):
    """One battery. The study's `storage` gives its duration, its prices and its life."""

    bus: int
    power_mw: float

    @property
    def label(self) -> str:
        """Such as `2.5MW@1`."""
        return f"{np.format_float_positional(self.power_mw, trim='-')}MW@{self.bus}"


def unit_price(storage: Storage, power_mw: float) -> float:
    """The initial investment in one battery, with its site."""
    power_kw = _KW_PER_MW * power_mw
    return float(battery_price(storage, power_kw * storage.duration_h, power_kw)) + storage.cost_per_site


def unit_ownership(storage: Storage, power_mw: np.ndarray, wear: Wear) -> Ownership:
    """The streams of owning batteries of these powers, which broadcast against the wear. 0 MW costs nothing."""
    power_kw = _KW_PER_MW * power_mw
    return ownership_cost(storage, power_kw * storage.duration_h, power_kw, wear)


@dataclass(frozen=True)
class Reinforcement:
    """An upgrade of lines or transformers."""

    name: str
    cost: float
    life_years: float
    change: Mapping[str, Any]  # as `networks.upgrade.reinforce_all` takes it

    @classmethod
    def of(cls, upgrade: Upgrade) -> "Reinforcement":
        """From its table in the study."""
        change = upgrade.model_dump(exclude={"name", "cost", "life_years"})
        return cls(upgrade.name, upgrade.cost, upgrade.life_years, change)

    @property
    def rates_anew(self) -> bool:
        """Whether it gives its branches another rating, as opposed to only adding circuits."""
        return any(self.change[key] for key in ("std_type", "sn_mva", "max_i_ka"))

    def cash_flow(self, built_year: np.ndarray, years: int) -> np.ndarray:
        """Its purchases less its residual value, `[..., year]`, for build years `[...]` from 0 or NEVER."""
        by_build_year = [asset_cash_flow(self.cost, self.life_years, year, years) for year in range(years)]
        never_built = np.zeros(years)  # in the last row, where NEVER points
        return np.array([*by_build_year, never_built])[built_year]
