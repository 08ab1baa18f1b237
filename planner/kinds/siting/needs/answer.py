"""What the needs add to a result, and to `planner check`."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.needs.scan import scan_needs
from planner.kinds.siting.needs.summary import need_sentence
from planner.kinds.siting.needs.tables import need_hours_table, needs_table, peaks_table
from planner.kinds.siting.operation.conditions import OperatingModel


class NetworkNeeds:
    """The needs of a study on the days of `inputs`."""

    def __init__(self, inputs: SitingInputs, futures: Sequence[int], model: OperatingModel | None = None) -> None:
        self._inputs = inputs
        self._futures = futures
        self.scan = scan_needs(inputs, futures, model)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The table `needs`."""
        return needs_table(self.scan)

    def tables(self) -> dict[str, pd.DataFrame]:
        """That, and the tables for its charts."""
        charts = {"need_hours": need_hours_table(self.scan), "peaks": peaks_table(self.scan, self.table)}
        return {"needs": self.table, **charts}

    def findings(self) -> list[str]:
        """The need in one sentence, and then what the study allows against it without investment."""
        inputs, table = self._inputs, self.table
        sentences = [need_sentence(table, len(self._futures), inputs.years)]
        if len(table) and inputs.feeder.may_curtail:
            sentences.append("The need is counted before any plant is curtailed. Curtailment is one way to meet it.")
        if inputs.study.security and inputs.study.security.may_shed and (table["outage"] != "").any():
            sentences.append("The need in an outage is counted before any load is shed, which this study allows.")
        return sentences
