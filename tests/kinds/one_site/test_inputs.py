import pandas as pd
import pytest

import planner
from tests.kinds.one_site.studies import (
    LOAD,
    both_kinds,
    facility,
    hybrid,
    metered,
)


@both_kinds
def test_an_export_price_that_cannot_count_is_noted(make):
    assert "export price has no effect" in repr(planner.check(make(tariff={"export_price": 40})))
    assert "no effect" not in repr(planner.check(make(pv=True, tariff={"export_price": 40})))


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (facility, {"site.load_kw": None}, "site.load_kw: missing, and the profile 'load' has no unit"),
        (facility, {"site.pv_kw": 5}, "no profile 'pv'"),
        (facility, {"days.1.profiles.wind": LOAD, "days.2.profiles.wind": LOAD}, "reads load, pv, not 'wind'"),
        (facility, {"days.1.price": None, "days.2.price": None}, "no price"),
        (facility, {"site.battery_exports": True}, "no export price"),
        (facility, {"alternatives.sizes_kwh": {"max": 100, "step": 30}}, "sizes_kwh.step: .* whole steps"),
        (facility, {"alternatives.sizes_kwh": [100, 100]}, "twice"),
        (hybrid, {"days.1.price": list(range(24))}, "has 24 prices"),
        (hybrid, {"storage.wear_cost_per_mwh": 5}, "wear_cost_per_mwh: .* fixed rule"),
        (hybrid, {"tariff.demand_charge_per_kw_year": 5}, "no demand charge"),
        (hybrid, {"storage.operating_months": [6], "days.1.months": None, "days.2.months": None}, "name no months"),
    ],
)
def test_bad_input_names_its_place(make, changes, message):
    with pytest.raises(planner.InputError, match=message):
        planner.check(make().replace(changes))


@pytest.mark.parametrize("kind", ["facility", "hybrid"])
def test_every_day_is_operated_as_means_would_flatter_the_battery(kind):
    study = metered(kind, tariff={"price": 50, "periods": [{"hours": [8, 20], "price": 300}]})
    every_day, means = (
        planner.run(study),
        planner.run(study.replace({"typical_days": {"method": "seasons", "check_calendar": False}})),
    )
    assert len(every_day.summary["details"]["days"]["count"]) == 28
    assert means.ranking["saving"].max() > 1.3 * every_day.ranking["saving"].max()
    assert any("on typical days only" in note for note in means.summary["notes"])


@pytest.mark.parametrize(("price", "warned"), [(0.18, True), (180, False)])
def test_a_tariff_per_kwh_gets_a_warning(price, warned):
    study = metered("facility", tariff={"price": price})
    for warnings in (planner.check(study).warnings, planner.run(study).summary["warnings"]):
        assert any("If they are per kWh" in each for each in warnings) == warned


def test_a_surcharge_is_added_per_mwh():
    price = {"file": pd.Series(5.0, pd.date_range("2023-01-02", periods=24 * 28, freq="h")), "unit": "ct/kWh"}
    plain, dear = (
        planner.evaluate(metered("facility", series={"price": price | {"surcharge": each}}), "none") for each in (0, 25)
    )
    assert dear.costs["operating_cost"].item() == pytest.approx(1.5 * plain.costs["operating_cost"].item())
    with pytest.raises(planner.InputError, match="applies to prices only"):
        metered("facility", series={"price": price}).replace({"series.load.surcharge": 1})
