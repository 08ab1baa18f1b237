"""Studies that are small enough for plain Python. As a program, it prints the results of one of them as JSON."""

import json
import sys
from collections import Counter
from unittest.mock import patch

import planner
from solvers.opf.batch import sqp, unconstrained_kernel
from solvers.opf.batch.quick import kernel as quick_kernel
from solvers.storage.facility import one_cycle


def siting(dispatch):
    """Reactive power has to hold up the voltage in the evening, and no limit binds at night."""
    day = {"name": "day", "count": 365, "price": [40, 60, 150, 90], "profiles": {"load": [0.3, 0.5, 1.0, 0.7]}}
    changes = {
        "futures": [{"name": "F", "load_scale": 0.9}],
        "loads": [{"match": "*", "profile": "load"}],
        "generators": [],
        "days": [day],
        "network.min_vm_pu": 0.985,
        "horizon.years": 3,
        "alternatives": {"buses": [1, 7], "sizes_mw": [2.0], "max_units": 2},
        "storage.dispatch": dispatch,
    }
    return planner.example("cigre").replace(changes)


def facility():
    """The demand charge makes the search for the least peak run too."""
    day = {"name": "day", "count": 365, "price": [80, 300, 100, 450], "profiles": {"load": [0.4, 1.0, 0.6, 0.9]}}
    changes = {
        "days": [day],
        "alternatives.sizes_kwh": [0, 300],
        "horizon.years": 1,
        "futures": [{"name": "F"}],
        "uncertainty": None,
        "tariff.demand_charge_per_kw_month": 12,
    }
    return planner.example("facility").replace(changes)


STUDIES = {
    "intervals": lambda: siting("analytic"),
    "days": lambda: siting("network"),
    "days_with_peak": lambda: siting("network").replace({"tariff.demand_charge_per_kw_month": 2}),
    "facility": facility,
}


def results(name):
    result = planner.run(STUDIES[name](), workers=1)
    return {"costs": result.costs.select_dtypes("number").to_numpy().tolist(), "summary": result.summary}


def results_and_calls(name):
    """The results, and how often some steps ran. Only in plain Python can a step be replaced and counted."""
    calls = Counter()

    def count(module, step_name):
        step = getattr(module, step_name)

        def counted(*arguments):
            calls[step_name] += 1
            return step(*arguments)

        patch.object(module, step_name, counted).start()

    count(unconstrained_kernel, "sweep")
    count(sqp, "linearise_limit")
    count(sqp, "solve_socp")
    count(quick_kernel, "solve_model")
    count(one_cycle, "best_window")
    return results(name) | {"calls": calls}


if __name__ == "__main__":
    print(json.dumps(results_and_calls(sys.argv[1]), default=str))
