"""The bounds on stored energy, as both engines impose them. Energies are in hours: MWh for each MW of rating."""

from typing import NamedTuple

import numpy as np

from solvers.opf.problem.scheduling import SPARE_H, Ends, Scheduling


class StoreBounds(NamedTuple):
    """Each is `[problem, step, edge, battery]`, where edge 0 is the start of a step and edge 1 its end."""

    least_h: np.ndarray
    most_h: np.ndarray
    shortfall_h: np.ndarray  # by how much the floor and the ceiling that were asked for cannot be kept


def store_bounds(scheduling: Scheduling) -> StoreBounds:
    """The floor and the ceiling, moved where no battery could keep them, so that the engines always find a schedule.

    A floor cannot be kept above the usable energy, or too soon before or after a ceiling or a given end for the battery
    to get there at its rating. `solvers.opf.engine.solve_days` calls a problem with such a shortfall infeasible.
    """
    usable_h = scheduling.usable_h[:, None, None]
    if scheduling.least_stored_h is None and scheduling.most_stored_h is None:
        nothing_h = np.zeros((len(usable_h), scheduling.steps, 2, usable_h.shape[-1]))
        return StoreBounds(nothing_h, nothing_h + usable_h, nothing_h)

    floor_h = np.maximum(_levels(scheduling, scheduling.least_stored_h, absent=0.0), 0)
    ceiling_h = np.minimum(_levels(scheduling, scheduling.most_stored_h, absent=np.inf), usable_h)
    lowest_h, highest_h = np.zeros(floor_h.shape), np.full(floor_h.shape, np.inf)
    if scheduling.ends is Ends.GIVEN:
        start_h, end_h = scheduling.given_ends_h()
        lowest_h[:, 0, 0] = highest_h[:, 0, 0] = start_h
        lowest_h[:, 0, -1] = highest_h[:, 0, -1] = end_h
    charged_h = scheduling.step_h * scheduling.charge_efficiency
    drawn_h = scheduling.step_h / scheduling.discharge_efficiency
    is_cyclic = scheduling.cycle_steps is not None
    lowest_h = -_within_reach(-lowest_h, drawn_h, charged_h, is_cyclic)
    most_h = np.minimum(np.maximum(ceiling_h, lowest_h + SPARE_H), usable_h)
    highest_h = _within_reach(np.minimum(highest_h, most_h), charged_h, drawn_h, is_cyclic)
    least_h = np.maximum(np.minimum(floor_h, highest_h - SPARE_H), 0)
    shortfall_h = np.maximum(np.maximum(floor_h - highest_h, lowest_h - ceiling_h), 0)
    return StoreBounds(_by_edge(least_h), _by_edge(most_h), _by_edge(shortfall_h))


def _levels(scheduling: Scheduling, at_starts_h: np.ndarray | None, absent: float) -> np.ndarray:
    """A bound at each level of each run of continuous stored energy, `[problem, run, step + 1, battery]`."""
    problems, batteries = scheduling.usable_h.shape
    length = scheduling.cycle_steps or scheduling.steps
    levels_h = np.full((problems, scheduling.steps // length, length + 1, batteries), absent)
    if at_starts_h is None:
        return levels_h
    levels_h[:, :, :-1] = at_starts_h[:, : scheduling.steps].reshape(levels_h[:, :, :-1].shape)
    if scheduling.cycle_steps:
        levels_h[:, :, -1] = levels_h[:, :, 0]
    elif at_starts_h.shape[1] > scheduling.steps:
        levels_h[:, 0, -1] = at_starts_h[:, -1]
    return levels_h


def _by_edge(levels_h: np.ndarray) -> np.ndarray:
    problems, runs, levels, batteries = levels_h.shape
    edges_h = np.stack([levels_h[:, :, :-1], levels_h[:, :, 1:]], axis=3)
    return edges_h.reshape(problems, runs * (levels - 1), 2, batteries)


def _within_reach(most_h: np.ndarray, rise_h: float, fall_h: float, is_cyclic: bool) -> np.ndarray:
    """The highest course under `most_h`, `[..., level, battery]`, that rises and falls by at most so much a step."""
    steps = most_h.shape[-2] - 1
    if is_cyclic:  # the turns before and after bear on this one
        most_h = np.concatenate([most_h[..., :-1, :], most_h, most_h[..., 1:, :]], axis=-2)
    step = np.arange(most_h.shape[-2])[:, None]
    from_earlier_h = np.minimum.accumulate(most_h - rise_h * step, axis=-2) + rise_h * step
    towards_later_h = np.flip(np.minimum.accumulate(np.flip(most_h + fall_h * step, -2), axis=-2), -2) - fall_h * step
    highest_h = np.minimum(from_earlier_h, towards_later_h)
    return highest_h[..., steps : 2 * steps + 1, :] if is_cyclic else highest_h
