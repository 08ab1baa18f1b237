"""Every pair of siting features works together, or is refused by name and listed in docs/limits.md.

A new feature gets its keys in features.py and its effect in effects.py. The first test then names the pairs that no
study has yet.
"""

from itertools import combinations
from pathlib import Path

import pytest

import planner
from planner.kinds.siting.inputs.resolved import resolve_inputs
from tests.kinds.siting.pairs.effects import Effects
from tests.kinds.siting.pairs.features import AT_MOST_ONE_OF, KEYS, ONE_OF, REFUSED, study_with

LIMITS = Path(__file__).parents[4] / "docs" / "limits.md"
REMEDIES_AND_POINTS = "tap_setting regulator new_capacitor right_to_curtail uncertainty"
STUDIES = [
    "network_dispatch system three_phases search evaluate ageing two_units taps curtailment ratings build_years "
    "durations known_future lead_years new_load forecast reserve demand_charge export_price import_limit",
    "fixed_hours owner balanced enumerate priced_outages switching ageing calendar upgrade open_point capacitors "
    "q_by_voltage cos_phi curtailment ratings voltage_step durations lead_years forecast import_limit",
    "analytic system balanced search firm_outages switching calendar two_units wires remedies taps capacitors "
    "load_model q_by_voltage cos_phi voltage_step build_years known_future demand_charge export_price",
    "network_dispatch operator balanced enumerate evaluate firm_outages switching ageing contract wires capacitors "
    "q_by_voltage cos_phi voltage_step durations lead_years new_load forecast reserve import_limit",
    "analytic system opendss enumerate evaluate ageing two_units upgrade taps load_model ratings build_years "
    "durations known_future lead_years new_load forecast demand_charge export_price import_limit",
    "network_dispatch operator balanced search priced_outages ageing calendar two_units open_point remedies taps "
    "ratings build_years known_future new_load forecast reserve demand_charge export_price import_limit",
    "fixed_hours owner balanced search evaluate firm_outages two_units contract remedies taps ratings build_years "
    "durations known_future lead_years new_load demand_charge export_price",
    "network_dispatch owner opendss search upgrade capacitors reserve uncertainty",
    "fixed_hours system balanced evaluate priced_outages open_point wires load_model curtailment ratings",
    "analytic owner balanced firm_outages calendar upgrade contract curtailment",
    "fixed_hours operator opendss evaluate calendar curtailment",
    "analytic system balanced firm_outages contract open_point load_model",
    "analytic owner three_phases enumerate upgrade uncertainty",
    "fixed_hours operator three_phases calendar",
    "analytic owner balanced priced_outages upgrade wires",
    "network_dispatch owner balanced load_model reserve",
    "network_dispatch operator balanced enumerate upgrade remedies",
    "analytic system balanced remedies curtailment",
    "network_dispatch operator balanced enumerate evaluate firm_outages switching ageing contract capacitors "
    f"q_by_voltage cos_phi voltage_step durations lead_years new_load forecast reserve {REMEDIES_AND_POINTS}",
    "analytic system balanced search calendar wires remedies taps load_model build_years known_future "
    f"demand_charge export_price {REMEDIES_AND_POINTS}",
    "fixed_hours owner balanced priced_outages two_units upgrade open_point curtailment ratings import_limit "
    + REMEDIES_AND_POINTS,
]
# How the manual names the first of each refused pair. The second goes by its key.
IN_THE_MANUAL = {
    "analytic": "The analytic schedule",
    "fixed_hours": "The analytic schedule",
    "operator": "network_operator",
    "priced_outages": "value_of_lost_load_per_mwh",
    "three_phases": "Three phases",
    "opendss": "Three phases",
}


def pairs_in(groups):
    return {frozenset(pair) for group in groups for pair in combinations(group, 2)}


def test_every_pair_is_in_a_study_or_refused():
    studies = [set(each.split()) for each in STUDIES]
    assert all(len(features & set(group)) == 1 for features in studies for group in ONE_OF)
    possible = pairs_in([KEYS]) - pairs_in([*ONE_OF, *AT_MOST_ONE_OF, *REFUSED])
    assert pairs_in(studies) == possible


def test_the_manual_lists_every_refused_pair():
    section = LIMITS.read_text(encoding="utf-8").partition("## Pairs that are refused")[2].partition("\n## ")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("|")]
    for (first, second), key in REFUSED.items():
        named = "load_model" if second == "load_model" else key  # for the operator, the error names the perspective
        assert any(IN_THE_MANUAL[first] in one and named in other for one, other in rows), (first, second)


@pytest.mark.slow
@pytest.mark.parametrize("pair", REFUSED, ids="-".join)
def test_a_refusal_names_its_key(pair, tmp_path):
    has_dispatch = set(pair) & set(ONE_OF[0])
    with pytest.raises(planner.InputError, match=rf"{REFUSED[pair]}\S*: "):
        resolve_inputs(study_with({*pair, *(() if has_dispatch else ["network_dispatch"])}, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(STUDIES)))
def test_the_features_work_together(number, tmp_path):
    features = set(STUDIES[number].split())
    study = study_with(features, tmp_path)
    result = planner.run(study, workers=1)
    assert result.summary["audit"]["passed"], result.summary["audit"]

    effects = Effects(result, features)
    assert not [feature for feature in sorted(features - {"evaluate"}) if not getattr(effects, feature)()]

    result.save(tmp_path / "result")
    assert "The decision" in (tmp_path / "result" / "report.html").read_text(encoding="utf-8")
    verified = planner.verify(tmp_path / "result", workers=1)
    assert verified["passed"], verified

    if "evaluate" in features:
        evaluated = planner.evaluate(study, effects.winner)
        assert evaluated.summary["audit"]["passed"], evaluated.summary["audit"]
        ranked = result.costs[result.costs["alternative"] == effects.winner]
        assert evaluated.costs["total_cost"].tolist() == pytest.approx(ranked["total_cost"].tolist(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.xfail(reason="the batch engine stops 2e-4 of a day's cost short of Ipopt; docs/limits.md says so")
def test_an_owner_sells_reserve_beside_a_curtailed_plant(tmp_path):
    features = {"network_dispatch", "owner", "opendss", "capacitors", "curtailment", "reserve"}
    assert planner.evaluate(study_with(features, tmp_path), "3MW@town", future="high").summary["audit"]["passed"]
