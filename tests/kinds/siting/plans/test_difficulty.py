"""The choice between enumeration and search goes by a count of the work."""

from copy import deepcopy
from functools import cache

import pandapower.networks
import pytest

import planner
from planner.kinds.siting.plans import scope
from planner.kinds.siting.plans.difficulty import share_of_violations
from planner.kinds.siting.plans.scope import scope_of
from tests.kinds.siting.studies import model_of, run_pandapower

PROFILE = [0.4, 0.7, 0.9, 1.0]
case33bw = cache(pandapower.networks.case33bw)


def feeder(min_vm_pu=0.8, plants=0, **alternatives):
    """138,481 alternatives, which by their size alone take under ten minutes."""
    return planner.example("cigre").replace(
        {
            "network": {"source": case33bw(), "min_vm_pu": min_vm_pu},
            "loads": [{"match": "*", "profile": "load"}],
            "generators": [
                {"name": f"pv{bus}", "bus": bus, "p_mw": 1e-3, "profile": "load"} for bus in range(1, plants)
            ],
            "futures": [{"name": "F"}],
            "horizon.load_growth": 0.0,
            "days": [{"name": "day", "count": 365, "price": [30, 40, 90, 80], "profiles": {"load": PROFILE}}],
            "alternatives": {"buses": "all", "sizes_mw": [0.25, 0.5, 1.0], "max_units": 3} | alternatives,
        }
    )


def test_the_share_of_violations_is_that_of_pandapower():
    net, too_low = deepcopy(case33bw()), 0
    for net.load["scaling"] in PROFILE:
        too_low += run_pandapower(net).res_bus["vm_pu"].min() < 0.93
    assert too_low == 2
    assert share_of_violations(model_of(feeder(0.93)).conditions[0]) == too_low / len(PROFILE)


@pytest.mark.parametrize("harder", [{"min_vm_pu": 0.93}, {"plants": 32}], ids=["binding limits", "plants"])
def test_a_harder_study_of_the_same_size_is_searched(monkeypatch, harder):
    easy = model_of(feeder())
    monkeypatch.setattr(scope, "ENUMERATED_CORE_HOURS", 1.2 * scope_of(easy).nominal_seconds / 3600)
    assert not scope_of(easy).searches
    assert scope_of(model_of(feeder(**harder))).searches
    assert not scope_of(model_of(feeder(**harder, method="enumerate"))).searches
