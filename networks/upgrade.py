"""Reinforcing a pandapower network in place."""

from collections.abc import Sequence
from typing import Any

from networks.errors import NetworkError

# Phase shift and tap position stay as they are, so that the new transformer fits the network around it.
_FROM_STD_TYPE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"),
    "trafo": ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
}


def reinforce(
    net: Any,
    *,
    lines: Sequence[int | str] = (),
    trafos: Sequence[int | str] = (),
    add_parallel: int = 0,
    std_type: str | None = None,
    sn_mva: float | None = None,
    max_i_ka: float | None = None,
) -> None:
    """Give the named branches a new type or rating, then more circuits."""
    for table, index in branches_of(net, lines, trafos):
        if std_type:
            _change_type(net, table, index, std_type)
        if table == "trafo" and sn_mva:
            net.trafo.loc[index, "pfe_kw"] *= sn_mva / net.trafo.loc[index, "sn_mva"]
            net.trafo.loc[index, "sn_mva"] = sn_mva
        if table == "line" and max_i_ka:
            net.line.loc[index, "max_i_ka"] = max_i_ka
        net[table].loc[index, "parallel"] += add_parallel


def branches_of(net: Any, lines: Sequence[int | str], trafos: Sequence[int | str]) -> set[tuple[str, int]]:
    """The table and index of each branch that is given by index or name."""
    return {
        (table, _index_of(net, table, each)) for table, named in (("line", lines), ("trafo", trafos)) for each in named
    }


def _index_of(net: Any, table: str, wanted: int | str) -> int:
    branches = net[table]
    found = branches.index[branches["name"] == wanted if isinstance(wanted, str) else branches.index == wanted]
    if len(found) != 1:
        problem = f"{len(found)} {table}s are named" if len(found) else f"there is no {table}"
        raise NetworkError(f"{problem} {wanted!r}. Give an index of the network's {table} table.")
    if not branches.loc[found[0], "in_service"]:
        raise NetworkError(f"{table} {wanted!r} is out of service. Name one that is in service.")
    return int(found[0])


def _change_type(net: Any, table: str, index: int, std_type: str) -> None:
    types = net.std_types[table]
    if std_type not in types:
        raise NetworkError(f"there is no {table} type {std_type!r}. Choose from: {', '.join(list(types)[:60])}.")
    for side in ("vn_hv_kv", "vn_lv_kv") if table == "trafo" else ():
        if abs(types[std_type][side] / net.trafo.loc[index, side] - 1) > 0.1:
            raise NetworkError(f"type {std_type!r} is for other voltages than trafo {index}. Choose one that fits.")
    for column in _FROM_STD_TYPE[table]:
        net[table].loc[index, column] = float(types[std_type][column])
    net[table].loc[index, "std_type"] = std_type
