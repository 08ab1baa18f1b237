"""The validation cases: a folder each under cases/, with case.toml and any network file."""

import copy
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandapower
import pytest

import planner
from networks.io.built_in import is_built_in
from networks.io.sources import load_network


@dataclass(frozen=True)
class Case:
    name: str
    source: str | Path
    tolerance: float  # on MW, per-unit voltage and percent of loading
    battery_bus: int
    battery_mw: float
    slow: bool = False

    def net(self):
        """The network as the product reads it."""
        if str(self.source).startswith("1-MV"):
            pytest.importorskip("simbench")
        return load_network(self.source) if isinstance(self.source, Path) else copy.deepcopy(_built_in(self.source))

    def reference_net(self):
        """The network as pandapower reads it."""
        return pandapower.from_json(str(self.source)) if isinstance(self.source, Path) else self.net()

    def study(self, **changes):
        """A siting study of one year and one day of four intervals, with one battery to try."""
        day = {"name": "day", "count": 365, "price": [40, 60, 140, 90], "profiles": {"load": [0.4, 0.6, 1.0, 0.8]}}
        return planner.example("cigre").replace(
            {
                "network": {"source": self.net()},
                "days": [day],
                "loads": [{"profile": "load"}],
                "generators": [],
                "futures": [{"name": "base"}],
                "horizon.years": 1,
                "alternatives": {"buses": [self.battery_bus], "sizes_mw": [self.battery_mw]},
            }
            | changes
        )


@cache
def _built_in(name):
    """Without its profiles. SimBench takes seconds to build a grid."""
    net = load_network(name)
    net.pop("profiles", None)
    return net


def load_case(name):
    folder = Path(__file__).with_name("cases") / name
    keys = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
    source = keys.pop("source")
    return Case(name, source if is_built_in(source) else folder / source, **keys)


def all_cases():
    """Every case, as parameters of a test."""
    cases = [load_case(path.parent.name) for path in sorted(Path(__file__).parent.glob("cases/*/case.toml"))]
    return [pytest.param(case, id=case.name, marks=[pytest.mark.slow] * case.slow) for case in cases]
