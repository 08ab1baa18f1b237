"""A plain power flow on a grid's arrays, which shares no code with pandapower or the engines."""

import numpy as np
import pandapower


def runpp(net):
    pandapower.runpp(net, calculate_voltage_angles=True, trafo_loading="power", numba=False, tolerance_mva=1e-10)
    return net


def import_of(net):
    return net.res_ext_grid["p_mw"].sum() + net.res_gen["p_mw"][net.gen["slack"]].sum()


def solve(grid, power_mva=None):
    """The voltages and the import, by Newton's method in rectangular coordinates."""
    admittance, injections, slacks = grid.admittance.toarray(), grid.injections, grid.slack_nodes
    power, held = np.zeros(len(admittance), complex), np.full(len(admittance), np.nan)
    np.add.at(power, injections.node, injections.power_mva if power_mva is None else power_mva)
    np.fmax.at(held, injections.node, injections.held_vm_pu)
    free = np.setdiff1d(np.arange(len(power)), slacks)
    voltage = np.zeros_like(power)
    voltage[slacks] = grid.slack_voltage_pu
    among_free, is_held = admittance[np.ix_(free, free)], np.isfinite(held[free])
    voltage[free] = np.linalg.solve(among_free, -(admittance @ voltage)[free])
    for _ in range(8):
        at, current = voltage[free], (admittance @ voltage)[free]
        error = at * current.conj() - power[free]
        own, others = np.diag(current.conj()), at[:, None] * among_free.conj()
        slope = np.hstack([own + others, 1j * (own - others)])
        second = np.where(is_held[:, None], 2 * np.hstack([np.diag(at.real), np.diag(at.imag)]), slope.imag)
        residual = np.r_[error.real, np.where(is_held, abs(at) ** 2 - held[free] ** 2, error.imag)]
        step = np.linalg.solve(np.vstack([slope.real, second]), residual)
        voltage[free] -= step[: len(free)] + 1j * step[len(free) :]
    return voltage, (voltage * (admittance @ voltage).conj() - power)[slacks].real.sum()
