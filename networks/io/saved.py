"""pandapower's JSON and Excel files, read as plain data.

pandapower's own readers import the modules and build the objects that a file names. These take only tables, numbers and
text from it, and leave the upgrade of older formats to pandapower.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from networks.errors import NetworkError
from networks.model import empty_network, pandapower_errors
from networks.vetting import READING_NOTES, check_size, controller_notes, in_service

MAX_UNPACKED_MB = 500
_SETTINGS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
_DICTIONARIES = ("std_types", "user_pf_options", "profiles")
_EXTRA_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table", "b2b_vsc", "bi_vsc")
_UNUSED_TABLES = ("controller", "characteristic", "group", "measurement", "poly_cost", "pwl_cost")
_LIMIT_COLUMNS = ("min_vm_pu", "max_vm_pu", "max_loading_percent")
_TRUTH = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}
_SAVE_AGAIN = "Save it again with pandapower.to_json."


def net_to_json(net: Any) -> str:
    """Text that both `net_from_json` and `pandapower.from_json` read."""
    import pandapower

    return str(pandapower.to_json(net))


def net_from_json(text: str) -> Any:
    """The network in a pandapower JSON text."""
    with pandapower_errors("it is not a pandapower JSON file, or it is damaged", _SAVE_AGAIN):
        content = json.loads(text)
        if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
            content = content["_object"]
            content = json.loads(content) if isinstance(content, str) else content
        if not isinstance(content, dict) or "bus" not in content:
            raise NetworkError(f"this JSON file holds no pandapower network. {_SAVE_AGAIN}")
        entries = {key: _plain(value) for key, value in content.items() if not key.startswith(("res_", "_"))}
        if isinstance(entries["bus"], dict):  # pandapower 1 wrote each table as {column: {index: value}}
            entries |= entries.get("parameters", {}).get("parameter", {})
            for key, value in entries.items():
                if isinstance(value, dict) and key not in (*_DICTIONARIES, "parameters", "dtypes"):
                    entries[key] = pd.DataFrame(value)
        return _assembled(entries)


def _plain(value: Any) -> Any:
    """Tables, numbers and containers as such; any other object as None."""
    if isinstance(value, list):
        return [_plain(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "_class" not in value and "_module" not in value:
        return {key: _plain(each) for key, each in value.items()}
    kind, content = str(value.get("_class")), value.get("_object")
    if kind in ("DataFrame", "GeoDataFrame"):
        return _table(value) if kind == "DataFrame" else None
    if kind.startswith(("int", "uint", "float")):
        return float(content) if kind.startswith("float") else int(content)  # type: ignore[arg-type]
    if kind.startswith("bool"):
        return _TRUTH[str(content).lower()]
    return _plain(content) if kind in ("tuple", "array", "set") and isinstance(content, list) else None


def _table(saved: Mapping[str, Any]) -> pd.DataFrame | None:
    if saved.get("is_multiindex") or saved.get("is_multicolumn"):
        return None
    content = json.loads(saved["_object"])
    if saved.get("orient", "split") == "split":
        frame = pd.DataFrame(content["data"], index=content["index"], columns=content["columns"], dtype=object)
    else:
        frame = pd.DataFrame(content, dtype=object)
    types = saved.get("dtype")
    for column in frame:
        if isinstance(types, dict) and str(types.get(column)).lower() in ("object", "string"):
            frame[column] = frame[column].map(lambda cell: None if isinstance(cell, dict) else cell).astype(object)
        else:
            is_float = isinstance(types, dict) and str(types.get(column)).lower().startswith("float")
            frame[column] = frame[column].astype(float) if is_float else frame[column].infer_objects()
    return frame


def net_from_excel(content: bytes) -> Any:
    """The network in a workbook that `pandapower.to_excel` wrote."""
    with pandapower_errors("it is not a pandapower workbook, or it is damaged", "Save it with pandapower.to_excel."):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
                raise NetworkError(f"unpacked, it is over the limit of {MAX_UNPACKED_MB} MB. Save it as JSON.")
        with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as book:
            if not {"bus", "parameters"} <= set(book.sheet_names):
                raise NetworkError("it lacks the sheets bus and parameters. Save the network with pandapower.to_excel.")
            names = [str(name) for name in book.sheet_names if not str(name).startswith("res_")]
            sheets = {
                name: book.parse(name, index_col=0, dtype={"name": object}, keep_default_na=False, na_values=[""])
                for name in names
            }
        sheets = {name: sheet.dropna(how="all").rename_axis(None) for name, sheet in sheets.items()}
        settings = sheets["parameters"]
        entries: dict[str, Any] = sheets | dict(settings["parameter"] if "parameter" in settings else settings.iloc[0])
        entries["std_types"] = {
            name.removesuffix("_std_types"): {key: row.dropna().to_dict() for key, row in sheet.iterrows()}
            for name, sheet in sheets.items()
            if name.endswith("_std_types")
        }
        entries["profiles"] = {
            name.removesuffix("_profiles"): sheets[name] for name in names if name.endswith("_profiles")
        }
        options = sheets.get("user_pf_options", pd.DataFrame()).to_dict("records")
        return _assembled(entries | {"user_pf_options": options[0] if options else {}})


def _assembled(entries: Mapping[str, Any]) -> Any:
    import pandapower

    check_size(len(entries["bus"]))
    net = empty_network()
    for key, value in entries.items():
        is_table = key in _EXTRA_TABLES or isinstance(net.get(key), pd.DataFrame)
        if is_table and key not in _UNUSED_TABLES:
            if not isinstance(value, pd.DataFrame):
                raise NetworkError(f"its {key} table cannot be read. {_SAVE_AGAIN}")
            if len(value) or any(str(column).endswith(("_kw", "_kvar", "_kva")) for column in value):
                net[key] = _typed(key, value, net.get(key, pd.DataFrame()))
        elif key in _SETTINGS and isinstance(value, str | int | float | np.number) and not pd.isna(value):
            net[key] = value.item() if isinstance(value, np.number) else value
        elif key in _DICTIONARIES and isinstance(value, dict) and value:
            net[key] = net.get(key, {}) | value
    if "format_version" not in entries:
        net.format_version = net.version = str(entries.get("version", "1.0"))
    if "sn_kva" in net:
        del net["sn_mva"]
    try:
        pandapower.convert_format(net, drop_invalid_geodata=True)
    except ValueError as error:
        if "is newer than" in str(error):
            raise NetworkError(
                f"a newer pandapower wrote it (format {net.format_version}). Upgrade pandapower."
            ) from None
        raise
    controllers = entries.get("controller")
    notes = controller_notes(int(in_service(controllers).sum())) if isinstance(controllers, pd.DataFrame) else []
    if notes := notes + [str(note) for note in entries.get(READING_NOTES) or []]:
        net[READING_NOTES] = notes
    return net


def _typed(table: str, frame: pd.DataFrame, empty: pd.DataFrame) -> pd.DataFrame:
    """The table with the column types of pandapower's empty one. A cell that does not fit is refused."""
    index = pd.to_numeric(frame.index.to_series(), errors="coerce")
    if (is_bad := index % 1 != 0).any():
        found = frame.index[is_bad.argmax()]
        raise NetworkError(
            f"a row of its {table} table has {'no index' if pd.isna(found) else f'the index {found!r:.40}'}. "
            "Give each a whole number. A sheet has it in column A, below a single row of headings."
        )
    frame = frame.set_axis(index.to_numpy(np.int64))
    # A heading that was retyped, such as "Max_loading_percent ", must not leave its column unused.
    known = {*empty.columns, *_LIMIT_COLUMNS} - set(frame.columns)
    frame = frame.rename(columns=lambda typed: plain if (plain := str(typed).strip().lower()) in known else typed)
    empty = empty.assign(**{column: np.nan for column in _LIMIT_COLUMNS if column not in empty})
    for column in frame.columns.intersection(empty.columns):
        cells, kind = frame[column], empty[column].dtype.kind
        if kind == "b":
            values = cells.map(lambda cell: _TRUTH.get(str(cell).strip().lower()))
            is_bad = values.isna() & (cells.notna() | (column in ("in_service", "closed")))
            frame[column] = values.eq(True)
        elif kind in "fiu":
            values = pd.to_numeric(cells, errors="coerce").astype(float)
            is_bad = values.isna() & cells.notna()
            frame[column] = values.astype(np.int64) if kind != "f" and (values % 1 == 0).all() else values
        else:
            frame[column] = cells.astype(object).where(cells.notna(), None)
            continue
        if is_bad.any():
            wanted = "true or false" if kind == "b" else "a number with a decimal point"
            raise NetworkError(
                f"{table} {cells.index[is_bad][0]}: {column} is {cells[is_bad].iloc[0]!r}. Give {wanted}."
            )
    return frame
