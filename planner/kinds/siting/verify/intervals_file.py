"""intervals.npz: named arrays and a description in JSON. `numpy.load` opens it, and docs/audit.md lists its content."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

FILE_NAME = "intervals.npz"
_DESCRIPTION = "description"
_FASTEST_COMPRESSION = 1
_SIGNIFICANT_BITS = 24  # of a float32


def compact(values: np.ndarray) -> np.ndarray:
    """Values `[..., year, interval]` to seven digits of the largest, in the order that compresses best.

    Rounding all to one step turns a solver's noise into zeros. Years are alike, so they are put next to each other.
    """
    _, exponent = np.frexp(np.abs(values[np.isfinite(values)]).max(initial=0))
    step = 2.0 ** (int(exponent) - _SIGNIFICANT_BITS)
    return np.asfortranarray(np.round(values / step) * step + 0.0, dtype=np.float32)


def compact_each(values: np.ndarray) -> np.ndarray:
    """As `compact`, but each `[year, interval]` to its own seven digits, as one battery may rest beside a large one."""
    rounded = np.empty(values.shape, dtype=np.float32, order="F")
    for position in np.ndindex(values.shape[:-2]):
        rounded[position] = compact(values[position])
    return rounded


class IntervalsWriter:
    """Compresses each array as it comes, so that no two calendars are in memory at once."""

    def __init__(self) -> None:
        self._content = io.BytesIO()
        self._archive = zipfile.ZipFile(self._content, "w")

    def add(self, group: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Store each array as `GROUP/NAME`."""
        for name, values in arrays.items():
            self._write(f"{group}/{name}", values)

    def finish(self, description: Mapping[str, Any]) -> bytes:
        """The content of the file."""
        self._write(_DESCRIPTION, np.array(json.dumps(description).encode()))
        self._archive.close()
        return self._content.getvalue()

    def _write(self, name: str, values: np.ndarray) -> None:
        np.save(member := io.BytesIO(), values, allow_pickle=False)
        undated = zipfile.ZipInfo(f"{name}.npy")  # the same result gives the same bytes
        self._archive.writestr(undated, member.getvalue(), zipfile.ZIP_DEFLATED, _FASTEST_COMPRESSION)


class IntervalsReader:
    """Unpacks one group of arrays at a time."""

    def __init__(self, content: bytes) -> None:
        self._archive = np.load(io.BytesIO(content), allow_pickle=False)
        self.description: dict[str, Any] = json.loads(self._archive[_DESCRIPTION].item())
        self._names: dict[str, list[str]] = {}
        for member in self._archive.files:
            group, _, name = member.partition("/")
            self._names.setdefault(group, []).append(name)

    def group(self, group: str) -> dict[str, np.ndarray]:
        """The arrays that were stored together, by name."""
        return {name: self._archive[f"{group}/{name}"] for name in self._names[group]}
