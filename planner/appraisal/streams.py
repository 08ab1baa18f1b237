"""Streams: the named yearly cash flows of owning assets. Every total cost is a sum of streams."""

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
    DISPOSAL = "disposal"
    UPGRADES = "upgrades"  # with their renewals and their residual value

    @property
    def follows_battery_price(self) -> bool:
        """Whether it rises and falls with the price of batteries, as the sensitivity analysis assumes."""
        return self in (Stream.BATTERY, Stream.MAINTENANCE_BY_PRICE, Stream.REPLACEMENT, Stream.RESIDUAL_VALUE)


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
