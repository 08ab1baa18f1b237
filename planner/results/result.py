"""The one result type of all kinds of study."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Result:
    """The answer of a study. `planner.load_result` gives the same from its folder."""

    costs: pd.DataFrame
    ranking: pd.DataFrame
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _attachments: dict[str, str] = field(default_factory=dict)  # further text files of the folder, by file name

    @property
    def best(self) -> dict[str, str | None]:
        """Each criterion's winner, or None where nothing is feasible."""
        return dict(self.summary["best"])

    def save(self, folder: str | Path) -> None:
        """Write the result folder. Files that storage-planner did not write are never replaced."""
        from planner.results.folder import write_folder

        write_folder(self, Path(folder))

    def __repr__(self) -> str:
        from planner.report.answer import answer

        return "\n".join(answer(self))
