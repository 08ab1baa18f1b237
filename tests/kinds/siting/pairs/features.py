"""The features of a siting study: the keys that switch each on, and which pairs are refused."""

import copy

import numpy as np
import pandas as pd

import planner
from tests.kinds.siting.pairs.town import PRICE, PROFILES, SCRIPT, network, plain_study

STEP_PERCENT = 0.6
IMPORT_MW = 10.45
RATING_FACTOR = 0.97
TAP_POS = -1
NEW_BAND_PU = (1.025, 1.045)
CAPACITOR_MVAR = 0.3
_MONEY = {"cost": 2e6, "life_years": 20}
_PLANT = {"bus": "town", "p_mw": 0.5, "profile": "sun"}
_UNCERTAIN = [
    {"name": "load_scale", "distribution": "uniform", "min": 0.999, "max": 1.001},
    {"name": "price_scale", "distribution": "uniform", "min": 0.9, "max": 1.1},
]
_OUTAGES = {"security.trafos": ["main"], "security.duration_h": 6}


def _two_days_of_series():
    """The second day is the harder one, and the dearer."""
    hours = pd.date_range("2023-07-03", periods=48, freq="h")
    by_day = np.array([[0.9], [1.0]])
    curves = {"price": PRICE, **PROFILES}
    return {name: {"file": pd.Series((by_day * curve).repeat(6), hours)} for name, curve in curves.items()}


# Lists are added to those of the plain study.
KEYS = {
    "analytic": {},
    "fixed_hours": {"storage.discharge_hours": [12, 6]},
    "network_dispatch": {"storage.dispatch": "network"},
    "system": {},
    "operator": {"perspective": "network_operator"},
    "owner": {"perspective": "battery_owner"},
    "balanced": {},
    "three_phases": {"network.source": network(3), "network.phases": 3},
    "opendss": {},  # its script is written into a folder
    "enumerate": {"alternatives.method": "enumerate"},
    "search": {"alternatives.method": "search"},
    "evaluate": {},  # the winner is also evaluated
    "firm_outages": _OUTAGES,
    "priced_outages": _OUTAGES | {"security.trafo_failures_per_year": 0.1, "security.value_of_lost_load_per_mwh": 1e4},
    "switching": {"security.lines": ["trunk"], "security.switching": True},
    "ageing": {"storage.ageing": {"calendar_fade_per_year": 0.02, "fade_per_cycle": 1e-4}},
    "calendar": {"days": None, "series": _two_days_of_series(), "typical_days.method": "seasons"},
    "two_units": {"alternatives.buses": ["village"], "alternatives.max_units": 2},
    "upgrade": {"upgrades": [{"name": "cable", "lines": ["trunk"], "max_i_ka": 0.4} | _MONEY]},
    "contract": {
        "upgrades": [{"name": "turn down", "contract": {"loads": ["town"], "max_mw": 2, "price_per_mwh": 300}} | _MONEY]
    },
    "open_point": {"upgrades": [{"name": "move", "open_point": {"open": [1], "close": [2]}} | _MONEY]},
    "tap_setting": {},  # these four are the keys of one upgrade, in `_REMEDY_KEYS`
    "regulator": {},
    "new_capacitor": {},
    "right_to_curtail": {
        "generators": [_PLANT | {"name": "barn", "bus": "village", "p_mw": 20, "forecast": "barn"}],
        "forecasts.barn": {"factors": [0, 1]},
    },
    "wires": {"wires.price_scale": 5},
    "remedies": {"remedies.kinds": ["open_point", "capacitor"]},
    "taps": {"tap_changers": [{"trafos": ["main"], "vm_lower_pu": 1.01, "vm_upper_pu": 1.03}]},
    "capacitors": {"switched_capacitors": [{"shunts": ["bank"], "vm_lower_pu": 1.015, "vm_upper_pu": 1.05}]},
    "load_model": {"network.load_model": "file"},
    "q_by_voltage": {
        "generators": [_PLANT | {"name": "qv", "q_by_voltage": {"vm_pu": [0.95, 1.05], "q_share": [0.3, -0.3]}}]
    },
    "cos_phi": {
        "generators": [_PLANT | {"name": "cos", "cos_phi_by_power": {"p_share": [0.5, 1], "cos_phi": [1, -0.95]}}]
    },
    "curtailment": {"generators": [_PLANT | {"name": "park", "bus": "village", "p_mw": 15, "curtailment_price": 70}]},
    "ratings": {"ratings": [{"lines": "all", "months": [7], "factor": RATING_FACTOR}]},
    "voltage_step": {"network.max_voltage_step_percent": STEP_PERCENT},
    "build_years": {"alternatives.build_years": [2]},
    "durations": {"alternatives.durations_h": [7, 8]},
    "known_future": {"horizon.future_known_in_year": 2},
    "lead_years": {"storage.lead_years": 1, "alternatives.build_years": "any"},
    "new_load": {"new_loads": [{"name": "depot", "bus": "village", "p_mw": 0.2, "from_year": 2}]},
    "forecast": {"forecasts.works": {"factors": [1.0, 1.1]}},
    "reserve": {"reserves": [{"name": "fast", "price_per_mw_h": 20, "direction": "both", "energy_h": 0.5}]},
    "demand_charge": {"tariff.demand_charge_per_kw_year": 20},
    "export_price": {"tariff.export_price": 10, "tariff.periods": [{"hours": [12, 18], "export_price": 140}]},
    "import_limit": {"network.max_import_mw": IMPORT_MW},
    "uncertainty": {"uncertainty": {"method": "monte_carlo", "samples": 2, "inputs": _UNCERTAIN}},
}
# Each upgrade doubles the network's states, so these share one. The barn's output makes every plan build it by year 2.
_REMEDY_KEYS = {
    "tap_setting": {"tap_setting": {"trafos": ["main"], "tap_pos": TAP_POS}},
    "regulator": {"regulator": {"line": "spur", "sn_mva": 15, "vm_lower_pu": 1.04, "vm_upper_pu": 1.08}},
    "new_capacitor": {"capacitor": {"bus": "village", "q_mvar": CAPACITOR_MVAR}},
    "right_to_curtail": {"curtailment": {"generators": ["barn"], "price_per_mwh": 5}},
}
# A study has one feature of each of these. The first is the default.
ONE_OF = [
    ("analytic", "fixed_hours", "network_dispatch"),
    ("system", "operator", "owner"),
    ("balanced", "three_phases", "opendss"),
]
AT_MOST_ONE_OF = [("enumerate", "search"), ("firm_outages", "priced_outages")]

_BALANCED_ONLY = {
    "firm_outages": "security",
    "priced_outages": "security",
    "switching": "security",
    "contract": "contract",
    "open_point": "open_point",
    "tap_setting": "tap_setting",
    "regulator": "regulator",
    "new_capacitor": "capacitor",
    "right_to_curtail": "curtailment",
    "wires": "wires",
    "remedies": "remedies",
    "q_by_voltage": "q_by_voltage",
    "cos_phi": "cos_phi_by_power",
    "voltage_step": "max_voltage_step_percent",
}
# For each refused pair, the key that the error names.
REFUSED = {
    ("analytic", "operator"): "perspective",
    ("analytic", "reserve"): "reserves",
    ("fixed_hours", "reserve"): "reserves",
    ("operator", "load_model"): "perspective",
    ("priced_outages", "contract"): "contract",
    ("three_phases", "load_model"): "load_model",
    ("three_phases", "capacitors"): "switched_capacitors",
    **{(form, feature): key for form in ("three_phases", "opendss") for feature, key in _BALANCED_ONLY.items()},
}


def study_with(features, folder=None):
    """The plain study with these features. An OpenDSS script goes into the folder."""
    tables = plain_study()
    for feature in (each for each in KEYS if each in features):
        for key, value in KEYS[feature].items():
            _put(tables, key, copy.deepcopy(value))
    _add_remedies(tables, features)
    _fit_together(tables, features)
    if "opendss" in features:
        _on_opendss(tables, folder)
    return planner.load({key: value for key, value in tables.items() if value is not None})


def _put(tables, key, value):
    *parents, last = key.split(".")
    for parent in parents:
        tables = tables.setdefault(parent, {})
    tables[last] = tables[last] + value if isinstance(value, list) and last in tables else value


def _add_remedies(tables, features):
    keys = {key: value for each in _REMEDY_KEYS if each in features for key, value in _REMEDY_KEYS[each].items()}
    if {"tap_setting", "taps"} <= features:  # a relay gets another band
        keys["tap_setting"] = {"trafos": ["main"], "vm_lower_pu": NEW_BAND_PU[0], "vm_upper_pu": NEW_BAND_PU[1]}
    if keys:
        _put(tables, "upgrades", [{"name": "remedy", "cost": 1000, "life_years": 20} | keys])


def _fit_together(tables, features):
    """The keys of one feature that depend on another."""
    if "forecast" in features:
        tables["loads"][0]["forecast"] = "works"
    if "switching" in features:
        tables["security"]["duration_h"] = 6
        if "priced_outages" in features:
            tables["security"]["line_failures_per_km_year"] = 0.02
    if "upgrade" in features and "security" in tables:  # it alone must be able to meet the need
        tables["upgrades"][0] |= {"lines": ["trunk", "tie"], "works": [{"trafos": ["main"], "sn_mva": 12}]}
    if {"remedies", "curtailment"} <= features:  # the park's output is the need, so a right to curtail the farm helps
        tables["remedies"] = {"kinds": ["curtailment"], "curtailment_price_per_mwh": 50}
    if {"wires", "right_to_curtail"} <= features:  # or they would carry the barn's output in place of the remedy
        tables["wires"]["price_scale"] = 500
    if "lead_years" in features:
        proposed = [tables[name] for name in ("wires", "remedies") if name in tables]
        for table in (*tables.get("upgrades", ()), *proposed):
            table["lead_years"] = 1
    if "uncertainty" in features or ("calendar" in features and "known_future" not in features):  # only to save time
        del tables["futures"][0]
    if "owner" in features and not features & {"upgrade", "wires", "contract"}:  # an owner needs a sound network
        tables["futures"][-1]["load_growth"] = 0.05


def _on_opendss(tables, folder):
    """The script has its own regulator and capacitor control."""
    script, controls = SCRIPT, {"tap_changers": "regcontrol.main", "switched_capacitors": "capcontrol.bank"}
    for key, control in controls.items():
        if not tables.pop(key, None):
            script += f"disable {control}\n"
    (folder / "town.dss").write_text(script)
    tables["network"] |= {"source": str(folder / "town.dss"), "tap_control": "file"}
