"""The numbers of each problem, scaled for the subproblem of the constrained solve."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.shape import Patch
from solvers.opf.problem.controls import Control, SetPoint
from solvers.opf.problem.problems import Problems
from solvers.opf.problem.scheduling import SPARE_H, Ends, Scheduling
from solvers.opf.problem.store import StoreBounds, store_bounds

Patches = dict[IntEnum, np.ndarray]  # each is `[problem, ...]`, with the axes that `Patch` gives

_REACTIVE_WORTH = 0.1  # of a converter's rating, where only its reactive power is set: that moves only the losses
_LEAST_PRICE = 1e-9  # of the largest; keeps a variable that only a price holds down from drifting
_SHUT = 1e-9  # the share of its rating that a battery may run against its direction, so that the row has an inside
_SHUT_WITH_RESERVE = 1e-7  # more rows meet there, and in the narrower gap the solver can stall


class CostScale(NamedTuple):
    """Both are `[problem, 1]`."""

    largest_price: np.ndarray
    factor: np.ndarray  # multiplies all costs, so that the controls' whole range is worth about 1


def cost_scale(problems: Problems, controls: list[Control], rating_mva: np.ndarray) -> CostScale:
    """The scale of each problem's costs. `rating_mva` is `[problem, device]`, or one row for all."""
    prices = [problems.price, problems.lowest_price]
    prices += [control.price for control in controls if control.price is not None]
    if scheduling := problems.scheduling:
        prices.append(scheduling.peak_price.sum(axis=1) / scheduling.steps)
        if scheduling.reserve:
            prices.append(scheduling.reserve.price)
        if scheduling.wear_price is not None:
            prices.append(scheduling.wear_price)
    largest = np.max([np.abs(each).reshape(len(problems), -1).max(axis=1, initial=0) for each in prices], axis=0)
    largest_price = np.where(largest > 0, largest, 1.0)[:, None]
    reach_mw = (rating_mva * np.where(problems.devices.active, 1, _REACTIVE_WORTH)).sum(axis=1, keepdims=True)
    reach_mw = reach_mw + problems.reducible_mw[:, None]
    return CostScale(largest_price, 1 / (largest_price * np.where(reach_mw > 0, reach_mw, 1.0)))


def patches_for(problems: Problems, controls: list[Control], rating_mva: np.ndarray, scale: CostScale) -> Patches:
    """The values of every `Patch` that the problems' program can hold."""
    patches = _control_patches(problems, controls, rating_mva, scale)
    if problems.export_price is not None:
        premium = problems.price - problems.export_price
        patches[Patch.IMPORT_PREMIUM] = (premium + _LEAST_PRICE * scale.largest_price) * scale.factor
    if np.isfinite(problems.max_import_mw):
        patches[Patch.MINUS_IMPORT_LIMIT] = np.full(problems.price.shape, -problems.max_import_mw)
    if scheduling := problems.scheduling:
        bounds = store_bounds(scheduling)
        patches |= _energy_patches(scheduling, bounds)
        shut = _SHUT_WITH_RESERVE if scheduling.reserve else _SHUT
        patches |= _direction_patches(scheduling.direction[:, scheduling.on_steps], shut)
        if scheduling.reserve:
            patches |= _reserve_patches(scheduling, bounds, rating_mva[:, problems.devices.scheduled] * scale.factor)
        patches[Patch.PEAK_PRICE] = (scheduling.peak_price + _LEAST_PRICE * scale.largest_price) * scale.factor
        if scheduling.wear_price is not None:
            drawn_at_rating_mw = rating_mva[:, None, problems.devices.scheduled] / scheduling.discharge_efficiency
            wear_price = scheduling.wear_price[:, scheduling.on_steps]
            patches[Patch.WEAR_COST] = wear_price * drawn_at_rating_mw * scale.factor[..., None]
    return patches


def _control_patches(problems: Problems, controls: list[Control], rating_mva: np.ndarray, scale: CostScale) -> Patches:
    costs, offsets, weights = [], [], []
    for control in controls:
        if control.price is not None:
            costs.append(control.price * control.scale_mva * scale.factor[..., None])
        if control.set_point is SetPoint.P_MW:
            on_circle = problems.devices.on_circle[control.units]
            converters = control.units[on_circle]
            offsets.append(problems.p_mw[..., converters] / rating_mva[:, None, converters])
            weights.append(control.scale_mva[..., on_circle] / rating_mva[:, None, converters])
    parts = {Patch.CONTROL_COST: costs, Patch.CIRCLE_OFFSET: offsets, Patch.CIRCLE_WEIGHT: weights}
    return {patch: np.concatenate(each, axis=2) for patch, each in parts.items() if each}


def _energy_patches(scheduling: Scheduling, bounds: StoreBounds) -> Patches:
    patches: Patches = {
        Patch.FLOOR: _of_variable_levels(bounds.least_h, scheduling.ends),
        Patch.MINUS_CAPACITY: -_of_variable_levels(bounds.most_h, scheduling.ends),
        Patch.MINUS_DAILY_ENERGY: np.repeat(-scheduling.daily_limit_h[:, None], scheduling.days, axis=1),
    }
    if scheduling.ends is Ends.GIVEN:
        start_h, end_h = scheduling.given_ends_h()
        patches[Patch.GIVEN_ENERGY] = np.stack([-start_h, end_h], axis=1) if scheduling.steps > 1 else end_h - start_h
        if scheduling.days == 1:
            patches[Patch.MINUS_DAILY_ENERGY] -= SPARE_H  # lets a single day go from full to empty
    return patches


def _of_variable_levels(bound_h: np.ndarray, ends: Ends) -> np.ndarray:
    """From `[problem, step, edge, battery]` to `[problem, stored level that is a variable, battery]`."""
    at_start_h, after_steps_h = bound_h[:, :1, 0], bound_h[:, :, 1]
    if ends is Ends.FREE:
        return np.hstack([at_start_h, after_steps_h])
    return after_steps_h[:, :-1] if ends is Ends.GIVEN else after_steps_h


def _reserve_patches(scheduling: Scheduling, bounds: StoreBounds, worth: np.ndarray) -> Patches:
    """`worth`, `[problem, battery]`, is the scaled cost of the battery's rating at a price of 1."""
    assert scheduling.reserve is not None
    given_h = np.zeros(bounds.least_h.shape)  # a level that is given is no variable, so it joins the row's constant
    if scheduling.ends is Ends.GIVEN:
        given_h[:, 0, 0], given_h[:, -1, 1] = scheduling.given_ends_h()
    return {
        Patch.RESERVE_COST: -scheduling.reserve.price[:, scheduling.on_steps, None] * worth[:, None, :, None],
        Patch.RESERVE_FLOOR: bounds.least_h - given_h - SPARE_H,
        Patch.MINUS_RESERVE_CEILING: given_h - bounds.most_h - SPARE_H,
    }


def _direction_patches(direction: np.ndarray, shut: float) -> Patches:
    """One row does for all three directions, with `charge = discharge - net`.

    either:          2 discharge - net <= 1,  which is charge + discharge <= 1
    only discharge:    discharge - net <= 0
    only charge:       discharge       <= 0
    """
    either, only_charge = direction == 0, direction < 0
    return {
        Patch.DIRECTION_DISCHARGE: np.where(either, 2.0, 1.0),
        Patch.DIRECTION_NET: np.where(only_charge, 0.0, -1.0),
        Patch.DIRECTION_CONSTANT: np.where(either, -1.0, -shut),
    }
