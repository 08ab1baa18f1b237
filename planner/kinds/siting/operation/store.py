"""Finished work, saved as it goes under a digest of everything that it depends on."""

import hashlib
import json
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from planner.common.errors import InputError
from planner.kinds.siting.inputs.investments import Terms
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.years import Assets, OperatedYears
from solvers.opf.problem.case import Case, Violation
from solvers.simd.jit import source_digest

_SECONDS_BETWEEN_COMMITS = 1.0


@cache
def code_digest() -> str:
    """Changes with any code in the solvers, and in the packages that a worker uses beside them.

    Those include the inputs, from which a worker builds the network of each outage.
    """
    siting, planner = Path(__file__).parents[1], Path(__file__).parents[3]
    folders = (
        siting / "operation",
        siting / "inputs",
        planner / "appraisal",
        planner / "study",
        planner.parent / "networks",
    )
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"), key=Path.as_posix)]
    files += sorted(siting.glob("study*.py"), key=Path.as_posix)
    text = source_digest() + "".join(file.read_text(encoding="utf-8") for file in files)
    return hashlib.sha256(text.encode()).hexdigest()


class Digests:
    """Digests of conditions: the same for those that are equal and operated by the same code."""

    def __init__(self) -> None:
        # Futures and network states share a calendar's large arrays. Keeping each array keeps its id unique.
        self._of_array: dict[int, tuple[np.ndarray, bytes]] = {}

    def of(self, conditions: Conditions | Sequence[Case]) -> str:
        """The digest as text."""
        digest = hashlib.sha256(code_digest().encode())
        for part in self._parts(conditions):
            digest.update(part)
        return digest.hexdigest()

    def _parts(self, value: Any) -> Iterator[bytes]:
        if is_dataclass(value):
            value = [getattr(value, field.name) for field in fields(value)]
        elif isinstance(value, Mapping):
            value = list(value.items())
        elif issparse(value):
            value = [value.shape, value.indptr, value.indices, value.data]
        if isinstance(value, np.ndarray):
            if id(value) not in self._of_array:
                self._of_array[id(value)] = value, hashlib.sha256(value.tobytes()).digest()
            yield f"{value.dtype}{value.shape}".encode() + self._of_array[id(value)][1]
        elif isinstance(value, list | tuple):
            yield f"[{len(value)}".encode()
            for each in value:
                yield from self._parts(each)
        else:
            yield f"{value!r},".encode()


class Store:
    """Years of operation in an SQLite database, a row for each task."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._committed = time.monotonic()

    def load(self, digest: str) -> dict[Assets, OperatedYears]:
        """All that was operated under the conditions with this digest."""
        known = {}
        for text, blob in self._database.execute("SELECT entries, costs FROM operated WHERE conditions = ?", (digest,)):
            entries = json.loads(text)
            for entry, cost in zip(entries, np.frombuffer(blob).reshape(len(entries), -1), strict=True):
                placement, built, wear_price, terms, span, violations, cycles, by_ipopt = entry
                placement, built = tuple(map(tuple, placement)), tuple(map(tuple, built))
                assets = Assets(placement, built, wear_price, tuple(map(Terms._make, terms)), tuple(span))
                cycles = None if cycles is None else np.reshape(cycles, (len(placement), len(cost)))
                known[assets] = OperatedYears(cost, tuple(Violation(*each) for each in violations), cycles, by_ipopt)
        return known

    def save(self, digest: str, assets: Sequence[Assets], operated: Sequence[OperatedYears]) -> None:
        """Add what one task has found."""
        entries = [
            (*each, violations, None if cycles is None else cycles.tolist(), by_ipopt)
            for each, (_, violations, cycles, by_ipopt, _) in zip(assets, operated, strict=True)
        ]
        costs = np.array([each.cost for each in operated]).tobytes()
        self._database.execute("INSERT INTO operated VALUES (?, ?, ?)", (digest, json.dumps(entries), costs))
        if time.monotonic() - self._committed > _SECONDS_BETWEEN_COMMITS:
            self._database.commit()
            self._committed = time.monotonic()


@contextmanager
def open_store(folder: Path | None) -> Iterator[Store | None]:
    """The store in a work folder. What was saved is kept, however the block ends."""
    if folder is None:
        yield None
        return
    path = folder / "work.sqlite"
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database:
            database.execute("CREATE TABLE IF NOT EXISTS operated (conditions TEXT, entries TEXT, costs BLOB)")
            database.execute("CREATE INDEX IF NOT EXISTS by_conditions ON operated (conditions)")
            try:
                yield Store(database)
            finally:
                database.commit()
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path}: the saved work cannot be used ({error}). If another run is writing here, choose another folder "
            "with --out; otherwise delete this file, which only saves time."
        ) from None
