"""What the network's losses add to the lower bounds of one year in one network state.

Losses are taken to be convex in the powers that are fed in, so they lie above their tangent at one power flow:

    losses >= losses with every device at rest + sum over devices of (dlosses/dp * p + dlosses/dq * q)

Each device then gains what it can along that tangent. Intervals with a negative price are left out, as the bounds
of `lower_bounds.py` let the network lose much there.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from networks.sections import Section
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.plans.lower_bounds import bounding_price
from solvers.opf.batch.flow import flow_and_import
from solvers.opf.problem.case import Case
from solvers.opf.problem.perspective import Perspective
from solvers.opf.problem.problems import reactive_room_mvar
from solvers.opf.problem.reduction import mva_per_mw

# These two keep rounding from lifting a bound above the cost.
_SHARE_COUNTED, _NOISE_MW = 0.999, 1e-6
_SENSITIVITY_TOLERANCE = 1e-7
_MOST_SWEEPS = 50


class LossBound(NamedTuple):
    """A placement's losses cost at least `without_batteries` less its MW times `saved_per_mw`. Both are for a year."""

    without_batteries: float
    saved_per_mw: np.ndarray  # [node that was asked for, duration]


def has_convex_losses(case: Case) -> bool:
    """Whether the losses are paid for, and nothing but the devices' powers changes them."""
    section = case.section
    has_local_controls = section.relays or len(section.held_nodes) or len(section.ports.node) or section.source
    return not has_local_controls and case.accounting.perspective is not Perspective.BATTERY_OWNER


def loss_bound(
    conditions: Conditions, case: Case, nodes: list[int], durations_h: np.ndarray, slack_mw: float
) -> LossBound | None:
    """For a case of one year, and batteries at these nodes. None if some interval has no power flow.

    `slack_mw` is what `lower_bounds` has allowed for no-load losses. The power flow makes that needless.
    """
    section, prices, intervals = case.section, case.prices, np.arange(len(case.prices.hours))
    fed_mva = case.injection_mva(np.array(0), intervals).astype(complex)
    section.feed(fed_mva, case.plants.node, case.plant_mw)
    voltage_pu, import_mw = flow_and_import(section, fed_mva)
    sensitivity = loss_sensitivity(section, fed_mva, voltage_pu) if np.isfinite(import_mw).all() else None
    if sensitivity is None:
        return None
    price = np.maximum(bounding_price(conditions), 0) * prices.energy_factor[0]
    losses_mw = import_mw + fed_mva.real.sum(axis=1) + slack_mw
    an_hour = price * (_SHARE_COUNTED * losses_mw - _NOISE_MW) - _saved_by_other_devices(case, price, sensitivity)

    own_nodes = [node for node, _ in case.placed(tuple((node, 0.0) for node in nodes))]
    cost_per_mva = (price * prices.hours)[:, None] * sensitivity[:, own_nodes]
    saved = [_saved_by_battery(conditions, cost_per_mva, duration_h) for duration_h in durations_h]
    return LossBound(float(an_hour @ prices.hours), np.column_stack(saved))


def loss_sensitivity(section: Section, fed_mva: np.ndarray, voltage_pu: np.ndarray) -> np.ndarray | None:
    """`dlosses/dp + j dlosses/dq`, `[interval, node]`, at power flows that are solved. None if it does not converge.

    It is 1 more than the gradient of the import, by the adjoint M of `solvers.opf.batch.flow`:

        M = Zᵀ (Y[slack, free]ᵀ conj(V[slack]) - conj(K M)),  with K = conj(S / V²)
    """
    free = section.free_count
    transposed = splu(section.admittance[:free, :free].T.tocsc())
    from_slacks = (section.admittance[free:, :free].T @ np.conj(section.no_load_voltage_pu[free:]))[:, None]
    voltage_pu = voltage_pu[:, :free].T
    conjugate_coupling = fed_mva[:, :free].T / voltage_pu**2
    adjoint = -np.conj(voltage_pu)  # as without losses
    for _ in range(_MOST_SWEEPS):
        before, adjoint = adjoint, transposed.solve(from_slacks - conjugate_coupling * np.conj(adjoint))
        if np.abs(adjoint - before).max() < _SENSITIVITY_TOLERANCE:
            at_slacks = len(section.nodes) - free
            return np.pad((1 + adjoint / np.conj(voltage_pu)).T, ((0, 0), (0, at_slacks)))
    return None


def _saved_by_battery(conditions: Conditions, cost_per_mva: np.ndarray, duration_h: float) -> np.ndarray:
    """The most that a MW at each node saves, `[node]`, where feeding in costs `cost_per_mva[interval, node]`.

    It has its converter's rating in every interval. Apart from that, it spends each day's energy in the best interval.
    """
    storage, steps = conditions.storage, conditions.today.steps_per_day
    usable_h, step_h = duration_h * storage.depth_of_discharge, 24 / steps
    drawn_h = usable_h * storage.daily_cycles
    discharged_h, charged_h = drawn_h * storage.discharge_efficiency, (drawn_h + usable_h) / storage.charge_efficiency
    by_day = cost_per_mva.real.reshape(-1, steps, cost_per_mva.shape[1]) / step_h
    by_energy = discharged_h * (-by_day).max(axis=1, initial=0) + charged_h * by_day.max(axis=1, initial=0)
    by_reactive_power = np.abs(cost_per_mva.imag).sum(axis=0)
    return np.minimum(by_energy.sum(axis=0) + by_reactive_power, np.abs(cost_per_mva).sum(axis=0))


def _saved_by_other_devices(case: Case, price: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """`[interval]`: the most that plants and contracts save in an hour, beyond what `lower_bounds` allows them.

    Curtailing saves nothing at a positive price, since it costs more energy than it spares in losses.
    """
    plants = case.plants
    most_mvar = np.where(plants.curtailable, plants.rating_mva, reactive_room_mvar(plants.rating_mva, case.plant_mw))
    saved = price * (np.abs(sensitivity[:, plants.node].imag) * most_mvar * plants.reactive).sum(axis=1)
    if loads := case.reducible:
        most_mva = loads.available_mva(np.zeros(len(price), dtype=int), np.arange(len(price)))
        in_losses = price[:, None] * np.abs(sensitivity[:, loads.connection] * mva_per_mw(most_mva))
        margin = price[:, None] - loads.price_per_mwh
        saved += ((np.maximum(margin + in_losses, 0) - np.maximum(margin, 0)) * most_mva.real.clip(0)).sum(axis=1)
    return saved
