"""The Ipopt engine: the defining model, solved one problem at a time."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.opf.definition.model import build_model, stored_before
from solvers.opf.problem.limits import COLLAPSE, IMPORT_LIMIT, LIMIT_TOLERANCE
from solvers.opf.problem.problems import Ends, Problems, Solution, reactive_room_mvar

# Tried in turn while Ipopt neither converges nor finds the problem infeasible.
_ATTEMPTS: tuple[dict[str, Any], ...] = ({"max_iter": 150}, {"mu_strategy": "monotone", "max_iter": 1000})
_FROM_NEARBY: tuple[dict[str, Any], ...] = (
    {"mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-6, "bound_mult_init_method": "mu-based"},
    *_ATTEMPTS,
)


def solve_with_ipopt(problems: Problems, stop_when_infeasible: bool = False, start: Solution | None = None) -> Solution:
    """Solve in order, from no load or from the set-points of `start`."""
    solution, model = Solution.blank(problems), build_model(problems)
    solver = IpoptSolver(model)

    def solve(index: int, allowed_excess: float | None) -> Status:
        for options in _FROM_NEARBY if start else _ATTEMPTS:
            _load(model, problems, index, allowed_excess)
            if start:
                _start_from(model, problems, index, start, solver)
            if (status := solver.solve(**options)) != Status.UNCONVERGED or allowed_excess == 0:
                break
        return status

    for index in range(len(problems)):
        status = solve(index, allowed_excess=0)
        if status != Status.OPTIMAL:
            status = solve(index, allowed_excess=None)
            if status == Status.INFEASIBLE:
                solution.limit[index] = COLLAPSE  # not even without limits is there a power flow
                solution.interval[index] = problems.injection_mva[index].real.sum(axis=1).argmin()
            elif status == Status.OPTIMAL and _read(model, problems, index, solution) > LIMIT_TOLERANCE:
                status = Status.INFEASIBLE
            elif status == Status.OPTIMAL:
                status = Status.UNCONVERGED if solve(index, LIMIT_TOLERANCE) else Status.OPTIMAL
        if status == Status.OPTIMAL:
            _read(model, problems, index, solution)
        solution.status[index], solution.by_ipopt[index] = status, True
        if stop_when_infeasible and status == Status.INFEASIBLE:
            break
    return solution


def _load(model: Any, problems: Problems, index: int, allowed_excess: float | None) -> None:
    """Put one problem's data into the model. Without an `allowed_excess`, the least excess is sought instead."""
    devices, plan, section = problems.devices, problems.scheduling, problems.section
    price = problems.price[index]
    export_price = price if problems.export_price is None else problems.export_price[index]
    unit = (allowed_excess is not None) / (np.abs(price).max() or 1.0)
    tiny = 1e-9  # keeps a variable that only a price holds down from drifting
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value(0.0, skip_validation=True)
    model.excess_price.fix(0.0 if allowed_excess is not None else 100.0)
    for t, block in model.at.items():
        for node, (power, voltage) in enumerate(
            zip(problems.injection_mva[index, t], section.no_load_voltage_pu, strict=True)
        ):
            block.fixed_p[node].fix(float(power.real))
            block.fixed_q[node].fix(float(power.imag))
            block.e[node].value, block.f[node].value = float(voltage.real), float(voltage.imag)
        p_mw = problems.p_mw[index, t]
        room = reactive_room_mvar(devices.rating_mva, p_mw) * devices.reactive
        for device, (given, spare) in enumerate(zip(p_mw.tolist(), room.tolist(), strict=True)):
            if not devices.scheduled[device]:
                block.p[device].bounds = (0 if devices.curtailable[device] else given, given)
            on_circle = devices.reactive[device] and (devices.scheduled[device] or devices.curtailable[device])
            block.q[device].bounds = (None, None) if on_circle else (-spare, spare)
        for device, variable in block.curtailment_price.items():
            variable.fix(float(problems.curtailment_price[index, t, device] * unit))
        block.export_price.fix(float(export_price[t] * unit))
        block.import_premium.fix(float((price[t] - export_price[t]) * unit) + tiny)
        block.excess.bounds = (0, None) if allowed_excess is None else (allowed_excess, allowed_excess)
    if plan:
        for peak, variable in model.peak_price.items():
            variable.fix(float(plan.peak_price[index, peak] * unit) + tiny)
            if plan.paid_peak_mw is not None:
                model.peak_mw[peak].setlb(float(plan.paid_peak_mw[index, peak]))
        for battery, device in enumerate(model.usable_h):
            model.usable_h[device].fix(float(plan.usable_h[index, battery]))
            for t, direction in enumerate(plan.direction[index, :, battery]):
                model.stored_h[t, device].setub(float(plan.usable_h[index, battery]))
                model.charge[t, device].setub(0 if direction > 0 else None)
                model.discharge[t, device].setub(0 if direction < 0 else None)
                if plan.wear_price is not None:
                    model.wear_price[t, device].fix(float(plan.wear_price[index, t, battery] * unit))
            if plan.ends is Ends.FREE:
                model.start_h[device].setub(float(plan.usable_h[index, battery]))
            elif plan.ends is Ends.GIVEN:
                assert plan.start_h is not None and plan.end_h is not None
                model.start_h[device].fix(float(plan.start_h[index, battery]), skip_validation=True)
                model.stored_h[len(price) - 1, device].fix(float(plan.end_h[index, battery]), skip_validation=True)


def _start_from(model: Any, problems: Problems, index: int, start: Solution, solver: IpoptSolver) -> None:
    """Move to the set-points of a solution, by solving with the reactive and the curtailed powers held there."""
    held = []
    for t, block in model.at.items():
        for device in block.p:
            held.append((block.q[device], start.q_mvar[index, t, device]))
            if problems.devices.curtailable[device]:
                held.append((block.p[device], start.p_mw[index, t, device]))
    excess_bounds = [block.excess.bounds for block in model.at.values()]
    for variable, value in held:
        variable.fix(float(value) * (1 - 1e-6), skip_validation=True)
    for block in model.at.values():
        block.excess.bounds = (1e-5, 1e-5)
    solver.solve()
    for variable, _ in held:
        variable.unfix()
    for block, bounds in zip(model.at.values(), excess_bounds, strict=True):
        block.excess.bounds = bounds
    # At a negative price either extreme of reactive power is a local optimum, and the barrier could hop between them.
    for t in np.flatnonzero((problems.price if problems.export_price is None else problems.export_price)[index] < 0):
        for device in np.flatnonzero(problems.devices.reactive):
            q_mvar = float(start.q_mvar[index, t, device])
            model.at[t].q[device].bounds = (q_mvar - 1e-6, q_mvar + 1e-6)


def _read(model: Any, problems: Problems, index: int, solution: Solution) -> float:
    """Copy the model's values into the solution. Gives the largest excess over a limit."""
    voltage = np.array([[complex(at.e[k].value, at.f[k].value) for k in at.e] for at in model.at.values()])
    for t, block in model.at.items():
        solution.import_mw[index, t] = block.import_mw.value
        solution.p_mw[index, t] = [variable.value for variable in block.p.values()]
        solution.q_mvar[index, t] = [variable.value for variable in block.q.values()]
        solution.held_q_mvar[index, t] = [variable.value for variable in block.held_q.values()]
        if problems.scheduling:
            solution.overlap[index, t] = [
                min(model.charge[t, u].value, model.discharge[t, u].value) for u in model.usable_h
            ]
    if problems.scheduling:
        solution.start_h[index] = [stored_before(model, problems, 0, unit).value for unit in model.usable_h]
    # The import comes last, where IMPORT_LIMIT points.
    limits = problems.section.limits
    excess = np.c_[limits.excess(limits.values(voltage)), solution.import_mw[index] - problems.max_import_mw]
    interval, limit = np.unravel_index(excess.argmax(), excess.shape)
    solution.limit[index] = IMPORT_LIMIT if limit == excess.shape[1] - 1 else limit
    solution.interval[index], solution.excess[index] = interval, excess.max()
    return float(excess.max())
