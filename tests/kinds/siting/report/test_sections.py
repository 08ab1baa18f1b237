import html
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower
import pandas as pd
import pytest

import planner
from networks.io.sources import load_network
from planner.kinds.siting.report.drawing import diagram_of
from planner.report.answer import answer
from tests.report.results import NAMES, feeder_study, figure_texts, page_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BUS_NAMES = ("source", NAMES[2], NAMES[4], r"$\x$ <script>")
UPGRADES = [{"name": "_new $cable$", "lines": [0], "add_parallel": 1, "cost": 4e5, "life_years": 40}]
GROWING = {"years": 4, "discount_rate": 0.05, "load_growth": 0.12}


@cache
def feeder_result():
    return planner.run(feeder_study(BUS_NAMES))


def test_the_page_is_rebuilt_from_the_folder_and_keeps_the_networks_names(tmp_path):
    result = feeder_result()
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page_of(planner.load_result(tmp_path)) == page
    assert result.best["expected_cost"] == "0.5MW@3"
    assert (
        f"Build 0.5\xa0MW\xa0/\xa03\xa0MWh at bus 3 ({BUS_NAMES[3]})." in html.unescape(page)
        and page.count("<script") == 2
    )
    texts = figure_texts(page)
    assert set(texts) >= {"needs", "money", "network", "proof", "operation", "limits", "regret", "sensitivity"}
    assert {"0.5 MW / 3 MWh", f"bus 3 ({BUS_NAMES[3]})"} <= set(texts["network"])
    assert f"line 0 ({BUS_NAMES[1]})" in texts["needs"]


def test_the_hardest_day_is_drawn_as_pandapower_finds_it():
    result = feeder_result()
    day = result.tables["hardest_day"].iloc[0]
    voltages, loadings = result.plot_limits().axes
    _, imported, _, active, _, stored = result.plot_operation().axes
    for step, hour in ((0, 0), (2, 12)):
        net = result.network(future=day["future"], year=day["year"], hour=hour)
        pandapower.runpp(net, numba=False)
        assert voltages.lines[0].get_ydata()[step] == pytest.approx(net.res_bus["vm_pu"][3])
        assert loadings.lines[0].get_ydata()[step] == pytest.approx(net.res_line["loading_percent"][0])
        assert imported.lines[0].get_ydata()[step] == pytest.approx(net.res_ext_grid["p_mw"][0])
        assert active.lines[0].get_ydata()[step] == pytest.approx(-net.storage["p_mw"][0])
    energy, power = stored.lines[0].get_ydata(), active.lines[0].get_ydata()[:-1]
    assert np.diff(energy) == pytest.approx(-6 * np.where(power > 0, power / 0.95, power * 0.95), abs=1e-6)


def test_the_proof_is_the_least_margin_and_a_bus_is_worth_its_best_plan():
    result = feeder_result()
    tables, winner = result.tables, result.best["expected_cost"]
    day = tables["proof"].query("case == 'least margin'")
    least_margin = tables["operation"].groupby("alternative")["margin"].min()[winner]
    assert 1 - day["with_plan"].max() / 100 == pytest.approx(least_margin, abs=1e-4)
    first = day.iloc[0]
    net = result.network(future=first["future"], year=first["year"], hour=first["hour"])
    net.storage["in_service"] = False
    pandapower.runpp(net, numba=False)
    assert first["without_plan"] == pytest.approx(net.res_line["loading_percent"][first["index"]], abs=1e-4)
    for bus, value in tables["bus_values"][["bus", "value"]].itertuples(index=False):
        assert value == pytest.approx(
            result.ranking["saving"][result.ranking["alternative"].str.endswith(f"@{bus}")].max()
        )
    options = tables["options"].set_index("option")
    assert options["status"].tolist() == ["dearer", "not offered", "not offered", "chosen", "not offered"]
    assert options.at["Do nothing", "cost_above_winner"] == pytest.approx(result.ranking["saving"][0])


@pytest.mark.slow
def test_wires_are_compared_with_storage():
    result = planner.run(feeder_study(upgrades=UPGRADES, horizon=GROWING))
    assert result.summary["baseline"] == "upgrade:_new $cable$"
    assert "Doing nothing is infeasible" in " ".join(answer(result))
    bars = result.plot_upgrades().axes[0].containers[0]
    assert bars[1].get_width() == pytest.approx(result.ranking["saving"][0])
    assert "<td>_new $cable$</td>" in page_of(result)
    released = replace(result, tables={name: table for name, table in result.tables.items() if name != "options"})
    assert "Year in which _new $cable$ is built" in figure_texts(page_of(released))["upgrades"]


@pytest.mark.slow
@pytest.mark.parametrize("alternative", ["none", "2.5MW@3", "upgrade:_new $cable$", "0.5MW@1+upgrade:_new $cable$"])
def test_an_evaluation_has_a_page_whether_feasible_or_not(alternative):
    result = planner.evaluate(feeder_study(upgrades=UPGRADES, horizon=GROWING), alternative)
    page = page_of(result)
    assert {"network", "operation", "limits"} <= set(figure_texts(page)) and "Evaluated " in page
    assert ("It is infeasible" in page) == ("upgrade" not in alternative)


@pytest.mark.slow
def test_a_study_with_nothing_feasible_shows_what_binds():
    result = planner.run(feeder_study(futures=[{"name": "heavy", "load_scale": 3}]))
    assert set(figure_texts(page_of(result))) == {"needs", "network", "proof", "discards"}
    with pytest.raises(planner.InputError, match="Nothing is feasible"):
        result.plot_operation()


@pytest.mark.slow
def test_a_day_without_a_power_flow_and_an_import_limit_have_pages():
    collapsed = planner.evaluate(feeder_study(futures=[{"name": "absurd", "load_scale": 500}]), "0.5MW@3")
    assert "voltage collapse" in page_of(collapsed)
    limited = planner.run(feeder_study().replace({"network.max_import_mw": 1.9, "alternatives.sizes_mw": [0.5, 1.3]}))
    texts = figure_texts(page_of(limited))
    assert "import limit" in texts["operation"] and "import limit: the external grid" in texts["discards"]


def test_a_network_is_drawn_at_its_coordinates_or_laid_out_without_overlap():
    net = load_network("cigre_mv")
    layout = diagram_of(net)
    assert layout.places[7].tolist() == json.loads(net.bus["geo"][7])["coordinates"]
    assert sorted(each.index for each in layout.branches if not each.closed) == [12, 13, 14]
    net.bus.loc[5, "geo"] = "damaged"
    assert diagram_of(net).has_coordinates and len(diagram_of(net).places) == 15
    net.bus["geo"] = None
    pandapower.create_bus(net, 20)  # an island
    layout = diagram_of(net)
    assert not layout.has_coordinates and len({tuple(place) for place in layout.places.values()}) == 16
    assert all(np.ptp([layout.places[bus][1] for bus in each.buses]) == 1 for each in layout.branches if each.closed)


def test_a_thousand_buses_with_names_are_coloured_by_their_values():
    generator, count = np.random.default_rng(0), 1000
    names = np.array([f"b{bus}" for bus in range(count)], dtype=object)
    parent = np.maximum(np.arange(count) - generator.choice([1, 1, 1, 1, 30], count), 0)
    buses = pd.DataFrame({"index": range(count), "bus": names, "x": np.nan, "y": np.nan, "is_source": names == "b0"})
    branches = pd.DataFrame({"table": "line", "index": range(count), "from_bus": names[parent], "to_bus": names})[1:]
    values = pd.DataFrame({"bus": names + ".2", "status": "feasible", "value": 100.0 * np.arange(count)})
    values.loc[:49, ["status", "value"]] = "infeasible", np.nan
    result = feeder_result()
    units = result.tables["units"].assign(bus="b999.2")
    tables = {"buses": buses, "branches": branches, "bus_values": values, "units": units}
    figure = replace(result, tables=tables | {"needs": result.tables["needs"]}).plot_network()
    assert figure.axes[0].collections[-1].get_array().tolist() == values["value"].dropna().tolist()
    (crosses,) = (line for line in figure.axes[0].lines if line.get_label() == "infeasible as tried")
    assert len(crosses.get_xdata()) == 50
