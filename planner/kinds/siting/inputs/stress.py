"""The days of a year that strain a network most."""

import numpy as np
from scipy.sparse import csr_array

from networks.grid import Grid
from networks.labels import listed
from networks.linear import Impedance, peak_strain
from planner.kinds.siting.inputs.rules import Element
from planner.kinds.siting.study import SitingStudy
from planner.series.days import Days
from planner.series.typical import Stress

_MOST_LOCAL_DAYS = 6
_NEAR_LIMIT = 0.7  # as a strain; it leaves room for the linear model's error and for a battery that charges
_SHORTFALL_WORTH_A_DAY = 0.02


def stress_of(
    study: SitingStudy,
    grid: Grid,
    elements: list[Element],
    is_load: np.ndarray,
    plants: list[tuple[int, np.ndarray]],
    year: Days,
) -> Stress:
    """The net load, and the days on which single elements come nearer their limits than on its extreme days.

    `plants` holds each added plant's bus and output. They count only at light load, since a future may lack them.
    """
    names = list(year.profiles)
    curves = np.array([*year.profiles.values(), np.ones((len(year.names), year.steps))])
    loads, others = (_power_by_profile(grid, elements, chosen, names) for chosen in (is_load, ~is_load))
    net_mw = -np.tensordot((loads + others).real.sum(axis=0), curves, 1)
    with_plants_mw = net_mw - sum(output_mw for _, output_mw in plants)
    net_mw.flat[with_plants_mw.argmin()] = with_plants_mw.min()

    factors = np.array([future.load_factors(study.horizon) for future in study.futures])
    heavy, light, impedance = factors.max() * loads + others, factors.min() * loads + others, Impedance(grid)

    def strain_on(day: int) -> np.ndarray:
        fed_mva = light @ curves[:, day]
        for bus, output_mw in plants:
            fed_mva[grid.node_of_bus[bus]] += output_mw[day]
        return peak_strain(grid, impedance, np.hstack([heavy @ curves[:, day], fed_mva]))

    strain = np.array([strain_on(day) for day in range(len(year.names))], dtype=np.float32)
    kept = [int(net_mw.max(axis=1).argmax()), int(net_mw.min(axis=1).argmin())]
    return Stress(net_mw, *_local_days(grid, strain, kept))


def _power_by_profile(grid: Grid, elements: list[Element], chosen: np.ndarray, names: list[str]) -> csr_array:
    """`[node, profile]` of the chosen injections. The last column is for those that follow no profile."""
    column_of = {name: column for column, name in enumerate([*names, None])}
    power, columns = grid.injections.power_mva.copy(), np.full((2, len(chosen)), len(names))
    for each in elements:
        power[each.row] = each.power_mva
        columns[:, each.row] = column_of[each.p_profile], column_of[each.q_profile]
    places = (np.tile(grid.injections.node, 2), columns.ravel())
    power *= chosen
    return csr_array((np.r_[power.real, 1j * power.imag], places), shape=(len(grid.node_label), len(column_of)))


def _local_days(grid: Grid, strain: np.ndarray, kept: list[int]) -> tuple[dict[int, str], list[str]]:
    """Each further day with its reason, the most strained limit first, and a note on limits that still lack theirs."""
    reasons = [
        *(f"peak on {label}" for label in grid.ends.label),
        *(f"{side} voltage at {label}" for side in ("lowest", "highest") for label in grid.node_label),
    ]
    peak = strain.max(axis=0)
    near = np.flatnonzero(peak > _NEAR_LIMIT)
    near = near[np.argsort(-peak[near], kind="stable")]
    days: dict[int, str] = {}
    while len(missed := near[peak[near] - strain[[*kept, *days]][:, near].max(axis=0) > _SHORTFALL_WORTH_A_DAY]):
        if len(days) == _MOST_LOCAL_DAYS:
            lacking = listed(list(dict.fromkeys(reasons[limit] for limit in missed)))
            return days, [f'The typical days miss the {lacking}. Confirm the winner with typical_days.method = "all".']
        days[int(strain[:, missed[0]].argmax())] = reasons[missed[0]]
    return days, []
