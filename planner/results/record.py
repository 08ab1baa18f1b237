"""The record of a run: plain tables and a summary, the same for all kinds of study."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

RESULT_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Record:
    """What a result folder holds. The report reads it, and the public `Result` adds its methods to it."""

    costs: pd.DataFrame
    ranking: pd.DataFrame
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _attachments: dict[str, str | bytes] = field(default_factory=dict)  # further files of the folder, by name

    @property
    def best(self) -> dict[str, str | None]:
        """Each criterion's winner, or None where nothing is feasible."""
        return dict(self.summary["best"])
