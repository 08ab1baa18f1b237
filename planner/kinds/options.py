"""How a study is run, as opposed to what it asks. Nothing here changes the answer."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from planner.common.progress import Progress
from planner.results.record import Record


@dataclass(frozen=True)
class RunOptions:
    """The settings of one run."""

    engine: str = "batch"
    workers: int = 1
    progress: Progress = field(default_factory=Progress)
    work_folder: Path | None = None  # where finished work is saved as it goes
    client: Any = None  # a Dask client, or a scheduler's address
    started: float = field(default_factory=time.monotonic)  # the audit's budget is a share of the time since
    on_draft: Callable[[Record], None] = field(default=lambda draft: None)  # is handed a draft, to begin the page
    before_audit: Callable[[Record], None] = field(default=lambda record: None)  # is handed the result, to save it
