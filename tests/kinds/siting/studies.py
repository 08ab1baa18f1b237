"""Small variants of the Cigré studies."""

from functools import cache
from pathlib import Path

import planner
from planner.examples import example_path
from planner.kinds.options import RunOptions
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.pool import open_pool
from planner.kinds.siting.operation.store import open_store
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.scope import scope_of

REFERENCE = Path(__file__).parents[2] / "reference"
STUDY_FILES = {
    "cigre.toml": example_path("cigre"),
    "cigre_growth.toml": example_path("cigre_growth"),
    "cigre_tight.toml": REFERENCE / "cigre_tight.toml",
}
SMALL = {
    "horizon.years": 3,
    "futures": [
        {"name": "low", "load_scale": 0.7, "generators": ["pv8"], "probability": 0.6},
        {"name": "high", "load_scale": 1.05, "generators": [], "probability": 0.4},
    ],
    "alternatives": {"buses": [1, 7, 13], "sizes_mw": [0.5, 5.0], "max_units": 2},
    "storage.cost_per_kwh": 30,
}


def small(changes=None):
    return planner.example("cigre").replace(SMALL | (changes or {}))


def case33():
    futures = [{"name": f"F{scale}", "load_scale": scale} for scale in (0.6, 0.8, 1.0)]
    changes = {
        "network": {"source": "case33bw", "min_vm_pu": 0.9, "max_vm_pu": 1.05},
        "loads": [{"match": "*", "profile": "residential"}],
        "generators": [{"name": "pv", "bus": 17, "p_mw": 1.5, "profile": "pv"}],
        "futures": [*futures, {"name": "no pv", "load_scale": 0.9, "generators": []}],
        "alternatives": {"buses": "all", "sizes_mw": [0.25, 0.5, 1.0], "max_units": 3},
    }
    return planner.example("cigre").replace(changes)


@cache
def small_result():
    return planner.run(small())


def small_toml():
    """The text of a study that runs in a moment."""
    text = example_path("cigre").read_text(encoding="utf-8")
    return text.replace("years = 20", "years = 2").replace("[1, 2, 3, 7, 10, 11, 13, 14]", "[1, 13]")


def run_pandapower(net):
    import pandapower

    pandapower.runpp(net, numba=False, trafo_loading="power")
    return net


def model_of(study, engine="batch"):
    return OperatingModel(resolve_inputs(study), engine)


def costs_table(model, alternatives=None, futures=None, work_folder=None, workers=1):
    """By the path of a whole run, without its tables and its audit."""
    with open_store(work_folder) as store, open_pool(RunOptions(workers=workers)) as pool:
        pricer = Pricer(SectionPlanner(model, Ledger(pool, store)), futures)
        return pricer.costs(alternatives or list(scope_of(model).space), "").matrix.costs_table()
