"""With no controls, a power flow on our arrays is pandapower's. This also guards our use of its private parts."""

import numpy as np
import pandas as pd
import pytest

from networks.convert import grid_from_pandapower
from networks.replay import net_with_injections
from tests.networks.flow import import_of, runpp, solve
from tests.validation.cases import all_cases


def assert_same_state(grid, power_mva, net, tolerance):
    voltage, import_mw = solve(grid, power_mva)
    assert import_mw == pytest.approx(import_of(net), abs=tolerance)
    buses = net.res_bus.dropna(subset="vm_pu")
    assert set(buses.index) == set(grid.node_of_bus)
    theirs = buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degree"]))
    assert np.abs(voltage[[grid.node_of_bus[bus] for bus in buses.index]] - theirs).max() < tolerance
    ends = grid.ends
    flow = abs(ends.admittance @ voltage) * np.where(ends.limits_power, abs(voltage[ends.node]), 1)
    ours = pd.Series(100 * flow / ends.rating_mva).groupby([list(ends.table), ends.index]).max() if len(flow) else {}
    for table in ("line", "trafo", "trafo3w"):
        for index, loading in net[f"res_{table}"]["loading_percent"].fillna(0).items():
            if table != "line" or net.line.loc[index, "max_i_ka"] != 99999:
                assert ours.get((table, index), 0) == pytest.approx(loading, abs=tolerance)


@pytest.mark.parametrize("case", all_cases())
def test_matches_runpp_as_saved_and_at_other_powers(case):
    net = case.net()
    grid = grid_from_pandapower(net)
    assert_same_state(grid, None, runpp(case.reference_net()), case.tolerance)

    injections = grid.injections
    power = injections.power_mva * np.random.default_rng(0).uniform(0.2, 1.1, len(injections.node))
    replayed = net_with_injections(net, injections.table, injections.index, power)
    assert_same_state(grid, power, runpp(replayed), case.tolerance)
