"""A network by name, from a file, or from Python. Loading never runs code from a file."""

import copy
import difflib
import re
from pathlib import Path
from typing import Any

import pandas as pd

from networks.errors import NetworkError
from networks.io.saved import net_from_excel, net_from_json
from networks.io.text import WINDOWS_NOTE, decoded
from networks.labels import texts
from networks.model import pandapower_errors
from networks.vetting import READING_NOTES, controller_notes, in_service

MAX_FILE_MB = 200

# A name, and its function in pandapower.networks.
BUILT_IN = {
    "cigre_mv": "create_cigre_network_mv",
    "cigre_lv": "create_cigre_network_lv",
    "kerber_dorfnetz": "create_kerber_dorfnetz",
    **{
        f"kerber_{name}_{number}": f"create_kerber_{name}_{number}"
        for name in ("landnetz_freileitung", "landnetz_kabel", "vorstadtnetz_kabel")
        for number in (1, 2)
    },
    "dickert_lv": "create_dickert_lv_network",
    "synthetic_lv": "create_synthetic_voltage_control_lv_network",
    **{
        name: name
        for name in (
            "case33bw",
            "mv_oberrhein",
            "lv_schutterwald",
            "ieee_european_lv_asymmetric",
            "simple_mv_open_ring_net",
            "simple_four_bus_system",
            "four_loads_with_branches_out",
            "panda_four_load_branch",
            "example_simple",
            "example_multivoltage",
        )
    },
}
_SIMBENCH_CODE = re.compile(r"\d-(EHV|HV|MV|LV|complete_data)[A-Za-z0-9_.-]*-[012]-(no_)?sw")
_PICKLES = (".p", ".pkl", ".pickle")


def is_built_in(name: str) -> bool:
    """Whether a source names one of pandapower's or SimBench's networks rather than a file."""
    return name in BUILT_IN or bool(_SIMBENCH_CODE.fullmatch(name))


def load_network(source: Any) -> Any:
    """A `pandapowerNet` of the caller's own, without controllers, from a name, a path or a `pandapowerNet`."""
    if isinstance(source, str) and is_built_in(source):
        net = _shipped(source) if source in BUILT_IN else _simbench(source)
    elif isinstance(source, str | Path):
        return _from_file(Path(source))
    elif type(source).__name__ == "pandapowerNet":
        net = copy.deepcopy(source)
    else:
        raise NetworkError(f"this {type(source).__name__} is no network. Give a name, a file or a pandapowerNet.")
    if len(net.controller):
        net[READING_NOTES] = [*net.get(READING_NOTES, []), *controller_notes(int(in_service(net.controller).sum()))]
        net.controller = net.controller.iloc[:0]
    return net


def _shipped(name: str) -> Any:
    import random

    import pandapower.networks

    if name == "mv_oberrhein":
        # Its function ends in a power flow, whose compilation takes seconds. This is its "load" scenario.
        net = _from_file(Path(pandapower.networks.__file__).with_name("mv_oberrhein.json"))
        net.load["scaling"], net.sgen["scaling"] = 0.6, 0.0
        net.trafo.loc[net.trafo["sn_mva"] > 1, "tap_pos"] = [-2, -3]
        return net
    state = random.getstate()
    random.seed(0)  # the Kerber networks draw their cable types
    try:
        with pandapower_errors("pandapower cannot build it", "Install pandapower again."):
            return getattr(pandapower.networks, BUILT_IN[name])()
    finally:
        random.setstate(state)


def _simbench(code: str) -> Any:
    try:
        import simbench
    except ImportError:
        raise NetworkError("SimBench grids need an extra. Run: pip install simbench") from None
    if code not in (codes := simbench.collect_all_simbench_codes()):
        raise NetworkError(
            f"SimBench has no such grid. Did you mean '{difflib.get_close_matches(code, codes, 1, 0)[0]}'?"
        )
    with pandapower_errors("SimBench cannot build it", "Upgrade simbench."):
        return simbench.get_simbench_net(code)


def _from_file(path: Path) -> Any:
    content, suffix = _read(path), path.suffix.lower()
    if suffix in _PICKLES or content.startswith(b"\x80"):
        raise NetworkError(
            "a pickle can run code when it is opened, so it is not read. If you trust it, convert it in Python: "
            "pandapower.to_json(pandapower.from_pickle(FILE), 'network.json')."
        )
    if suffix == ".mat":
        from networks.io.matpower import net_from_mat

        return net_from_mat(content)
    if content.startswith(b"PK") and suffix != ".m":
        return net_from_excel(content)
    text, encoding = decoded(content) or ("", "")
    if not encoding and suffix in (".m", ".json"):
        raise NetworkError("this is not a text file, or it is damaged. Save it again as UTF-8 text.")
    if suffix == ".m":
        from networks.io.matpower import net_from_m

        net = net_from_m(text)
    elif suffix == ".json" or text.lstrip().startswith("{"):
        net = net_from_json(text)
    else:
        raise NetworkError("this format is not read. Give pandapower JSON or Excel (.xlsx), or MATPOWER .m or .mat.")
    names = (name for table in net.values() if isinstance(table, pd.DataFrame) for name in texts(table, "name"))
    if not encoding.startswith("utf") and not all(map(str.isascii, names)):
        net[READING_NOTES] = [*net.get(READING_NOTES, []), f"{path.name} {WINDOWS_NOTE}"]
    return net


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            near = difflib.get_close_matches(path.name.lower(), BUILT_IN, 1)
            names = f"Did you mean '{near[0]}'?" if near else f"Built-in names: {', '.join(BUILT_IN)}."
            raise NetworkError(f"no such file. {'Check the name and the folder.' if path.suffix else names}")
        if (size_mb := path.stat().st_size / 1e6) > MAX_FILE_MB:
            raise NetworkError(
                f"{size_mb:,.0f} MB is over the limit of {MAX_FILE_MB} MB. Keep the feeders under study."
            )
        return path.read_bytes()
    except OSError as error:
        raise NetworkError(f"cannot be read ({error.strerror}). Close it elsewhere and check access.") from None
