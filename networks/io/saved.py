"""pandapower's JSON and Excel files, read as plain data.

pandapower's own readers import the modules and build the objects that a file names. These take only tables, numbers and
text from it, and leave the upgrade of older formats to pandapower.
"""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from networks.errors import NetworkError
from networks.io.assemble import DICTIONARIES, SAVE_AGAIN, TRUTH_OF_TEXT, assembled
from networks.model import pandapower_errors

MAX_UNPACKED_MB = 500


def net_to_json(net: Any) -> str:
    """Text that both `net_from_json` and `pandapower.from_json` read."""
    import pandapower

    return str(pandapower.to_json(net))


def net_from_json(text: str) -> Any:
    """The network in a pandapower JSON text."""
    with pandapower_errors("it is not a pandapower JSON file, or it is damaged", SAVE_AGAIN):
        content = _unwrapped(json.loads(text))
        if not isinstance(content, dict) or "bus" not in content:
            raise NetworkError(f"this JSON file holds no pandapower network. {SAVE_AGAIN}")
        entries = {key: _plain(value) for key, value in content.items() if not key.startswith(("res_", "_"))}
        controllers = entries.get("controller")
        if isinstance(controllers, pd.DataFrame) and "object" in controllers:
            controllers["object"] = _cells(content["controller"])["object"]  # as saved: dictionaries of plain data
        if isinstance(entries["bus"], dict):
            entries = _entries_of_pandapower_1(entries)
        return assembled(entries)


def tables_from_json(text: str, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """These tables of a text that `net_to_json` wrote. This checks nothing, and needs no pandapower."""
    content = _unwrapped(json.loads(text))
    return {name: _plain(content[name]) for name in names}


def net_from_excel(content: bytes) -> Any:
    """The network in a workbook that `pandapower.to_excel` wrote."""
    with pandapower_errors("it is not a pandapower workbook, or it is damaged", "Save it with pandapower.to_excel."):
        sheets = _sheets(content)
        parameters = sheets["parameters"]
        settings = parameters["parameter"] if "parameter" in parameters else parameters.iloc[0]
        std_types = {
            table: {name: row.dropna().to_dict() for name, row in sheet.iterrows()}
            for table, sheet in _sheets_ending_in(sheets, "_std_types").items()
        }
        options = sheets.get("user_pf_options", pd.DataFrame()).to_dict("records")
        dictionaries = {
            "std_types": std_types,
            "profiles": _sheets_ending_in(sheets, "_profiles"),
            "user_pf_options": options[0] if options else {},
        }
        return assembled(sheets | dict(settings) | dictionaries)


def _unwrapped(content: Any) -> Any:
    """pandapower wraps a network like any other object, and some versions write it as JSON inside JSON."""
    if not isinstance(content, dict) or content.get("_class") != "pandapowerNet":
        return content
    inner = content["_object"]
    return json.loads(inner) if isinstance(inner, str) else inner


def _entries_of_pandapower_1(entries: dict[str, Any]) -> dict[str, Any]:
    """It wrote each table as {column: {index: value}}, and its settings as a table."""
    entries = entries | entries.get("parameters", {}).get("parameter", {})
    not_tables = (*DICTIONARIES, "parameters", "dtypes")
    return {
        key: pd.DataFrame(value) if isinstance(value, dict) and key not in not_tables else value
        for key, value in entries.items()
    }


def _plain(value: Any) -> Any:
    """Tables, numbers and containers as such, and any other object as None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_class" in value or "_module" in value:
        return _plain_object(value)
    return {key: _plain(item) for key, item in value.items()}


def _plain_object(saved: Mapping[str, Any]) -> Any:
    kind = str(saved.get("_class"))
    content: Any = saved.get("_object")
    if kind == "DataFrame":
        return _table(saved)
    if kind.startswith("float"):
        return float(content)
    if kind.startswith(("int", "uint")):
        return int(content)
    if kind.startswith("bool"):
        return TRUTH_OF_TEXT[str(content).lower()]
    if kind in ("tuple", "array", "set") and isinstance(content, list):
        return _plain(content)
    return None


def _table(saved: Mapping[str, Any]) -> pd.DataFrame | None:
    if saved.get("is_multiindex") or saved.get("is_multicolumn"):
        return None
    frame = _cells(saved)
    saved_types = saved["dtype"] if isinstance(saved.get("dtype"), dict) else {}
    for column in frame:
        frame[column] = _column(frame[column], str(saved_types.get(column)).lower())
    return frame


def _cells(saved: Mapping[str, Any]) -> pd.DataFrame:
    content = json.loads(saved["_object"])
    if saved.get("orient", "split") == "split":
        return pd.DataFrame(content["data"], index=content["index"], columns=content["columns"], dtype=object)
    return pd.DataFrame(content, dtype=object)


def _column(cells: pd.Series, saved_type: str) -> pd.Series:
    if saved_type in ("object", "string"):  # a dictionary in a cell is a saved object
        return cells.map(lambda cell: None if isinstance(cell, dict) else cell).astype(object)
    if saved_type.startswith("float"):
        return cells.astype(float)
    return cells.infer_objects()


def _sheets(content: bytes) -> dict[str, pd.DataFrame]:
    """Every sheet but those of results, without its empty rows. Only an empty cell is missing: "NA" can be a name."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise NetworkError(f"unpacked, it is over the limit of {MAX_UNPACKED_MB} MB. Save it as JSON.")
    sheets = {}
    with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as book:
        if not {"bus", "parameters"} <= set(book.sheet_names):
            raise NetworkError("it lacks the sheets bus and parameters. Save the network with pandapower.to_excel.")
        for name in map(str, book.sheet_names):
            if not name.startswith("res_"):
                sheet = book.parse(name, index_col=0, dtype={"name": object}, keep_default_na=False, na_values=[""])
                sheets[name] = sheet.dropna(how="all").rename_axis(None)
    return sheets


def _sheets_ending_in(sheets: Mapping[str, pd.DataFrame], ending: str) -> dict[str, pd.DataFrame]:
    """Those sheets, by the rest of their names."""
    return {name.removesuffix(ending): sheet for name, sheet in sheets.items() if name.endswith(ending)}
