"""Studies on one cable with real losses, in which every part of the bill and of the life-cycle cost counts."""

import numpy as np
import pandapower as pp
import pandas as pd

import planner

DAYS = [
    {"name": "mild", "count": 265, "price": [-30, 60, 40, 120], "profiles": {"load": [0.3, 0.5, 0.4, 0.7]}},
    {"name": "cold", "count": 100, "price": [50, 90, 70, 200], "profiles": {"load": [0.5, 0.7, 0.6, 1.0]}},
]
UPGRADE = {"name": "cable", "lines": [0], "add_parallel": 1, "cost": 200_000, "life_years": 1.5}


def cable_network():
    net = pp.create_empty_network()
    grid, town = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, grid)
    pp.create_line_from_parameters(net, grid, town, 4, 0.2, 0.12, 250, 0.3)  # 10.4 MVA
    pp.create_load(net, town, 8, 2.5, name="town")
    return net


def cable_study(changes=None):
    """A cheap battery wins, and is replaced once."""
    tables = {
        "kind": "siting",
        "network": {"source": cable_network()},
        "loads": [{"match": "*", "profile": "load"}],
        "days": DAYS,
        "horizon": {"years": 3, "discount_rate": 0.05, "load_growth": 0.02, "price_growth": 0.03},
        "storage": {
            "duration_h": 6,
            "charge_efficiency": 0.9,
            "discharge_efficiency": 0.9,
            "cycle_life": 800,
            "cost_per_kwh": 10,
        },
        "alternatives": {"buses": [1], "sizes_mw": [1]},
    }
    return planner.load(tables).replace(changes or {})


def three_days():
    """Hourly loads and prices. The first day is cheap and the second dear, so energy is carried over midnight."""
    hours = pd.date_range("2023-01-30", periods=72, freq="h")
    load = 0.6 + 0.2 * np.sin(np.arange(72) / 4)
    price = np.repeat([20.0, 150.0, 70.0], 24) + hours.hour
    return pd.DataFrame({"load": load, "price": price}, index=hours)


def calendar_study(changes=None):
    series = {name: {"file": values} for name, values in three_days().items()}
    dated = {"days": None, "series": series, "storage.dispatch": "network", "horizon.years": 1}
    return cable_study(dated | {"storage.cost_per_kwh": 1} | (changes or {}))
