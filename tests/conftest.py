"""What spares all tests from doing the same work again."""

import copy
import gc
import os
from functools import cache

import pandapower.networks
import pytest

# A test process holds every library at once. By default Python would scan them for garbage after 700 new objects.
gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def common_networks_are_built_once():
    """Hundreds of tests open these two. A copy is as good as a new one, and twenty times as quick."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("create_cigre_network_mv", "case33bw"):
            patch.setattr(pandapower.networks, name, _giving_copies(getattr(pandapower.networks, name)))
        yield


@pytest.fixture(scope="session", autouse=True)
def each_large_kernel_is_compiled_by_one_process():
    """The first process soon needs the constrained solve. Meanwhile the second puts the quick solve into the cache."""
    if os.environ.get("PYTEST_XDIST_WORKER") == "gw1":
        import numpy as np

        from solvers.opf.batch.quick.solve import solve_quickly
        from tests.solvers.opf.random_problems import one_battery

        solve_quickly(one_battery(np.ones((1, 4)), load_mw=1, steps=4))


def _giving_copies(create):
    original = cache(create)
    return lambda *arguments, **options: copy.deepcopy(original(*arguments, **options))
