"""The OPF as a Pyomo model. This is the definition of the problem; the batch engine is checked against it.

Data that changes from one problem to the next is held in fixed variables and in bounds, so that one compiled model
serves many. `solvers.opf.definition.values` sets them. Numbers in brackets are the equations of docs/siting-methods.md.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from solvers.opf.definition.network import add_network
from solvers.opf.definition.storage import add_reserve, add_storage
from solvers.opf.problem.problems import Devices, Problems
from solvers.opf.problem.scheduling import Scheduling


def build_model(problems: Problems) -> pyo.ConcreteModel:
    """The model of any one of these problems. `model.at[t]` is the network in interval t."""
    model = pyo.ConcreteModel()
    model.at = pyo.Block(range(problems.intervals))
    for block in model.at.values():
        add_network(block, problems)
    if problems.scheduling:
        add_storage(model, problems.scheduling, problems.devices)
    add_objective(model, problems)
    return model


def add_objective(model: Any, problems: Problems) -> None:
    """The cost of import (14), priced controls, demand charges and wear, less reserve, and a price on any excess.

    With all other prices at 0, the model finds the least violation.
    """
    priced = [control for control in problems.controls() if control.price is not None]
    priced_units = [(control.set_point.value, unit) for control in priced for unit in control.units.tolist()]
    model.billing = pyo.ConstraintList()
    model.excess_price = pyo.Var()
    cost = 0
    for block in model.at.values():
        block.export_price, block.import_premium = pyo.Var(), pyo.Var()
        block.control_price = pyo.Var(priced_units)
        cost += block.export_price * block.import_mw + model.excess_price * block.excess
        cost += sum(block.control_price[name, unit] * block.component(name)[unit] for name, unit in priced_units)
        if problems.export_price is not None:
            block.bought_mw = pyo.Var(bounds=(0, None))
            model.billing.add(block.bought_mw >= block.import_mw)
            cost += block.import_premium * block.bought_mw
    if problems.scheduling:
        cost += _demand_charges(model, problems.scheduling)
        cost += _wear(model, problems.scheduling, problems.devices)
        cost -= add_reserve(model, problems)
    model.cost = pyo.Objective(expr=cost)


def _demand_charges(model: Any, scheduling: Scheduling) -> Any:
    """Each peak's price times its highest import."""
    peaks = range(len(scheduling.peak_intervals))
    model.peak_mw = pyo.Var(peaks, bounds=(0, None))
    model.peak_price = pyo.Var(peaks)
    for peak in peaks:
        for t in np.flatnonzero(scheduling.peak_intervals[peak]).tolist():
            model.billing.add(model.peak_mw[peak] >= model.at[t].import_mw)
    return sum(model.peak_price[peak] * model.peak_mw[peak] for peak in peaks)


def _wear(model: Any, scheduling: Scheduling, devices: Devices) -> Any:
    """The price of wear times the power that is drawn from the stores."""
    if scheduling.wear_price is None:
        return 0
    model.wear_price = pyo.Var(model.discharge.index_set())
    drawn_at_rating_mw = (devices.rating_mva / scheduling.discharge_efficiency).tolist()
    return sum(
        model.wear_price[t, device] * drawn_at_rating_mw[device] * model.discharge[t, device]
        for t, device in model.discharge
    )
