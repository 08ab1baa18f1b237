"""Streams: named yearly cash flows. Every total cost is a sum of streams."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

import numpy as np


class Stream(Enum):
    """One kind of cash flow. A cost is positive and a credit is negative."""

    BATTERY = "battery"  # cells and converter, when first bought or as an annuity
    SITE = "site"
    MAINTENANCE_BY_PRICE = "maintenance by price"
    MAINTENANCE_BY_POWER = "maintenance by power"
    REPLACEMENT = "replacement"
    RESIDUAL_VALUE = "residual value"
    SITE_RESIDUAL_VALUE = "residual value of the site"
    DISPOSAL = "disposal"
    UPGRADES = "upgrades"
    UPGRADE_RENEWAL = "renewal of upgrades"
    UPGRADE_RESIDUAL_VALUE = "residual value of upgrades"
    # The streams of operation:
    ENERGY = "energy"  # the customers' net demand as served, after curtailment and load reduction, at its price
    LOSSES = "losses"
    TRADING = "trading"  # what batteries pay for charging, less what they earn or spare by discharging
    DEMAND_CHARGES = "demand charges"
    RESERVE = "reserve"
    CURTAILMENT = "curtailment"
    CONTRACTS = "contracts"  # paid for turning demand down
    UNSERVED_ENERGY = "unserved energy"
    # Only a microgrid has these:
    FUEL = "fuel"
    MAINTENANCE_BY_THROUGHPUT = "maintenance by throughput"
    REDUCED_LOAD = "value of reduced load"

    @property
    def heading(self) -> str:
        """Its name in cash_flows.csv, where related streams of ownership stand together."""
        return _HEADINGS.get(self, self.value)

    @property
    def follows_battery_price(self) -> bool:
        """Whether it rises and falls with the price of batteries, as the sensitivity analysis assumes."""
        return self in (Stream.BATTERY, Stream.MAINTENANCE_BY_PRICE, Stream.REPLACEMENT, Stream.RESIDUAL_VALUE)


_HEADINGS = {
    Stream.BATTERY: "investment",
    Stream.SITE: "investment",
    Stream.UPGRADES: "investment",
    Stream.MAINTENANCE_BY_PRICE: "maintenance",
    Stream.MAINTENANCE_BY_POWER: "maintenance",
    Stream.MAINTENANCE_BY_THROUGHPUT: "maintenance",
    Stream.DISPOSAL: "replacement",
    Stream.UPGRADE_RENEWAL: "replacement",
    Stream.SITE_RESIDUAL_VALUE: "residual value",
    Stream.UPGRADE_RESIDUAL_VALUE: "residual value",
}


@dataclass(frozen=True)
class Ownership:
    """What owning assets costs, apart from the energy that they trade. All arrays broadcast against each other."""

    initial: np.ndarray  # [...]: the investment in year 1
    streams: Mapping[Stream, np.ndarray]  # each [..., year], undiscounted

    @property
    def total(self) -> np.ndarray:
        """The sum of all streams, `[..., year]`."""
        return self.priced + self.fixed

    @property
    def priced(self) -> np.ndarray:
        """The sum of the streams that follow the battery price, `[..., year]`."""
        return self._sum([stream for stream in self.streams if stream.follows_battery_price])

    @property
    def fixed(self) -> np.ndarray:
        """The sum of the other streams, `[..., year]`."""
        return self._sum([stream for stream in self.streams if not stream.follows_battery_price])

    def mapped(self, initial: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> "Ownership":
        """The same streams with `change` applied to each, such as a sum over units or a mean over points."""
        return Ownership(initial, {stream: change(amount) for stream, amount in self.streams.items()})

    def _sum(self, streams: list[Stream]) -> np.ndarray:
        nothing = np.zeros_like(next(iter(self.streams.values())), dtype=float)
        return sum((self.streams[stream] for stream in streams), nothing)


STREAMS_OF_UPGRADES = (Stream.UPGRADES, Stream.UPGRADE_RENEWAL, Stream.UPGRADE_RESIDUAL_VALUE, Stream.CONTRACTS)
