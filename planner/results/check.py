"""What `planner.check` gives."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Check:
    """What `planner.check` found: sentences on the job, tables by name, notes on the inputs, and likely slips."""

    lines: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        tables = [
            f"\n{name.replace('_', ' ').capitalize()}\n{_left_aligned(table)}" for name, table in self.tables.items()
        ]
        remarks = [*(f"Note: {note}" for note in self.notes), *(f"WARNING: {each}" for each in self.warnings)]
        return "\n".join([*self.lines, *tables, *remarks])


def _left_aligned(table: pd.DataFrame) -> str:
    text = table.map(lambda value: f"{value:.6g}" if isinstance(value, float) else str(value))
    rows = [list(map(str, table.columns)), *text.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
