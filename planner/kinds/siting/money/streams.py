"""The streams of operation of an operated alternative, added up over the network's sections."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from planner.appraisal.cash_flows import cash_flows_table
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import Stream
from planner.kinds.siting.output.detail import Detail, SectionDetail
from solvers.opf.accounts import Metered, network_losses_mw

YearlyStreams = dict[Stream, np.ndarray]  # each `[year]`, undiscounted


def streams_of(detail: Detail) -> YearlyStreams:
    """The streams that the study's perspective counts."""
    total: YearlyStreams = {}
    for section in detail.sections:
        for name, amount in section.streams.items():
            total[Stream(name)] = total.get(Stream(name), 0.0) + amount
    return total


def losses_mw(detail: Detail) -> np.ndarray:
    """What the whole network loses, `[year, interval]`."""
    by_section = [np.concatenate(section.by_year(partial(_losses_mw, section))) for section in detail.sections]
    return np.sum(by_section, axis=0)


def siting_cash_flows(matrix: CostMatrix, streams: Mapping[str, list[YearlyStreams]]) -> pd.DataFrame:
    """The table `cash_flows`. `streams` has those of some alternatives, by label, in each of the matrix's futures."""
    nothing = np.zeros(matrix.operating.shape[2])
    operating = {
        label: {stream: np.array([each.get(stream, nothing) for each in by_future]) for stream in Stream}
        for label, by_future in streams.items()
    }
    return cash_flows_table(matrix, operating)


def _losses_mw(section: SectionDetail, year: int) -> np.ndarray:
    """Each year goes by itself, as the network may change from one to the next."""
    case = section.case(year).in_years(slice(year, year + 1))
    return network_losses_mw(case, Metered.in_full(case, section.assets.placement, section.set_points_of(year)))
