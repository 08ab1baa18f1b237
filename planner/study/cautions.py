"""Values that are valid, but more likely a slip than meant."""

import numpy as np

from planner.study.base import Study
from planner.study.time import LOWEST_LIKELY_PRICE_PER_MWH


def study_warnings(study: Study) -> list[str]:
    """On typed prices that look like prices per kWh."""
    levels = [study.tariff.price, *(each.price for each in study.tariff.periods)] if study.tariff else []
    typed = {
        "tariff": [price for price in levels if price is not None],
        "days": [price for day in study.days for price in day.price or ()],
    }
    return [
        f"{place}: the prices average {np.abs(prices).mean():.3g} {study.currency}, and are read as per MWh. If they "
        "are per kWh, multiply them by 1,000."
        for place, prices in typed.items()
        if prices and 0 < np.abs(prices).mean() < LOWEST_LIKELY_PRICE_PER_MWH
    ]
