"""A study's series: read, in MW or per MWh, and on one clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, timezone, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from planner.common.errors import InputError
from planner.common.units import without_unit
from planner.common.zones import parse_zone, wall_clock
from planner.series.files.errors import ReadError, shown
from planner.series.files.reading import Reading, read_series
from planner.study.base import Study, path_beside, study_error
from planner.study.time import LOWEST_LIKELY_PRICE_PER_MWH, PRICES, Series

Extra = Mapping[str, pd.Series | pd.DataFrame]


@dataclass(frozen=True)
class Source:
    """One series of a study."""

    name: str
    reading: Reading
    curves: list[str]  # a name for each column
    factors: np.ndarray  # for each column: to MW, to a price per MWh, or to a plain number
    powers: list[str]  # the curves that are in MW
    notes: list[str]
    surcharge: float = 0.0  # per MWh, on a price


def read_sources(study: Study, extra: Extra) -> list[Source]:
    """The study's own series, then the extra ones, whose values are taken as they are."""
    sources = []
    for name in extra.keys() & study.series.keys():
        raise study_error(study, f"series.{name}", "the network brings a series of this name. Choose another.")
    for name, settings in (
        study.series | {name: Series(file=data, missing=[]) for name, data in extra.items()}
    ).items():
        data = path_beside(study, settings.file) if isinstance(settings.file, str | Path) else settings.file
        try:
            reading = read_series(data, settings, one_column=name in PRICES)
            if name in extra:
                curves = [f"{name}.{column}" for column in reading.columns] if data.ndim == 2 else [name]  # type: ignore[union-attr]
                sources.append(Source(name, reading, curves, np.ones(len(curves)), [], reading.notes))
            else:
                sources.append((_price if name in PRICES else _profiles)(name, reading, settings, study.currency))
        except ReadError as problem:
            file = f"{settings.file}: " if isinstance(data, Path) else ""
            raise study_error(study, f"series.{name}", f"{file}{problem}") from None
        except InputError as error:
            raise study_error(study, f"series.{name}.file", str(error)) from None
    seen: set[str] = set()
    for source in sources:
        for curve in source.curves:
            if curve in seen:
                raise study_error(study, f"series.{source.name}", f"two profiles are named {shown(curve)}. Rename one.")
            seen.add(curve)
    return sources


def _price(name: str, reading: Reading, settings: Series, currency: str) -> Source:
    unit, notes = reading.units[0], list(reading.notes)
    if unit and unit.kind != "price":
        raise ReadError(
            f'the values are in {unit.text}, which is no price. Set `column`, or `unit = "{currency}/MWh"`.'
        )
    if unit is None:
        if 0 < np.abs(reading.values * settings.scale).mean() < LOWEST_LIKELY_PRICE_PER_MWH:
            raise ReadError(
                'the prices have no unit and look too low to be per MWh. Set `unit = "per kWh"` or "per MWh".'
            )
        notes.append('The prices have no unit and were taken to be per MWh. If not, set `unit = "ct/kWh"` or the like.')
    elif unit.factor != 1:
        notes.append(f"Prices in {unit.text} were multiplied by {unit.factor:g} to be per MWh.")
    names = {
        currency.upper(),
        {"€": "EUR", "£": "GBP"}.get(currency),
        "$" if currency.upper().endswith(("D", "$")) else "",
    }
    if unit and unit.currency and unit.currency not in names and currency != "$" and settings.scale == 1:
        notes.append(f"The prices are in {unit.currency} but the study is in {currency}. `scale` converts them.")
    factors = np.array([settings.scale * (unit.factor if unit else 1)])
    return Source(name, reading, [name], factors, [], notes, settings.surcharge)


def _profiles(name: str, reading: Reading, settings: Series, currency: str) -> Source:
    short = [without_unit(column) for column in reading.columns]
    columns = short if len(set(short)) == len(short) else reading.columns
    is_table = len(columns) > 1 or isinstance(settings.column, list)
    curves = [f"{name}.{column}" for column in columns] if is_table else [name]
    if not is_table and (unit := reading.units[0]) and unit.kind == "price":
        raise ReadError(
            f"the values are in {unit.text}. Name the series price or export_price, or set `column` or `unit`."
        )
    if settings.normalise:
        peaks = np.abs(reading.values).max(axis=0)
        return Source(name, reading, curves, settings.scale / np.where(peaks > 0, peaks, 1), [], reading.notes)
    factors = np.array([settings.scale * (unit.factor if unit else 1) for unit in reading.units])
    powers = [curve for curve, unit in zip(curves, reading.units, strict=True) if unit and unit.kind == "power"]
    return Source(name, reading, curves, factors, powers, reading.notes)


def study_clock(study: Study, sources: list[Source]) -> tuple[tzinfo | None, list[str]]:
    """The zone of the study's days, if any is known, and notes on it."""
    placed = {each.name: each.reading.zone for each in sources if each.reading.zone_is_known and each.reading.zone}
    unplaced = [each.name for each in sources if each.name not in placed]
    if study.timezone:
        zone = parse_zone(study.timezone)
    elif placed:
        # A site's own clock is more likely one with a name than an offset, and least likely UTC.
        likelihood = {name: (not isinstance(zone, timezone)) + (str(zone) != str(UTC)) for name, zone in placed.items()}
        likely = [placed[name] for name in placed if likelihood[name] == max(likelihood.values())]
        zone = likely[0]
        probe = sources[0].reading.minutes[:: max(1, len(sources[0].reading.values) // 100)]
        differ = any((wall_clock(probe, other) != wall_clock(probe, zone)).any() for other in likely)
        is_clear = not differ and str(zone) != str(UTC)
        if not is_clear and (unplaced or (study.tariff and study.tariff.periods)):
            zones = ", ".join(f"series.{name} is in {zone}" for name, zone in placed.items())
            local = f"series.{unplaced[0]} names no zone" if unplaced else "the tariff follows the local clock"
            problem = f'missing: {zones}, and {local}. Give the site\'s zone, such as timezone = "Europe/Berlin".'
            raise study_error(study, "timezone", problem)
    else:
        zone = None
    notes = [f"Days run from midnight to midnight in {zone}."] if zone else []
    if unplaced and (zone or len(sources) > 1):
        notes.append(
            f"No time zone is named for {', '.join(f'series.{name}' for name in unplaced)}, so the stamps were taken "
            "as the site's local time. If they are in UTC or in standard time all year, set that series' `timezone`."
        )
    return zone, notes
