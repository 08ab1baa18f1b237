"""What perfect foresight of prices is worth: the earnings of a schedule that was made from the previous day's prices.

Loads and plants are taken as known, so such a schedule keeps the same limits. It is paid at the true prices.
"""

from typing import Any

import numpy as np

from planner.common.words import rounded

NEEDS_DATED_PRICES = "it needs days that follow each other, so give the prices as a series"
_LEAST_LOSS = 0.5  # of money a year, below which the two figures read the same


def previous_day_prices(price: np.ndarray) -> np.ndarray:
    """Each day's prices replaced by those of the day before, `[day, step]`. The first day gets the last day's."""
    return np.roll(price, 1, axis=0)


def foresight_details(perfect_per_year: float, previous_day_per_year: float, basis: str) -> dict[str, Any]:
    """What a result keeps under `details.foresight`. `basis` says what was operated, such as "year 1"."""
    return {
        "perfect_per_year": perfect_per_year,
        "previous_day_per_year": previous_day_per_year,
        "share_kept": previous_day_per_year / perfect_per_year if perfect_per_year > 0 else None,
        "basis": basis,
    }


def foresight_not_given(reason: str = NEEDS_DATED_PRICES) -> dict[str, Any]:
    """`details.foresight` of a study in which the figure cannot be worked out."""
    return {"perfect_per_year": None, "previous_day_per_year": None, "share_kept": None, "reason": reason}


def foresight_sentence(label: str, details: dict[str, Any], currency: str) -> str:
    """The sentence on `details.foresight`. It is a finding if there are figures, and otherwise a note."""
    if "reason" in details:
        return (
            "All revenues assume that prices are known in advance. What a schedule made from the previous day's prices "
            f"would earn cannot be given: {details['reason']}."
        )
    perfect, previous_day = details["perfect_per_year"], details["previous_day_per_year"]
    opening = f"With prices known in advance, as all figures assume, {label} earns {rounded(perfect)} {currency} a year"
    if abs(perfect - previous_day) < _LEAST_LOSS:
        return f"{opening} ({details['basis']}). Scheduled from the previous day's prices, it would earn the same."
    change = f"{rounded(abs(perfect - previous_day))} {'less' if previous_day < perfect else 'more'}"
    return (
        f"{opening} ({details['basis']}). Scheduled from the previous day's prices, it would earn "
        f"{rounded(previous_day)} {currency}, which is {change}."
    )
