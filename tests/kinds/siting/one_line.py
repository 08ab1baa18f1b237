"""Studies on one nearly lossless line, whose answers follow from formulas or from a linear programme."""

import pandapower as pp

import planner

KV = 20


def rating_ka(rating_mw):
    return rating_mw / (KV * 3**0.5)


def line_network(load_mw, rating_mw=10):
    net = pp.create_empty_network()
    grid, town = pp.create_buses(net, 2, KV)
    pp.create_ext_grid(net, grid)
    pp.create_line_from_parameters(net, grid, town, 1, 1e-4, 1e-4, 0, rating_ka(rating_mw), name="L")
    pp.create_load(net, town, load_mw, name="town")
    return net


def upgrade(name, rating_mw, cost):
    return {"name": name, "lines": [0], "max_i_ka": rating_ka(rating_mw), "cost": cost, "life_years": 40}


def line_study(load_mw, sizes_mw, storage, **tables):
    battery = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "dispatch": "network"}
    study = {
        "kind": "siting",
        "network": {"source": line_network(load_mw)},
        "loads": [{"match": "*", "profile": "load"}],
        "storage": battery | storage,
        "alternatives": {"buses": [1], "sizes_mw": sizes_mw},
    }
    return planner.load(study | tables)
