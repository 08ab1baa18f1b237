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
_CURES = {
    "seasons": 'method = "cluster" or "all"',
    "cluster": 'more clusters or method = "all"',
    "all": "a shorter step_minutes",
}
_MOST_EXTREME_DAYS_NAMED = 2
_MOST_PEAKS_NAMED = 6
_POOR_REVENUE_ERROR = 0.1
_PEAK_ERROR_WORTH_A_NOTE = 0.01


def with_errors(study: Study, year: Year, days: Days) -> Days:
    """The days, with their relative errors in the notes and details. A negative error is an underestimate."""
    energy_error, peak_error = _profile_errors(year, days)
    details: dict[str, object] = {"method": method_of(study), "energy_error": energy_error, "peak_error": peak_error}
    revenue_error = None
    if days.price is not None and year.native_price is not None:
        full_revenue = float(_revenue_per_mw(study, year.native_price) @ year.weight)
        revenue_error = _error(_revenue_per_mw(study, days.price) @ days.count, full_revenue)
        details |= {"storage_revenue_error": revenue_error, "full_year_revenue_per_mw": full_revenue}
    notes = list(dict.fromkeys(days.notes))
    if year.details["series"]:
        sentences = [_how_modelled(study, year, days), *_error_sentences(study, year, energy_error, revenue_error)]
        notes.append(" ".join(sentences))
    notes += _lower_peak_notes(peak_error) + _unchecked_notes(study, days)
    return replace(days, notes=tuple(notes), details={**days.details, **details})


def _profile_errors(year: Year, days: Days) -> tuple[dict[str, float], dict[str, float]]:
    """The error in each series' yearly energy, and in the peak of each series that has one column."""
    energy_error, peak_error = {}, {}
    for name, profiles in year.tables.items():
        full = np.array([year.curves[profile] for profile in profiles])  # [profile, day, step]
        typical = np.array([days.profiles[profile] for profile in profiles])
        energy_error[name] = _error(typical.sum(axis=(0, 2)) @ days.count, full.sum(axis=(0, 2)) @ year.weight)
        if len(profiles) == 1:
            peak_error[name] = _error(typical.max(), year.native_peaks[name])
    return energy_error, peak_error


def _how_modelled(study: Study, year: Year, days: Days) -> str:
    text = f"The year is modelled by {counted(len(days.names), 'day')} in steps of {year.step_minutes} minutes: "
    text += _METHODS[method_of(study)]
    extremes = days.details.get("extreme_days", [])
    if len(extremes) > _MOST_EXTREME_DAYS_NAMED:
        text += f", and {counted(len(extremes), 'extreme day')}"
    elif extremes:
        text += f", and {' and '.join(extremes)}"
    return f"{text}."


def _error_sentences(
    study: Study, year: Year, energy_error: dict[str, float], revenue_error: float | None
) -> list[str]:
    figures = []
    if energy_error:
        worst = max(energy_error, key=lambda name: abs(energy_error[name]))
        figures.append(f"energy {_percent(energy_error[worst])} ({worst})")
    if revenue_error is not None:
        figures.append(f"storage revenue from price alone {_percent(revenue_error)}")
    if not figures:
        return []
    sentences = [f"Error against the {counted(len(year.dates), 'day')} of data: {', '.join(figures)}."]
    if abs(revenue_error or 0) > _POOR_REVENUE_ERROR:
        cure = _CURES[method_of(study)]
        sentences.append(f"That misjudges what a battery earns from price spreads: in [typical_days], try {cure}.")
    return sentences


def _lower_peak_notes(peak_error: dict[str, float]) -> list[str]:
    lower = [
        f"{name} by {-100 * error:.0f} %" for name, error in peak_error.items() if error < -_PEAK_ERROR_WORTH_A_NOTE
    ]
    if not lower:
        return []
    return [
        f"Averaging lowers the peak of {', '.join(lower[:_MOST_PEAKS_NAMED])}. Where short peaks matter, shorten "
        "typical_days.step_minutes or keep more days."
    ]


def _unchecked_notes(study: Study, days: Days) -> list[str]:
    """What the user risks by leaving the calendar check out."""
    if days.calendar is None or study.typical_days.check_calendar:
        return []
    notes = [
        "With typical_days.check_calendar = false, the winner was operated on typical days only. They are smoother "
        "than real ones: it may break a limit on other days, and its saving may be off by a third or more."
    ]
    if study.tariff and (study.tariff.demand_charge_per_kw_month or study.tariff.demand_charge_per_kw_year):
        notes.append("Typical days only approximate the peaks that a demand charge bills and a battery can shave.")
    return notes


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
