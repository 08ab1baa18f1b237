"""summary.json: a result's summary, the list of its other files, and digests that expose any change to them."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from planner.common.errors import InputError
from planner.common.text import decode, read_bytes
from planner.results.record import RESULT_FORMAT_VERSION

SUMMARY = "summary.json"
MAX_FILE_MB = 2000

Entries = dict[str, dict[str, Any]]  # by file name: its `sha256`, and for a table the types of its `columns`


class SummaryFile(NamedTuple):
    """The content of summary.json.

    Release 1.0 reads everything under the key `files` as text. Binary files have a key of their own, so that it can
    still open the folder.
    """

    summary: dict[str, Any]
    text_files: Entries
    binary_files: Entries


def digest(content: str | bytes) -> str:
    """That of a text is the same with any kind of line end."""
    if isinstance(content, str):
        content = content.replace("\r\n", "\n").replace("\r", "\n").encode()
    return hashlib.sha256(content).hexdigest()


def summary_text(file: SummaryFile) -> str:
    """The file as it is written, with a digest of itself."""
    content = file.summary | {"files": file.text_files}
    if file.binary_files:
        content["binary_files"] = file.binary_files
    content["sha256"] = _digest_of_values(content)
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read_summary(folder: Path, must_be_unchanged: bool = True) -> SummaryFile:
    """The summary.json of a folder, or an `InputError` that says what is wrong with it."""
    path = folder / SUMMARY
    if not path.is_file():
        raise InputError(f"{folder}: no {SUMMARY} here. Name the folder that `planner run` wrote.")
    try:
        content = json.loads(decode(read_bytes(path, MAX_FILE_MB), path)[0])
        version = int(content["format_version"])
        is_damaged = version <= RESULT_FORMAT_VERSION and not _lists_its_files(content)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        is_damaged = True
    if is_damaged:
        raise InputError(f"{path}: damaged, or not written by storage-planner. Run the study again.")
    if version > RESULT_FORMAT_VERSION:
        raise InputError(
            f"{path}: result format {version} is newer than this release, which reads up to format "
            f"{RESULT_FORMAT_VERSION}. Upgrade storage-planner."
        )
    if content.pop("sha256", None) != _digest_of_values(content) and must_be_unchanged:
        raise InputError(f"{path}: changed since it was written. Restore it or run the study again.")
    text_files, binary_files = content.pop("files"), content.pop("binary_files", {})
    return SummaryFile(content, text_files, binary_files)


def _lists_its_files(content: Mapping[str, Any]) -> bool:
    """Whether it lists the two tables that every result has, and no file outside its folder."""
    entries = content["files"] | content.get("binary_files", {})
    are_plain = all(Path(name).name == name and isinstance(entry, dict) for name, entry in entries.items())
    return are_plain and {"costs.csv", "ranking.csv"} <= set(content["files"])


def _digest_of_values(content: Mapping[str, Any]) -> str:
    """The same after a formatter has sorted the keys, or written 1.0 as 1."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return digest(json.dumps(plain, sort_keys=True))
