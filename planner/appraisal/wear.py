"""The price of wear, which keeps a dispatch that optimises from spending a battery to earn little.

The price only steers the dispatch. It is never a cash flow, because replacements and residual value pay for wear.

Three searches start from these prices. They differ because of what a trial costs, and what shape the cost has:

- `planner.kinds.siting.plans.wear_trials` saves trials, each of which is years of OPFs, by estimates between them.
- `planner.kinds.facility.wear_search` tries all sizes and futures at once, and halves towards a spared replacement.
- `planner.kinds.microgrid.wear` prices one year and no replacements, so it seeks the price that just fills a life.
"""

import numpy as np

from planner.study.common import Storage

# Of the mean energy price. It is too small to give up a real gain, and large enough for a solver to see.
_TOKEN_SHARE = 1e-3
_SHARES_OF_FULL_PRICE = (0.5, 1.0)


def full_wear_price_per_mwh(storage: Storage) -> float:
    """The price of new cells for each MWh that they can deliver in their life; 0 if cycles wear nothing out.

        price = replacement cost per MWh of rating / (depth of discharge * cycles in a life)

    A life has `cycle_life` cycles, or as many as fade the battery to its end-of-life health, whichever is fewer.
    """
    cycles = storage.cycle_life or np.inf
    if storage.ageing and storage.ageing.fade_per_cycle:
        cycles = min(cycles, (1 - storage.ageing.end_of_life_health) / storage.ageing.fade_per_cycle)
    cells_per_kwh = storage.replacement_cost_per_kwh
    if cells_per_kwh is None:
        cells_per_kwh = storage.cost_per_kwh
    renewal_per_mwh = 1000 * (cells_per_kwh + storage.disposal_cost_per_kwh)
    return float(renewal_per_mwh / (storage.depth_of_discharge * cycles))


def resting_price_per_mwh(storage: Storage, dearest_per_mwh: float) -> float | None:
    """A wear price above all that a MWh can earn, so that the battery moves only to keep limits.

    It is for a battery that fails once trading has faded it. None if cycles fade nothing, or the study sets a price.
    """
    if storage.wear_cost_per_mwh is not None or not (storage.ageing and storage.ageing.fade_per_cycle):
        return None
    widest_spread_per_mwh = 2 * dearest_per_mwh / storage.charge_efficiency
    return widest_spread_per_mwh if widest_spread_per_mwh > full_wear_price_per_mwh(storage) else None


def wear_prices_per_mwh(storage: Storage, energy_price_per_mwh: np.ndarray) -> tuple[float, ...]:
    """The prices to try for each MWh drawn from store, rising. The one of least life-cycle cost is kept.

    The right price depends on which life runs out first and on whether life left is credited, so no formula gives it.
    The first is a token price, which makes a battery with nothing to gain rest.
    """
    if storage.wear_cost_per_mwh is not None:
        return (storage.wear_cost_per_mwh,)
    token = _TOKEN_SHARE * (float(np.abs(energy_price_per_mwh).mean()) or 1.0)
    higher = (share * full_wear_price_per_mwh(storage) for share in _SHARES_OF_FULL_PRICE)
    return (token, *(price for price in higher if price > token))
