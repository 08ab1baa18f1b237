"""The files of a new study."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

from planner.common.errors import InputError
from planner.examples import example_path
from planner.study.file import STUDY_FILE

_UNIT_SHARES = (0.05, 0.15)  # of the network's load
_MOST_BUSES_ALL_TRIED = 200


def example_files(name: str) -> dict[str, bytes]:
    """A shipped study and the files beside it that it names."""
    path = example_path(name)
    text = path.read_text(encoding="utf-8")
    named = {each for each in path.parent.iterdir() if each.is_file() and f'"{each.name}"' in text}
    return {STUDY_FILE: text.encode()} | {each.name: each.read_bytes() for each in sorted(named)}


def network_files(source: str) -> tuple[dict[str, bytes], list[str]]:
    """A siting study for a network with a copy of its file, and notes on the network."""
    from networks.convert import LOAD_TABLES, grid_from_pandapower, held_outside_band
    from networks.errors import NetworkError
    from networks.io.sources import is_built_in, load_network
    from networks.labels import listed, texts

    try:
        net = load_network(source)
        grid = grid_from_pandapower(net)
    except NetworkError as error:
        raise InputError(f"{source}: {error}") from None
    name, tables = source if is_built_in(source) else Path(source).name, grid.injections.table
    load_mw = -sum(
        power.real for table, power in zip(tables, grid.injections.power_mva, strict=True) if table in LOAD_TABLES
    )
    outside = held_outside_band(net, grid)
    notes = [*grid.notes, *([f"{outside} The study therefore sets own_limits = false."] if outside else [])]
    has_profiles = bool(net.get("profiles"))
    rules = []
    for table, key, profile in (("load", "loads", "residential"), ("sgen", "existing_generators", "pv")):
        if table in tables and not has_profiles:
            # Only loads get a guess. A generator's kind is unknown, so it keeps its power until the user says.
            mark = "" if table == "load" else "# "
            for column in ("name", "type"):
                if values := list(dict.fromkeys(filter(None, texts(net[table], column)))):
                    rules.append(f"# {table} {column}s: {listed([_quoted(value) for value in values])}")
            rules += [f"{mark}[[{key}]]", f'{mark}match = "*"', f'{mark}profile = "{profile}"', ""]
    template = Template(Path(__file__).with_name("scaffold.toml.txt").read_text(encoding="utf-8"))
    text = template.substitute(
        name=_quoted(f"Storage in {name if is_built_in(source) else Path(source).stem}"[:200]),
        source=_quoted(name),
        size=f"{len(grid.node_of_bus):,} supplied buses and {load_mw:.4g} MW of load",
        buses="all" if len(grid.node_of_bus) <= _MOST_BUSES_ALL_TRIED else "auto",
        own_limits_mark="" if outside else "# ",
        sizes_mw=[
            float(f"{max(share * load_mw, least):.1g}")
            for share, least in zip(_UNIT_SHARES, (0.001, 0.003), strict=True)
        ],
        rules="\n".join(rules) or "# No rule is needed: the network has its own profiles, or no loads.\n",
        days=_stand_in_tariff() if has_profiles else _stand_in_days(),
    )
    files = {STUDY_FILE: text.encode()} | ({} if is_built_in(source) else {name: Path(source).read_bytes()})
    return files, [*notes, f"Prices, profiles and battery costs in {STUDY_FILE} are stand-ins. Put in your own."]


def _quoted(text: str) -> str:
    return json.dumps(re.sub(r"[\x7f\ud800-\udfff]", "?", text), ensure_ascii=False)


def _stand_in_days() -> str:
    """The days of the cigre example, with the credits above them."""
    head, mark, days = example_path("cigre").read_text(encoding="utf-8").partition("[[days]]")
    return head.rpartition("\n\n")[2] + mark + days


def _stand_in_tariff() -> str:
    day: Mapping[str, Any] = tomllib.loads(_stand_in_days())["days"][0]
    low, high = min(day["price"]), max(day["price"])
    return f"[tariff]\nprice = {low:.0f}\nperiods = [{{ hours = [16, 21], price = {high:.0f} }}]\n"


def write_new(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write the files, or none if one would be overwritten. A side file that is there already, unchanged, stays."""
    try:
        new = {folder / name: content for name, content in files.items()}
        for path, content in list(new.items()):
            if path.name != STUDY_FILE and path.is_file() and path.read_bytes() == content:
                del new[path]
            elif path.exists() or path.is_symlink():
                raise InputError(f"{path}: this file exists and is never overwritten. Move it, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in new.items():
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Name another folder.") from None
    return list(new)
