"""The networks that a study can give by name: pandapower's, and SimBench's by their codes."""

import random
import re
from pathlib import Path
from typing import Any

from networks.io.saved import net_from_json
from networks.io.simbench_grids import simbench_network
from networks.model import pandapower_errors

# A name, and its function in pandapower.networks.
BUILT_IN = {
    "cigre_mv": "create_cigre_network_mv",
    "cigre_lv": "create_cigre_network_lv",
    "kerber_dorfnetz": "create_kerber_dorfnetz",
    "kerber_landnetz_freileitung_1": "create_kerber_landnetz_freileitung_1",
    "kerber_landnetz_freileitung_2": "create_kerber_landnetz_freileitung_2",
    "kerber_landnetz_kabel_1": "create_kerber_landnetz_kabel_1",
    "kerber_landnetz_kabel_2": "create_kerber_landnetz_kabel_2",
    "kerber_vorstadtnetz_kabel_1": "create_kerber_vorstadtnetz_kabel_1",
    "kerber_vorstadtnetz_kabel_2": "create_kerber_vorstadtnetz_kabel_2",
    "dickert_lv": "create_dickert_lv_network",
    "synthetic_lv": "create_synthetic_voltage_control_lv_network",
    "case33bw": "case33bw",
    "mv_oberrhein": "mv_oberrhein",
    "lv_schutterwald": "lv_schutterwald",
    "ieee_european_lv_asymmetric": "ieee_european_lv_asymmetric",
    "simple_mv_open_ring_net": "simple_mv_open_ring_net",
    "simple_four_bus_system": "simple_four_bus_system",
    "four_loads_with_branches_out": "four_loads_with_branches_out",
    "panda_four_load_branch": "panda_four_load_branch",
    "example_simple": "example_simple",
    "example_multivoltage": "example_multivoltage",
}
_SIMBENCH_CODE = re.compile(r"\d-(EHV|HV|MV|LV|complete_data)[A-Za-z0-9_.-]*-[012]-(no_)?sw")


def is_built_in(name: str) -> bool:
    """Whether a source names one of pandapower's or SimBench's networks rather than a file."""
    return name in BUILT_IN or bool(_SIMBENCH_CODE.fullmatch(name))


def built_in_network(name: str) -> Any:
    """A new copy of the network of this name or SimBench code."""
    if name not in BUILT_IN:
        return simbench_network(name)
    with pandapower_errors("pandapower cannot build it", "Install pandapower again."):
        return _oberrhein() if name == "mv_oberrhein" else _created_by(BUILT_IN[name])


def _created_by(function: str) -> Any:
    import pandapower.networks

    state = random.getstate()
    random.seed(0)  # the Kerber networks draw their cable types
    try:
        return getattr(pandapower.networks, function)()
    finally:
        random.setstate(state)


def _oberrhein() -> Any:
    """The "load" scenario of `mv_oberrhein`, without that function's power flow, whose compilation takes seconds."""
    import pandapower.networks

    file = Path(pandapower.networks.__file__).with_name("mv_oberrhein.json")
    net = net_from_json(file.read_text(encoding="utf-8"))
    net.load["scaling"] = 0.6
    net.sgen["scaling"] = 0.0
    net.trafo.loc[net.trafo["sn_mva"] > 1, "tap_pos"] = [-2, -3]
    return net
