"""A network to first order: enough to choose buses and days, never to give a verdict."""

import numpy as np
from scipy.sparse.linalg import splu

from networks.grid import Grid

FULL_STRAIN_PU = 0.1


class Impedance:
    """`Z`, the inverse of the admittance matrix without the slacks, with zero rows and columns for those."""

    def __init__(self, grid: Grid) -> None:
        self.size = grid.admittance.shape[0]
        self.free = np.setdiff1d(np.arange(self.size), grid.slack_nodes)
        self._factors = splu(grid.admittance[self.free][:, self.free].tocsc())

    def times(self, columns: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The voltages that these currents cause."""
        product = np.zeros(columns.shape, dtype=complex)
        product[self.free] = self._factors.solve(columns[self.free].astype(complex), "T" if transposed else "N")
        return product


def no_load_voltage_pu(grid: Grid, impedance: Impedance) -> np.ndarray:
    """Each node's complex voltage when nothing draws or feeds power."""
    voltage = np.zeros(impedance.size, dtype=complex)
    voltage[grid.slack_nodes] = grid.slack_voltage_pu
    return voltage - impedance.times(grid.admittance @ voltage)


def flows(grid: Grid, voltage_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The current and the loading of each branch end, `[interval, end]`."""
    ends = grid.ends
    current = (ends.admittance @ voltage_pu.T).T
    return current, np.abs(current) * np.where(ends.limits_power, np.abs(voltage_pu[:, ends.node]), 1) / ends.rating_mva


def peak_strain(grid: Grid, impedance: Impedance, power_mva: np.ndarray) -> np.ndarray:
    """How near each limit comes in any interval of `power_mva[node, interval]`; 1 is at the limit.

    The limits are each branch end's, then each node's lower and upper voltage. A tenth of a per unit counts as 1.
    """
    no_load = no_load_voltage_pu(grid, impedance)[:, None]
    voltage = no_load + impedance.times(np.conj(power_mva / no_load))
    magnitude = np.abs(voltage)
    outside_pu = np.r_[grid.min_vm_pu - magnitude.min(axis=1), magnitude.max(axis=1) - grid.max_vm_pu]
    return np.r_[flows(grid, voltage.T)[1].max(axis=0) / grid.ends.max_loading, 1 + outside_pu / FULL_STRAIN_PU]
