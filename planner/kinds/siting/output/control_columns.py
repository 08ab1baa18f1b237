"""What the network's local controls add to a result: columns of `operation`, the table `curves`, and days' months."""

from typing import Any

import numpy as np
import pandas as pd

from networks.relay_settings import position_column
from networks.sections import Section
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.curve_powers import curve_mvar
from planner.kinds.siting.output.detail import Detail
from planner.kinds.siting.output.reserve import at_full_activation
from solvers.opf.problem.reserve import sides_of

_CURVE_COLUMNS = ["name", "vm_pu", "q_share", "p_share", "cos_phi"]


def position_columns(section: Section, position: np.ndarray) -> dict[str, np.ndarray]:
    """Each element's own tap position or step, `[...]`, for the positions of a section's relays, `[..., relay]`."""
    return {
        position_column(table, index): relay.setting[position[..., number], element]
        for number, relay in enumerate(section.relays)
        for element, (table, index) in enumerate(zip(relay.table, relay.index.tolist(), strict=True))
    }


def curve_columns(
    inputs: SitingInputs, section: int, future: int, when: tuple[int, np.ndarray], voltage_pu: np.ndarray
) -> dict[str, np.ndarray]:
    """The reactive power of a section's plants with a curve, in a year and some of its intervals.

    `voltage_pu` is `[interval, node]`.
    """
    year, intervals = when
    columns = {}
    for plant in inputs.plants(section, future):
        if plant.curve:
            vm_pu = np.abs(voltage_pu[:, inputs.network.node_of(plant.bus)])
            factor = inputs.forecast(plant.forecast, future)[year]
            columns[f"q_mvar:{plant.name}"] = factor * curve_mvar(plant, intervals, vm_pu)
    return columns


def control_columns(detail: Detail, year: np.ndarray, interval: np.ndarray) -> dict[str, np.ndarray]:
    """For each pair of a year and an interval. A position is NaN in the years before its relay is built.

    Curves also act when reserve is activated, which gives the columns that start with `up_` or `down_`.
    """
    columns = _state_columns(detail, year, interval)
    if detail.units and any(each.curve for each in detail.inputs.feeder.converters):
        for side in sides_of(detail.prices.products):
            activated = _state_columns(at_full_activation(detail, side), year, interval)
            columns |= {
                f"{side.name.lower()}_{name}": activated[name] for name in activated if name.startswith("q_mvar")
            }
    return columns


def _state_columns(detail: Detail, year: np.ndarray, interval: np.ndarray) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for number, section in enumerate(detail.sections):
        has_curves = any(plant.curve for plant in detail.inputs.plants(number, detail.future))
        for own_year in np.unique(year).tolist():
            state = section.case(own_year).section
            if not (state.relays or has_curves):
                continue
            rows = np.flatnonzero(year == own_year)
            found = position_columns(state, section.positions(own_year, interval[rows]))
            if has_curves:
                voltage_pu = section.voltage_pu(own_year, interval[rows])
                inputs = detail.inputs.in_state(section.assets.in_service(own_year))
                found |= curve_columns(inputs, number, detail.future, (own_year, interval[rows]), voltage_pu)
            for name, values in found.items():
                columns.setdefault(name, np.full(len(year), np.nan))[rows] = values
    return columns


def curve_tables(inputs: SitingInputs) -> dict[str, pd.DataFrame]:
    """`curves`, with a row for each point of each plant's curve; nothing where no plant has one."""
    points = [pd.DataFrame({"name": each.name, **dict(each.curve)}) for each in inputs.feeder.converters if each.curve]
    return {"curves": pd.concat(points, ignore_index=True).reindex(columns=_CURVE_COLUMNS)} if points else {}


def season_details(inputs: SitingInputs) -> dict[str, Any]:
    """Under seasonal ratings, the months that each of the study's days stands for."""
    days = inputs.days
    if not inputs.study.ratings or days.month_share is None or days.is_calendar:
        return {}
    months = [(np.flatnonzero(share) + 1).tolist() for share in days.month_share]
    return {"months_of_days": dict(zip(days.names, months, strict=True))}
