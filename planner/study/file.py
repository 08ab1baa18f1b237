"""Reading a study from TOML or from nested dictionaries."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from networks.io.text import WINDOWS_NOTE
from planner.common.errors import InputError
from planner.common.text import decode, read_bytes, suggest
from planner.study.base import STUDY_FORMAT_VERSION, Study, validate

STUDY_FILE = "study.toml"
MAX_STUDY_MB = 20
# The usual reasons why a line is not TOML, each as a pattern with its cure.
_SLIPS = (
    ("[“”„‘’]", 'Use straight quotes (").'),
    ("[\u00a0\u202f\u200b]", "The line holds a non-breaking or invisible space; type it again."),
    (r'"[^"]*\\', "Write paths with / or in single quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands mark."),
    (r"\d\s*%", "Write a share, such as 0.05 for 5 %."),
)


class KnownKind(Protocol):
    """A kind of study, as far as reading its file goes."""

    @property
    def model(self) -> type[Study]:
        """The model of its study file."""


def read_study(path: Path, kinds: Mapping[str, KnownKind]) -> Study:
    """The study in a TOML file, or in the folder that `planner init` wrote."""
    if os.path.isfile(path / STUDY_FILE):  # noqa: PTH113 - Path.is_file raises on a name that is too long
        path = path / STUDY_FILE
    text, encoding = decode(read_bytes(path, MAX_STUDY_MB), path)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}.{_cure(error, text)}") from None
    if "version" not in tables:
        raise InputError(f"{path}: version: this key is missing. Start the file with: version = {STUDY_FORMAT_VERSION}")
    study = build_study(tables, kinds, path)
    if not encoding.startswith("utf") and not repr(tables).isascii():
        study._notes = (f"{path.name} {WINDOWS_NOTE}",)
    return study


def build_study(tables: Mapping[str, Any], kinds: Mapping[str, KnownKind], file: Path | None = None) -> Study:
    """The study that these tables describe."""
    where = file or "study"
    version, kind = tables.get("version"), tables.get("kind")
    if isinstance(version, int) and version > STUDY_FORMAT_VERSION:
        raise InputError(
            f"{where}: version: format {version} is newer than this release, which reads up to format "
            f"{STUDY_FORMAT_VERSION}. Upgrade storage-planner."
        )
    if not isinstance(kind, str) or kind not in kinds:
        problem = "this key is missing" if kind is None else f"{kind!r} is not a kind of study"
        raise InputError(f"{where}: kind: {problem}. {suggest(kind, kinds)}")
    return validate(kinds[kind].model, tables, file)


def _cure(error: Exception, text: str) -> str:
    """What follows tomllib's message: the line that it names, and the likely slip in it."""
    place = re.search(r"at line (\d+)", str(error))
    if not place:
        return " Close every bracket and quote."
    line = text.split("\n")[int(place[1]) - 1]
    cures = (cure for pattern, cure in _SLIPS if re.search(pattern, line))
    cure = next(cures, "Write key = value, with text in quotes.")
    return f"\n  {line.strip()[:200]}\n{cure}"
