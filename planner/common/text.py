"""Users' text files, in whatever encoding they were saved."""

import difflib
from collections.abc import Iterable
from pathlib import Path

from networks.io.text import decoded
from planner.common.errors import InputError

_LEAST_LIKENESS = 0.7  # of a word that is offered, as difflib measures it
_LONGEST_WORD_COMPARED = 200


def read_bytes(path: Path, max_mb: float) -> bytes:
    """The file's content, or an `InputError` if it is missing, unreadable or too large."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file.")
        with path.open("rb") as file:
            size_mb = path.stat().st_size / 1e6
            if size_mb > max_mb:
                raise InputError(
                    f"{path}: {size_mb:,.0f} MB is over the limit of {max_mb:g} MB. Keep only what is used."
                )
            return file.read() if path.is_file() else file.read(int(max_mb * 1e6))  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Close it elsewhere and check access.") from None


def decode(content: bytes, path: Path) -> tuple[str, str]:
    """The text with plain line ends, and its encoding."""
    if found := decoded(content):
        return found
    raise InputError(f"{path}: this is not a text file, or it is damaged. Save it again as UTF-8 text.")


def suggest(word: object, known: Iterable[object], most: int = 12) -> str:
    """A sentence that offers the nearest known word, or lists the known ones."""
    words = [str(name) for name in known]
    if not words:
        return "None is defined."
    by_lower_case = {name.lower(): name for name in words}
    typed = str(word).lower()[:_LONGEST_WORD_COMPARED]
    near = difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=_LEAST_LIKENESS)
    if near:
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    ending = ", ..." if len(words) > most else "."
    return f"Choose from: {', '.join(words[:most])}{ending}"
