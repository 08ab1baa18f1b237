"""A pandapower network in the state of one interval."""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from networks.convert import XWARD_SOURCE
from networks.model import model_options
from networks.tables import GENERATOR_TABLES, WARD_TABLES, voltage_dependence_columns

# The table, the resistance and the reactance of each series impedance other than a transformer's.
_SERIES_IMPEDANCES = (
    ("line", "r_ohm_per_km", "x_ohm_per_km"),
    ("impedance", "rft_pu", "xft_pu"),
    ("impedance", "rtf_pu", "xtf_pu"),
)
_TRACE_X_PER_R = 1e-9
_TRACE_VK_PER_VKR = 1 + 1e-14


def net_with_injections(
    net: Any,
    table: Sequence[str],
    index: Sequence[int] | np.ndarray,
    power_mva: Sequence[complex] | np.ndarray,
    released: Collection[int] = (),
) -> Any:
    """A copy of the network on which plain `runpp` solves what a study models, with these powers.

    `table`, `index` and `power_mva` have one entry for each injection, and generation is positive. The gens whose
    indices are in `released` hold no voltage. They, motors and unbalanced elements go out of service, and an sgen or
    load of the same name stands in for each.
    """
    net = copy.deepcopy(net)
    net.user_pf_options = model_options(net)
    net.load[voltage_dependence_columns(net)] = 0.0
    _give_reactance(net)
    indices, fed_mva = np.array(index, dtype=int), np.array(power_mva, dtype=complex)
    for name in sorted(set(table) - {XWARD_SOURCE}):
        is_in_table = np.array(table, dtype=str) == name
        sign = 1 if name in GENERATOR_TABLES else -1
        _set_powers(net, name, indices[is_in_table], sign * fed_mva[is_in_table], released)
    return net


def _set_powers(net: Any, table: str, rows: np.ndarray, power_mva: np.ndarray, released: Collection[int]) -> None:
    """`power_mva` has the table's own sign."""
    if table in WARD_TABLES:
        _set(net[table], rows, ps_mw=power_mva.real, qs_mvar=power_mva.imag)
    elif table in ("load", "sgen", "storage"):
        _set(net[table], rows, p_mw=power_mva.real, q_mvar=power_mva.imag, scaling=1.0)
    elif table == "gen":
        _set(net.gen, rows, p_mw=power_mva.real, scaling=1.0)
        is_released = np.isin(rows, list(released))
        _stand_in(net, table, rows[is_released], power_mva[is_released])
    else:
        _stand_in(net, table, rows, power_mva)


def _stand_in(net: Any, table: str, rows: np.ndarray, power_mva: np.ndarray) -> None:
    """Replace elements whose own table cannot hold a fixed complex power."""
    if not len(rows):
        return
    frame = net[table]
    frame.loc[rows, "in_service"] = False
    create = pandapower.create_sgens if table in GENERATOR_TABLES else pandapower.create_loads
    buses, names = frame.loc[rows, "bus"].to_numpy(), frame.loc[rows, "name"].to_numpy()
    create(net, buses, p_mw=power_mva.real, q_mvar=power_mva.imag, name=names)


def _give_reactance(net: Any) -> None:
    """`runpp` starts from a DC flow, which divides by every reactance. A trace of one changes no result."""
    for table, resistance, reactance in _SERIES_IMPEDANCES:
        resistive = net[table][net[table][reactance] == 0]
        if len(resistive):
            _set(net[table], resistive.index, **{reactance: _TRACE_X_PER_R * resistive[resistance]})
    resistive = net.trafo[net.trafo["vk_percent"] == net.trafo["vkr_percent"]]
    if len(resistive):
        _set(net.trafo, resistive.index, vk_percent=resistive["vk_percent"] * _TRACE_VK_PER_VKR)


def _set(frame: pd.DataFrame, rows: np.ndarray | pd.Index, **columns: np.ndarray | float) -> None:
    for column, values in columns.items():
        frame[column] = frame[column].astype(float)
        frame.loc[rows, column] = values
