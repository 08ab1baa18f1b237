"""Numbers and lists as they are written in sentences and tables."""

import math
from collections.abc import Sequence
from typing import SupportsInt


def number(value: float) -> str:
    """Whole with thousands separators from 1,000, and four significant digits below."""
    if not math.isfinite(value):
        return "–"
    rounds_to_thousands = abs(value) >= 999.95
    return f"{value:,.0f}" if rounds_to_thousands else f"{round(value, 9):z.4g}"


def money(value: float, currency: str) -> str:
    """An amount with its currency. From 0.10 up to 1,000 it has two decimals."""
    has_cents = 0.1 <= abs(value) < 999.995
    return f"{value:,.2f} {currency}" if has_cents else f"{number(value)} {currency}"


def to_three_digits(value: float) -> float:
    """What an estimate of money deserves."""
    return float(f"{value:.3g}")


def rounded(value: float) -> str:
    """An estimate, such as "1,230,000"."""
    return number(to_three_digits(value))


def rounded_money(value: float, currency: str) -> str:
    """An estimate with its currency. From 0.10 up to 100 it keeps its cents."""
    return money(value, currency) if 0.1 <= abs(value) < 100 else f"{rounded(value)} {currency}"


def percent(share: float) -> str:
    """A share. One that is neither none nor all is never rounded to look so."""
    if not math.isfinite(share):
        return "–"
    if 0 < abs(share) < 1e-6:
        return "under 0.0001 %"
    if 0 < abs(share) < 0.001:
        return f"{100 * share:.2g} %"
    if 0.999 < share < 1 - 1e-9:
        return "over 99.9 %"
    digits = f"{100 * share:.1f}".removesuffix(".0")
    return f"{digits} %"


def counted(amount: SupportsInt, noun: str) -> str:
    """Such as "1 gap" or "1,200 gaps"."""
    return f"1 {noun}" if amount == 1 else f"{int(amount):,} {noun}s"


def place_noun(is_balanced: bool, amount: int = 1) -> str:
    """Where a battery can stand: at buses or, with three phases, at sites."""
    one, several = ("bus", "buses") if is_balanced else ("site", "sites")
    return one if amount == 1 else several


def counted_candidates(amount: int, is_balanced: bool) -> str:
    """Such as "1 candidate bus" or "3 candidate sites"."""
    return f"{amount:,} candidate {place_noun(is_balanced, amount)}"


def clock(hour: float) -> str:
    """A time of day, such as 16:45."""
    hours, minutes = divmod(round(hour * 60), 60)
    return f"{hours:02}:{minutes:02}"


def unit_of_cost(currency: str, cost_basis: str) -> str:
    """Such as "EUR" for a present cost, or "EUR a day"."""
    time_span = cost_basis.removeprefix("present ").removeprefix("cost")  # empty, " a year" or " a day"
    return currency + time_span


def listing(items: Sequence[str]) -> str:
    """The items as in "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def as_noun(label: str) -> str:
    """An alternative's label for the middle of a sentence, where `none` and `later` would read as other words."""
    return {"none": "building nothing", "later": "waiting"}.get(label, label)


def shortened(text: str, most: int = 54) -> str:
    """The text, without its middle if it is too long for a figure."""
    if len(text) <= most:
        return text
    start, end = most // 2, len(text) - (most - 1) // 2
    return f"{text[:start]}…{text[end:]}"
