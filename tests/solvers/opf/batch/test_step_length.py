"""A minimum in the corner of a load's law, against a scan of the reactive power."""

from dataclasses import replace

import numpy as np
import pytest

from networks.ports import CONSTANT_POWER
from solvers.opf.batch.flow import flow_and_import
from solvers.opf.price_driven import PriceDriven
from tests.solvers.opf.random_problems import case_on
from tests.solvers.opf.regulated import section_and_load
from tests.solvers.opf.unbalanced import unbalanced_grid

INTERVALS, RATING_MVA = 16, 1.0


@pytest.mark.parametrize("seed", range(3))
def test_the_unconstrained_solve_ends_in_the_corner(seed):
    """Each load is an impedance above 1.005 pu, so raising its voltage saves losses only up to there."""
    generator = np.random.default_rng(seed)
    grid = unbalanced_grid(generator, 5)
    law = CONSTANT_POWER.as_impedance_outside(0.7, 1.005)
    ports = replace(grid.ports, law=(law, law.at_nominal(np.sqrt(3))) * 4)
    loads = replace(grid.injections, power_mva=-np.abs(grid.injections.power_mva) * (0.8 + 0.6j))
    section, load_mva = section_and_load(replace(grid, ports=ports, injections=loads))
    case, _ = case_on((section, load_mva, 0.2), generator, INTERVALS, load_range=(0.2, 0.8))
    no_plants = replace(case.plants, reactive=np.zeros_like(case.plants.reactive))
    case = replace(case, plants=no_plants, plant_mw=0 * case.plant_mw)
    site = section.connection_count - 1
    engine = PriceDriven(case, np.zeros((case.years, INTERVALS)), "batch")
    found = engine.unconstrained.solve([((site, RATING_MVA),)])
    assert np.isfinite(found.excess).all()

    lowest_mvar, highest_mvar = np.full(INTERVALS, -RATING_MVA), np.full(INTERVALS, RATING_MVA)
    given_mva = case.injection_mva(np.array(case.years - 1), engine.interval_of_slot)
    for _ in range(8):
        q_mvar = np.linspace(lowest_mvar, highest_mvar, 21)
        fed_mva = np.tile(given_mva, (len(q_mvar), 1, 1)).astype(complex)
        section.feed(fed_mva, np.array([site]), 1j * q_mvar[..., None])
        voltage_pu, import_mw = flow_and_import(section, fed_mva)
        best, every = import_mw.argmin(axis=0), np.arange(INTERVALS)
        lowest_mvar, highest_mvar = (q_mvar[np.clip(best + side, 0, 20), every] for side in (-1, 1))
    np.testing.assert_allclose(found.import_mw[0, -1], import_mw.min(axis=0), atol=2e-6)
    load_pu = np.abs(voltage_pu[best, every] @ section.incidence.T)[:, len(section.nodes) :] / ([1, np.sqrt(3)] * 4)
    assert (np.abs(load_pu - 1.005) < 3e-6).any(), "no minimum lies in a corner"
