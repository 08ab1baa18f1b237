"""A pandapower network in the state of one interval."""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandapower

from networks.convert import GENERATOR_TABLES, XWARD_SOURCE
from networks.model import model_options

_RESISTANCE_AND_REACTANCE = {
    "line": (("r_ohm_per_km", "x_ohm_per_km"),),
    "impedance": (("rft_pu", "xft_pu"), ("rtf_pu", "xtf_pu")),
}


def net_with_injections(
    net: Any,
    table: Sequence[str],
    index: Sequence[int] | np.ndarray,
    power_mva: Sequence[complex] | np.ndarray,
    released: Collection[int] = (),
) -> Any:
    """A copy on which plain `runpp` solves what a study models, with these powers; generation is positive.

    The gens in `released` hold no voltage. They, motors and unbalanced elements go out of service for a like-named
    sgen or load.
    """
    net = copy.deepcopy(net)
    net.user_pf_options = model_options(net)
    net.load[[column for column in net.load if str(column).startswith(("const_z", "const_i"))]] = 0.0
    _give_reactance(net)
    tables, indices, powers = np.array(table, dtype=str), np.array(index, dtype=int), np.array(power_mva, dtype=complex)
    for name in sorted(set(table) - {XWARD_SOURCE}):
        rows, frame = indices[tables == name], net[name]
        power = powers[tables == name] * (1 if name in GENERATOR_TABLES else -1)
        if name.endswith("ward"):
            _set(frame, rows, ps_mw=power.real, qs_mvar=power.imag)
        elif name in ("load", "sgen", "storage"):
            _set(frame, rows, p_mw=power.real, q_mvar=power.imag, scaling=1.0)
        else:
            if name == "gen":
                _set(frame, rows, p_mw=power.real, scaling=1.0)
                is_released = np.isin(rows, list(released))
                rows, power = rows[is_released], power[is_released]
            if len(rows):
                frame.loc[rows, "in_service"] = False
                create = pandapower.create_sgens if name in GENERATOR_TABLES else pandapower.create_loads
                buses, names = frame.loc[rows, "bus"].to_numpy(), frame.loc[rows, "name"].to_numpy()
                create(net, buses, p_mw=power.real, q_mvar=power.imag, name=names)
    return net


def _give_reactance(net: Any) -> None:
    """`runpp` starts from a DC flow, which divides by every reactance. These traces of one change no result."""
    for table, pairs in _RESISTANCE_AND_REACTANCE.items():
        frame = net[table]
        for resistance, reactance in pairs:
            if (lacking := frame[reactance] == 0).any():
                _set(frame, frame.index[lacking], **{reactance: 1e-9 * frame[resistance][lacking]})
    if (lacking := net.trafo["vk_percent"] == net.trafo["vkr_percent"]).any():
        _set(net.trafo, net.trafo.index[lacking], vk_percent=net.trafo["vk_percent"][lacking] * (1 + 1e-14))


def _set(frame: Any, rows: np.ndarray, **columns: np.ndarray | float) -> None:
    for column, values in columns.items():
        frame[column] = frame[column].astype(float)
        frame.loc[rows, column] = values
