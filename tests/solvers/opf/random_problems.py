"""Seeded OPFs on radial and meshed feeders, from idle to far beyond their limits."""

from functools import cache

import numpy as np
import pandapower.networks as pn

from networks.convert import grid_from_pandapower
from networks.sections import split
from solvers.opf.problem.case import Case, Prices
from solvers.opf.problem.problems import Devices


def _meshed_cigre():
    net = pn.create_cigre_network_mv()
    net.switch["closed"] = True
    return net


def _case33(meshed):
    net = pn.case33bw()
    net.line["max_i_ka"] = 0.2
    net.line["in_service"] |= meshed
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    return net


# The network, its voltage band, and the size of a large battery in MW.
FEEDERS = {
    "cigre": (pn.create_cigre_network_mv, (0.97, 1.03), 3.0),
    "cigre_meshed": (_meshed_cigre, (0.985, 1.03), 4.0),
    "case33": (lambda: _case33(False), (0.955, 1.01), 1.2),
    "case33_meshed": (lambda: _case33(True), (0.975, 1.003), 1.5),
}


@cache
def feeder(name, wider_pu):
    """The whole feeder as one section, and its loads by node."""
    build, (low, high), size_mw = FEEDERS[name]
    grid = grid_from_pandapower(build(), min_vm_pu=low - wider_pu, max_vm_pu=high + wider_pu, max_loading_percent=100)
    (section,) = split(grid, whole=True)
    load = np.zeros(len(section.nodes), dtype=complex)
    np.add.at(load, section.local(grid.injections.node), grid.injections.power_mva)
    return section, load, size_mw


def random_case(
    name, generator, intervals, years=1, curtailable=False, lowest_price=20.0, load_range=(0.1, 0.95), wider_pu=0.0
):
    """A one-day case with up to two plants, and a placement of one to three batteries."""
    section, load, size_mw = feeder(name, wider_pu)
    plants, units = generator.integers(curtailable, 3), generator.integers(1, 4)
    rating = generator.uniform(0.3, 1.5, plants) * size_mw
    scale = generator.uniform(*load_range, (intervals, 1)) * generator.uniform(0.85, 1.15, (intervals, len(load)))
    case = Case(
        section=section,
        steps_per_day=intervals,
        load_mva=load * scale,
        other_mva=np.zeros(scale.shape, dtype=complex),
        load_factor=1.01 ** np.arange(years),
        plants=Devices(
            node=generator.integers(section.free_count, size=plants),
            rating_mva=rating,
            reactive=np.ones(plants, dtype=bool),
            curtailable=np.full(plants, curtailable),
            scheduled=np.zeros(plants, dtype=bool),
        ),
        plant_mw=np.clip(generator.uniform(-0.3, 1.05, (intervals, plants)), 0, 1) * rating,
        curtailment_price=np.full(plants, 40.0 * curtailable),
        prices=Prices(
            hours=np.full(intervals, 365 * 24 / intervals),
            energy=generator.uniform(lowest_price, 150, intervals),
            export=None,
            energy_factor=np.ones(years),
            peak=np.zeros((years, 0)),
            peak_intervals=np.zeros((0, intervals), dtype=bool),
        ),
        max_import_mw=np.inf,
    )
    nodes = generator.choice(section.free_count, units, replace=False).tolist()
    return case, tuple(zip(nodes, (generator.uniform(0.1, 1, units) * size_mw).tolist(), strict=True))


def random_schedule(generator, case):
    """Any power in any interval, now and then exactly idle or at the rating."""
    shape = (len(case.load_factor), case.steps_per_day)
    return np.clip(generator.uniform(-1.1, 1.1, shape), -1, 1) * (generator.random(shape) < 0.8)
