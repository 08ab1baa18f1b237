"""MATPOWER cases as pandapower networks. Buses keep their MATPOWER numbers; other elements count rows from 0."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from networks.errors import NetworkError
from networks.io.mat_file import mat_variables
from networks.io.matlab import variables_of
from networks.labels import listed
from networks.model import empty_network, pandapower_errors
from networks.tables import add_reading_notes
from networks.vetting import check_size

# The leading columns of each matrix. Powers are in MW and Mvar, and impedances per unit of baseMVA.
_COLUMNS = {
    "bus": ["bus", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "kv", "zone", "vmax", "vmin"],
    "gen": ["bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "status"],
    "branch": ["from", "to", "r", "x", "b", "rate", "rate_b", "rate_c", "tap", "shift", "status"],
}
_UNUSED_COLUMNS = ["area", "vm", "zone", "qmax", "qmin", "mbase", "rate_b", "rate_c"]
_MAY_BE_INFINITE = ("rate", "vmax", "vmin")
_DCLINE_STATUS_COLUMN = 2
_BUS_TYPES = _PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4

_UNRATED = 99999.0  # in kA or MVA; `networks.limits` takes it for a placeholder
_FREQUENCY_HZ = 50.0  # cancels out: it only turns susceptance into capacitance
_STAND_IN_KV = 100.0
_DISTRIBUTION_KV = 60.0
_MOST_MW_PER_KV = 30.0  # a current of 17 kA
_DIVISION_BY_ROOT_3 = re.compile(r"^[^%\n]*/ ?sqrt\(3\)", re.MULTILINE)  # outside comments


def net_from_m(text: str) -> Any:
    """The network of a MATPOWER .m file, after the conversions that the file states."""
    variables = variables_of(text)
    fields = {name.removeprefix("mpc."): value for name, value in variables.items() if name.startswith("mpc.")}
    notes = []
    if _DIVISION_BY_ROOT_3.search(text):
        notes.append("The case divides by sqrt(3). If its powers are those of one phase, so are all sizes and costs.")
    return _net(fields or variables, notes)


def net_from_mat(content: bytes) -> Any:
    """The network of a MATPOWER .mat file, whose matrices stand either in one structure or on their own."""
    variables = mat_variables(content)
    cases = [found for found in (variables, *variables.values()) if isinstance(found, dict) and "bus" in found]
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
        _check_bus_numbers(bus, gen, branch)
        _check_load_unit(bus)
        _check_no_dc_lines(case)
        bus, voltage_notes = _with_base_voltages(bus.set_axis(bus["bus"].to_numpy(int)))

        net = empty_network()
        net.sn_mva, net.f_hz = base_mva, _FREQUENCY_HZ
        _add_buses(net, bus, names=[str(name).strip() for name in np.ravel(case.get("bus_name", []))])
        _add_loads(net, bus)
        _add_shunts(net, bus.index.to_numpy(), bus["gs"].to_numpy() + 1j * bus["bs"].to_numpy())
        _add_generators(net, bus, gen[gen["status"] > 0])
        _add_branches(net, bus, branch)
    summary = (
        f"The MATPOWER case has {bus['pd'].sum():.6g} MW and {bus['qd'].sum():.6g} Mvar of load. "
        "Buses keep their numbers; generators' costs and limits are not used."
    )
    add_reading_notes(net, [summary, *notes, *voltage_notes])
    return net


def _table(case: Mapping[str, Any], key: str) -> pd.DataFrame:
    matrix, columns = np.atleast_2d(np.asarray(case[key], dtype=float)), _COLUMNS[key]
    if matrix.shape[1] < len(columns):
        raise NetworkError(f"mpc.{key} has {matrix.shape[1]} columns. Give at least {len(columns)}.")
    table = pd.DataFrame(matrix[:, : len(columns)], columns=columns).drop(columns=_UNUSED_COLUMNS, errors="ignore")
    for column in table:
        is_bad = table[column].isna() if column in _MAY_BE_INFINITE else ~np.isfinite(table[column])
        _refuse_rows(key, is_bad, f"{column} is not a finite number. Give one.")
    return table


def _refuse_rows(key: str, is_bad: pd.Series, problem: str) -> None:
    if is_bad.any():
        raise NetworkError(f"mpc.{key}, row {is_bad.argmax() + 1}: {problem}")


def _check_bus_numbers(bus: pd.DataFrame, gen: pd.DataFrame, branch: pd.DataFrame) -> None:
    number = bus["bus"]
    is_bad_number = number.duplicated() | (number % 1 != 0) | (number < 0)
    is_bad_type = ~bus["type"].isin(_BUS_TYPES)
    _refuse_rows("bus", is_bad_number | is_bad_type, "give a distinct whole number and a type from 1 to 4.")
    for key, ends in (("gen", gen[["bus"]]), ("branch", branch[["from", "to"]])):
        _refuse_rows(key, ~ends.isin(set(number)).all(axis=1), "its bus is not in mpc.bus. Correct it.")


def _check_load_unit(bus: pd.DataFrame) -> None:
    load_mw, highest_kv = bus["pd"].sum(), bus["kv"].max()
    if 0 < highest_kv < _DISTRIBUTION_KV and load_mw > _MOST_MW_PER_KV * highest_kv:
        raise NetworkError(
            f"its loads sum to {load_mw:,.0f} MW at {highest_kv:g} kV, so they are probably in kW. If so, end the file "
            "with mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / 1e3; and check that the impedances are per unit."
        )


def _check_no_dc_lines(case: Mapping[str, Any]) -> None:
    dc_lines = case.get("dcline", [])
    if np.size(dc_lines) and np.atleast_2d(dc_lines)[:, _DCLINE_STATUS_COLUMN].any():
        raise NetworkError("mpc.dcline: DC lines are not modelled. Replace each with loads at its ends.")


def _with_base_voltages(bus: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    is_unknown = bus["kv"] <= 0
    if not is_unknown.any():
        return bus, []
    unknown = listed([str(number) for number in bus.index[is_unknown]])
    note = f"Buses without baseKV are given {_STAND_IN_KV:g} kV, which changes no per-unit value: {unknown}."
    return bus.assign(kv=bus["kv"].mask(is_unknown, _STAND_IN_KV)), [note]


def _add_buses(net: Any, bus: pd.DataFrame, names: list[str]) -> None:
    from pandapower import create_buses

    create_buses(
        net,
        len(bus),
        vn_kv=bus["kv"].to_numpy(),
        index=bus.index,
        name=names if len(names) == len(bus) else None,
        in_service=(bus["type"] != _ISOLATED).to_numpy(),
        min_vm_pu=bus["vmin"].to_numpy(),
        max_vm_pu=bus["vmax"].to_numpy(),
    )


def _add_loads(net: Any, bus: pd.DataFrame) -> None:
    from pandapower import create_loads

    loaded = bus[(bus["pd"] != 0) | (bus["qd"] != 0)]
    if len(loaded):
        names = [f"Load {number}" for number in loaded.index]
        create_loads(net, loaded.index, p_mw=loaded["pd"].to_numpy(), q_mvar=loaded["qd"].to_numpy(), name=names)


def _add_shunts(net: Any, buses: np.ndarray, admittance_mva: np.ndarray) -> None:
    """pandapower gives a shunt by the power that it draws at 1 pu, which is the conjugate of its admittance."""
    from pandapower import create_shunts

    has_shunt = admittance_mva != 0
    if has_shunt.any():
        drawn_mva = np.conj(admittance_mva[has_shunt])
        create_shunts(net, buses[has_shunt], q_mvar=drawn_mva.imag, p_mw=drawn_mva.real)


def _add_generators(net: Any, bus: pd.DataFrame, gen: pd.DataFrame) -> None:
    """The type of its bus makes a generator an external grid, a gen that holds the voltage, or an sgen."""
    from pandapower import create_ext_grid, create_gens, create_sgens

    buses = gen["bus"].to_numpy(int)
    gen = gen.assign(bus=buses, type=bus["type"][buses].to_numpy(), name=[f"Gen {number}" for number in buses])

    def shared_arguments(rows: pd.DataFrame) -> dict[str, Any]:
        columns = {"buses": rows["bus"], "p_mw": rows["pg"], "name": rows["name"]}
        return {key: column.to_numpy() for key, column in columns.items()} | {"index": rows.index}

    for row in gen[gen["type"] == _REFERENCE].drop_duplicates("bus").itertuples():
        create_ext_grid(net, row.bus, vm_pu=row.vg, va_degree=bus["va"][row.bus])
    holding, fixed = gen[gen["type"] == _PV], gen[gen["type"] == _PQ]
    if len(holding):
        create_gens(net, vm_pu=holding["vg"].to_numpy(), **shared_arguments(holding))
    if len(fixed):
        create_sgens(net, q_mvar=fixed["qg"].to_numpy(), **shared_arguments(fixed))


def _add_branches(net: Any, bus: pd.DataFrame, branch: pd.DataFrame) -> None:
    """A branch is a line if it joins equal voltages without a tap or a phase shift, and otherwise a transformer."""
    from_bus, to_bus = branch["from"].to_numpy(int), branch["to"].to_numpy(int)
    branch = branch.assign(
        from_bus=from_bus,
        to_bus=to_bus,
        from_kv=bus["kv"][from_bus].to_numpy(),
        to_kv=bus["kv"][to_bus].to_numpy(),
        tap=branch["tap"].replace(0, 1),
        name=[f"{start}-{end}" for start, end in zip(from_bus, to_bus, strict=True)],
        in_service=branch["status"] > 0,
        is_rated=(branch["rate"] > 0) & np.isfinite(branch["rate"]),
    )
    is_line = (branch["from_kv"] == branch["to_kv"]) & (branch["tap"] == 1) & (branch["shift"] == 0)
    if is_line.any():
        _add_lines(net, branch[is_line])
    if not is_line.all():
        _add_transformers(net, branch[~is_line])


def _add_lines(net: Any, branch: pd.DataFrame) -> None:
    from pandapower import create_lines_from_parameters

    r_pu, x_pu, b_pu, rate_mva, kv = (branch[column].to_numpy() for column in ("r", "x", "b", "rate", "to_kv"))
    base_ohm = kv**2 / net.sn_mva
    create_lines_from_parameters(
        net,
        branch["from_bus"].to_numpy(),
        branch["to_bus"].to_numpy(),
        length_km=1.0,
        r_ohm_per_km=r_pu * base_ohm,
        x_ohm_per_km=x_pu * base_ohm,
        c_nf_per_km=1e9 * b_pu / base_ohm / (2 * np.pi * _FREQUENCY_HZ),
        max_i_ka=np.where(branch["is_rated"], rate_mva / kv / np.sqrt(3), _UNRATED),
        index=branch.index.to_numpy(),
        name=branch["name"].to_numpy(),
        in_service=branch["in_service"].to_numpy(),
    )


def _add_transformers(net: Any, branch: pd.DataFrame) -> None:
    """MATPOWER's tap is at the from end whichever voltage is higher, so that end becomes pandapower's "hv" side."""
    from pandapower import create_transformers_from_parameters

    r_pu, x_pu, b_pu, tap = (branch[column].to_numpy() for column in ("r", "x", "b", "tap"))
    from_bus, to_bus, in_service = (branch[column].to_numpy() for column in ("from_bus", "to_bus", "in_service"))
    sn_mva = np.where(branch["is_rated"], branch["rate"], _UNRATED)
    create_transformers_from_parameters(
        net,
        from_bus,
        to_bus,
        sn_mva=sn_mva,
        vn_hv_kv=branch["from_kv"].to_numpy() * tap,
        vn_lv_kv=branch["to_kv"].to_numpy(),
        vkr_percent=100 * r_pu * sn_mva / net.sn_mva,
        vk_percent=100 * np.copysign(np.hypot(r_pu, x_pu), x_pu) * sn_mva / net.sn_mva,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=branch["shift"].to_numpy(),
        index=branch.index.to_numpy(),
        name=branch["name"].to_numpy(),
        in_service=in_service,
    )
    # A pandapower transformer cannot be capacitive, so its charging becomes a shunt at each end.
    half_charging_mva = np.where(in_service, 0.5j * b_pu * net.sn_mva, 0)
    _add_shunts(net, from_bus, half_charging_mva / tap**2)
    _add_shunts(net, to_bus, half_charging_mva)
