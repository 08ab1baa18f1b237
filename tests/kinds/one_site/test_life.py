import numpy as np
import pytest

import planner
from tests.kinds.one_site.studies import (
    AGEING,
    LOAD,
    PRICE,
    bill_from,
    both_kinds,
    facility,
    hybrid,
)


@pytest.mark.parametrize(("make", "to_ac", "to_dc"), [(facility, 1, 1), (hybrid, 0.96, 0.94)])
def test_growth_discounting_and_every_cost_key_by_hand(make, to_ac, to_dc):
    costs = {"cost_per_kw": 80, "cost_per_site": 1000, "replacement_cost_per_kwh": 60, "disposal_cost_per_kwh": 5}
    upkeep = {"maintenance_share_per_year": 0.02, "maintenance_cost_per_kw_year": 3, "cycle_life": 1000}
    study = make(
        horizon={"years": 6, "discount_rate": 0.07, "load_growth": 0.02, "price_growth": 0.03},
        futures=[{"name": "dear", "load_scale": 1.2, "price_scale": 1.5}],
    ).replace({f"storage.{key}": value for key, value in (costs | upkeep).items()})
    found, year = planner.evaluate(study, "100kWh").costs.iloc[0], np.arange(6)
    discount = 1.07**-year
    # 365 cycles a year use up 1,000 in the third year and in the sixth.
    owning = 15_000 + (0.02 * 14_000 + 150) * discount.sum() + 6500 * discount[[2, 5]].sum() + 500 * discount[5]
    saved = 365 * (100 * 0.95 * to_ac * 0.3 - 100 / 0.9 / to_dc * 0.05)
    bill = (182 + 183 * 0.8) * np.dot(LOAD, PRICE) / 1000 * 1.2 * 1.02**year - saved
    assert found["investment_cost"] == pytest.approx(owning)
    assert found["operating_cost"] == pytest.approx(1.5 * 1.03**year * bill @ discount)


@both_kinds
def test_evaluation_agrees_with_the_run_and_with_its_own_intervals(make):
    futures = [{"name": "low", "load_scale": 0.7}, {"name": "high", "load_growth": 0.1, "price_growth": 0.05}]
    study = make(pv=True, futures=futures, tariff={"export_price": 30}).replace({"storage.ageing": AGEING})
    result, costs = planner.evaluate(study, "0.2 MWh", future="high"), planner.run(study).costs
    expected = costs.set_index(["alternative", "future"]).loc["200kWh", "high"]
    assert result.costs["total_cost"].tolist() == pytest.approx([expected["total_cost"]])
    operation = result.tables["operation"]
    assert bill_from(operation) @ 1.05 ** -np.arange(3.0) == pytest.approx(expected["operating_cost"])
    assert (
        operation.groupby("year")["stored_kwh"].max().to_numpy() <= result.tables["years"]["usable_kwh"] + 1e-9
    ).all()


@both_kinds
def test_usable_energy_fades_with_the_cycles_really_run(make):
    study = make(horizon={"years": 10}).replace({"storage.ageing": AGEING})
    years = planner.evaluate(study, "100kWh").tables["years"]
    health = 1.0
    for year in years[years["replacements"].cumsum() == 0].itertuples():
        assert year.usable_kwh == pytest.approx(100 * (health - 0.02 - 365 * 0.00005), rel=1e-6)
        assert year.cycles == pytest.approx(365 * year.usable_kwh / 100)
        health -= 0.02 + 0.00005 * year.cycles
    assert years["replacements"].tolist() == [0] * 8 + [1, 0]
    assert years["operating_cost"].iloc[7] > years["operating_cost"].iloc[0]


@both_kinds
def test_a_battery_that_holds_the_limit_when_new_may_fail_when_old(make):
    day = {"name": "peaky", "count": 365, "price": PRICE}
    profile = {"load" if make is facility else "ac_load": [50] * 16 + [120] * 4 + [50] * 4}
    study = make(days=[day | {"profiles": profile}], horizon={"years": 6}).replace({"site.max_import_kw": 100})
    assert planner.run(study).costs["feasible"].tolist() == [False, True, True, True]
    result = planner.run(study.replace({"storage.ageing": AGEING}))
    assert result.costs["feasible"].tolist() == [False, False, True, True]
    assert result.costs["reason"][0] == "import limit of 100 kW: 120.0 kW needed in year 1, day peaky, hour 16:00"
    assert f"year {5 if make is facility else 4}, day peaky" in result.costs["reason"][1]
    assert result.summary["audit"]["passed"]
