"""MATPOWER cases as pandapower networks. Buses keep their MATPOWER numbers; other elements count rows from 0."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from networks.errors import NetworkError
from networks.io.mat_file import mat_variables
from networks.io.matlab import variables_of
from networks.labels import listed
from networks.model import empty_network, pandapower_errors
from networks.vetting import READING_NOTES, check_size

_COLUMNS = {
    "bus": ["bus", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "kv", "zone", "vmax", "vmin"],
    "gen": ["bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status"],
    "branch": ["from", "to", "r", "x", "b", "rate", "rate_b", "rate_c", "tap", "shift", "status"],
}
_UNUSED_COLUMNS = ["area", "vm", "zone", "qmax", "qmin", "mbase", "rate_b", "rate_c"]
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
_UNRATED = 99999.0
_FREQUENCY_HZ = 50.0  # cancels out: it only turns susceptance into capacitance
_STAND_IN_KV = 100.0
_DISTRIBUTION_KV, _MOST_MW_PER_KV = 60.0, 30.0  # 30 MW a kV is a current of 17 kA


def net_from_m(text: str) -> Any:
    """The network of a MATPOWER .m file, after the conversions that the file states."""
    variables = variables_of(text)
    fields = {name.removeprefix("mpc."): value for name, value in variables.items() if name.startswith("mpc.")}
    notes = []
    if re.search(r"^[^%\n]*/ ?sqrt\(3\)", text, re.MULTILINE):
        notes.append("The case divides by sqrt(3). If its powers are those of one phase, so are all sizes and costs.")
    return _net(fields or variables, notes)


def net_from_mat(content: bytes) -> Any:
    """The network of a MATPOWER .mat file."""
    variables = mat_variables(content)
    cases = [each for each in (variables, *variables.values()) if isinstance(each, dict) and "bus" in each]
    if len(cases) > 1:
        raise NetworkError("it holds several cases. Save the one under study alone.")
    return _net(cases[0] if cases else {}, [])


def _net(case: Mapping[str, Any], notes: list[str]) -> Any:
    for key in ("baseMVA", *_COLUMNS):
        if key not in case:
            raise NetworkError(f"it is not a MATPOWER case: mpc.{key} is missing. Give a complete case.")
    with pandapower_errors("its matrices are not those of a MATPOWER case", "Check it with MATPOWER's runpf."):
        base_mva = float(np.asarray(case["baseMVA"]).item())
        if not 0 < base_mva < np.inf:
            raise NetworkError("mpc.baseMVA is not above 0. Correct it.")
        bus, gen, branch = (_table(case, key) for key in _COLUMNS)
        check_size(len(bus))
        bus = _checked_buses(bus, gen, branch, notes)
        if np.size(case.get("dcline", [])) and np.atleast_2d(case["dcline"])[:, 2].any():
            raise NetworkError("mpc.dcline: DC lines are not modelled. Replace each with loads at its ends.")
        names = [str(name).strip() for name in np.ravel(case.get("bus_name", []))]
        net = empty_network()
        net.sn_mva, net.f_hz = base_mva, _FREQUENCY_HZ
        pandapower.create_buses(
            net,
            len(bus),
            bus["kv"].to_numpy(),
            index=bus.index,
            name=names if len(names) == len(bus) else None,
            in_service=(bus["type"] != _ISOLATED).to_numpy(),
            min_vm_pu=bus["vmin"].to_numpy(),
            max_vm_pu=bus["vmax"].to_numpy(),
        )
        if len(loaded := bus[(bus["pd"] != 0) | (bus["qd"] != 0)]):
            load_names = [f"Load {number}" for number in loaded.index]
            pandapower.create_loads(
                net, loaded.index, loaded["pd"].to_numpy(), loaded["qd"].to_numpy(), name=load_names
            )
        _add_shunts(net, bus.index, bus["gs"].to_numpy() + 1j * bus["bs"].to_numpy())
        _add_generators(net, bus, gen[gen["status"] > 0])
        _add_branches(net, bus["kv"], branch, base_mva)
    total = f"The MATPOWER case has {bus['pd'].sum():.6g} MW and {bus['qd'].sum():.6g} Mvar of load."
    net[READING_NOTES] = [f"{total} Buses keep their numbers; generators' costs and limits are not used.", *notes]
    return net


def _table(case: Mapping[str, Any], key: str) -> pd.DataFrame:
    matrix, columns = np.atleast_2d(np.asarray(case[key], dtype=float)), _COLUMNS[key]
    if matrix.shape[1] < len(columns):
        raise NetworkError(f"mpc.{key} has {matrix.shape[1]} columns. Give at least {len(columns)}.")
    table = pd.DataFrame(matrix[:, : len(columns)], columns=columns).drop(columns=_UNUSED_COLUMNS, errors="ignore")
    for column in table:
        is_bad = table[column].isna() if column in ("rate", "vmax", "vmin") else ~np.isfinite(table[column])
        if is_bad.any():
            raise NetworkError(f"mpc.{key}, row {is_bad.argmax() + 1}: {column} is not a finite number. Give one.")
    return table


def _checked_buses(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    number = bus["bus"]
    if (is_bad := number.duplicated() | (number % 1 != 0) | (number < 0) | ~bus["type"].isin(range(1, 5))).any():
        raise NetworkError(f"mpc.bus, row {is_bad.argmax() + 1}: give a distinct whole number and a type from 1 to 4.")
    for key, ends in (("gen", gen[["bus"]]), ("branch", branch[["from", "to"]])):
        if (is_bad := ~ends.isin(set(number)).all(axis=1)).any():
            raise NetworkError(f"mpc.{key}, row {is_bad.argmax() + 1}: its bus is not in mpc.bus. Correct it.")
    bus = bus.set_axis(number.to_numpy(int))
    load_mw, kv = bus["pd"].sum(), bus["kv"].max()
    if 0 < kv < _DISTRIBUTION_KV and load_mw > _MOST_MW_PER_KV * kv:
        raise NetworkError(
            f"its loads sum to {load_mw:,.0f} MW at {kv:g} kV, so they are probably in kW. If so, end the file with "
            "mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / 1e3; and check that the impedances are per unit."
        )
    if (is_unknown := bus["kv"] <= 0).any():
        unknown = listed([str(each) for each in bus.index[is_unknown]])
        notes.append(f"Buses without baseKV are given {_STAND_IN_KV:g} kV, which changes no per-unit value: {unknown}.")
    return bus.assign(kv=bus["kv"].mask(is_unknown, _STAND_IN_KV))


def _add_shunts(net: Any, buses: Any, admittance_mva: np.ndarray) -> None:
    if (has_shunt := admittance_mva != 0).any():
        power = np.conj(admittance_mva[has_shunt])
        pandapower.create_shunts(net, np.asarray(buses, dtype=int)[has_shunt], q_mvar=power.imag, p_mw=power.real)


def _add_generators(net: Any, bus: pd.DataFrame, gen: pd.DataFrame) -> None:
    at = gen["bus"].to_numpy(int)
    gen = gen.assign(bus=at, type=bus["type"][at].to_numpy(), name=[f"Gen {number}" for number in at])
    for row in gen[gen["type"] == _REFERENCE].drop_duplicates("bus").itertuples():
        pandapower.create_ext_grid(net, row.bus, vm_pu=row.vg, va_degree=bus["va"][row.bus])
    if len(held := gen[gen["type"] == _PV]):
        pandapower.create_gens(
            net,
            held["bus"].to_numpy(),
            held["pg"].to_numpy(),
            held["vg"].to_numpy(),
            name=held["name"].to_numpy(),
            index=held.index,
        )
    if len(fixed := gen[gen["type"] == _PQ]):
        pandapower.create_sgens(
            net,
            fixed["bus"].to_numpy(),
            fixed["pg"].to_numpy(),
            fixed["qg"].to_numpy(),
            name=fixed["name"].to_numpy(),
            index=fixed.index,
        )


def _add_branches(net: Any, kv: pd.Series, branch: pd.DataFrame, base_mva: float) -> None:
    start, end = branch["from"].to_numpy(int), branch["to"].to_numpy(int)
    r, x, b, rate, shift = (branch[column].to_numpy() for column in ("r", "x", "b", "rate", "shift"))
    start_kv, end_kv, tap = kv[start].to_numpy(), kv[end].to_numpy(), branch["tap"].replace(0, 1).to_numpy()
    is_live, is_rated = branch["status"].to_numpy() > 0, (rate > 0) & np.isfinite(rate)
    is_line = (start_kv == end_kv) & (tap == 1) & (shift == 0)
    name = np.array([f"{one}-{other}" for one, other in zip(start, end, strict=True)], dtype=object)

    def create(function: Any, chosen: np.ndarray, **columns: Any) -> None:
        columns |= {"index": branch.index.to_numpy(), "name": name, "in_service": is_live}
        if chosen.any():
            values = {key: np.broadcast_to(column, len(branch))[chosen] for key, column in columns.items()}
            function(net, start[chosen], end[chosen], **values)

    base_ohm, sn_mva = end_kv**2 / base_mva, np.where(is_rated, rate, _UNRATED)
    create(
        pandapower.create_lines_from_parameters,
        is_line,
        length_km=1.0,
        r_ohm_per_km=r * base_ohm,
        x_ohm_per_km=x * base_ohm,
        c_nf_per_km=1e9 * b / base_ohm / (2 * np.pi * _FREQUENCY_HZ),
        max_i_ka=np.where(is_rated, rate / end_kv / np.sqrt(3), _UNRATED),
    )
    # MATPOWER's tap is at the from end whichever voltage is higher, so that end becomes pandapower's "hv" side.
    create(
        pandapower.create_transformers_from_parameters,
        ~is_line,
        sn_mva=sn_mva,
        vn_hv_kv=start_kv * tap,
        vn_lv_kv=end_kv,
        vkr_percent=100 * r * sn_mva / base_mva,
        vk_percent=100 * np.copysign(np.hypot(r, x), x) * sn_mva / base_mva,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=shift,
    )
    # A pandapower transformer cannot be capacitive.
    charging_mva = 0.5j * b * base_mva * (is_live & ~is_line)
    _add_shunts(net, np.r_[start, end], np.r_[charging_mva / tap**2, charging_mva])
