"""Numbers and lists as they are written in sentences and tables."""

import math
from collections.abc import Sequence
from typing import SupportsInt


def number(value: float) -> str:
    """Whole with thousands separators from 1,000, and four significant digits below."""
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{round(value, 9) + 0:.4g}"


def money(value: float, currency: str) -> str:
    """An amount with its currency."""
    return f"{value:,.2f} {currency}" if 0.1 <= abs(value) < 999.995 else f"{number(value)} {currency}"


def percent(share: float) -> str:
    """A share. One that is neither none nor all is never rounded to look so."""
    if not math.isfinite(share):
        return "–"
    if 0 < abs(share) < 0.001:
        return f"{100 * share:.2g} %" if abs(share) >= 1e-6 else "under 0.0001 %"
    return "over 99.9 %" if 0.999 < share < 1 - 1e-9 else f"{100 * share:.1f}".removesuffix(".0") + " %"


def counted(amount: SupportsInt, noun: str) -> str:
    """Such as "1 gap" or "1,200 gaps"."""
    return f"{int(amount):,} {noun}{'' if amount == 1 else 's'}"


def clock(hour: float) -> str:
    """A time of day, such as 16:45."""
    return "{:02}:{:02}".format(*divmod(round(hour * 60), 60))


def unit_of_cost(currency: str, cost_basis: str) -> str:
    """Such as "EUR" for a present cost, or "EUR a day"."""
    return currency + cost_basis.removeprefix("present ").removeprefix("cost")


def listing(items: Sequence[str]) -> str:
    """The items as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def shortened(text: str, most: int = 54) -> str:
    """The text, without its middle if it is too long for a figure."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"
