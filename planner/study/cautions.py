"""Values that are valid, but more likely a slip than meant."""

import numpy as np

from planner.study.base import Study
from planner.study.time import LOWEST_LIKELY_PRICE_PER_MWH


def study_warnings(study: Study) -> list[str]:
    """Warn of prices typed into the study that look like prices per kWh."""
    tariff = study.tariff
    tariff_prices = [tariff.price, *(period.price for period in tariff.periods)] if tariff else []
    typed_prices = {
        "tariff": [price for price in tariff_prices if price is not None],
        "days": [price for day in study.days for price in day.price or ()],
    }
    warnings = []
    for place, prices in typed_prices.items():
        mean_price = np.abs(prices).mean() if prices else 0
        if 0 < mean_price < LOWEST_LIKELY_PRICE_PER_MWH:
            warnings.append(
                f"{place}: the prices average {mean_price:.3g} {study.currency}, and are read as per MWh. If they "
                "are per kWh, multiply them by 1,000."
            )
    return warnings
