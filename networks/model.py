"""pandapower's own power-flow model. Every use of its private parts is in this file."""

import copy
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from networks.errors import DependencyError, NetworkError, quoted_error
from networks.versions import dependency_error

if TYPE_CHECKING:  # the report reads saved networks, and needs neither scipy nor pandapower
    from scipy.sparse import csr_array

# The `user_pf_options` that change admittances. A study follows these and no others.
MODEL_OPTIONS = (
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "consider_line_temperature",
    "neglect_open_switch_branches",
)
_MOST_BUSES_INVERTED = 500  # beyond, a sparse factorisation is quicker and far smaller
_RUNPP_OPTIONS = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "init": "flat",
    "max_iteration": "auto",
    "tolerance_mva": 1e-8,
    "trafo_model": "t",
    "trafo_loading": "power",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "check_connectivity": True,
    "voltage_depend_loads": False,
    "numba": False,
    "lightsim2grid": False,
}


@dataclass(frozen=True)
class PowerFlowModel:
    """Admittances on a base of 1 MVA. Each pair is for the branches' from ends and their to ends."""

    admittance: "csr_array"  # [node, node]
    end_admittance: tuple["csr_array", "csr_array"]  # [branch, node]: times the voltages, the current into the branch
    end_node: tuple[np.ndarray, np.ndarray]  # [branch]
    branch_rows: Mapping[str, np.ndarray]  # by table: each element's branch, -1 if dead; trafo3w: all hv, mv, then lv
    base_kv: np.ndarray  # [node]
    slack_nodes: np.ndarray
    slack_voltage_pu: np.ndarray  # complex
    node_of_bus: dict[int, int]  # supplied buses only
    xward_nodes: np.ndarray  # of each xward's internal source


def power_flow_model(net: Any) -> PowerFlowModel:
    """What `runpp` with voltage angles would solve, without solving it. The network is not changed."""
    with pandapower_errors("pandapower cannot model it", "Run pandapower.diagnostic on it and mend what that finds."):
        return _model(net)


def short_circuit_currents_ka(net: Any, buses: list[int]) -> np.ndarray:
    """The largest initial current of a three-phase fault at each of these buses, by IEC 60909. It changes the network.

    pandapower would first compile a function for the admittance matrix, which takes longer than most studies.
    """
    from pandapower.pypower.makeYbus import makeYbus
    from pandapower.shortcircuit import calc_sc, impedance

    compiled, impedance.makeYbus = impedance.makeYbus, makeYbus
    try:
        with pandapower_errors("pandapower cannot calculate its short circuits", "Check its short-circuit data."):
            calc_sc(net, bus=buses, fault="3ph", case="max", inverse_y=len(net.bus) <= _MOST_BUSES_INVERTED)
    finally:
        impedance.makeYbus = compiled
    return np.asarray(net.res_bus_sc.loc[buses, "ikss_ka"], dtype=float)


def model_options(net: Any) -> dict[str, Any]:
    """The network's own power-flow options that a study follows."""
    return {key: value for key, value in net.user_pf_options.items() if key in MODEL_OPTIONS}


def empty_network() -> Any:
    """A new network. Copying one is ten times as quick as creating it."""
    return copy.deepcopy(_empty_network())


@contextmanager
def pandapower_errors(problem: str, cure: str) -> Iterator[None]:
    """Silence pandapower, and turn its failures on a faulty network, which have no common type, into a `NetworkError`.

    If it fails on a sound network too, the user's is not to blame, and the error is a `DependencyError`.
    """
    with _silence():
        try:
            yield
        except (NetworkError, DependencyError, MemoryError):
            raise
        except Exception as error:
            _check_installation()
            raise NetworkError(f"{problem} ({quoted_error(error)}). {cure}") from None


@contextmanager
def _silence() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def _check_installation() -> None:
    try:
        _model(_sound_network())
    except MemoryError:
        raise
    except Exception as error:
        raise dependency_error("pandapower fails even on a small network that is known to be sound", error) from error


@cache
def _empty_network() -> Any:
    import pandapower

    return pandapower.create_empty_network()


@cache
def _sound_network() -> Any:
    import pandapower

    net = empty_network()
    supply, busbar, end = pandapower.create_buses(net, 3, vn_kv=[110, 20, 20])
    pandapower.create_ext_grid(net, supply)
    pandapower.create_transformer(net, supply, busbar, "25 MVA 110/20 kV")
    cable = pandapower.create_line(net, busbar, end, length_km=1, std_type="NA2XS2Y 1x95 RM/25 12/20 kV")
    pandapower.create_switch(net, busbar, cable, et="l")
    pandapower.create_load(net, end, p_mw=1)
    return net


def _model(net: Any) -> PowerFlowModel:
    from pandapower.pypower.idx_brch import F_BUS, T_BUS
    from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, REF, VA, VM
    from pandapower.pypower.makeYbus import makeYbus
    from scipy.sparse import csr_array

    case, lookups = _pypower_case(net)
    node_rows, branch_rows, base_mva = case["bus"], case["branch"], case["baseMVA"]
    whole, from_end, to_end = (csr_array(matrix) * base_mva for matrix in makeYbus(base_mva, node_rows, branch_rows))

    is_live = case["internal"]["branch_is"]
    row_among_live = np.where(is_live, np.cumsum(is_live) - 1, -1)
    slacks = np.flatnonzero(node_rows[:, BUS_TYPE] == REF)
    buses = np.sort(net.bus.index[net.bus["in_service"]])
    node_of_bus = dict(zip(buses.tolist(), lookups["bus"][buses].tolist(), strict=True))
    return PowerFlowModel(
        admittance=whole,
        end_admittance=(from_end, to_end),
        end_node=(branch_rows[:, F_BUS].real.astype(int), branch_rows[:, T_BUS].real.astype(int)),
        branch_rows={table: row_among_live[first:last] for table, (first, last) in lookups["branch"].items()},
        base_kv=node_rows[:, BASE_KV],
        slack_nodes=slacks,
        slack_voltage_pu=node_rows[slacks, VM] * np.exp(1j * np.radians(node_rows[slacks, VA])),
        # pandapower numbers the nodes that are not supplied last, and leaves them out of the case.
        node_of_bus={bus: node for bus, node in node_of_bus.items() if 0 <= node < len(node_rows)},
        xward_nodes=lookups["bus"][lookups["aux"]["xward"]] if len(net.xward) else np.zeros(0, int),
    )


def _pypower_case(net: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The supplied part of a network in PYPOWER's arrays, and the lookups from its tables into those."""
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    net = copy.deepcopy(net)
    options = _RUNPP_OPTIONS | model_options(net)
    net.user_pf_options = {}
    _init_runpp_options(net, **options)
    net._pd2ppc_lookups = {key: np.zeros(0, int) for key in ("bus", "bus_dc", "ext_grid", "gen", "branch")}
    _, case = _pd2ppc(net)
    return case, net._pd2ppc_lookups
