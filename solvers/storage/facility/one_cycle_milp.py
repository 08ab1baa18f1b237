"""The day of `one_cycle.py` as a mixed-integer programme for HiGHS: its definition, and its audit."""

from typing import Any

import numpy as np

from solvers.storage.facility.site import Site, SiteDays

_TIME_LIMIT_S = 20.0
_LEAST_COEFFICIENT = 1e-8  # highspy refuses a constraint with one of 1e-9 or less
_EXACT = {"mip_rel_gap": 1e-9, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9}


def day_cost_bounds(site: Site, days: SiteDays, entry: int) -> tuple[float, float]:
    """A lower and an upper bound on the least cost of one of the days (equations 4 to 12).

    They are equal if HiGHS finishes, and both are +inf if the cap cannot be held.
    """
    import highspy

    model = highspy.Highs()
    model.silent()
    for option, value in (_EXACT | {"time_limit": _TIME_LIMIT_S}).items():
        model.setOptionValue(option, value)
    charge_kw, discharge_kw = _add_battery(model, site, _rounded(days.power_kw[entry]), float(days.usable_kwh[entry]))
    model.minimize(_add_meter(model, site, days, entry, charge_kw, discharge_kw))

    status, statuses = model.getModelStatus(), highspy.HighsModelStatus
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):  # every variable is bounded
        return np.inf, np.inf
    if status not in (statuses.kOptimal, statuses.kTimeLimit):
        return -np.inf, np.inf
    info = model.getInfo()
    return info.mip_dual_bound, info.objective_function_value


def _add_battery(model: Any, site: Site, power_kw: float, usable_kwh: float) -> tuple[Any, Any]:
    """A cyclic day with one discharge window. Gives the variables of charging and discharging power."""
    steps = site.steps
    step_h = 24 / steps
    charge_kw = model.addVariables(steps, lb=0, ub=power_kw)
    discharge_kw = model.addVariables(steps, lb=0, ub=power_kw)
    stored_kwh = model.addVariables(steps, lb=0, ub=usable_kwh)
    in_window = model.addBinaries(steps)
    window_opens = model.addVariables(steps, lb=0)
    for t in range(steps):
        before = (t - 1) % steps
        storing_kw = site.charge_efficiency * charge_kw[t] - discharge_kw[t] * (1 / site.discharge_efficiency)
        model.addConstr(stored_kwh[t] == stored_kwh[before] + step_h * storing_kw)
        model.addConstr(discharge_kw[t] <= power_kw * in_window[t])
        model.addConstr(charge_kw[t] <= power_kw * (1 - in_window[t]))
        model.addConstr(window_opens[t] >= in_window[t] - in_window[before])
    model.addConstr(model.qsum(window_opens) <= 1)
    # One window implies this, but it spares HiGHS most of its search.
    model.addConstr(model.qsum(discharge_kw) <= usable_kwh * site.discharge_efficiency / step_h)
    return charge_kw, discharge_kw


def _add_meter(model: Any, site: Site, days: SiteDays, entry: int, charge_kw: Any, discharge_kw: Any) -> Any:
    """The balance of power at the meter, and the cap. Gives the expression of the day's cost."""
    at = (days.point[entry], days.day[entry])
    net_kw = site.load_kw[at] * days.load_factor[entry] - site.pv_kw[at]
    price, export_price = site.price[at], site.export_price[at]
    power_kw = _rounded(days.power_kw[entry])
    bought_kw = model.addVariables(site.steps, lb=0)
    sold_kw = model.addVariables(site.steps, lb=0)
    for t in range(site.steps):
        may_export = site.battery_exports and export_price[t] > 0
        most_bought_kw = _rounded(min(net_kw[t] + power_kw, days.cap_kw[entry]))
        most_sold_kw = _rounded((power_kw if may_export else 0.0) - net_kw[t])
        if export_price[t] > price[t] and most_bought_kw and most_sold_kw:
            imports = model.addBinary()  # buying and selling at once would pay
            model.addConstr(bought_kw[t] <= most_bought_kw * imports)
            model.addConstr(sold_kw[t] <= most_sold_kw * (1 - imports))
        else:
            model.addConstr(bought_kw[t] <= most_bought_kw)
            model.addConstr(sold_kw[t] <= most_sold_kw)
        model.addConstr(bought_kw[t] - sold_kw[t] == float(net_kw[t]) + charge_kw[t] - discharge_kw[t])
    hourly_bills = (float(price[t]) * bought_kw[t] - float(export_price[t]) * sold_kw[t] for t in range(site.steps))
    return 24 / site.steps * model.qsum(hourly_bills)


def _rounded(limit_kw: float) -> float:
    return float(limit_kw) if limit_kw > _LEAST_COEFFICIENT else 0.0
