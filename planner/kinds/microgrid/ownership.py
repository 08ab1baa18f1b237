"""What a microgrid's battery costs to own: an annuity, over a life that its cycles may shorten.

The ratings and the energy drawn from store on a mean day are arrays that broadcast against each other.
"""

import numpy as np

from planner.appraisal.economics import annual_ownership, annuity_factor, cell_life_years
from planner.appraisal.streams import Ownership
from planner.common.units import DAYS_A_YEAR
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.cash_flows import full_cycles


def cycles_per_year(study: MicrogridStudy, energy_kwh: np.ndarray, drawn_kwh: np.ndarray) -> np.ndarray:
    """Full cycles of the usable energy."""
    return DAYS_A_YEAR * full_cycles(drawn_kwh, energy_kwh * study.storage.depth_of_discharge)


def free_kwh_a_day(study: MicrogridStudy, energy_kwh: float) -> float:
    """The most that a mean day may draw from store before cycles shorten the time in which the cells are repaid."""
    if study.storage.cycle_life is None:
        return np.inf
    at_rest_years = _repayment_years(study, np.zeros(1)).item()
    usable_kwh = energy_kwh * study.storage.depth_of_discharge
    return usable_kwh * study.storage.cycle_life / (at_rest_years * DAYS_A_YEAR)


def ownership_per_day(
    study: MicrogridStudy, energy_kwh: np.ndarray, power_kw: np.ndarray, drawn_kwh: np.ndarray
) -> Ownership:
    """The streams of one day. The converter and the site are repaid over the horizon."""
    life_years = _repayment_years(study, cycles_per_year(study, energy_kwh, drawn_kwh))
    cell_share = annuity_factor(study.horizon.discount_rate, life_years)
    yearly = annual_ownership(study.storage, study.horizon, energy_kwh, power_kw, cell_share)
    return yearly.mapped(yearly.initial, lambda amount: amount / DAYS_A_YEAR)


def _repayment_years(study: MicrogridStudy, yearly_cycles: np.ndarray) -> np.ndarray:
    """The least of the cycle life, the calendar life and the horizon. A size that is infeasible runs no cycles."""
    return np.minimum(cell_life_years(study.storage, np.nan_to_num(yearly_cycles)), study.horizon.years)
