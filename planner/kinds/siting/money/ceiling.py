"""The ceiling price: the most that the network operator could pay each year for a third party's battery."""

import numpy as np
import pandas as pd

from planner.appraisal.economics import discount_factors, present_value
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import STREAMS_OF_UPGRADES


def ceiling_table(
    matrix: CostMatrix, with_storage: int, without_storage: int, operating_saving: np.ndarray, is_needed: np.ndarray
) -> pd.DataFrame:
    """The table `ceiling_price`, for two rows of the matrix. The other arguments are `[future, year]`.

        present value = present value of (the operator's streams without storage - those with it, but for its own cost)
        ceiling price = present value / sum of the discount factors of the years in which the service is needed

    A future that never needs the service has no ceiling price.
    """
    saving = operating_saving.copy()
    for stream, amount in matrix.ownership.streams.items():
        if stream in STREAMS_OF_UPGRADES:
            by_plan = np.broadcast_to(amount, matrix.operating.shape)
            saving += by_plan[without_storage] - by_plan[with_storage]
    value = present_value(saving, matrix.discount_rate)
    discounted_years = is_needed @ discount_factors(matrix.discount_rate, is_needed.shape[1])
    return pd.DataFrame(
        {
            "alternative": matrix.alternatives[with_storage],
            "future": matrix.futures,
            "without_storage": matrix.alternatives[without_storage],
            "years_needed": is_needed.sum(axis=1),
            "discounted_years": discounted_years,
            "present_value": value,
            "ceiling_price_per_year": value / np.where(discounted_years > 0, discounted_years, np.nan),
        }
    )


def expected_ceiling_per_year(table: pd.DataFrame, probabilities: np.ndarray) -> float:
    """The one price, paid in every year and future that needs the service, at which the operator expects no gain."""
    discounted_years = table["discounted_years"] @ probabilities
    return float(table["present_value"] @ probabilities / discounted_years) if discounted_years else np.nan
