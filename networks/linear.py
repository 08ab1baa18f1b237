"""A network to first order: enough to choose buses and days, never to give a verdict."""

import numpy as np
from scipy.sparse.linalg import splu

from networks.grid import Grid

FULL_STRAIN_PU = 0.1  # a voltage this far inside its band has a strain of 0, like a branch without flow


class Impedance:
    """`Z`, the inverse of the admittance matrix without the slacks, with zero rows and columns for those."""

    def __init__(self, grid: Grid) -> None:
        self.size = grid.admittance.shape[0]
        self.free_nodes = np.setdiff1d(np.arange(self.size), grid.slack_nodes)
        self._factors = splu(grid.admittance[self.free_nodes][:, self.free_nodes].tocsc())

    def times(self, current_pu: np.ndarray, transposed: bool = False) -> np.ndarray:
        """`Z @ I`: the rise of each voltage when these currents are fed in. Both are `[node]` or `[node, column]`."""
        rise_pu = np.zeros(current_pu.shape, dtype=complex)
        free_current_pu = current_pu[self.free_nodes].astype(complex)
        rise_pu[self.free_nodes] = self._factors.solve(free_current_pu, "T" if transposed else "N")
        return rise_pu


def no_load_voltage_pu(grid: Grid, impedance: Impedance) -> np.ndarray:
    """Each node's complex voltage when nothing draws or feeds power."""
    slacks_only_pu = np.zeros(impedance.size, dtype=complex)
    slacks_only_pu[grid.slack_nodes] = grid.slack_voltage_pu
    return slacks_only_pu - impedance.times(grid.admittance @ slacks_only_pu)


def flows(grid: Grid, voltage_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex current in pu and the loading of each branch end, `[interval, end]`, at `[interval, node]` voltages.

    The loading is a share of the rating: `|I| / rating` for a line, and `|V| |I| / rating` for a transformer.
    """
    ends = grid.ends
    current_pu = (ends.admittance @ voltage_pu.T).T
    voltage_factor = np.where(ends.limits_power, np.abs(voltage_pu[:, ends.node]), 1)
    return current_pu, np.abs(current_pu) * voltage_factor / ends.rating_mva


def peak_strain(grid: Grid, impedance: Impedance, power_mva: np.ndarray) -> np.ndarray:
    """How near each limit comes in any interval when `power_mva[node, interval]` is fed in; 1 is at the limit.

    The voltages are `V0 + Z conj(S / V0)`, with `V0` those at no load. The result holds each branch end's loading
    over its limit, then each node's strain against its lowest voltage, and then against its highest.
    """
    no_load_pu = no_load_voltage_pu(grid, impedance)[:, None]
    voltage_pu = no_load_pu + impedance.times(np.conj(power_mva / no_load_pu))
    _, loading = flows(grid, voltage_pu.T)
    vm_pu = np.abs(voltage_pu)
    below_band_pu = grid.min_vm_pu - vm_pu.min(axis=1)
    above_band_pu = vm_pu.max(axis=1) - grid.max_vm_pu
    return np.concatenate(
        [
            loading.max(axis=0) / grid.ends.max_loading,
            1 + below_band_pu / FULL_STRAIN_PU,
            1 + above_band_pu / FULL_STRAIN_PU,
        ]
    )
