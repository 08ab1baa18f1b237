"""pandapower's own power-flow model. Every use of its private parts is in this file."""

import copy
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from networks.errors import NetworkError

# The `user_pf_options` that change admittances. A study follows these and no others.
MODEL_OPTIONS = (
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)


@dataclass(frozen=True)
class Model:
    """Admittances on a base of 1 MVA. Pairs are a branch's from end and to end."""

    admittance: csr_array
    end_admittance: tuple[csr_array, csr_array]
    end_node: tuple[np.ndarray, np.ndarray]
    branch_rows: Mapping[str, np.ndarray]  # by table: each branch's row, -1 if it is dead; trafo3w: hv, mv, then lv
    base_kv: np.ndarray
    slack_nodes: np.ndarray
    slack_voltage_pu: np.ndarray
    node_of_bus: dict[int, int]
    xward_nodes: np.ndarray  # of each xward's internal source


@contextmanager
def pandapower_errors(problem: str, cure: str) -> Iterator[None]:
    """Silences pandapower and turns its failures on a faulty network, which have no common type, into ours."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (NetworkError, MemoryError):
        raise
    except Exception as error:
        raise NetworkError(f"{problem} ({type(error).__name__}: {str(error)[:200]}). {cure}") from None
    finally:
        logger.setLevel(level)


def empty_network() -> Any:
    """A new network. Copying one is ten times as quick as creating it."""
    return copy.deepcopy(_empty_network())


@cache
def _empty_network() -> Any:
    import pandapower

    return pandapower.create_empty_network()


def model_options(net: Any) -> dict[str, Any]:
    """The network's own power-flow options that a study follows."""
    return {key: value for key, value in net.user_pf_options.items() if key in MODEL_OPTIONS}


def power_flow_model(net: Any) -> Model:
    """What `runpp` with voltage angles would solve, without solving it."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc
    from pandapower.pypower.idx_brch import F_BUS, T_BUS
    from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, REF, VA, VM
    from pandapower.pypower.makeYbus import makeYbus

    net = copy.deepcopy(net)
    options = {"trafo_model": "t"} | model_options(net)
    net.user_pf_options = {}
    with pandapower_errors("pandapower cannot model it", "Run pandapower.diagnostic on it and mend what that finds."):
        _init_runpp_options(
            net,
            algorithm="nr",
            calculate_voltage_angles=True,
            init="flat",
            max_iteration="auto",
            tolerance_mva=1e-8,
            trafo_loading="power",
            enforce_p_lims=False,
            enforce_q_lims=False,
            check_connectivity=True,
            voltage_depend_loads=False,
            numba=False,
            lightsim2grid=False,
            **options,
        )
        net._pd2ppc_lookups = {key: np.zeros(0, int) for key in ("bus", "bus_dc", "ext_grid", "gen", "branch")}
        _, case = _pd2ppc(net)
        bus, branch, lookups = case["bus"], case["branch"], net._pd2ppc_lookups
        whole, from_end, to_end = (csr_array(each) * case["baseMVA"] for each in makeYbus(case["baseMVA"], bus, branch))
    is_live = case["internal"]["branch_is"]
    rows = np.where(is_live, np.cumsum(is_live) - 1, -1)
    slacks = np.flatnonzero(bus[:, BUS_TYPE] == REF)
    buses = np.sort(net.bus.index[net.bus["in_service"]])
    nodes = zip(buses.tolist(), lookups["bus"][buses].tolist(), strict=True)
    return Model(
        admittance=whole,
        end_admittance=(from_end, to_end),
        end_node=(branch[:, F_BUS].real.astype(int), branch[:, T_BUS].real.astype(int)),
        branch_rows={table: rows[first:last] for table, (first, last) in lookups["branch"].items()},
        base_kv=bus[:, BASE_KV],
        slack_nodes=slacks,
        slack_voltage_pu=bus[slacks, VM] * np.exp(1j * np.radians(bus[slacks, VA])),
        node_of_bus={index: node for index, node in nodes if 0 <= node < len(bus)},
        xward_nodes=lookups["bus"][lookups["aux"]["xward"]] if len(net.xward) else np.zeros(0, int),
    )
