"""Alternatives: their labels, and the space of all that a study allows."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from planner.common.errors import InputError
from planner.common.text import suggest

Units = tuple[tuple[int, float], ...]  # the bus and the rated MW of each battery, by rising bus

_UNIT = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*(MW|kW)\s*@\s*(.+)", re.IGNORECASE)
_UPGRADE = "upgrade:"
_MOST_MW = 1e4


@cache
def _unit_label(unit: tuple[int, float]) -> str:
    return f"{np.format_float_positional(unit[1], trim='-')}MW@{unit[0]}"


class Alternative(NamedTuple):
    """Batteries to build now, and upgrades to build when needed."""

    units: Units = ()
    upgrades: tuple[int, ...] = ()  # rising positions in the study's list

    @property
    def plan(self) -> str:
        """What kind of plan it is."""
        return " and ".join(["storage"] * bool(self.units) + ["wires"] * bool(self.upgrades)) or "nothing"

    def label(self, upgrade_names: Sequence[str] = ()) -> str:
        """Such as `2.5MW@1+0.5MW@7+upgrade:T1`, or `none`."""
        upgrades = [_UPGRADE + upgrade_names[each] for each in self.upgrades] if self.upgrades else ()
        return "+".join([*map(_unit_label, self.units), *upgrades]) or "none"


def parse_label(label: str, upgrade_names: Sequence[str] = ()) -> tuple[list[tuple[int | str, float]], tuple[int, ...]]:
    """The units, each bus by index or name, and the upgrades that a label lists."""
    units: list[tuple[int | str, float]] = []
    upgrades = set()
    for part in [] if label.strip().lower() == "none" else map(str.strip, label.split("+")):
        if part.startswith(_UPGRADE):
            if (name := part.removeprefix(_UPGRADE).strip()) not in upgrade_names:
                raise InputError(f"Alternative '{label}': there is no upgrade '{name}'. {suggest(name, upgrade_names)}")
            upgrades.add(upgrade_names.index(name))
        elif unit := _UNIT.fullmatch(part):
            mw = float(unit[1]) / (1000 if unit[2].lower() == "kw" else 1)
            if not 1e-6 <= mw <= _MOST_MW:
                raise InputError(
                    f"Alternative '{label}': a unit of {mw:g} MW. Give a size from 1 W to {_MOST_MW:g} MW."
                )
            units.append((int(unit[3]) if re.fullmatch("[0-9]{1,18}", unit[3]) else unit[3], mw))
        else:
            raise InputError(f"Alternative '{label}': cannot read '{part}'. Write it like 2.5MW@1+0.5MW@7, or none.")
    return units, tuple(sorted(upgrades))


def subsets(items: Sequence[int]) -> list[tuple[int, ...]]:
    """All subsets, the smaller first."""
    return [subset for size in range(len(items) + 1) for subset in combinations(items, size)]


@dataclass(frozen=True)
class Space:
    """At most `max_units` batteries, one a bus, within the budget; each choice with every set of upgrades."""

    buses: tuple[int, ...]  # rising
    prices: dict[float, float]  # the initial investment in a unit of each size, by rising size
    max_units: int
    budget: float
    upgrades: int

    def allows(self, units: Units) -> bool:
        """Whether these batteries may be built together."""
        return len({bus for bus, _ in units}) == len(units) <= self.max_units and self._affords([mw for _, mw in units])

    def _affords(self, sizes: Sequence[float]) -> bool:
        return sum(self.prices[mw] for mw in sizes) <= self.budget * (1 + 1e-12)

    def count(self, buses: int | None = None, upgrades: int | None = None) -> int:
        """How many alternatives there are, or would be with fewer buses and upgrades; an upper bound if very many."""
        buses, upgrades = len(self.buses) if buses is None else buses, self.upgrades if upgrades is None else upgrades
        total = 0
        for units in range(min(self.max_units, buses) + 1):
            sizings = len(self.prices) ** units
            if math.isfinite(self.budget) and sizings <= 1e5:
                sizings = sum(map(self._affords, product(self.prices, repeat=units)))
            total += math.comb(buses, units) * sizings
        return total * 2**upgrades

    def __iter__(self) -> Iterator[Alternative]:
        upgrade_sets = subsets(range(self.upgrades))
        for units in range(min(self.max_units, len(self.buses)) + 1):
            sizings = list(filter(self._affords, product(self.prices, repeat=units)))
            for buses, sizes, upgrades in product(combinations(self.buses, units), sizings, upgrade_sets):
                yield Alternative(tuple(zip(buses, sizes, strict=True)), upgrades)


def listing_order(alternative: Alternative) -> tuple[object, ...]:
    """Sorts alternatives as a `Space` lists them."""
    units, upgrades = alternative
    return len(units), [bus for bus, _ in units], [mw for _, mw in units], len(upgrades), upgrades
