"""What the answer measures storage against, and which options it finds, on one line."""

import numpy as np
import pytest

import planner
from planner.report.doubts import what_would_change
from planner.report.verdict import key_figures
from tests.kinds.siting.one_line import line_network, line_study, upgrade

pytestmark = pytest.mark.slow

HORIZON = {"years": 4, "discount_rate": 0.05}
DAYS = [{"name": "day", "count": 365, "price": [20, 20, 120, 120], "profiles": {"load": [0.9, 0.9, 1, 1]}}]


def lossy_study(cost_per_kwh):
    """No limit breaks, but a second circuit pays by the losses that it saves."""
    net = line_network(8, rating_mw=20)
    net.line["r_ohm_per_km"] = 2.0
    circuit = {"name": "circuit", "lines": [0], "add_parallel": 1, "cost": 100_000, "life_years": 40}
    storage = {"duration_h": 6, "cost_per_kwh": cost_per_kwh, "dispatch": "analytic"}
    return line_study(8, [1], storage, network={"source": net}, days=DAYS, horizon=HORIZON, upgrades=[circuit])


@pytest.mark.parametrize("cost_per_kwh", [80, 140])
def test_storage_is_not_credited_with_what_wires_save(cost_per_kwh):
    result = planner.run(lossy_study(cost_per_kwh), workers=1)
    cost = result.ranking.set_index("alternative")["expected_cost"]
    value = cost["upgrade:circuit"] - cost["1MW@1+upgrade:circuit"]
    assert result.summary["baseline"] == "none" and cost["none"] > cost["1MW@1+upgrade:circuit"]
    assert (value > 0) == (cost_per_kwh == 80)
    assert result.tables["bus_values"]["value"].item() == pytest.approx(value)
    break_even_per_kwh = cost_per_kwh + value / 6000
    assert f"({break_even_per_kwh:.3g} EUR/kWh)" in what_would_change(result)[0]
    if value > 0:
        shown = f"{float(f'{value:.3g}'):,.0f}"
        assert key_figures(result)[1][1] == shown
        assert f"an expected {shown} EUR over 4 years against the cheapest plan without storage" in repr(result)


def test_a_search_finds_the_wires_alone_and_the_remedy_alone_that_enumeration_finds():
    contract = {"loads": ["town"], "max_mw": 2, "price_per_mwh": 130}
    upgrades = [upgrade("cable", 15, 3e6), {"name": "contract", "contract": contract, "cost": 0, "life_years": 40}]
    horizon = {"years": 6, "discount_rate": 0.05, "load_growth": 0.03}
    storage = {"duration_h": 2, "cost_per_kwh": 900}
    study = line_study(9.8, [1], storage, days=DAYS, horizon=horizon, upgrades=upgrades)
    listed, searched = (
        planner.run(each, workers=1).tables["options"].set_index("option").loc[["Cheap remedy", "Wires"]]
        for each in (study, study.replace({"alternatives.build_years": [1, 2]}))
    )
    assert listed["cost_above_winner"].notna().all()
    assert searched["cost_above_winner"].to_numpy() == pytest.approx(listed["cost_above_winner"].to_numpy(), abs=1)


def test_the_proof_shows_the_battery_at_work_before_the_cable_comes():
    days = [DAYS[0] | {"profiles": {"load": [0.6, 0.6, 1, 0.6]}}]
    horizon = {"years": 8, "discount_rate": 0.05, "load_growth": 0.03}
    storage = {"duration_h": 8, "cost_per_kwh": 20}
    study = line_study(9.9, [1], storage, days=days, horizon=horizon, upgrades=[upgrade("cable", 15, 3e6)])
    proof = planner.run(study, workers=1).tables["proof"]
    last_year = 1 + int(np.log(11 / 9.9) / np.log(1.03))
    own = proof[proof["year"] == last_year]
    assert own["without_plan"].max() == pytest.approx(99 * 1.03 ** (last_year - 1), abs=0.01)
    assert own["with_plan"].max() <= 100.001
