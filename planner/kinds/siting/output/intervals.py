"""What a result keeps for the verifier in intervals.npz. docs/audit.md lists the content.

Prices, weights and loads come straight from the study's days, and never from what the solvers were given.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.money.streams import losses_mw
from planner.kinds.siting.output.contracts import contract_prices, reduced_mw_by_price
from planner.kinds.siting.output.detail import Detail
from planner.kinds.siting.output.interval_tables import rows_table
from planner.kinds.siting.output.outage_claims import Claim, outage_claims
from planner.kinds.siting.output.outage_years import unserved_mwh
from planner.kinds.siting.output.reserve import activation_margins, reserve_day_arrays, sold_reserve_mw
from planner.kinds.siting.verify.claims import Snapshots
from planner.kinds.siting.verify.intervals_file import IntervalsWriter, compact, compact_each
from planner.series.days import Days
from planner.study.base import as_json
from planner.study.table import Table

_MONTHS = 12
_RANDOM_INTERVALS = 12  # in the sample of each alternative and future
_UNKEPT_COLUMNS = ["alternative", "future", "day", "hour", "count", "price", "export_price"]


class KeptIntervals(NamedTuple):
    """Of one alternative in one future."""

    arrays: dict[str, np.ndarray]  # of every interval
    sample: pd.DataFrame  # with all set-points
    outages: Claim | None = None


def kept_intervals(detail: Detail, generator: np.random.Generator, also: Sequence[int] = ()) -> KeptIntervals:
    """The import, the losses, the batteries and the curtailment of every interval, and a sample to replay.

    The sample ends with the positions `also`, in `[year, interval]`, flattened.
    """
    battery_mw, stored_mwh = _battery_arrays(detail)
    lost_mw = losses_mw(detail)
    arrays = {
        "feasible": np.asarray(_feasible(detail).all(axis=1)),
        "import_mw": compact(detail.import_mw),
        "losses_mw": compact(lost_mw),
        "battery_mw": compact_each(battery_mw),
        "stored_mwh": compact_each(stored_mwh),
        "curtailed_mw": compact(_curtailed_mw(detail)),
    }
    if detail.prices.products:
        arrays["reserve_mw"] = compact_each(sold_reserve_mw(detail))
    if contract_prices(detail.inputs):
        arrays["reduced_mw"] = compact(reduced_mw_by_price(detail))
    sampled = dict.fromkeys([*_telling_intervals(detail, battery_mw, generator).tolist(), *also])
    year, interval = np.divmod(list(sampled), detail.import_mw.shape[1])
    sample = _rows(detail, year, interval).drop(columns=_UNKEPT_COLUMNS)
    security = detail.inputs.study.security
    if security and security.may_shed:
        arrays["unserved_mwh"] = unserved_mwh(detail)
    outages = outage_claims(detail, partial(snapshots_of, detail), generator) if security else None
    return KeptIntervals(arrays, sample.assign(losses_mw=lost_mw[year, interval]), outages)


def snapshots_of(detail: Detail, year: int, intervals: np.ndarray) -> Snapshots:
    """Some intervals of a year as the verifier takes them, of an alternative that the folder need not hold."""
    in_service = [upgrade for section in detail.sections for upgrade in section.assets.in_service(year)]
    return fixed_snapshots(
        detail.inputs, _rows(detail, np.full(len(intervals), year), intervals), intervals, in_service
    )


def fixed_snapshots(
    inputs: SitingInputs, rows: pd.DataFrame, intervals: np.ndarray, in_service: Sequence[int]
) -> Snapshots:
    """Rows of set-points, with the power of all other elements in their intervals and with these upgrades."""
    return Snapshots(
        rows=rows,
        elements=pd.DataFrame(_elements(inputs)),
        fixed_mva=_fixed_mva(inputs, intervals),
        moment=np.arange(len(intervals)),
        upgrades=frozenset(inputs.upgrade_names[upgrade] for upgrade in in_service),
    )


class IntervalsFile:
    """Collects the alternatives that were priced on the days of `inputs`."""

    def __init__(self, inputs: SitingInputs) -> None:
        self._inputs = inputs
        self._writer = IntervalsWriter()
        self._operated: list[tuple[str, str]] = []
        self._samples: list[pd.DataFrame] = []
        self._outages: list[Claim] = []

    def add(self, alternative: str, future: str, kept: KeptIntervals) -> None:
        """Compress and keep one alternative in one future."""
        number = len(self._operated)
        self._writer.add(f"operated {number}", kept.arrays)
        self._samples.append(kept.sample.assign(operated=number))
        self._operated.append((alternative, future))
        if kept.outages:
            self._outages.append(kept.outages)

    def content(self) -> bytes:
        """The finished file."""
        inputs, study = self._inputs, self._inputs.study
        sample = pd.concat(self._samples)
        intervals = np.unique(sample["interval"])
        arrays = {"values": sample.to_numpy(float), "intervals": intervals, "fixed_mva": _fixed_mva(inputs, intervals)}
        self._writer.add("sample", arrays)
        self._writer.add("days", _day_arrays(inputs.days) | reserve_day_arrays(inputs))
        description = {
            "operated": self._operated,
            "days": {"names": inputs.days.names, "is_calendar": inputs.days.is_calendar},
            "futures": inputs.futures,
            "plants": {each.name: each.curtailment_price for each in inputs.feeder.converters},
            "curtailment_prices": _curtailment_prices(inputs),
            "sample_columns": list(sample),
            "elements": _elements(inputs),
            "study": _given_keys(study),
            "study_folder": study._file.parent if study._file else Path.cwd(),
        }
        return self._writer.finish(as_json(description) | ({"outages": self._outages} if self._outages else {}))


def _given_keys(value: Any) -> Any:
    """The study without its defaults, some of which are refused when they are written out."""
    if isinstance(value, Table):
        return {key: _given_keys(each) for key, each in value if key in value.model_fields_set}
    if type(value) is dict:  # a pandapower network is a dictionary too, of another type
        return {key: _given_keys(each) for key, each in value.items()}
    return [_given_keys(each) for each in value] if isinstance(value, list | tuple) else value


def _feasible(detail: Detail) -> np.ndarray:
    return np.all([section.set_points.feasible for section in detail.sections], axis=0)


def _battery_arrays(detail: Detail) -> tuple[np.ndarray, np.ndarray]:
    """The power and the stored energy, each `[battery, year, interval]`, in the order of the label."""
    buses = [bus for bus, _ in detail.units]
    power_mw, stored_mwh = np.zeros((2, len(buses), *detail.import_mw.shape))
    for number, section in enumerate(detail.sections):
        own = [position for position, bus in enumerate(buses) if detail.inputs.network.section_of(bus) == number]
        if own:  # a section's batteries come after its plants
            power_mw[own] = np.moveaxis(section.set_points.p_mw[..., -len(own) :], -1, 0)
            stored_mwh[own] = np.moveaxis(section.stored_mwh, -1, 0)
    return power_mw, stored_mwh


def _curtailment_prices(inputs: SitingInputs) -> list[float]:
    return sorted({each.curtailment_price for each in inputs.feeder.converters if each.curtailment_price is not None})


def _curtailed_mw(detail: Detail) -> np.ndarray:
    """`[price, year, interval]`: the sum over the plants that have each curtailment price."""
    prices = _curtailment_prices(detail.inputs)
    curtailed_mw = np.zeros((len(prices), *detail.import_mw.shape))
    for number, section in enumerate(detail.sections):
        plants = detail.inputs.plants(number, detail.future)
        has_price = np.array([[plant.curtailment_price == price for plant in plants] for price in prices], dtype=float)
        if not has_price.any():
            continue
        available_mw = np.column_stack([plant.available_mw.ravel() for plant in plants])
        factors = np.column_stack([detail.inputs.forecast(plant.forecast, detail.future) for plant in plants])
        for year, factor in enumerate(factors):
            withheld_mw = factor * available_mw - section.set_points.p_mw[year, :, : len(plants)]
            curtailed_mw[:, year] += has_price @ withheld_mw.T
    return curtailed_mw


def _telling_intervals(detail: Detail, battery_mw: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Positions in `[year, interval]`, flattened, of the intervals that are most worth a replay. The best come first.

    The margin knows only the limits that the solvers knew. The extremes of import are where any other would break.
    """
    feasible, import_mw, margin = _feasible(detail), detail.import_mw, detail.margin
    min_vm_pu = np.min([section.extremes.min_vm_pu for section in detail.sections], axis=0)
    max_vm_pu = np.max([section.extremes.max_vm_pu for section in detail.sections], axis=0)

    def highest(values: np.ndarray, among: np.ndarray = feasible) -> int:
        return int(np.where(among, values, -np.inf).argmax())  # a NaN comes before any number

    years = np.arange(len(margin))[:, None]
    build_years = sorted({year for section in detail.sections for _, year in section.assets.built})
    at_random = generator.permutation(np.unique(generator.integers(margin.size, size=_RANDOM_INTERVALS))).tolist()
    positions = [
        int(margin.argmin()),
        *(highest(-at_activation) for at_activation in activation_margins(detail).values()),
        highest(import_mw),
        highest(-import_mw),
        *(highest(-margin, among=feasible & (years == year)) for year in build_years),
        *(highest(-margin, among=feasible & (years == year - 1)) for year in build_years if year),
        at_random[0],
        highest(-margin),
        highest(-min_vm_pu),
        highest(max_vm_pu),
        *(highest(sign * power_mw) for power_mw in battery_mw for sign in (1, -1)),
        *at_random[1:],
    ]
    return np.array(list(dict.fromkeys(positions)))


def _rows(detail: Detail, year: np.ndarray, interval: np.ndarray) -> pd.DataFrame:
    """The columns of operation.csv, with each row's `interval` and the output available from each plant."""
    columns = {"interval": interval}
    for number in range(len(detail.sections)):
        for plant in detail.inputs.plants(number, detail.future):
            factor = detail.inputs.forecast(plant.forecast, detail.future)
            columns[f"available_mw:{plant.name}"] = factor[year] * plant.available_mw.ravel()[interval]
    return pd.concat([rows_table(detail, year, interval), pd.DataFrame(columns)], axis=1)


def _elements(inputs: SitingInputs) -> dict[str, Sequence[Any] | np.ndarray]:
    injections = inputs.grid.injections
    return {"table": injections.table, "index": injections.index, "grows": inputs.feeder.grows}


def _fixed_mva(inputs: SitingInputs, intervals: np.ndarray) -> np.ndarray:
    day, step = np.divmod(intervals, inputs.days.steps)
    return inputs.feeder.power_mva[day, step]


def _day_arrays(days: Days) -> dict[str, np.ndarray]:
    assert days.price is not None
    return {
        "count": np.asarray(days.count, dtype=float),
        "price": days.price,
        "export_price": days.price if days.export_price is None else days.export_price,
        "in_month": np.ones((len(days.names), _MONTHS), bool) if days.month_share is None else days.month_share > 0,
    }
