"""The formats of network files.

To add one, write a function from a file's bytes or text to a `pandapowerNet`, and give it a row in `FORMATS`. A reader
runs no code from the file, raises `NetworkError` for what it cannot read, and tells what it assumed with
`networks.tables.add_reading_notes`. Everything after it works on the `pandapowerNet`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from networks.errors import NetworkError
from networks.io.matpower import net_from_m, net_from_mat
from networks.io.saved import net_from_excel, net_from_json
from networks.io.text import WINDOWS_NOTE, decoded
from networks.labels import texts
from networks.tables import add_reading_notes


@dataclass(frozen=True)
class Format:
    """One kind of network file."""

    name: str  # for messages
    suffix: str
    read: Callable[[Any], Any]  # from the file's content to a pandapowerNet
    is_text: bool  # whether `read` takes decoded text, or bytes
    opening: str | None = None  # how its content starts, if that tells it under another name


FORMATS = (
    Format("pandapower JSON", ".json", net_from_json, is_text=True, opening="{"),
    Format("pandapower Excel", ".xlsx", net_from_excel, is_text=False, opening="PK"),
    Format("MATPOWER", ".m", net_from_m, is_text=True),
    Format("MATPOWER", ".mat", net_from_mat, is_text=False),
)

_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_PICKLE_OPENING = b"\x80"


def net_from_file(path: Path, content: bytes) -> Any:
    """The network in a file, whatever its format."""
    if path.suffix.lower() in _PICKLE_SUFFIXES or content.startswith(_PICKLE_OPENING):
        raise NetworkError(
            "a pickle can run code when it is opened, so it is not read. If you trust it, convert it in Python: "
            "pandapower.to_json(pandapower.from_pickle(FILE), 'network.json')."
        )
    found = _format_of(path, content)
    return _read_text(found, path, content) if found.is_text else found.read(content)


def _format_of(path: Path, content: bytes) -> Format:
    """A format without an opening is told by its suffix alone. Among the others the content comes first."""
    by_suffix = next((each for each in FORMATS if each.suffix == path.suffix.lower()), None)
    if by_suffix and by_suffix.opening is None:
        return by_suffix
    found = next((each for each in FORMATS if _opens_like(each, content)), by_suffix)
    if found is None:
        known = ", ".join(f"{each.name} ({each.suffix})" for each in FORMATS)
        raise NetworkError(f"this format is not read. Give one of: {known}.")
    return found


def _opens_like(file_format: Format, content: bytes) -> bool:
    if file_format.opening is None:
        return False
    if not file_format.is_text:
        return content.startswith(file_format.opening.encode())
    text, _ = decoded(content) or ("", "")
    return text.lstrip().startswith(file_format.opening)


def _read_text(file_format: Format, path: Path, content: bytes) -> Any:
    found = decoded(content)
    if found is None:
        raise NetworkError("this is not a text file, or it is damaged. Save it again as UTF-8 text.")
    text, encoding = found
    net = file_format.read(text)
    if not encoding.startswith("utf") and not _names_are_ascii(net):
        add_reading_notes(net, [f"{path.name} {WINDOWS_NOTE}"])
    return net


def _names_are_ascii(net: Any) -> bool:
    tables = [table for table in net.values() if isinstance(table, pd.DataFrame)]
    return all(name.isascii() for table in tables for name in texts(table, "name"))
