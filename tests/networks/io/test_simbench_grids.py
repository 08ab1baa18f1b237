"""SimBench's grids, against the reader of SimBench itself."""

import pandas as pd
import pytest

from networks.io.simbench_grids import simbench_network

simbench = pytest.importorskip("simbench")


@pytest.mark.slow
def test_a_grid_and_its_profiles_are_those_that_simbench_reads():
    code = "1-HVMV-urban-2.203-0-no_sw"  # two levels, fused buses, and a scenario without storage
    ours, theirs = simbench_network(code), simbench.get_simbench_net(code)

    assert ours.keys() == theirs.keys()
    assert ours.std_types.keys() == theirs.std_types.keys()
    for name, table in theirs.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(ours[name], table, check_exact=True, obj=name)
    assert ours.profiles.keys() == theirs.profiles.keys()
    for name, table in theirs.profiles.items():
        pd.testing.assert_frame_equal(ours.profiles[name], table, check_exact=True, obj=name)
