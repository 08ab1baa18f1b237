"""The three sequence networks that `runpp_3ph` solves. It takes them from pandapower's private parts."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from networks.model import pandapower_errors
from networks.three_phase.pandapower_faults import mended_copy

_TO_PHASES = np.exp(-2j * np.pi / 3 * np.outer(np.arange(3), np.arange(3)))  # [phase, sequence]


class SequenceModel(NamedTuple):
    """Admittances in pu of 1 MVA on each phase. A *point* is a supplied bus, several coupled ones, or an open end."""

    base_kv: np.ndarray  # [point], between phases
    point_of_bus: dict[int, int]
    ends: np.ndarray  # [branch, end]: points
    branch_pu: np.ndarray  # [branch, end, end, sequence]
    branch_rows: Mapping[str, np.ndarray]  # by table: each element's branch, -1 if it is dead
    shunt_pu: np.ndarray  # [point, sequence]; at a slack, the zero and the negative sequence are the external grid's
    slacks: np.ndarray
    slack_voltage_pu: np.ndarray


def between_phases(by_sequence: np.ndarray) -> np.ndarray:
    """`[..., sequence]` as `[..., phase, phase]`: `A diag(y0, y1, y2) inverse(A)`."""
    return (_TO_PHASES * by_sequence[..., None, :]) @ _TO_PHASES.conj() / 3


def sequence_model(net: Any) -> SequenceModel:
    """The network is not changed."""
    from pandapower.pypower.idx_brch import F_BUS, T_BUS
    from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, REF, VA, VM
    from pandapower.pypower.makeYbus import branch_vectors

    with pandapower_errors("pandapower cannot model its three phases", "Check it with pandapower.runpp_3ph."):
        cases, lookups = _sequence_cases(net)
        positive = cases[1]
        points, branches = positive["bus"].real, positive["branch"]
        by_sequence = []
        for case in cases:
            to_to, from_from, from_to, to_from = branch_vectors(case["branch"], len(branches))
            by_sequence.append(np.array([[from_from, from_to], [to_from, to_to]]) * case["baseMVA"])
        shunt_pu = np.column_stack([case["bus"][:, GS] + 1j * case["bus"][:, BS] for case in cases])

    is_live = positive["internal"]["branch_is"]
    row_among_live = np.where(is_live, np.cumsum(is_live) - 1, -1)
    slacks = np.flatnonzero(points[:, BUS_TYPE] == REF)
    buses = np.sort(net.bus.index[net.bus["in_service"]]).tolist()
    return SequenceModel(
        base_kv=points[:, BASE_KV],
        point_of_bus={bus: int(lookups["bus"][bus]) for bus in buses if 0 <= lookups["bus"][bus] < len(points)},
        ends=branches[:, [F_BUS, T_BUS]].real.astype(int),
        branch_pu=np.transpose(by_sequence, (3, 1, 2, 0)),
        branch_rows={table: row_among_live[first:last] for table, (first, last) in lookups["branch"].items()},
        shunt_pu=shunt_pu,
        slacks=slacks,
        slack_voltage_pu=points[slacks, VM] * np.exp(1j * np.radians(points[slacks, VA])),
    )


def _sequence_cases(net: Any) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    from pandapower.auxiliary import _add_pf_options, _add_ppc_options
    from pandapower.build_bus import _add_ext_grid_sc_impedance
    from pandapower.pd2ppc import _pd2ppc

    net = mended_copy(net)
    net._options = {}
    _add_ppc_options(
        net,
        calculate_voltage_angles=True,
        trafo_model="t",
        check_connectivity=True,
        mode="pf_3ph",
        switch_rx_ratio=2.0,
        init_vm_pu="flat",
        init_va_degree="flat",
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        voltage_depend_loads=False,
    )
    _add_pf_options(net, 1e-8, trafo_loading="current", numba=False, ac=True, algorithm="nr", max_iteration=30)
    _, positive = _pd2ppc(net, sequence=1)
    _, negative = _pd2ppc(net, sequence=2)
    _add_ext_grid_sc_impedance(net, negative)
    _, zero = _pd2ppc(net, sequence=0)
    return [zero, positive, negative], net._pd2ppc_lookups
