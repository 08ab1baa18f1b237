"""The tables of a pandapower network: which there are, and how their columns are read."""

from typing import Any

import numpy as np
import pandas as pd

LOAD_TABLES = ("load", "motor", "asymmetric_load")
GENERATOR_TABLES = ("sgen", "gen", "asymmetric_sgen")
WARD_TABLES = ("ward", "xward")
# The elements that draw or feed a power at one bus.
POWER_TABLES = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", *WARD_TABLES)
BUS_COLUMNS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys((*POWER_TABLES, "shunt", "ext_grid", "switch"), ("bus",)),
    **dict.fromkeys(("line", "impedance"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED_TABLES = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}  # by a switch's `et`
READING_NOTES = "reading_notes"  # the key in a net under which a reader leaves what it found


def numbers(frame: pd.DataFrame, column: str) -> np.ndarray:
    """A column as floats, NaN where it is missing."""
    if column not in frame:
        return np.full(len(frame), np.nan)
    return pd.to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def is_nonzero(frame: pd.DataFrame, *columns: str) -> np.ndarray:
    """Which rows have a number other than 0 in any of these columns."""
    found = np.zeros(len(frame), dtype=bool)
    for column in columns:
        found |= np.nan_to_num(numbers(frame, column)) != 0
    return found


def in_service(frame: pd.DataFrame) -> np.ndarray:
    """Which rows are in service."""
    return frame["in_service"].to_numpy(dtype=bool) if "in_service" in frame else np.ones(len(frame), dtype=bool)


def voltage_dependence_columns(net: Any) -> list[str]:
    """The columns that give the shares of constant impedance and current in each load."""
    return [column for column in net.load if str(column).startswith(("const_z", "const_i"))]


def add_reading_notes(net: Any, notes: list[str]) -> None:
    """Leave notes in a net. They are saved with it, and become notes of its `Grid`."""
    if notes:
        net[READING_NOTES] = [*net.get(READING_NOTES, []), *notes]
