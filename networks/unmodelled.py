"""Notes on what a network holds that a study leaves out or simplifies."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from networks.controllers import CONTROLLER_DATA
from networks.labels import listed, named
from networks.relay_settings import has_relay
from networks.tables import (
    POWER_TABLES,
    READING_NOTES,
    WARD_TABLES,
    in_service,
    is_nonzero,
    numbers,
    voltage_dependence_columns,
)

_IGNORED_OPTIONS = ("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf")
_POWER_LIMIT_COLUMNS = ("min_p_mw", "min_q_mvar", "max_p_mw", "max_q_mvar")
_ALL_ROWS = True
CONSTANT_POWER_NOTE = "Voltage-dependent loads are taken at constant power"


def unmodelled(net: Any, supplied_buses: list[int], has_phases: bool = False) -> list[str]:
    """What its reader found, and then a sentence for each thing that a study leaves out or simplifies."""
    notes = [*net.get(READING_NOTES, []), *_controller_notes(net)]
    for table, is_concerned, sentence in _simplifications(net, supplied_buses, has_phases):
        is_named = np.asarray(is_concerned, dtype=bool) & in_service(net[table])
        if is_named.any():
            notes.append(f"{sentence}: {named(net, table, is_named)}.")
    ignored = [key for key in _IGNORED_OPTIONS if net.user_pf_options.get(key)]
    if ignored:
        notes.append(f"The network's power-flow options are not applied: {listed(ignored)}.")
    return notes


def _controller_notes(net: Any) -> list[str]:
    """The note on the controllers in service that no study has put to work."""
    count = int(in_service(net.controller).sum()) + len(net.get(CONTROLLER_DATA, []))
    if not count:
        return []
    return [
        f"The network's controllers ({count}) are not run: taps and set-points stay as they are in its tables. "
        'With tap_control = "file" under [network] they act.'
    ]


def _simplifications(net: Any, supplied_buses: list[int], has_phases: bool) -> Iterator[tuple[str, Any, str]]:
    """Each one's table, a mask of the rows that it concerns, and its sentence."""
    yield "bus", ~net.bus.index.isin(supplied_buses), "Not supplied, and so left out"
    for table in POWER_TABLES:
        yield table, ~net[table]["bus"].isin(supplied_buses), "On a bus that is not supplied, and so left out"

    depends_on_voltage = is_nonzero(net.load, *voltage_dependence_columns(net))
    yield "load", depends_on_voltage, CONSTANT_POWER_NOTE
    for table in () if has_phases else ("asymmetric_load", "asymmetric_sgen"):
        yield table, _ALL_ROWS, "Unbalance is not modelled, so the three phases are summed"
    for table in WARD_TABLES:
        yield table, _ALL_ROWS, "Wards keep their power in every hour, year and future"

    for table in ("trafo", "trafo3w"):
        has_taps = is_nonzero(net[table], "tap_step_percent", "tap_step_degree")
        yield table, has_taps & ~has_relay(net, table), "Taps stay at the network's positions"
    has_steps = numbers(net.shunt, "max_step") > 1
    yield "shunt", has_steps & ~has_relay(net, "shunt"), "Shunts stay at the network's steps"

    yield "impedance", _ALL_ROWS, "Impedance elements have no loading limit"
    yield "switch", numbers(net.switch, "in_ka") > 0, "The ratings of switches are not checked"
    is_limited = np.isfinite([numbers(net.ext_grid, column) for column in _POWER_LIMIT_COLUMNS]).any(axis=0)
    yield "ext_grid", is_limited, "Power limits of external grids are not applied (see network.max_import_mw)"
