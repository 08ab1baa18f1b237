"""The voltage band of each node and the rating of each branch end, from the study and from the network's tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from networks.grid import BranchEnds
from networks.labels import labels, listed_once
from networks.model import PowerFlowModel
from networks.tables import numbers

DEFAULT_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1, "max_loading_percent": 100.0}
# Format converters write ratings such as 9,900 MVA or 99,999 kA where their source has none.
PLACEHOLDER_KA, PLACEHOLDER_MVA = 20.0, 9000.0
_NO_MIN_VM_PU, _NO_MAX_VM_PU = 0, 2  # what pandapower fills in for a bus without a band
_FROM, _TO = 0, 1


@dataclass(frozen=True)
class StudyLimits:
    """The limits that a study sets for all elements; None where it sets none."""

    min_vm_pu: float | None
    max_vm_pu: float | None
    max_loading_percent: float | None
    own_limits: bool  # whether the limits in the network's tables hold as well


@dataclass(frozen=True)
class _EndKind:
    """One end of all the elements of a table."""

    table: str
    rating_column: str
    side: int  # which end of its branch in the model
    winding: int = 0  # a three-winding transformer is three branches that meet in its star point


_END_KINDS = (
    _EndKind("line", "max_i_ka", _FROM),
    _EndKind("line", "max_i_ka", _TO),
    _EndKind("trafo", "sn_mva", _FROM),
    _EndKind("trafo", "sn_mva", _TO),
    _EndKind("trafo3w", "sn_hv_mva", _FROM, winding=0),
    _EndKind("trafo3w", "sn_mv_mva", _TO, winding=1),
    _EndKind("trafo3w", "sn_lv_mva", _TO, winding=2),
)


def voltage_band(net: Any, model: PowerFlowModel, study: StudyLimits) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The lowest and the highest voltage of each node in pu, and notes on where they come from.

    A node of several buses takes the tightest of their bands. Slacks and nodes without a bus get 0 and infinity.
    """
    slacks = set(model.slack_nodes.tolist())
    buses = [bus for bus, node in model.node_of_bus.items() if node not in slacks]
    nodes = np.array([model.node_of_bus[bus] for bus in buses], dtype=int)
    bus_labels = labels(net, "bus", buses)

    def own_pu(column: str) -> np.ndarray:
        values = numbers(net.bus.loc[buses], column)
        holds = study.own_limits & (values > _NO_MIN_VM_PU) & (values < _NO_MAX_VM_PU)
        return np.where(holds, values, np.nan)

    bus_min_pu, min_notes = tighter_limit("min_vm_pu", study.min_vm_pu, own_pu("min_vm_pu"), bus_labels)
    bus_max_pu, max_notes = tighter_limit("max_vm_pu", study.max_vm_pu, own_pu("max_vm_pu"), bus_labels)
    min_vm_pu = np.zeros(len(model.base_kv))
    max_vm_pu = np.full(len(model.base_kv), np.inf)
    np.maximum.at(min_vm_pu, nodes, bus_min_pu)
    np.minimum.at(max_vm_pu, nodes, bus_max_pu)
    return min_vm_pu, max_vm_pu, min_notes + max_notes


def branch_ends(net: Any, model: PowerFlowModel, study: StudyLimits) -> tuple[BranchEnds, list[str]]:
    """Each end of a supplied line or transformer that has a rating, and notes on the limits."""
    live_ends = pd.concat([_live_ends(net, model, kind) for kind in _END_KINDS])
    ends, unrated = live_ends[live_ends["is_rated"]], live_ends[~live_ends["is_rated"]]
    notes = []
    if len(unrated):
        notes.append(f"No loading limit, as the rating is missing or a placeholder: {listed_once(unrated['label'])}.")

    end_labels = ends["label"].tolist()
    own_percent = ends["max_loading_percent"].to_numpy(float)
    own_percent = np.where(study.own_limits & (own_percent > 0), own_percent, np.nan)
    max_percent, loading_notes = tighter_limit(
        "max_loading_percent", study.max_loading_percent, own_percent, end_labels
    )

    rows = ends["row"].to_numpy(int)
    found = BranchEnds(
        admittance=csr_array(vstack(model.end_admittance, format="csr"))[rows],
        node=np.concatenate(model.end_node)[rows],
        rating_mva=ends["rating_mva"].to_numpy(float),
        max_loading=max_percent / 100,
        limits_power=(ends["table"] != "line").to_numpy(),
        table=tuple(ends["table"]),
        index=ends["index"].to_numpy(int),
        label=tuple(end_labels),
    )
    return found, notes + loading_notes


def _live_ends(net: Any, model: PowerFlowModel, kind: _EndKind) -> pd.DataFrame:
    """The supplied ends of one kind. `row` counts through the from ends of all branches, and then their to ends."""
    frame = net[kind.table]
    first = kind.winding * len(frame)
    branches = model.branch_rows.get(kind.table, np.zeros(0, int))[first : first + len(frame)]
    frame, branches = frame[branches >= 0], branches[branches >= 0]

    rating = numbers(frame, kind.rating_column)  # in kA for lines, else in MVA
    is_rated = (rating > 0) & (rating < (PLACEHOLDER_KA if kind.table == "line" else PLACEHOLDER_MVA))
    if kind.table != "trafo3w":
        rating = rating * numbers(frame, "df") * numbers(frame, "parallel")
    if kind.table == "line":
        rating = rating * np.sqrt(3) * model.base_kv[model.end_node[kind.side][branches]]
    return pd.DataFrame(
        {
            "row": branches + kind.side * len(model.end_node[_FROM]),
            "rating_mva": rating,
            "is_rated": is_rated,
            "max_loading_percent": numbers(frame, "max_loading_percent"),
            "table": kind.table,
            "index": frame.index,
            "label": labels(net, kind.table, frame.index),
        }
    )


def tighter_limit(
    key: str, of_study: float | None, own: np.ndarray, element_labels: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """One kind of limit for each element: the tighter of the study's and its own, which is NaN where it has none.

    A note says where the default holds for want of both, or where the network is tighter than the study.
    """
    if of_study is None:
        default, is_lacking = DEFAULT_LIMITS[key], np.isnan(own)
        if not is_lacking.any():
            return own, []
        where = "" if is_lacking.all() else f" for {listed_once(np.array(element_labels)[is_lacking])}"
        note = f"Neither the study nor the network gives {key}{where}, so it is {default:g}."
        return np.where(is_lacking, default, own), [note]

    limit = np.fmax(own, of_study) if key == "min_vm_pu" else np.fmin(own, of_study)
    own_holds = limit != of_study
    if not own_holds.any():
        return limit, []
    where = listed_once(np.array(element_labels)[own_holds])
    return limit, [f"The network's own {key} is tighter than the study's {of_study:g}, and holds, at {where}."]
