"""The microgrid of Alamir et al., Tables 2, 3 and 5, as arrays; the exchange limit, price and weights are assumed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from solvers.storage.microgrid.day import Customers, Day, Generators, Plant, Store

TABLE = pd.read_csv(Path(__file__).parents[2] / "reference" / "microgrid_day.csv")
DAY = Day(
    TABLE["load_kw"].to_numpy(),
    (TABLE["pv_kw"] + TABLE["wind_kw"]).to_numpy(),
    np.ones(24),
    np.ones(24),
    TABLE.filter(like="lambda").to_numpy().T,
)


def columns(*rows):
    return np.array(rows, dtype=float).T[:, :, None]


def plant(energy_kwh=0.0, throughput_cost=0.04, **changes):
    generators = Generators(*columns((0.06, 0.5, 0, 4, 3, 3), (0.03, 0.25, 0, 6, 5, 5), (0.04, 0.3, 0, 9, 8, 8)))
    customers = Customers(*columns((1.079, 1.32, 30), (1.378, 1.36 * 0.55, 35), (1.847, 1.64 * 0.1, 40)))
    store = Store(energy_kwh / 2, 0.8 * energy_kwh, 0.2 * energy_kwh, 0.95, 0.95, throughput_cost)
    return replace(Plant(24, generators, customers, store, 4, 4, 500, 0.5), **changes)


def assert_feasible(plant, day, schedule, slack=1e-6):
    """Step by step, with none of the product's code."""
    generators, customers, store, hours = plant.generators, plant.customers, plant.store, 24 / plant.steps
    stored, paid = store.initial_kwh, 0.0
    for t in range(plant.steps):
        made, shed, given, bought, spilled = (each[..., t] for each in schedule)
        assert abs(made.sum() + day.renewable_kw[t] - spilled + given + bought - day.load_kw[t] + shed.sum()) < slack
        assert (made > generators.min_kw[:, 0] - slack).all() and (made < generators.max_kw[:, 0] + slack).all()
        rise = made - schedule.generator_kw[:, max(t - 1, 0)]
        assert (rise < generators.ramp_up_kw[:, 0] + slack).all() and (
            -rise < generators.ramp_down_kw[:, 0] + slack
        ).all()
        assert -plant.max_export_kw - slack < bought < plant.max_import_kw + slack
        assert -slack < spilled < day.renewable_kw[t] + slack
        assert (shed > -slack).all() and shed.sum() < day.load_kw[t] + slack
        stored -= hours * (given / store.discharge_efficiency if given > 0 else given * store.charge_efficiency)
        assert abs(given) < store.power_kw + slack and -slack < stored < store.usable_kwh + slack
        paid += hours * (customers.quadratic[:, 0] @ shed**2 + customers.linear[:, 0] @ shed)
    assert stored > store.initial_kwh - slack and paid < plant.budget + slack
    assert (hours * schedule.reduction_kw.sum(axis=1) < customers.daily_limit_kwh[:, 0] + slack).all()
