"""A few days that stand for the year, among them those that stress the network."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from planner.series.days import Days
from planner.series.tariff import calendar_mask, calendar_name, tariff_curves, tariff_patterns
from planner.series.year import Year
from planner.study.base import Study
from planner.study.time import PRICES

Group = tuple[str, np.ndarray]  # a name, and the positions of the days that it stands for

_SEASONS = {"Dec-Feb": [12, 1, 2], "Mar-May": [3, 4, 5], "Jun-Aug": [6, 7, 8], "Sep-Nov": [9, 10, 11]}
_MOST_STRESSED = 6
_RESCALING_PASSES = 20


@dataclass(frozen=True)
class Stress:
    """What a year asks of a network."""

    net_load_mw: np.ndarray  # [day, step]; its highest and lowest days are kept as they are
    days: Mapping[int, str] = field(default_factory=dict)  # further days to keep, by position, each with its reason
    notes: Sequence[str] = ()


def method_of(study: Study) -> str:
    """Means flatten the spreads of market prices, so those are clustered unless the study says otherwise."""
    keys = study.typical_days
    if keys.method or keys.seasons:
        return keys.method or "seasons"
    # An input that is drawn from the data needs the real days behind each season's mean.
    needs_seasons = study.uncertainty and any(each.is_from_data for each in study.uncertainty.inputs)
    wants_clusters = "clusters" in keys.model_fields_set or ("price" in study.series and not needs_seasons)
    return "cluster" if wants_clusters else "seasons"


def typical_days(study: Study, year: Year, stress: Stress | None) -> Days:
    """The days of the study's method, then the extreme days."""
    loads = {"load": stress.net_load_mw} if stress else _totals(year)
    extremes = _extreme_days(study, year, loads, stress)
    rest = np.setdiff1d(np.arange(len(year.dates)), list(extremes))
    if method_of(study) == "cluster":
        groups, curves = _clusters(study, year, rest, loads)
    else:
        groups = _seasons(study, year, rest)
        curves = {
            name: [_mean(curve[rows], year.weight[rows]) for _, rows in groups] for name, curve in year.curves.items()
        }
    groups += [(f"{year.dates[day]:%Y-%m-%d} ({reason})", np.array([day])) for day, reason in extremes.items()]
    joined = {name: np.array([*curves[name], *curve[list(extremes)]]) for name, curve in year.curves.items()}
    months = np.array([np.bincount(year.dates.month[rows] - 1, year.weight[rows], 12) for _, rows in groups])
    whole = year.as_days()
    return replace(
        whole,
        year=whole,
        members=tuple(rows for _, rows in groups),
        names=tuple(name for name, _ in groups),
        count=months.sum(axis=1),
        price=joined.pop("price", None),
        export_price=joined.pop("export_price", None),
        profiles=joined,
        month_share=months / months.sum(axis=1, keepdims=True),
        notes=(*year.notes, *(stress.notes if stress else ())),
        details=year.details | {"extreme_days": [name for name, _ in groups[len(groups) - len(extremes) :]]},
    )


def _mean(days: np.ndarray, weight: np.ndarray) -> np.ndarray:
    # Taken about the first day, so that equal days give exactly that day.
    return days[0] + weight @ (days - days[0]) / weight.sum()


def _totals(year: Year) -> dict[str, np.ndarray]:
    tables = list(year.tables.items())[:_MOST_STRESSED]
    return {name: np.sum([year.curves[curve] for curve in curves], axis=0) for name, curves in tables}


def _extreme_days(study: Study, year: Year, loads: dict[str, np.ndarray], stress: Stress | None) -> dict[int, str]:
    days: dict[int, str] = {}
    for name, load in loads.items():
        if np.ptp(load, axis=0).any():
            days.setdefault(int(load.max(axis=1).argmax()), f"peak {name}")
            if stress or load.min() < 0:
                reason = "peak reverse flow" if stress and load.min() < 0 else f"lowest {name}"
                days.setdefault(int(load.min(axis=1).argmin()), reason)
    if study.tariff and study.tariff.demand_charge_per_kw_month and loads:
        peaks = next(iter(loads.values())).max(axis=1)
        for month in np.unique(year.dates.month):
            day = int(np.where(year.dates.month == month, peaks, -np.inf).argmax())
            days.setdefault(day, f"peak of {calendar.month_name[month]}")
    return dict(sorted({**(stress.days if stress else {}), **days}.items()))


def _seasons(study: Study, year: Year, rest: np.ndarray) -> list[Group]:
    """Seasons by day type, split further where the tariff differs, so that no two of its levels are averaged."""
    patterns = tariff_patterns(tariff_curves(study, 24 * 60 // year.step_minutes))
    seasons = study.typical_days.seasons or _SEASONS
    cells = {
        f"{name} {kind}": calendar_mask(months, kind)
        for name, months in seasons.items()
        for kind in ("weekday", "weekend")
    }
    if not year.details["series"] and not study.typical_days.seasons:
        cells = {"all days": calendar_mask(None, None)}
    groups: dict[str, np.ndarray] = {}
    for name, mask in cells.items():
        parts = [mask & (patterns == pattern) for pattern in np.unique(patterns[mask])]
        for part in parts:
            label = name if len(parts) == 1 else " ".join(calendar_name(part)).strip() or "other days"
            rows = rest[part[year.dates.month[rest] - 1, year.dates.weekday[rest]]]
            if rows.size:
                groups[f"{label} {len(groups) + 1}" if label in groups else label] = rows
    return list(groups.items())


def _clusters(
    study: Study, year: Year, rest: np.ndarray, loads: dict[str, np.ndarray]
) -> tuple[list[Group], dict[str, list[np.ndarray]]]:
    """Real days, each the medoid of a cluster, adjusted to keep the energy and the price spreads."""
    totals = _totals(year)
    features = [year.curves[key] for key in PRICES if key in year.curves] + list(totals.values())
    features += [load for name, load in loads.items() if name not in totals]
    medoids, members = _cluster_days(np.stack(features, axis=2)[rest], study.typical_days.clusters)
    groups = [
        (f"like {year.dates[rest[day]]:%Y-%m-%d}", rest[rows]) for day, rows in zip(medoids, members, strict=True)
    ]
    count = np.array([year.weight[rows].sum() for _, rows in groups])
    curves = {}
    for name, curve in year.curves.items():
        days = curve[rest[medoids]]
        if name not in PRICES:
            days = _with_total(days, count, year.weight[rest] @ curve[rest].sum(axis=1), curve)
        elif name in year.details["series"]:
            # A medoid is smoother than most of its cluster. It keeps its order of cheap and dear intervals, and takes
            # the cluster's mean lowest price, mean second-lowest price, and so on.
            for day, (_, rows) in zip(days, groups, strict=True):
                day[np.argsort(day, kind="stable")] = _mean(np.sort(curve[rows], axis=1), year.weight[rows])
        curves[name] = list(days)
    return groups, curves


def _cluster_days(features: np.ndarray, clusters: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each cluster's medoid and members, for `[day, step, feature]`."""
    days, steps, _ = features.shape
    _, medoids, labels = np.unique(features, axis=0, return_index=True, return_inverse=True)
    if len(medoids) > clusters:
        import tsam

        index = pd.date_range("2001-01-01", periods=days * steps, freq=pd.Timedelta(days=1) / steps)
        frame = pd.DataFrame(features.reshape(days * steps, -1), index).rename(columns=str)
        # Only the choice of days is used, so tsam need not rescale them or warn of rounding in that.
        method = tsam.ClusterConfig(method="hierarchical", representation="medoid")
        found = tsam.aggregate(
            frame, clusters, cluster=method, preserve_column_means=False, numerical_tolerance=np.inf
        ).clustering
        medoids, labels = np.array(found.cluster_centers), np.array(found.cluster_assignments)
    medoids = np.sort(medoids)
    return medoids, [np.flatnonzero(labels == labels[day]) for day in medoids]


def _with_total(days: np.ndarray, count: np.ndarray, total: float, whole: np.ndarray) -> np.ndarray:
    """The profile scaled to this sum, within the year's own extremes."""
    for _ in range(_RESCALING_PASSES if days.any() else 0):
        size = count @ np.abs(days).sum(axis=1)
        change = (total - count @ days.sum(axis=1)) / size if size else 0.0
        days = np.clip(days + change * np.abs(days), whole.min(), whole.max())
    return days
