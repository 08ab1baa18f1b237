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

from networks import sections
from planner.appraisal import economics
from planner.common.errors import InputError
from planner.kinds.siting.operation import years
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.years import Assets, OperatedYears
from solvers.opf.problem.case import Violation
from solvers.simd.jit import source_digest

_SECONDS_BETWEEN_COMMITS = 1.0


def digest_of(conditions: Conditions) -> str:
    """The same for scenes that are equal and operated by the same code."""
    digest = hashlib.sha256(code_digest().encode())
    for part in _parts(conditions):
        digest.update(part)
    return digest.hexdigest()


@cache
def code_digest() -> str:
    """Changes with any code that operates a conditions."""
    files = (__file__, years.__file__, economics.__file__, sections.__file__)
    text = source_digest() + "".join(Path(file).read_text(encoding="utf-8") for file in files)
    return hashlib.sha256(text.encode()).hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.items())
    elif issparse(value):
        value = [value.shape, value.indptr, value.indices, value.data]
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for each in value:
            yield from _parts(each)
    else:
        yield f"{value!r},".encode()


class Store:
    """Outcomes by conditions and assets, in an SQLite database."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._committed = database, time.monotonic()

    def load(self, digest: str) -> dict[Assets, OperatedYears]:
        """All that is known of a conditions."""
        known = {}
        for text, blob in self._database.execute(
            "SELECT outcomes, costs FROM operated WHERE conditions = ?", (digest,)
        ):
            rows = json.loads(text)
            for row, cost in zip(rows, np.frombuffer(blob).reshape(len(rows), -1), strict=True):
                placement, upgrades, violation, built_year, cycles, by_ipopt = row
                assets = Assets(tuple((node, mw) for node, mw in placement), tuple(upgrades))
                known[assets] = OperatedYears(
                    cost, violation and Violation(*violation), tuple(built_year), cycles and np.array(cycles), by_ipopt
                )
        return known

    def save(self, digest: str, all_assets: Sequence[Assets], outcomes: Sequence[OperatedYears]) -> None:
        """Add the outcomes of one task."""
        rows = [
            (*assets, violation, built_year, None if cycles is None else cycles.tolist(), by_ipopt)
            for assets, (_, violation, built_year, cycles, by_ipopt) in zip(all_assets, outcomes, strict=True)
        ]
        costs = np.array([outcome.cost for outcome in outcomes]).tobytes()
        self._database.execute("INSERT INTO operated VALUES (?, ?, ?)", (digest, json.dumps(rows), costs))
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
            database.execute("CREATE TABLE IF NOT EXISTS operated (conditions TEXT, outcomes TEXT, costs BLOB)")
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
