"""The sheet `discounting`: from each year's streams to the expected cost and the saving, in live formulas.

There is a block for each alternative and future of the table `cash_flows`, with a row for each year. A summary at the
top weights the blocks. The discount rate stands in one cell, so that a reader can change it.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from planner.appraisal.economics import discount_factors
from planner.report.cells import FACTOR, MONEY, PERCENT, SMALL_MONEY, Cells, Formula, Number
from planner.report.wording import cost_unit, has_horizon
from planner.results.record import Record

_RATE_CELL = "$B$4"
_SUMMARY_ROW = 5
_ROWS_AROUND_A_BLOCK = 4  # a title, the headings, the sum and an empty row
_MOST_ROWS = 200_000
_WIDEST = 120  # characters of the first column
_SMALL_AMOUNT = 1000  # below it, amounts show their cents


class _Block(NamedTuple):
    """One alternative in one future."""

    alternative: str
    future: str
    amounts: pd.DataFrame  # [year, stream]
    first_row: int  # that of year 1

    @property
    def title(self) -> str:
        return f"{self.alternative} in the future {self.future}"

    @property
    def sum_row(self) -> int:
        return self.first_row + len(self.amounts)

    def cell(self, row: int, after_streams: int) -> str:
        """A cell to the right of the streams: 0 for the total, 1 for the factor, 2 for the present value."""
        return xl_rowcol_to_cell(row, 1 + self.amounts.shape[1] + after_streams)


def write_discounting(cells: Cells, result: Record) -> None:
    """Add the sheet. With too many futures for it, it only points to the sheet `cash_flows`."""
    sheet = cells.book.add_worksheet("discounting")
    flows = result.tables["cash_flows"]
    if len(flows) / flows["stream"].nunique() > _MOST_ROWS:
        cells.write_row(sheet, 0, ["There are too many futures to lay out here. See the sheet cash_flows."])
    else:
        _DiscountingSheet(cells, sheet, result).write()


class _DiscountingSheet:
    """Writes the rows from the top down, as a workbook that keeps no rows in memory needs it."""

    def __init__(self, cells: Cells, sheet: Any, result: Record) -> None:
        flows = result.tables["cash_flows"]
        self._cells, self._sheet, self._result = cells, sheet, result
        self._rate = result.summary["study"]["horizon"]["discount_rate"]
        self._factors = discount_factors(self._rate, flows["year"].max())
        self._money = MONEY if flows["amount"].abs().max() >= _SMALL_AMOUNT else SMALL_MONEY
        self._probabilities = result.summary["probabilities"]

        futures_served = flows.groupby("alternative", sort=False)["future"].nunique()
        self._feasible = list(futures_served.index[futures_served == len(self._probabilities)])
        self._blocks: dict[tuple[str, str], _Block] = {}
        row = _SUMMARY_ROW + len(self._feasible) + _ROWS_AROUND_A_BLOCK
        for (alternative, future), own in flows.groupby(["alternative", "future"], sort=False):
            amounts = own.pivot(index="year", columns="stream", values="amount")[flows["stream"].unique()]
            self._blocks[alternative, future] = _Block(alternative, future, amounts, row)
            row += len(amounts) + _ROWS_AROUND_A_BLOCK

    def write(self) -> None:
        longest_title = max(len(block.title) for block in self._blocks.values())
        self._sheet.set_column(0, 0, min(longest_title + 2, _WIDEST))
        self._sheet.set_column(1, 20, 22)
        self._row(0, [f"Cash flows in {cost_unit(self._result)}. A cost is positive, and an income negative."], True)
        if has_horizon(self._result):
            self._row(1, ["Year 1 is not discounted. Another rate here changes the sums, but not the plans."])
        else:
            self._row(1, ["There is one period, in which investments stand as annuities at the rate below."])
        self._row(3, ["Discount rate", Number(self._rate, "0.00%")])
        self._write_summary()
        for block in self._blocks.values():
            self._write_block(block)

    def _write_summary(self) -> None:
        baseline = self._result.summary["baseline"]
        returns = self._result.ranking.set_index("alternative")["internal_rate_of_return"]
        self._row(_SUMMARY_ROW, ["Alternative", "Expected cost", "Saving", "Internal rate of return"], True)
        row_of = {label: row for row, label in enumerate(self._feasible, start=_SUMMARY_ROW + 1)}
        expected = {label: self._expected_cost(label) for label in self._feasible}
        for label, row in row_of.items():
            values: list[Any] = [label, expected[label]]
            if baseline in row_of and label != baseline:
                text = f"={xl_rowcol_to_cell(row_of[baseline], 1)}-{xl_rowcol_to_cell(row, 1)}"
                values.append(Formula(text, expected[baseline].value - expected[label].value, self._money))
                values.append(Number(returns[label], PERCENT) if np.isfinite(returns[label]) else "not defined")
            self._row(row, values)

    def _expected_cost(self, alternative: str) -> Formula:
        """The sum of the blocks' weighted present costs, which stand beside their titles."""
        blocks = [self._blocks[alternative, future] for future in self._probabilities]
        value = sum(self._probabilities[block.future] * self._present_cost(block) for block in blocks)
        rows = [block.first_row - 2 for block in blocks]
        titles, weighted = xl_range(min(rows), 3, max(rows), 3), xl_range(min(rows), 4, max(rows), 4)
        return Formula(f'=SUMIF({titles},"Weighted cost",{weighted})', value, self._money)

    def _present_cost(self, block: _Block) -> float:
        return float(self._factors @ block.amounts.sum(axis=1))

    def _write_block(self, block: _Block) -> None:
        streams, title_row = block.amounts.shape[1], block.first_row - 2
        probability, present_cost = self._probabilities[block.future], self._present_cost(block)
        text = f"={xl_rowcol_to_cell(title_row, 2)}*{block.cell(block.sum_row, 2)}"
        weighted = Formula(text, probability * present_cost, self._money)
        weighting = ["Probability", Number(probability, PERCENT), "Weighted cost", weighted]
        self._row(title_row, [block.title, *weighting], True)
        headings = ["Year", *map(str.capitalize, block.amounts.columns), "Total", "Discount factor", "Present value"]
        self._row(title_row + 1, headings, True)

        for row, (year, amounts) in enumerate(block.amounts.iterrows(), start=block.first_row):
            total, factor = amounts.sum(), self._factors[year - 1]
            values = [
                year,
                *(Number(amount, self._money) for amount in amounts),
                Formula(f"=SUM({xl_range(row, 1, row, streams)})", total, self._money),
                Formula(f"=1/(1+{_RATE_CELL})^({xl_rowcol_to_cell(row, 0)}-1)", factor, FACTOR),
                Formula(f"={block.cell(row, 0)}*{block.cell(row, 1)}", total * factor, self._money),
            ]
            self._row(row, values)
        self._write_present_values(block)

    def _write_present_values(self, block: _Block) -> None:
        def column(position: int) -> str:
            return xl_range(block.first_row, position, block.sum_row - 1, position)

        streams = block.amounts.shape[1]
        by_stream = [
            Formula(f"=SUMPRODUCT({column(position)},{column(streams + 2)})", value, self._money)
            for position, value in enumerate(self._factors @ block.amounts.to_numpy(), start=1)
        ]
        total = Formula(f"=SUM({column(streams + 3)})", self._present_cost(block), self._money)
        self._row(block.sum_row, ["Present value", *by_stream, None, None, total], True)

    def _row(self, row: int, values: list[Any], bold: bool = False) -> None:
        self._cells.write_row(self._sheet, row, values, bold)
