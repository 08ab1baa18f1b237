"""The microgrid of Alamir et al., Tables 2, 3 and 5, as arrays; the exchange limit, price and weights are assumed."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from solvers.storage.microgrid.day import Customers, DayProfiles, Generators, Microgrid, MicrogridBattery

TABLE = pd.read_csv(Path(__file__).parents[3] / "reference" / "microgrid_day.csv")
DAY = DayProfiles(
    TABLE["load_kw"].to_numpy(),
    (TABLE["pv_kw"] + TABLE["wind_kw"]).to_numpy(),
    np.ones(24),
    np.ones(24),
    TABLE.filter(like="lambda").to_numpy().T,
)
NO_CUSTOMERS = Customers(*np.empty((3, 0, 1)))


def columns(*rows):
    """The fields of `Generators` or `Customers`, from a row for each unit."""
    return np.array(rows, dtype=float).T[:, :, None]


def paper_microgrid(energy_kwh=0.0, throughput_cost=0.04, **changes):
    generators = Generators(*columns((0.06, 0.5, 0, 4, 3, 3), (0.03, 0.25, 0, 6, 5, 5), (0.04, 0.3, 0, 9, 8, 8)))
    customers = Customers(*columns((1.079, 1.32, 30), (1.378, 1.36 * 0.55, 35), (1.847, 1.64 * 0.1, 40)))
    battery = MicrogridBattery(energy_kwh / 2, 0.8 * energy_kwh, 0.2 * energy_kwh, 0.95, 0.95, throughput_cost)
    return replace(Microgrid(24, generators, customers, battery, 4, 4, 500, 0.5), **changes)


def assert_feasible(microgrid, day, schedule, slack=1e-6):
    """Step by step, with none of the product's code."""
    generators, customers, battery = microgrid.generators, microgrid.customers, microgrid.battery
    hours = 24 / microgrid.steps
    stored, paid = battery.initial_kwh, 0.0
    for t in range(microgrid.steps):
        made, shed, given, bought, spilled = (each[..., t] for each in schedule)
        assert abs(made.sum() + day.renewable_kw[t] - spilled + given + bought - day.load_kw[t] + shed.sum()) < slack
        assert (made > generators.min_kw[:, 0] - slack).all() and (made < generators.max_kw[:, 0] + slack).all()
        rise = made - schedule.generator_kw[:, max(t - 1, 0)]
        assert (rise < generators.ramp_up_kw[:, 0] + slack).all()
        assert (-rise < generators.ramp_down_kw[:, 0] + slack).all()
        assert -microgrid.max_export_kw - slack < bought < microgrid.max_import_kw + slack
        assert -slack < spilled < day.renewable_kw[t] + slack
        assert (shed > -slack).all() and shed.sum() < day.load_kw[t] + slack
        stored -= hours * (given / battery.discharge_efficiency if given > 0 else given * battery.charge_efficiency)
        assert abs(given) < battery.power_kw + slack and -slack < stored < battery.usable_kwh + slack
        paid += hours * (customers.cost_per_kw2_h[:, 0] @ shed**2 + customers.cost_per_kwh[:, 0] @ shed)
    assert stored > battery.initial_kwh - slack and paid < microgrid.budget_per_day + slack
    assert (hours * schedule.reduction_kw.sum(axis=1) < customers.daily_limit_kwh[:, 0] + slack).all()
