"""What a network must satisfy, and what it may hold that a study does not model."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from networks.errors import NetworkError
from networks.labels import listed, named

MAX_BUSES = 20_000
MAX_ROWS = 200_000
MAX_BUS_INDEX = 10_000_000  # pandapower keeps arrays as long as the largest index
READING_NOTES = "reading_notes"  # the key in a net under which a reader leaves what it found

_AT_ONE_BUS = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward")
_BUS_COLUMNS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*_AT_ONE_BUS, "shunt", "ext_grid", "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_NUMBERS = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ext_grid": ("va_degree",),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
}
_POSITIVE = {
    "bus": ("vn_kv",),
    "gen": ("vm_pu",),
    "ext_grid": ("vm_pu",),
    "line": ("length_km", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
}
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_REFUSED = {
    **dict.fromkeys(("dcline", "line_dc", "load_dc", "source_dc"), "DC lines and grids"),
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"), "AC/DC converters"),
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
}
_IGNORED_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")


def check_size(buses: int) -> None:
    """Refuse a network that is too large."""
    if buses > MAX_BUSES:
        raise NetworkError(f"{buses:,} buses are over the limit of {MAX_BUSES:,}. Keep the feeders under study.")


def numbers(frame: pd.DataFrame, column: str) -> np.ndarray:
    """A column as floats, NaN where it is missing."""
    if column not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def in_service(frame: pd.DataFrame) -> np.ndarray:
    """Which rows are in service."""
    return frame["in_service"].to_numpy(dtype=bool) if "in_service" in frame else np.ones(len(frame), dtype=bool)


def check_tables(net: Any) -> None:
    """Refuse tables that pandapower would fail on obscurely, or misread."""
    check_size(len(net.bus))
    for key in ("sn_mva", "f_hz"):
        if not isinstance(net[key], Real) or not 0 < net[key] < np.inf:
            raise NetworkError(f"its parameter {key} is {net[key]!r:.40}. Give a positive number, without quotes.")
    for table in ("bus", *_BUS_COLUMNS):
        frame = net[table]
        if len(frame) > MAX_ROWS:
            raise NetworkError(
                f"its {table} table is over the limit of {MAX_ROWS:,} rows. Keep the feeders under study."
            )
        if len(frame) and (frame.index.dtype.kind not in "iu" or frame.index.has_duplicates or frame.index.min() < 0):
            raise NetworkError(
                f"the indices of its {table} table are not distinct whole numbers from 0. Renumber them."
            )
        for column in (*_BUS_COLUMNS.get(table, ()), *_NUMBERS.get(table, ()), *_POSITIVE.get(table, ())):
            if column not in frame and len(frame):
                raise NetworkError(f"its {table} table has no column {column}. Add it, or correct its heading.")
        for column in _BUS_COLUMNS.get(table, ()):
            _refuse(net, table, ~frame[column].isin(net.bus.index), f"{column} is no bus of the network. Correct it.")
        for column in _NUMBERS.get(table, ()):
            _refuse(net, table, ~np.isfinite(numbers(frame, column)), f"{column} is not a number. Give one.")
        for column in _POSITIVE.get(table, ()):
            values = numbers(frame, column)
            _refuse(
                net, table, ~(np.isfinite(values) & (values > 0)), f"{column} is not above 0. Give a positive number."
            )
    if len(net.bus) and net.bus.index.max() > MAX_BUS_INDEX:
        raise NetworkError(
            f"bus index {net.bus.index.max():,} is over the limit of {MAX_BUS_INDEX:,}. "
            "Renumber the buses with pandapower.toolbox.create_continuous_bus_index."
        )
    is_known = np.zeros(len(net.switch), dtype=bool)
    for letter, table in _SWITCHED.items():
        is_known |= (net.switch["et"] == letter) & net.switch["element"].isin(net[table].index)
    _refuse(net, "switch", ~is_known, "its element is not in the network. Correct or remove it.")
    is_ideal = (net.line["r_ohm_per_km"] == 0) & (net.line["x_ohm_per_km"] == 0)
    _refuse(net, "line", is_ideal, "it has no impedance. Give one, or replace it with a closed bus-bus switch.")
    for table in ("trafo", "trafo3w"):
        cure = "Set vk_percent and vkr_percent for the tap's position, and tap_dependent_impedance to false."
        has_curve = numbers(net[table], "tap_dependent_impedance") > 0
        _refuse(net, table, has_curve, f"impedance curves of pandapower 2 are not read. {cure}")
    for table, kind in _REFUSED.items():
        if isinstance(net.get(table), pd.DataFrame):
            cure = "Replace each with a load or sgen of its power, or take it out of service."
            _refuse(net, table, True, f"{kind} are not modelled. {cure}")
    slacks = [net.ext_grid, net.gen[net.gen["slack"].astype(bool)]]
    if not any((in_service(each) & each["bus"].isin(net.bus.index[in_service(net.bus)])).any() for each in slacks):
        raise NetworkError("no external grid is in service. Add an ext_grid at the bus that feeds the network.")


def _refuse(net: Any, table: str, is_faulty: Any, problem: str) -> None:
    chosen = np.asarray(is_faulty, dtype=bool) & in_service(net[table])
    if chosen.any():
        raise NetworkError(f"{named(net, table, chosen)}: {problem}")


def controller_notes(count: int) -> list[str]:
    """The note on a network's controllers."""
    note = f"The network's controllers ({count}) are not run: taps and set-points stay as they are in its tables."
    return [note] if count else []


def unmodelled(net: Any, supplied: list[int]) -> list[str]:
    """A sentence for each thing in the network that a study leaves out or simplifies."""
    notes = [*net.get(READING_NOTES, []), *controller_notes(int(in_service(net.controller).sum()))]

    def note(table: str, chosen: Any, sentence: str) -> None:
        chosen = np.asarray(chosen, dtype=bool) & in_service(net[table])
        if chosen.any():
            notes.append(f"{sentence}: {named(net, table, chosen)}.")

    def has(table: str, *columns: str) -> np.ndarray:
        return np.any([np.nan_to_num(numbers(net[table], column)) != 0 for column in columns], axis=0)

    note("bus", ~net.bus.index.isin(supplied), "Not supplied, and so left out")
    for table in _AT_ONE_BUS:
        note(table, ~net[table]["bus"].isin(supplied), "On a bus that is not supplied, and so left out")
    shares = [column for column in net.load if str(column).startswith(("const_z", "const_i"))]
    note("load", has("load", *shares), "Voltage-dependent loads are taken at constant power")
    for table in ("asymmetric_load", "asymmetric_sgen"):
        note(table, True, "Unbalance is not modelled, so the three phases are summed")
    for table in ("ward", "xward"):
        note(table, True, "Wards keep their power in every hour, year and future")
    for table in ("trafo", "trafo3w"):
        note(table, has(table, "tap_step_percent", "tap_step_degree"), "Taps stay at the network's positions")
    note("shunt", numbers(net.shunt, "max_step") > 1, "Shunts stay at the network's steps")
    note("impedance", True, "Impedance elements have no loading limit")
    note("switch", numbers(net.switch, "in_ka") > 0, "The ratings of switches are not checked")
    has_bounds = np.isfinite(
        [numbers(net.ext_grid, f"{side}_{unit}") for side in ("min", "max") for unit in ("p_mw", "q_mvar")]
    )
    note(
        "ext_grid", has_bounds.any(axis=0), "Power limits of external grids are not applied (see network.max_import_mw)"
    )
    if options := [key for key in _IGNORED_OPTIONS if net.user_pf_options.get(key)]:
        notes.append(f"The network's power-flow options are not applied: {listed(options)}.")
    return notes
