"""How far the days that are operated lie from the full year."""

from dataclasses import replace

import numpy as np

from planner.common.words import counted
from planner.series.days import Days
from planner.series.typical import method_of
from planner.series.year import Year
from planner.study.base import Study
from planner.study.battery import battery_of
from solvers.storage.schedule import analytic_schedule

_METHODS = {"seasons": "means by season and day type", "cluster": "chosen by clustering", "all": "every day"}
_POOR_REVENUE_ERROR = 0.1
_PEAK_ERROR_WORTH_A_NOTE = 0.01


def with_errors(study: Study, year: Year, days: Days) -> Days:
    """The days, with their relative errors in the notes and details. A negative error is an underestimate."""
    energy, peak = {}, {}
    for name, curves in year.tables.items():
        full, typical = (np.array([source[curve] for curve in curves]) for source in (year.curves, days.profiles))
        energy[name] = _error(typical.sum(axis=(0, 2)) @ days.count, full.sum(axis=(0, 2)) @ year.weight)
        if len(curves) == 1:
            peak[name] = _error(typical.max(), year.native_peaks[name])
    figures = [
        f"energy {_percent(energy[name])} ({name})" for name in sorted(energy, key=lambda n: -abs(energy[n]))[:1]
    ]
    details: dict[str, object] = {"method": method_of(study), "energy_error": energy, "peak_error": peak}
    advice = []
    if days.price is not None and year.native_price is not None:
        revenue = _revenue_per_mw(study, days.price) @ days.count
        full_revenue = _revenue_per_mw(study, year.native_price) @ year.weight
        error = _error(revenue, full_revenue)
        details |= {"storage_revenue_error": error, "full_year_revenue_per_mw": float(full_revenue)}
        figures.append(f"storage revenue from price alone {_percent(error)}")
        if abs(error) > _POOR_REVENUE_ERROR:
            cures = {"seasons": 'method = "cluster" or "all"', "cluster": 'more clusters or method = "all"'}
            cure = cures.get(method_of(study), "a shorter step_minutes")
            advice.append(f"That misjudges what a battery earns from price spreads: in [typical_days], try {cure}.")
    extremes = days.details.get("extreme_days", [])
    kept = f", and {' and '.join(extremes) if len(extremes) < 3 else counted(len(extremes), 'extreme day')}"
    notes = [
        f"The year is modelled by {counted(len(days.names), 'day')} in steps of {year.step_minutes} minutes: "
        f"{_METHODS[method_of(study)]}{kept if extremes else ''}.",
        *([f"Error against the {counted(len(year.dates), 'day')} of data: {', '.join(figures)}."] if figures else []),
        *advice,
    ]
    notes = [" ".join(notes)] if year.details["series"] else []
    if lower := [
        f"{name} by {-100 * error:.0f} %" for name, error in peak.items() if error < -_PEAK_ERROR_WORTH_A_NOTE
    ]:
        notes.append(
            f"Averaging lowers the peak of {', '.join(lower[:6])}. Where short peaks matter, shorten "
            "typical_days.step_minutes or keep more days."
        )
    if days.calendar is not None and not study.typical_days.check_calendar:
        notes.append(
            "With typical_days.check_calendar = false, the winner was operated on typical days only. They are smoother "
            "than real ones: it may break a limit on other days, and its saving may be off by a third or more."
        )
    return replace(days, notes=(*dict.fromkeys(days.notes), *notes), details={**days.details, **details})


def _error(value: float, truth: float) -> float:
    return round(float((value - truth) / abs(truth)), 12) + 0.0 if truth else float(np.sign(value))


def _percent(error: float) -> str:
    return f"{round(100 * error, 1) + 0.0:+.1f} %"


def _revenue_per_mw(study: Study, prices: np.ndarray) -> np.ndarray:
    """Each day's revenue from one cycle that discharges in the dearest intervals, or nothing if that loses money."""
    battery, steps = battery_of(study.storage), prices.shape[1]
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    dearest = max(1, round(steps * round_trip / (1 + round_trip)))
    revenue = np.empty(len(prices))
    for day, price in enumerate(prices):
        window = np.zeros(steps, dtype=bool)
        window[np.argsort(-price, kind="stable")[:dearest]] = True
        revenue[day] = max(0.0, analytic_schedule(price, battery, window) @ price * 24 / steps)
    return revenue
