"""SimBench's grids by their codes.

`simbench.get_simbench_net` reads the profiles of all its grids, over 100 MB of text, and then drops most of them.
This takes the same steps, but parses only the profiles that the grid follows, and sorts through only the rows near it.
"""

import difflib
from pathlib import Path
from typing import Any

import pandas as pd

from networks.errors import NetworkError
from networks.model import pandapower_errors

_SEPARATOR = ";"
_TIME = "time"
_ROWS_EXPECTED = 2


def simbench_network(code: str) -> Any:
    """The pandapowerNet that `simbench.get_simbench_net` gives, with its profiles."""
    with pandapower_errors("SimBench cannot build it", "Upgrade simbench."):
        try:
            import simbench
        except ModuleNotFoundError as error:
            if error.name != "simbench":
                raise
            raise NetworkError("SimBench grids need an extra. Run: pip install simbench") from None
        codes = simbench.collect_all_simbench_codes()
        if code not in codes:
            (nearest,) = difflib.get_close_matches(code, codes, n=1, cutoff=0)
            raise NetworkError(f"SimBench has no such grid. Did you mean '{nearest}'?")
        return simbench.get_simbench_net(code) if "complete_data" in code else _extracted(code)


def _extracted(code: str) -> Any:
    import simbench

    _, parameters = simbench.get_simbench_code_and_parameters(code)
    *_, scenario, has_switches = parameters
    folder = simbench.complete_data_path(scenario)
    subnets = simbench.get_relevant_subnets(parameters, folder)
    tables = _tables_of(subnets, folder)
    tables |= _followed_profiles(Path(folder), tables)
    simbench.filter_loadcases(tables)
    net = simbench.csv_data2pp(tables)
    if not has_switches:
        simbench.generate_no_sw_variant(net)
    return net


def _tables_of(subnets: tuple[str | list[str], list[str]], folder: str) -> dict[str, pd.DataFrame]:
    """All tables but the profiles, with the rows of these subnets: those of the upper level, and those below."""
    import simbench
    from simbench.networks.extract_simbench_grids_from_csv import (
        _extract_csv_table_by_subnet,
        get_bus_bus_switch_indices_from_csv,
    )

    names = {*simbench.ensure_iterability(subnets[0]), *subnets[1]}
    tables, between_buses = {}, set()
    for name in simbench.csv_tablenames(["elements", "types", "cases"]):
        table = simbench.read_csv_data(folder, _SEPARATOR, name)
        if name == "Node":  # it comes before the switches
            all_nodes = table[["id", "type"]]
        table = _rows_near(table, names)
        if name == "Switch":
            nodes = all_nodes[all_nodes["id"].isin({*table["nodeA"], *table["nodeB"]})].reset_index(drop=True)
            between_buses = set(get_bus_bus_switch_indices_from_csv(table, nodes))
        tables[name] = _extract_csv_table_by_subnet(table, name, subnets, between_buses)
    return tables


def _rows_near(table: pd.DataFrame, subnets: set[str]) -> pd.DataFrame:
    """The rows that name any of these subnets. SimBench's own choice among them is too slow for a whole table.

    That choice also expects the first two rows, and one that joins two subnets, as in "MV1.101_LV1.101".
    """
    if "subnet" not in table or table.empty:
        return table
    texts = table["subnet"].dropna().unique()
    near = [text for text in texts if subnets.intersection(text.split("_"))]
    joining = [text for text in texts if "_" in text][:1]
    return table[table["subnet"].isin(near + joining) | (table.index < _ROWS_EXPECTED)]


def _followed_profiles(folder: Path, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The four tables of profiles, each with the times and the columns that the elements in `tables` name."""
    loads = tables["Load"]["profile"].dropna()
    load_profiles = _columns_of(folder / "LoadProfile.csv", {*(loads + "_pload"), *(loads + "_qload")})
    profiles = {"LoadProfile": load_profiles}
    for element in ("PowerPlant", "RES", "Storage"):
        file, followed = folder / f"{element}Profile.csv", set(tables[element]["profile"].dropna())
        if followed:
            profiles[file.stem] = _columns_of(file, followed)
        else:  # the scenario of today has no storage, and no such file
            profiles[file.stem] = load_profiles[[_TIME]].iloc[: None if file.exists() else 0].copy()
    return profiles


def _columns_of(file: Path, names: set[str]) -> pd.DataFrame:
    return pd.read_csv(file, sep=_SEPARATOR, index_col=False, usecols=lambda name: name == _TIME or name in names)
