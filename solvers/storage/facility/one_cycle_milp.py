"""The day of `one_cycle.py` as a mixed-integer programme for HiGHS: its definition, and its audit."""

import numpy as np

from solvers.storage.facility.one_cycle import Site, Tasks

_TIME_LIMIT_S = 20.0
_LEAST_COEFFICIENT = 1e-8  # highspy refuses a constraint with one of 1e-9 or less


def day_cost_bounds(site: Site, tasks: Tasks, task: int) -> tuple[float, float]:
    """A lower and an upper bound on the least cost: equal if HiGHS finishes, both +inf if the cap cannot be held."""
    import highspy

    at = (tasks.point[task], tasks.day[task])
    net = site.load_kw[at] * tasks.load_factor[task] - site.pv_kw[at]
    price, export_price, power = site.price[at], site.export_price[at], _rounded(tasks.power_kw[task])
    steps, step_h = len(net), 24 / len(net)
    model = highspy.Highs()
    model.silent()
    options = {"mip_rel_gap": 1e-9, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-9, "time_limit": _TIME_LIMIT_S}
    for option, value in options.items():
        model.setOptionValue(option, value)
    charge, discharge = (model.addVariables(steps, lb=0, ub=power) for _ in range(2))
    bought, sold, opens = (model.addVariables(steps, lb=0) for _ in range(3))
    stored = model.addVariables(steps, lb=0, ub=float(tasks.usable_kwh[task]))
    in_window = model.addBinaries(steps)
    for t in range(steps):
        most_bought = _rounded(min(net[t] + power, tasks.cap_kw[task]))
        most_sold = _rounded(power * (site.battery_exports and export_price[t] > 0) - net[t])
        imports = model.addBinary() if export_price[t] > price[t] and most_bought and most_sold else None
        model.addConstr(bought[t] <= most_bought * (1 if imports is None else imports))
        model.addConstr(sold[t] <= most_sold * (1 if imports is None else 1 - imports))
        model.addConstr(bought[t] - sold[t] == float(net[t]) + charge[t] - discharge[t])
        change = site.charge_efficiency * charge[t] - discharge[t] * (1 / site.discharge_efficiency)
        model.addConstr(stored[t] == stored[(t - 1) % steps] + step_h * change)
        model.addConstr(discharge[t] <= power * in_window[t])
        model.addConstr(charge[t] <= power * (1 - in_window[t]))
        model.addConstr(opens[t] >= in_window[t] - in_window[(t - 1) % steps])
    model.addConstr(model.qsum(opens) <= 1)
    # Implied by one window, but it spares HiGHS most of its search.
    model.addConstr(model.qsum(discharge) <= float(tasks.usable_kwh[task] * site.discharge_efficiency / step_h))
    bills = (float(price[t]) * bought[t] - float(export_price[t]) * sold[t] for t in range(steps))
    model.minimize(step_h * model.qsum(bills))
    status, known = model.getModelStatus(), highspy.HighsModelStatus
    if status in (known.kInfeasible, known.kUnboundedOrInfeasible):  # every variable is bounded
        return np.inf, np.inf
    if status not in (known.kOptimal, known.kTimeLimit):
        return -np.inf, np.inf
    info = model.getInfo()
    return info.mip_dual_bound, info.objective_function_value


def _rounded(limit_kw: float) -> float:
    return float(limit_kw) if limit_kw > _LEAST_COEFFICIENT else 0.0
