"""Small single-site studies."""

import numpy as np
import pandas as pd
import pytest

import planner

PRICE = [50.0] * 8 + [100.0] * 8 + [300.0] * 4 + [100.0] * 4
LOAD = [60.0] * 8 + [100.0] * 4 + [150.0] * 2 + [100.0] * 10
PV = [0.0] * 8 + [0.3, 0.6, 0.9, 1.0, 1.0, 0.9, 0.6, 0.3] + [0.0] * 8
AGEING = {"calendar_fade_per_year": 0.02, "fade_per_cycle": 0.00005, "end_of_life_health": 0.7}
SCALE = {"name": "load_scale", "distribution": "normal", "std": 0.1}
COMMON = {
    "version": 1,
    "alternatives": {"sizes_kwh": [100, 200, 400]},
    "horizon": {"years": 3, "discount_rate": 0.05},
    "storage": {"duration_h": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.95, "cost_per_kwh": 100},
}


def _days(load_name, pv):
    seasons = (("winter", 182, [1, 2, 3, 10, 11, 12], 1.0), ("summer", 183, [4, 5, 6, 7, 8, 9], 0.8))
    return [
        {
            "name": name,
            "count": count,
            "months": months,
            "price": PRICE,
            "profiles": {load_name: np.multiply(LOAD, scale).tolist()} | ({"pv": PV} if pv else {}),
        }
        for name, count, months, scale in seasons
    ]


def facility(pv=False, **tables):
    site = {"load_kw": 1} | ({"pv_kw": 200} if pv else {})
    return planner.load(COMMON | {"kind": "facility", "days": _days("load", pv), "site": site} | tables)


def hybrid(pv=False, **tables):
    site = {"ac_load_kw": 1, "inverter_efficiency": 0.96, "rectifier_efficiency": 0.94} | ({"pv_kw": 200} if pv else {})
    return planner.load(COMMON | {"kind": "hybrid", "days": _days("ac_load", pv), "site": site} | tables)


def bill_from(operation):
    """The energy bill of each year, from the table `operation` alone."""
    price = operation["price"].where(operation["import_kw"] > 0, operation["export_price"])
    step_h = operation["hour"].iloc[1]
    return (operation["count"] * operation["import_kw"] * price * step_h / 1000).groupby(operation["year"]).sum()


def by_size(result):
    return result.ranking.set_index("alternative")


def metered(kind, **tables):
    hours = pd.date_range("2023-01-02", periods=24 * 28, freq="h")
    load = pd.Series(100.0 * (hours.day % 2), hours)
    name, site = (
        ("load", {}) if kind == "facility" else ("ac_load", {"inverter_efficiency": 1, "rectifier_efficiency": 1})
    )
    tables["series"] = {name: {"file": load, "unit": "kW"}} | tables.get("series", {})
    return planner.load(COMMON | {"kind": kind, "site": site} | tables)


both_kinds = pytest.mark.parametrize("make", [facility, hybrid])
