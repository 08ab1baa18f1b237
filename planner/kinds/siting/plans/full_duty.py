"""Batteries that run their most cycles even at the full price of wear need not be operated at a lower one.

A lower price can only add cycles. Where the daily limit allows no more, the dispatch stays as it is. One run at the
full price then does for both, where the trials would otherwise make one at each.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import OperatedYears
from planner.study.battery import battery_of
from solvers.opf.network_aware import DayOrder
from solvers.opf.problem.perspective import Perspective

_SHORT_OF_FULL_DUTY = 1e-6  # as a share of the most cycles; the solver stops this close to a bound


def spare_runs_at_lowest_price(
    model: OperatingModel, ledger: Ledger, wanted: Mapping[Conditions, Sequence[Assets]], description: str
) -> None:
    """Make those of the wanted assets known that fare at the lowest wear price as they do at the full one."""
    lowest_price, full_price = model.wear_prices_per_mwh[0], model.wear_prices_per_mwh[-1]
    if full_price == lowest_price:
        return
    at_full_price = {
        conditions: {
            each: each._replace(wear_price_per_mwh=full_price)
            for each in assets
            if each.placement and each.wear_price_per_mwh == lowest_price
        }
        for conditions, assets in ledger.missing(wanted).items()
        if is_full_duty_likely(conditions, full_price)
    }
    ledger.operate({conditions: list(own.values()) for conditions, own in at_full_price.items()}, description)
    for conditions, own in at_full_price.items():
        known = ledger.known(conditions)
        alike = [
            (each, known[dearer]) for each, dearer in own.items() if _holds_at_any_price(conditions, known[dearer])
        ]
        ledger.enter(conditions, alike)


def is_full_duty_likely(conditions: Conditions, wear_price_per_mwh: float) -> bool:
    """Whether, on every day and without the network, a battery's last MWh still earns this wear price.

    discharge efficiency * lowest price of discharging - highest price of charging / charge efficiency > wear price
    """
    case, battery = conditions.today, battery_of(conditions.storage)
    if not _is_one_optimisation(conditions) or case.accounting.perspective is Perspective.NETWORK_OPERATOR:
        return False
    drawn_in_steps = battery.usable_h * battery.cycles_per_day * case.steps_per_day / 24
    if 2 * drawn_in_steps >= case.steps_per_day:
        return False
    rising = np.sort(case.prices.energy.reshape(case.days, -1), axis=1) * case.prices.energy_factor.min()
    steps = int(np.ceil(drawn_in_steps))
    margin = battery.discharge_efficiency * rising[:, -steps] - rising[:, steps - 1] / battery.charge_efficiency
    return bool((margin > wear_price_per_mwh).all())


def _is_one_optimisation(conditions: Conditions) -> bool:
    """Whether the wear price acts only inside each day's OPF, which the argument above needs.

    It also moves the health of an ageing battery, the energy held for outages, and the levels at the calendar's cuts.
    """
    is_on_typical_days = conditions.day_order in (DayOrder.REPEATED, DayOrder.SAMPLED)
    return is_on_typical_days and conditions.screening is None and not conditions.health_follows_dispatch


def _holds_at_any_price(conditions: Conditions, operated: OperatedYears) -> bool:
    """No wear price changes a verdict, and no lower one changes a year of full duty."""
    is_feasible = np.isfinite(operated.cost)
    cycles = np.asarray(operated.cycles)[:, is_feasible]
    runs_full_duty = (cycles > (1 - _SHORT_OF_FULL_DUTY) * conditions.most_cycles_per_year).all()
    return bool(runs_full_duty) and all(each.proven for each in operated.violations)
