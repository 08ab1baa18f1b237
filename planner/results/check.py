"""What `planner.check` gives."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Check:
    """What `planner.check` found: sentences on the run, tables by name, notes on the inputs, and likely slips."""

    lines: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        parts = list(self.lines)
        for name, table in self.tables.items():
            heading = name.replace("_", " ").capitalize()
            parts.append(f"\n{heading}\n{_left_aligned(table)}")
        parts += [f"Note: {note}" for note in self.notes]
        parts += [f"WARNING: {warning}" for warning in self.warnings]
        return "\n".join(parts)


def _left_aligned(table: pd.DataFrame) -> str:
    cells = table.map(lambda value: f"{value:.6g}" if isinstance(value, float) else str(value))
    rows = [[str(heading) for heading in table.columns], *cells.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(f"  {line.rstrip()}" for line in lines)
