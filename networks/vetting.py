"""What a network must satisfy. Each refusal names the elements at fault and the cure."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from networks.errors import NetworkError
from networks.labels import named
from networks.tables import BUS_COLUMNS, SWITCHED_TABLES, in_service, numbers

MAX_BUSES = 20_000
MAX_ROWS = 200_000
MAX_BUS_INDEX = 10_000_000  # pandapower keeps arrays as long as the largest index

_NUMBER_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ext_grid": ("va_degree",),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
}
_POSITIVE_COLUMNS = {
    "bus": ("vn_kv",),
    "gen": ("vm_pu",),
    "ext_grid": ("vm_pu",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
}
_REFUSED_TABLES = {
    **dict.fromkeys(("dcline", "line_dc", "load_dc", "source_dc"), "DC lines and grids"),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"), "AC/DC converters"),
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
}


def check_size(buses: int) -> None:
    """Refuse a network that is too large."""
    if buses > MAX_BUSES:
        raise NetworkError(f"{buses:,} buses are over the limit of {MAX_BUSES:,}. Keep the feeders under study.")


def check_tables(net: Any) -> None:
    """Refuse tables that pandapower would fail on obscurely, or misread."""
    check_size(len(net.bus))
    _check_settings(net)
    for table in ("bus", *BUS_COLUMNS):
        _check_shape(net[table], table)
        _check_cells(net, table)
    _check_bus_indices(net)
    _check_switches(net)
    _check_impedances(net)
    _check_all_is_modelled(net)
    _check_supply(net)


def refuse(net: Any, table: str, is_faulty: Any, problem: str) -> None:
    """Raise a `NetworkError` that names the faulty rows of a table, if any of them is in service."""
    is_refused = np.asarray(is_faulty, dtype=bool) & in_service(net[table])
    if is_refused.any():
        raise NetworkError(f"{named(net, table, is_refused)}: {problem}")


def _check_settings(net: Any) -> None:
    for key in ("sn_mva", "f_hz"):
        if not isinstance(net[key], Real) or not 0 < net[key] < np.inf:
            raise NetworkError(f"its parameter {key} is {net[key]!r:.40}. Give a positive number, without quotes.")


def _check_shape(frame: pd.DataFrame, table: str) -> None:
    if not len(frame):
        return
    if len(frame) > MAX_ROWS:
        raise NetworkError(f"its {table} table is over the limit of {MAX_ROWS:,} rows. Keep the feeders under study.")
    if frame.index.dtype.kind not in "iu" or frame.index.has_duplicates or frame.index.min() < 0:
        raise NetworkError(f"the indices of its {table} table are not distinct whole numbers from 0. Renumber them.")
    for needed in (BUS_COLUMNS, _NUMBER_COLUMNS, _POSITIVE_COLUMNS):
        for column in needed.get(table, ()):
            if column not in frame:
                raise NetworkError(f"its {table} table has no column {column}. Add it, or correct its heading.")


def _check_cells(net: Any, table: str) -> None:
    frame = net[table]
    for column in BUS_COLUMNS.get(table, ()):
        refuse(net, table, ~frame[column].isin(net.bus.index), f"{column} is no bus of the network. Correct it.")
        if frame[column].isna().any():  # pandapower looks up the bus even of an element that is out of service
            rows = named(net, table, frame[column].isna())
            raise NetworkError(f"{rows}: {column} is empty. Give a bus, or remove the element.")
    for column in _NUMBER_COLUMNS.get(table, ()):
        refuse(net, table, ~np.isfinite(numbers(frame, column)), f"{column} is not a number. Give one.")
    for column in _POSITIVE_COLUMNS.get(table, ()):
        values = numbers(frame, column)
        is_positive = np.isfinite(values) & (values > 0)
        refuse(net, table, ~is_positive, f"{column} is not above 0. Give a positive number.")


def _check_bus_indices(net: Any) -> None:
    if len(net.bus) and net.bus.index.max() > MAX_BUS_INDEX:
        raise NetworkError(
            f"bus index {net.bus.index.max():,} is over the limit of {MAX_BUS_INDEX:,}. "
            "Renumber the buses with pandapower.toolbox.create_continuous_bus_index."
        )


def _check_switches(net: Any) -> None:
    has_element = np.zeros(len(net.switch), dtype=bool)
    for letter, table in SWITCHED_TABLES.items():
        has_element |= (net.switch["et"] == letter) & net.switch["element"].isin(net[table].index)
    refuse(net, "switch", ~has_element, "its element is not in the network. Correct or remove it.")


def _check_impedances(net: Any) -> None:
    is_ideal = (net.line["r_ohm_per_km"] == 0) & (net.line["x_ohm_per_km"] == 0)
    refuse(net, "line", is_ideal, "it has no impedance. Give one, or replace it with a closed bus-bus switch.")
    for table in ("trafo", "trafo3w"):
        has_curve = numbers(net[table], "tap_dependent_impedance") > 0
        cure = "Set vk_percent and vkr_percent for the tap's position, and tap_dependent_impedance to false."
        refuse(net, table, has_curve, f"impedance curves of pandapower 2 are not read. {cure}")


def _check_all_is_modelled(net: Any) -> None:
    cure = "Replace each with a load or sgen of its power, or take it out of service."
    for table, devices in _REFUSED_TABLES.items():
        if isinstance(net.get(table), pd.DataFrame):
            refuse(net, table, True, f"{devices} are not modelled. {cure}")


def _check_supply(net: Any) -> None:
    live_buses = net.bus.index[in_service(net.bus)]
    slack_gens = net.gen[net.gen["slack"].astype(bool)]
    for slacks in (net.ext_grid, slack_gens):
        if (in_service(slacks) & slacks["bus"].isin(live_buses)).any():
            return
    raise NetworkError("no external grid is in service. Add an ext_grid at the bus that feeds the network.")
