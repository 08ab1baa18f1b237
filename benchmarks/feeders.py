"""Feeders of several sizes, radial and meshed, and a seeded case on each."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from networks.convert import grid_from_pandapower
from networks.sections import split
from solvers.opf.problem.case import Case, Placement, Prices
from solvers.opf.problem.problems import Devices

STEPS, DAYS, YEARS = 24, 2, 20


def synthetic(buses: int, meshed: bool) -> Any:
    """Ten branching 20 kV cable feeders on one transformer; meshed, one bus in fifty has a tie to a near one."""
    generator, net = np.random.default_rng(0), pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_buses(net, buses - 1, 20)
    pp.create_ext_grid(net, high, 1.02)
    pp.create_transformer(net, high, low[0], "40 MVA 110/20 kV")
    child = np.arange(1, buses - 1)
    parent = np.maximum(child - 10 * generator.integers(1, 4, len(child)), 0)
    if meshed:
        ties = generator.choice(child[20:], buses // 50, replace=False)
        child, parent = np.r_[child, ties], np.r_[parent, ties - 1]
    pp.create_lines(net, low[parent], low[child], 150 / buses, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_loads(net, low[1:], 25 / buses, 8 / buses)
    return net


def _shipped(build: Callable[[], Any], meshed: bool) -> Any:
    net = build()
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    net.line = net.line.drop(columns="max_loading_percent", errors="ignore").assign(
        max_i_ka=net.line["max_i_ka"].clip(upper=1)
    )
    if meshed:
        net.switch["closed"], net.line["in_service"] = True, True
    return net


FEEDERS: dict[str, Callable[[bool], Any]] = {
    "Cigré": partial(_shipped, pn.create_cigre_network_mv),
    "case33bw": partial(_shipped, pn.case33bw),
    "mv_oberrhein": partial(_shipped, pn.mv_oberrhein),
    "synthetic 1,000": partial(synthetic, 1000),
    "synthetic 4,000": partial(synthetic, 4000),
}


def case_on(
    net: Any, max_vm_pu: float, days: int = DAYS, years: int = YEARS
) -> tuple[Case, list[Placement], np.ndarray, np.ndarray]:
    """The whole network with two plants; placements of three batteries; their schedule; and the bus at each node."""
    generator, intervals = np.random.default_rng(1), days * STEPS
    grid = grid_from_pandapower(net, min_vm_pu=0.8, max_vm_pu=max_vm_pu, max_loading_percent=200)
    (section,) = split(grid, whole=True)
    bus_of_node = np.full(len(section.nodes), -1)
    bus_of_node[section.local(np.array(list(grid.node_of_bus.values())))] = list(grid.node_of_bus)
    load = np.zeros(len(section.nodes), dtype=complex)
    np.add.at(load, section.local(grid.injections.node), grid.injections.power_mva)
    loaded, size_mw = np.flatnonzero(load), min(-0.15 * load.real.sum(), 1.5)
    scale = generator.uniform(0.25, 0.75, (intervals, 1)) * generator.uniform(0.9, 1.1, (intervals, len(load)))
    yes, no = np.ones(2, dtype=bool), np.zeros(2, dtype=bool)
    case = Case(
        section=section,
        steps_per_day=STEPS,
        load_mva=load * scale,
        other_mva=np.zeros(scale.shape, dtype=complex),
        load_factor=1.01 ** np.arange(years),
        plants=Devices(generator.choice(loaded, 2, replace=False), np.full(2, size_mw), yes, no, no),
        plant_mw=generator.uniform(0, 0.6, (intervals, 2)) * size_mw,
        curtailment_price=np.zeros(2),
        prices=Prices(
            np.ones(intervals),
            np.ones(intervals),
            None,
            np.ones(years),
            np.zeros((years, 0)),
            np.zeros((0, intervals), dtype=bool),
        ),
        max_import_mw=np.inf,
    )
    free = np.setdiff1d(loaded, case.plants.node)
    placements = [
        tuple((int(node), float(size_mw)) for node in generator.choice(free, 3, replace=False)) for _ in range(60)
    ]
    schedule = np.tile(generator.uniform(-0.9, 0.9, intervals), (years, 1))
    return case, placements, schedule, bus_of_node
