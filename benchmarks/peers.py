"""Other tools on our problems: CasADi's Ipopt, power-grid-model and pandapower's OPF. Times are core seconds."""

import copy
import time
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import pandapower as pp
import power_grid_model as pgm
from scipy.sparse import csc_matrix, triu

from networks.sections import LimitKind, Section
from solvers.opf.problem.problems import Problems


def core_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of a few calls."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _times(matrix: Any, e: Any, f: Any) -> tuple[Any, Any]:
    g, b = (ca.DM(csc_matrix(part)) for part in (matrix.real, matrix.imag))
    return g @ e - b @ f, g @ f + b @ e


class CasadiOpf:
    """The same OPF, of one interval or one day, built once with exact derivatives. Only the solves are timed."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        section, devices, plan = problems.section, problems.devices, problems.scheduling
        limits, free, steps = section.limits, section.free_count, problems.price.shape[1]
        no_load, units = section.no_load_voltage_pu, np.flatnonzero(devices.scheduled).tolist()
        e, f = ca.SX.sym("e", free, steps), ca.SX.sym("f", free, steps)
        p, q = ca.SX.sym("p", len(devices.node), steps), ca.SX.sym("q", len(devices.node), steps)
        fixed_p, fixed_q, price = (
            ca.SX.sym("P", len(no_load), steps),
            ca.SX.sym("Q", len(no_load), steps),
            ca.SX.sym("c", steps),
        )
        at = ca.DM(csc_matrix((devices.node == np.arange(len(no_load))[:, None]).astype(float)))
        weights = np.conj(no_load[free:]) @ section.admittance[free:, :free]
        rows: list[tuple[Any, Any, Any]] = []
        cost = 0
        for t in range(steps):
            all_e, all_f = ca.vertcat(e[:, t], no_load[free:].real), ca.vertcat(f[:, t], no_load[free:].imag)
            real, imag = _times(section.admittance, all_e, all_f)
            fed_p, fed_q = fixed_p[:, t] + at @ p[:, t], fixed_q[:, t] + at @ q[:, t]
            rows += [
                ((all_e * real + all_f * imag - fed_p)[:free], 0, 0),
                ((all_f * real - all_e * imag - fed_q)[:free], 0, 0),
            ]
            real, imag = _times(limits.weights, all_e, all_f)
            is_power, low = (limits.kind == LimitKind.POWER).astype(float), limits.kind == LimitKind.MIN_VOLTAGE
            squared = (real**2 + imag**2) * (
                1 + ca.sparsify(ca.DM(is_power)) * ((all_e**2 + all_f**2)[limits.node.tolist()] - 1)
            )
            rows.append((squared, np.where(low, limits.bound**2, -np.inf), np.where(low, np.inf, limits.bound**2)))
            supplied = ca.dot(weights.real, e[:, t]) - ca.dot(weights.imag, f[:, t]) - (weights @ no_load[:free]).real
            cost += price[t] * (section.no_load_import_mw + supplied - ca.sum1(fed_p[free:]))
        charge, discharge, stored = (ca.SX.sym(name, len(units), steps) for name in ("charge", "discharge", "stored"))
        for row, unit in enumerate(units):
            assert plan is not None
            gain = (
                (plan.charge_efficiency * charge[row, :] - discharge[row, :] / plan.discharge_efficiency) * 24 / steps
            )
            rating = float(devices.rating_mva[unit])
            rows += [
                ((p[unit, :] - rating * (discharge[row, :] - charge[row, :])).T, 0, 0),
                ((stored[row, :] - ca.horzcat(stored[row, -1], stored[row, :-1]) - gain).T, 0, 0),
                ((p[unit, :] ** 2 + q[unit, :] ** 2).T, -np.inf, rating**2),
                (ca.sum2(discharge[row, :]) * 24 / steps / plan.discharge_efficiency, -np.inf, plan.usable_h[0, row]),
            ]
        self._low, self._high = (
            np.concatenate([np.broadcast_to(row[side], row[0].shape[0]) for row in rows]) for side in (1, 2)
        )
        model = {
            "x": ca.veccat(e, f, p, q, charge, discharge, stored),
            "p": ca.veccat(fixed_p, fixed_q, price),
            "f": cost,
            "g": ca.vertcat(*(row[0] for row in rows)),
        }
        self._solver = ca.nlpsol("opf", "ipopt", model, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})

    def solve(self, count: int) -> tuple[np.ndarray, float]:
        """The cost of the first problems (NaN unless solved), and the mean core seconds of one that was solved."""
        problems, devices = self.problems, self.problems.devices
        steps, start = problems.price.shape[1], problems.section.no_load_voltage_pu[: problems.section.free_count]
        costs, seconds = np.full(count, np.nan), []
        for index in range(count):
            p_mw, price = problems.p_mw[index], problems.price[index]
            room = np.sqrt(np.maximum(devices.rating_mva**2 - p_mw**2, 0)).ravel()
            reach = np.tile(devices.rating_mva * devices.scheduled, steps)
            usable = np.tile(problems.scheduling.usable_h[index], steps) if problems.scheduling else np.zeros(0)
            voltages, injection = np.full(2 * steps * len(start), np.inf), problems.injection_mva[index].ravel()
            arguments = {
                "x0": np.r_[
                    np.tile(start.real, steps),
                    np.tile(start.imag, steps),
                    p_mw.ravel(),
                    np.zeros(len(room) + 3 * len(usable)),
                ],
                "p": np.r_[injection.real, injection.imag, price / np.abs(price).max()],
                "lbx": np.r_[-voltages, p_mw.ravel() - reach, -room, np.zeros(3 * len(usable))],
                "ubx": np.r_[voltages, p_mw.ravel() + reach, room, np.ones(2 * len(usable)), usable],
            }
            arguments = {
                key: ca.DM(value) for key, value in (arguments | {"lbg": self._low, "ubg": self._high}).items()
            }
            started = time.process_time()
            found = self._solver(**arguments)
            elapsed = time.process_time() - started
            if self._solver.stats()["success"]:
                costs[index] = float(found["f"]) * np.abs(price).max()
                seconds.append(elapsed)
        return costs, float(np.mean(seconds))


def power_grid_model_flows(section: Section, injection_mva: np.ndarray) -> tuple[np.ndarray, float]:
    """Voltage magnitudes for injections `[problem, node]`, and the core seconds of one by its faster method.

    The network is rebuilt from the admittance matrix at 1 kV, where ohms are per unit, without the phase shifts.
    """
    nodes, free, no_load = len(section.nodes), section.free_count, section.no_load_voltage_pu
    turn = np.exp(1j * np.round(np.angle(no_load) / (np.pi / 6)) * np.pi / 6)
    admittance = section.admittance.multiply(turn).multiply(1 / turn[:, None]).tocsr()
    links, to_ground = triu(admittance, 1).tocoo(), admittance.sum(axis=1)
    impedance, every, data = -1 / links.data, np.arange(nodes), {}
    for number, (name, columns) in enumerate(
        {
            "node": {"u_rated": np.full(nodes, 1e3)},
            "generic_branch": {
                "from_node": links.row,
                "to_node": links.col,
                "from_status": 1,
                "to_status": 1,
                "r1": impedance.real,
                "x1": impedance.imag,
                "g1": 0,
                "b1": 0,
            },
            "shunt": {"node": every, "status": 1, "g1": to_ground.real, "b1": to_ground.imag, "g0": 0, "b0": 0},
            "source": {"node": every[free:], "status": 1, "u_ref": np.abs(no_load[free:]), "sk": 1e20},
            "sym_gen": {
                "node": np.flatnonzero(injection_mva.any(axis=0)),
                "status": 1,
                "type": 0,
                "p_specified": 0,
                "q_specified": 0,
            },
        }.items()
    ):
        data[name] = pgm.initialize_array("input", name, len(next(iter(columns.values()))))
        for column, values in (columns | {"id": number * 10**6 + np.arange(len(data[name]))}).items():
            data[name][column] = values
    power = 1e6 * injection_mva[:, data["sym_gen"]["node"]]
    update = {"sym_gen": {"p_specified": power.real.copy(), "q_specified": power.imag.copy()}}
    model, found = pgm.PowerGridModel(data), {}

    def flows(method: str) -> None:
        found.update(
            model.calculate_power_flow(
                update_data=update,
                calculation_method=method,
                max_iterations=50,
                output_component_types={"node": ["u_pu"]},
            )
        )

    seconds = min(
        core_seconds(lambda method=method: flows(method)) for method in ("newton_raphson", "iterative_current")
    )  # type: ignore[misc]
    return found["node"]["u_pu"], seconds / len(power)


def pandapower_opf(net: Any, buses: np.ndarray, problems: Problems, bus_of_node: np.ndarray) -> tuple[float, float]:
    """The import of the first problem by `runopp`, NaN if it fails, and its core seconds."""
    net, section = copy.deepcopy(net), problems.section
    for table in ("load", "sgen", "poly_cost"):
        net[table] = net[table].iloc[:0]
    fed = np.flatnonzero(problems.injection_mva[0, 0])
    power = problems.injection_mva[0, 0, fed]
    pp.create_loads(net, bus_of_node[fed], -power.real, -power.imag, controllable=False)
    for bus, p_mw, rating in zip(buses, problems.p_mw[0, 0], problems.devices.rating_mva, strict=True):
        room = np.sqrt(max(rating**2 - p_mw**2, 1e-12))
        pp.create_sgen(
            net, bus, p_mw, controllable=True, min_p_mw=p_mw, max_p_mw=p_mw, min_q_mvar=-room, max_q_mvar=room
        )
    net.ext_grid = net.ext_grid.assign(min_p_mw=-1e3, max_p_mw=1e3, min_q_mvar=-1e3, max_q_mvar=1e3, controllable=False)
    for index in net.ext_grid.index:
        pp.create_poly_cost(net, index, "ext_grid", 1)
    limits = section.limits
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = (limits.bound[limits.kind == kind][0] for kind in (0, 1))
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100 * limits.bound[-1]
    started = time.process_time()
    try:
        pp.runopp(net, init="pf", numba=False)
    except pp.OPFNotConverged:
        return np.nan, time.process_time() - started
    return float(net.res_ext_grid["p_mw"].sum()), time.process_time() - started
