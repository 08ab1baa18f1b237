"""A network's own profiles."""

import numpy as np
import pandas as pd
import pytest

from planner.kinds.siting.inputs.feeder import resolve_feeder
from tests.validation.cases import load_case

CASE = load_case("generators")
STUDY = CASE.study(days=[], loads=[], tariff={"price": 50}, typical_days={"method": "all", "step_minutes": 15})
GRIDS = [f"MV-{name}" for name in ("rural", "semiurb", "urban", "comm")]
GRIDS += [f"LV-{name}" for name in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")]
STEPS_A_DAY = 96


def powers_mva(feeder, table):
    """`[interval, element]`, with generation positive."""
    is_in_table = np.array(feeder.grid.injections.table) == table
    return feeder.power_mva.reshape(-1, len(is_in_table))[:, is_in_table]


@pytest.mark.parametrize("name", ["Storage_2.5_MWh", "PV (kW)", "share [%]"])
def test_a_profiles_name_is_no_unit(name):
    net = CASE.net()
    stamps = pd.date_range("2016-01-04", periods=7 * STEPS_A_DAY, freq="15min")
    shape = np.random.default_rng(0).uniform(0, 1, len(stamps))
    net["profiles"] = {"renewables": pd.DataFrame({"time": stamps.strftime("%d.%m.%Y %H:%M"), name: shape})}
    net.sgen["profile"] = name
    feeder = resolve_feeder(STUDY.replace({"network.source": net}))
    np.testing.assert_allclose(powers_mva(feeder, "sgen")[:, 0].real, 1.2 * shape)
    assert not any("mean power" in note for note in feeder.notes)


def test_a_generator_and_a_storage_keep_their_own_profiles_of_one_name():
    net = CASE.net()
    stamps = pd.date_range("2016-01-04", periods=7 * STEPS_A_DAY, freq="15min").strftime("%d.%m.%Y %H:%M")
    levels = {"renewables": 0.25, "storage": 0.5}
    net["profiles"] = {sheet: pd.DataFrame({"time": stamps, "village": level}) for sheet, level in levels.items()}
    net.sgen["profile"] = net.storage["profile"] = "village"
    feeder = resolve_feeder(STUDY.replace({"network.source": net}))
    np.testing.assert_allclose(powers_mva(feeder, "sgen").real, 0.3)
    np.testing.assert_allclose(powers_mva(feeder, "storage").real, 0.2)  # it discharges 0.4 MW in the network


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [0, 1, 2])
def test_the_powers_of_simbench_grids_are_simbenchs_own(scenario, monkeypatch):
    """On every day but the two on which the clock changes, which a study brings to 24 hours."""
    simbench = pytest.importorskip("simbench")
    read_tables_once(monkeypatch)
    sort_switches_once(monkeypatch)
    for grid in GRIDS:
        net = simbench.get_simbench_net(f"1-{grid}--{scenario}-sw")
        expected = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
        feeder = resolve_feeder(STUDY.replace({"network.source": net}))

        dates = net.profiles["load"]["time"].str[:10]
        is_plain_day = (dates.map(dates.value_counts()) == STEPS_A_DAY).to_numpy()
        our_dates = pd.to_datetime(list(feeder.days.names)).strftime("%d.%m.%Y")
        is_ours = np.repeat(our_dates.isin(dates[is_plain_day]), STEPS_A_DAY)
        assert is_ours.sum() == 364 * STEPS_A_DAY
        for (table, column), theirs in expected.items():
            sign = -1 if table in ("load", "storage") else 1
            ours_mva = powers_mva(feeder, table)
            ours = sign * (ours_mva.real if column == "p_mw" else ours_mva.imag)[is_ours]
            assert ours.shape[1] == len(net[table])
            if len(net[table]):
                assert np.abs(ours - theirs.to_numpy()[is_plain_day]).max() < 1e-12, (grid, table, column)


def read_tables_once(monkeypatch):
    """SimBench would parse the same large files again for each grid."""
    read_csv, tables = pd.read_csv, {}

    def remembered(path, **options):
        key = (str(path), repr(options))
        if key not in tables:
            tables[key] = read_csv(path, **options)
        return tables[key].copy()

    monkeypatch.setattr(pd, "read_csv", remembered)


def sort_switches_once(monkeypatch):
    """For each grid, SimBench would look through the switches of its whole scenario again."""
    from simbench.networks import extract_simbench_grids_from_csv as extraction

    between_buses, found = extraction.get_bus_bus_switch_indices_from_csv, {}

    def remembered(switches, nodes):
        key = (len(switches), len(nodes))
        if key not in found:
            found[key] = between_buses(switches, nodes)
        return found[key]

    monkeypatch.setattr(extraction, "get_bus_bus_switch_indices_from_csv", remembered)
