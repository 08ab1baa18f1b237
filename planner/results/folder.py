"""The result folder: written whole or not at all, and never over someone else's files."""

import hashlib
import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from planner.common.csv_text import column_types, from_csv, to_csv
from planner.common.errors import InputError
from planner.common.text import decode, read_bytes
from planner.results.build import RESULT_FORMAT_VERSION
from planner.results.record import Record

WORK_FOLDER = ".planner"
_SUMMARY, _REPORT = "summary.json", "report.html"
_MAX_FILE_MB = 2000


def claim_folder(folder: Path, names: Iterable[str] = ("costs.csv", "ranking.csv", _SUMMARY, _REPORT)) -> Path:
    """Make sure that these files may be written, and give the folder for unfinished work."""
    ours = _our_files(folder)
    with _explaining_os_errors(folder):
        for name in names:
            if (folder / name).exists() and name not in ours:
                raise InputError(
                    f"{folder / name}: storage-planner did not write this file and will not replace it. "
                    "Move it, or choose another folder with --out."
                )
        (folder / WORK_FOLDER).mkdir(parents=True, exist_ok=True)
    return folder / WORK_FOLDER


@contextmanager
def working_in(folder: Path | None) -> Iterator[Path | None]:
    """Claims a result folder for a run. The folders that this makes are removed again if they stay empty."""
    if folder is None:
        yield None
        return
    with _explaining_os_errors(folder):
        made = [each for each in (folder / WORK_FOLDER, folder, *folder.parents) if not each.exists()]
    try:
        yield claim_folder(folder)
    finally:
        for each in made:
            _remove_if_empty(each)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def write_folder(result: Record, folder: Path, page: str) -> None:
    """Write all files of a result, with `page` as its report, and remove those of an earlier one."""
    tables = {"costs": result.costs, "ranking": result.ranking, **result.tables}
    texts = {f"{name}.csv": to_csv(table) for name, table in tables.items()} | result._attachments
    files: dict[str, dict[str, Any]] = {name: {"sha256": _digest(text)} for name, text in texts.items()}
    for name, table in tables.items():
        files[f"{name}.csv"]["columns"] = column_types(table)
    content = result.summary | {"files": files}
    summary = json.dumps(content | {"sha256": _content_digest(content)}, indent=2, ensure_ascii=False, allow_nan=False)
    stale = _our_files(folder) - {*texts, _REPORT, _SUMMARY}
    # The summary goes last: its digests expose a folder whose writing was cut short.
    _replace_files(folder, texts | {_REPORT: page, _SUMMARY: summary + "\n"})
    with _explaining_os_errors(folder):
        for name in stale:
            (folder / name).unlink(missing_ok=True)
    _end_writing(folder)


def write_page(folder: Path, page: str) -> Path:
    """Replace report.html, and leave the folder's other files as they are."""
    _replace_files(folder, {_REPORT: page})
    _end_writing(folder)
    return folder / _REPORT


def read_folder(folder: Path) -> Record:
    """The result in a folder."""
    summary = _read_summary(folder)
    if summary.pop("sha256", None) != _content_digest(summary):
        raise InputError(f"{folder / _SUMMARY}: changed since it was written. Restore it or run the study again.")
    tables, attachments = {}, {}
    for name, entry in summary.pop("files").items():
        text, _ = decode(read_bytes(folder / name, _MAX_FILE_MB), folder / name)
        if _digest(text) != entry.get("sha256"):
            raise InputError(
                f"{folder / name}: changed since {_SUMMARY} was written. Restore it or run the study again."
            )
        if "columns" in entry:
            tables[name.removesuffix(".csv")] = from_csv(text, entry["columns"])
        else:
            attachments[name] = text
    # A formatter may have sorted the summary's keys.
    summary["probabilities"] = {name: summary["probabilities"][name] for name in tables["costs"]["future"].unique()}
    return Record(tables.pop("costs"), tables.pop("ranking"), summary, tables, attachments)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / _SUMMARY
    if not path.is_file():
        raise InputError(f"{folder}: no {_SUMMARY} here. Name the folder that `planner run` wrote.")
    try:
        summary = json.loads(decode(read_bytes(path, _MAX_FILE_MB), path)[0])
        version = int(summary["format_version"])
        if version <= RESULT_FORMAT_VERSION:
            files = summary["files"]
            whole = {"costs.csv", "ranking.csv"} <= set(files) and all(isinstance(e, dict) for e in files.values())
            if not whole or any(Path(name).name != name for name in files):
                raise ValueError(files)
            return dict(summary)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path}: damaged, or not written by storage-planner. Run the study again.") from None
    raise InputError(
        f"{path}: result format {version} is newer than this release, which reads up to format "
        f"{RESULT_FORMAT_VERSION}. Upgrade storage-planner."
    )


def _replace_files(folder: Path, texts: Mapping[str, str]) -> None:
    work = claim_folder(folder, texts)
    with _explaining_os_errors(folder), tempfile.TemporaryDirectory(dir=work) as staging:
        for name, text in texts.items():
            # The mark makes Excel read names such as Müller right; plain ASCII needs none.
            encoding = "utf-8-sig" if name.endswith(".csv") and not text.isascii() else "utf-8"
            Path(staging, name).write_text(text, encoding=encoding, newline="")
        _journal(folder).write_text("\n".join(_our_files(folder) | set(texts)), encoding="utf-8")
        for name in texts:
            Path(staging, name).replace(folder / name)


def _journal(folder: Path) -> Path:
    """Lists the files of a write that is under way, so that they are still known as ours after a crash."""
    return folder / WORK_FOLDER / "writing.txt"


def _end_writing(folder: Path) -> None:
    with _explaining_os_errors(folder):
        _journal(folder).unlink()
    _remove_if_empty(folder / WORK_FOLDER)


def _our_files(folder: Path) -> set[str]:
    names = set()
    if _journal(folder).is_file():
        names = {Path(name).name for name in _journal(folder).read_text(encoding="utf-8").splitlines()}
    try:
        return names | {*_read_summary(folder)["files"], _SUMMARY, _REPORT}
    except InputError:
        return names


def _digest(text: str) -> str:
    return hashlib.sha256(text.replace("\r\n", "\n").replace("\r", "\n").encode()).hexdigest()


def _content_digest(summary: Mapping[str, Any]) -> str:
    """The same after a formatter has sorted the keys, or written 1.0 as 1."""
    plain = json.loads(json.dumps(summary), parse_int=float)
    return _digest(json.dumps(plain, sort_keys=True))


@contextmanager
def _explaining_os_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write here ({error.strerror}). Close any open result file, or choose another folder "
            "with --out."
        ) from None
