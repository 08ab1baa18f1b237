"""The places whose supply cannot carry a battery, such as a customer's service. The candidate filter skips them."""

import numpy as np

from networks.candidates import voltage_margin_pu
from networks.grid import Grid
from networks.linear import Impedance, no_load_voltage_pu, node_shares

_MOST_MVA_PER_MW = 2.0  # a MW anywhere adds less than this to any branch end
_CONNECTIONS_AT_ONCE = 16  # more would outgrow the cache on a large feeder


class WeakPlaces:
    """Judges connections by the state without storage: `voltage_pu[interval, node]` and `loading[interval, end]`."""

    def __init__(self, grid: Grid, voltage_pu: np.ndarray, loading: np.ndarray) -> None:
        is_solved = np.isfinite(voltage_pu).all(axis=1)
        self._grid = grid
        self._peak_loading = loading[is_solved].max(axis=0, initial=0)
        self._is_outside_band = voltage_margin_pu(grid, voltage_pu[is_solved]) < 0
        self._impedance = Impedance(grid)
        self._shares = node_shares(grid, self._impedance).tocsc()

    def among(self, connections: np.ndarray, power_mw: float, spare_those_in_need: bool) -> np.ndarray:
        """Whether this power at each connection overloads some branch, even if it first cancels the branch's peak flow.

        With `y` a branch end's row of admittances, and `I` the currents of the power at no-load voltage, that is where
        `|y Z I| > (allowed loading + peak loading) * rating`.

        A connection is in need if such a branch is overloaded already, or if its own voltage is outside the band.
        """
        ends = self._grid.ends
        most_mva = (ends.max_loading + self._peak_loading) * ends.rating_mva
        small = np.flatnonzero(most_mva < _MOST_MVA_PER_MW * power_mw)
        is_weak = np.zeros(len(connections), dtype=bool)
        if not len(small):
            return is_weak
        is_overloaded = (self._peak_loading > ends.max_loading)[small]
        no_load_pu, admittance = no_load_voltage_pu(self._grid, self._impedance), ends.admittance[small]
        no_load_pu[no_load_pu == 0] = np.inf  # a neutral takes no share of the power
        for start in range(0, len(connections), _CONNECTIONS_AT_ONCE):
            some = slice(start, start + _CONNECTIONS_AT_ONCE)
            shares = self._shares[:, connections[some]].toarray()
            current_pu = np.conj(power_mw * shares / no_load_pu[:, None])
            is_too_much = np.abs(admittance @ self._impedance.times(current_pu)) > most_mva[small, None]
            is_weak[some] = is_too_much.any(axis=0)
            if spare_those_in_need:
                is_in_need = is_too_much[is_overloaded].any(axis=0) | shares[self._is_outside_band].any(axis=0)
                is_weak[some] &= ~is_in_need
        return is_weak
