"""The firming study as users run it."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.firming import audit as firming_audit
from planner.kinds.firming import replay as firming_replay
from planner.kinds.firming import run as firming
from planner.kinds.firming.model import CutOffSearch, rate_installation
from planner.kinds.firming.report import sections
from solvers.storage.firming.definition import FirmingModel
from solvers.storage.firming.spectrum import Spectrum
from tests.kinds.firming.synthetic import FILE, synthetic_year

YEAR = synthetic_year()


def month(**changes):
    own = {key.replace("__", "."): value for key, value in changes.items()}
    short = {"series.generation.file": YEAR[: 30 * 24], "firming.split": "none", "firming.replay_sigmas": []}
    return planner.example("firming").replace(short | own)


def test_the_shipped_year_is_the_seeded_one():
    assert pd.read_csv(FILE).iloc[:, 1].to_numpy() == pytest.approx(YEAR.to_numpy(), abs=0.011)


def test_the_cost_is_equation_32_and_the_least_cost_per_throughput_wins():
    result = planner.run(month())
    ratings, ranking = result.tables["ratings"].iloc[0], result.ranking.set_index("alternative")
    converter = 0.03 / (1 - 1.03**-20) * 800_000 * ratings["power_mw"]
    assert ranking["expected_cost"]["short-lived"] == pytest.approx(120 * 365 * ratings["throughput_mwh"] + converter)
    assert ranking["cost_per_mwh_throughput"].is_monotonic_increasing and result.best["expected_cost"] == "mid-range"
    assert set(ranking["priced_on"]) == {"calendar"} and result.summary["details"]["calendar"]["days_checked"] == 30
    assert result.summary["baseline"] is None and result.summary["audit"]["passed"] and not result.summary["warnings"]


def test_the_answer_gives_the_cost_at_the_mean_day_s_throughput():
    result = planner.evaluate(month(), "short-lived")
    converter = 0.03 / (1 - 1.03**-20) * 800_000 * result.tables["ratings"]["power_mw"][0]
    cost = 120 * 365 * result.tables["needs"]["throughput_mwh"].mean() + converter
    assert f"a year would cost {cost:,.0f} USD" in " ".join(result.summary["findings"])


def test_a_short_calendar_life_can_outweigh_the_cost_per_throughput():
    result = planner.run(month(**{"storage__mid-range__calendar_life_years": 2}))
    assert result.best["expected_cost"] == "long-lived" and "outweigh" in " ".join(result.summary["findings"])


def test_more_sigmas_cost_more_and_leave_less():
    table = planner.run(month(firming__replay_sigmas=[0, 1, 2])).tables["replay"]
    assert table["normal_coverage"].unique() == pytest.approx([0.5, 0.8413, 0.9772, 0.9987], abs=1e-4)
    for _, own in table.groupby("rule"):
        assert own["total_cost"].is_monotonic_increasing and own["short_share"].is_monotonic_decreasing
        assert own["variability_mw"].round(9).is_monotonic_decreasing
    assert table["short_share"].iloc[-1] == 0 < table["short_share"].iloc[0]


def test_sampling_finds_the_scan_s_optimum():
    sampled, scanned = (planner.evaluate(month(firming__split=each), "mid-range") for each in ("sampling", "scan"))
    assert len(sampled.tables["cut_offs"]) < len(scanned.tables["cut_offs"]) == 361
    assert sampled.costs["total_cost"][0] == pytest.approx(scanned.tables["cut_offs"]["total_cost"].min(), rel=1e-3)
    assert len(sampled.tables["operation"]) == 30 * 24


def test_two_batteries_hold_the_sum_constant(monkeypatch, tmp_path):
    def split(inputs, storage, progress):
        return CutOffSearch(rate_installation(inputs, storage, Spectrum(inputs.output_mw), 60), {0: 1e9, 60: 1.0})

    monkeypatch.setattr(firming, "search_cut_offs", split)
    result = planner.evaluate(month(firming__split="scan", firming__sigmas=6), "mid-range", out=tmp_path)
    assert result.tables["ratings"]["part"].tolist() == ["slow", "fast"] and result.summary["audit"]["passed"]
    assert result.tables["operation"].groupby("day")["export_mw"].std().max() < 1e-9


@pytest.mark.parametrize("error", [0.001, np.nan])
def test_the_audit_fails_on_a_wrong_level_or_a_violated_limit(error, monkeypatch):
    for module, name in ((firming_audit, "firm_output_mw"), (firming_replay, "replay")):
        with monkeypatch.context() as patch:
            right = getattr(module, name)
            patch.setattr(module, name, lambda *given, right=right: right(*given) + error)
            assert not planner.run(month()).summary["audit"]["passed"]


@pytest.mark.parametrize("failures", [1, 4])
def test_days_that_ipopt_does_not_solve_are_reported_as_not_checked(failures, monkeypatch):
    solve, failed = FirmingModel.solve, [None] * failures
    monkeypatch.setattr(FirmingModel, "solve", lambda *given: failed.pop() if failed else solve(*given))
    audit = planner.evaluate(month(), "mid-range").summary["audit"]
    assert f"Not checked: the closed form on {failures} day" in audit["text"]
    assert audit["verdict"] == ("passed in part" if failures < 4 else "inconclusive")
    assert (audit["solved_again"], audit["passed"]) == (4 - failures, failures < 4)


def test_uncertain_generation_moves_the_wear_and_not_the_ratings():
    inputs = [{"name": "generation", "distribution": "normal", "std": 0.1}]
    uncertainty = {"method": "point_estimate", "compare": ["taguchi_3"], "inputs": inputs}
    certain, result = planner.run(month()), planner.run(month(uncertainty=uncertainty))
    pd.testing.assert_frame_equal(certain.tables["ratings"], result.tables["ratings"])
    wear = 120 * 365 * result.tables["ratings"]["throughput_mwh"][0]
    assert result.tables["spread"]["cost_std"][0] == pytest.approx(0.1 * wear)
    assert "Methods side by side" in [each.title for each in sections(result)]
    assert any("lies roughly between" in each and each.endswith("USD a year.") for each in result.summary["findings"])


def test_one_type_as_a_plain_table_with_output_in_per_unit():
    storage = month().storage[1].model_dump(exclude_unset=True)
    series = {"file": (YEAR[: 30 * 24] / 20).rename("output"), "unit": "pu"}
    result = planner.run(month(storage=storage, series__generation=series, site__generation_mw=20))
    assert result.costs["total_cost"][0] == pytest.approx(planner.run(month()).costs["total_cost"][1])
    assert "no other is feasible" not in repr(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"storage__1__duration_h": 2}, r"storage\[short-lived\].duration_h"),
        ({"storage__1__wear_cost_per_mwh": 0}, r"storage\[short-lived\].wear_cost_per_mwh"),
        ({"storage__1__name": "mid-range"}, "given twice"),
        ({"storage__1__disposal_cost_per_kwh": 1}, "disposal_cost_per_kwh"),
        ({"horizon__price_growth": 0.01}, "nothing grows"),
        ({"tariff": {"price": 50}}, "trades no energy"),
        ({"futures": [{"name": "F", "load_scale": 2}]}, "no load"),
        ({"typical_days": {"clusters": 4}}, "uses every day"),
        ({"series__price": YEAR}, "series.price"),
        ({"site__generation_mw": 5}, "a power already"),
        ({"series__generation__file": YEAR.rename("output")}, "has no unit"),
        ({"series__generation__file": YEAR[:24]}, "one day"),
        ({"series__generation__file": 0 * YEAR + 1}, "constant"),
        ({"series__generation__scale": -1}, "negative"),
        ({"uncertainty": {"inputs": [{"name": "load_scale", "distribution": "normal", "std": 0.1}]}}, "cannot vary"),
    ],
)
def test_keys_without_meaning_are_refused(changes, message):
    with pytest.raises(planner.InputError, match=message):
        planner.check(month(**changes))


def test_no_battery_is_no_alternative():
    with pytest.raises(planner.InputError, match="no battery type 'none'"):
        planner.evaluate(month(), "none")


@pytest.mark.slow
def test_the_example_runs_and_sampling_finds_its_scan_s_optimum(tmp_path):
    study = planner.example("firming")
    result = planner.run(study, out=tmp_path)
    assert result.summary["audit"]["passed"] and not result.summary["warnings"]
    scanned = planner.evaluate(study.replace({"firming.split": "scan"}), result.best["expected_cost"])
    assert result.ranking["expected_cost"][0] == pytest.approx(
        np.min(scanned.tables["cut_offs"]["total_cost"]), rel=1e-3
    )
