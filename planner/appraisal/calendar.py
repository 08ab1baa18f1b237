"""Ranking by the whole calendar, though only a few alternatives are operated on it.

All alternatives are priced on typical days. The leaders are then priced on every day of the data, and what that shows
of the typical days' error corrects the others. This repeats until `next_to_price` has nothing left.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from planner.appraisal.matrix import CALENDAR, TYPICAL_DAYS, CostMatrix
from planner.appraisal.streams import STREAMS_OF_UPGRADES, Ownership
from planner.common.topics import Topic, about
from planner.common.words import counted, number
from planner.series.days import Days

_SAFETY_FACTOR = 2  # on the error in savings that has been seen
MOST_PRICED_IN_DOUBT = 12  # winners are priced however many there are


def with_calendar_costs(typical: CostMatrix, calendar: CostMatrix, size: np.ndarray) -> CostMatrix:
    """The matrix `typical`, with the rows of `calendar` in place of its own and all other rows corrected.

    `size`, `[alternative]`, is each one's total battery in any unit. In each future and year, an alternative that was
    not priced on the calendar gets the error of those that were, interpolated by size:

        cost(a) = typical(a) + interpolate(size(a); size(p), calendar(p) - typical(p))
    """
    rows = _rows_in(typical, calendar.alternatives)
    shape = typical.operating.shape
    usable = _is_feasible(typical)[rows] & _is_feasible(calendar)

    def merged(on_typical: np.ndarray, on_calendar: np.ndarray, corrects: bool = True) -> np.ndarray:
        on_calendar = np.broadcast_to(on_calendar, calendar.operating.shape)
        error = on_calendar - np.broadcast_to(on_typical, shape)[rows]
        if not error.any():
            return on_typical
        amount = np.broadcast_to(on_typical, shape).copy()
        for future in range(shape[1]) if corrects else ():
            known = usable[:, future]
            amount[:, future] += _interpolated(size, size[rows][known], error[known, future])
        amount[rows] = on_calendar
        return amount

    # The year of an upgrade moves by whole years or not at all, so one alternative's error says nothing of another's.
    streams = {
        stream: merged(amount, calendar.ownership.streams[stream], corrects=stream not in STREAMS_OF_UPGRADES)
        for stream, amount in typical.ownership.streams.items()
    }
    initial = np.broadcast_to(typical.ownership.initial, shape[:2]).copy()
    initial[rows] = calendar.ownership.initial
    reasons = np.full(shape[:2], "", dtype=object) if typical.reasons is None else typical.reasons.copy()
    reasons[rows] = "" if calendar.reasons is None else calendar.reasons
    columns = {name: np.array(values) for name, values in typical.columns.items()}
    for name in columns.keys() & calendar.columns.keys():
        columns[name][rows] = calendar.columns[name]
    priced_on = np.full(shape[0], TYPICAL_DAYS, dtype=object)
    priced_on[rows] = CALENDAR
    return replace(
        typical,
        operating=merged(typical.operating, calendar.operating),
        ownership=Ownership(initial, streams),
        reasons=reasons,
        columns=columns,
        priced_on=priced_on,
    )


def next_to_price(
    typical: CostMatrix, corrected: CostMatrix, size: np.ndarray, winners: Sequence[str], priced: int | None = None
) -> list[str]:
    """The alternatives to price on the calendar next; none once the ranking stands.

    `corrected` is from `with_calendar_costs`, or is `typical` in the first round. `winners` are those of its criteria.
    First come the winners, the baseline, the runner-up and the best plan with a battery. Then comes, one a round, the
    cheapest alternative that could still win if its error were twice what has been seen. Such rivals are
    tried only until a dozen are priced; `priced` is that count, if several rows count as one.
    """
    expected = corrected.total_cost() @ corrected.probabilities
    is_priced = corrected.priced_on_by_alternative() == CALENDAR
    by_cost = [row for row in np.argsort(expected, kind="stable").tolist() if np.isfinite(expected[row])]
    has_room = (is_priced.sum() if priced is None else priced) < MOST_PRICED_IN_DOUBT

    baseline = [row for row in by_cost if corrected.alternatives[row] == corrected.baseline]
    rows = _rows_in(corrected, winners).tolist() + baseline
    if has_room:
        rows += _closest_rivals(by_cost, size)
    if has_room and is_priced[rows].all():
        error = expected - typical.total_cost() @ typical.probabilities
        rows += _rival_in_doubt(by_cost, expected, error, size, is_priced)
    return [corrected.alternatives[row] for row in dict.fromkeys(rows) if not is_priced[row]]


def _closest_rivals(by_cost: list[int], size: np.ndarray) -> list[int]:
    """The two cheapest alternatives, and the cheapest with a battery, which shows the error in a battery's saving."""
    return by_cost[:2] + [row for row in by_cost if size[row] > 0][:1]


def _rival_in_doubt(
    by_cost: list[int], expected: np.ndarray, error: np.ndarray, size: np.ndarray, is_priced: np.ndarray
) -> list[int]:
    """The cheapest alternative that is not priced and could still win, if there is one."""
    known = is_priced & np.isfinite(error)
    could_cost = expected - _doubt(size, size[known], error[known])
    return [row for row in by_cost if not is_priced[row] and could_cost[row] < expected[by_cost[0]]][:1]


def calendar_details(
    days: Days, typical: CostMatrix | None, final: CostMatrix, days_added: Sequence[str] = ()
) -> dict[str, Any]:
    """What a result keeps under `details.calendar`. `days` is the calendar.

    `typical` holds the costs on typical days, or is None where none were used. `cost_error` is the expected cost on
    typical days less that on the calendar, and `saving_error` the same for the saving, both of the best alternative.
    """
    is_priced = final.priced_on_by_alternative() == CALENDAR
    steps = [series["step_minutes"] for series in days.details["series"].values()]
    details: dict[str, Any] = {
        "days_checked": len(days.names),
        "alternatives_checked": int(is_priced.sum()),
        "days_added": list(days_added),
        "step_minutes": round(60 * days.step_h),
        "data_step_minutes": min(steps),
        "cost_error": None,
        "saving_error": None,
    }
    expected = final.total_cost() @ final.probabilities
    if typical is None or not np.isfinite(expected).any():
        return details
    on_typical = dict(zip(typical.alternatives, typical.total_cost() @ typical.probabilities, strict=True))
    error = {
        label: float(on_typical[label] - cost)
        for label, cost, priced in zip(final.alternatives, expected, is_priced, strict=True)
        if priced and np.isfinite(on_typical.get(label, np.nan) - cost)
    }
    best = final.alternatives[int(np.nanargmin(expected))]
    details["cost_error"] = error.get(best)
    if best in error and final.baseline in error and best != final.baseline:
        details["saving_error"] = error[final.baseline] - error[best]
    return details


def calendar_findings(details: dict[str, Any], final: CostMatrix, currency: str) -> list[str]:
    """The answer's sentences on what was checked, from `calendar_details`."""
    checked, total = details["alternatives_checked"], len(final.alternatives)
    if not checked:
        return []
    which = "Every alternative was" if checked == total else f"{checked:,} of the {total:,} alternatives were"
    when = "every year and future"
    if total == 1:
        which = "It was"
        if len(final.futures) == 1:
            when = f"every year of the future '{final.futures[0]}'"
    is_estimated = "operated_in_every_year" in details
    if is_estimated:
        when = "the first and the last year of every future"
    text = (
        f"{which} operated on all {counted(details['days_checked'], 'day')} of the data, in {when}, "
        f"in steps of {details['step_minutes']} minutes."
    )
    if is_estimated:
        text += (
            " The winners, their close rivals and the baseline were operated in every year. The study is large, so for "
            "the others the years between follow from typical days, with a correction that is interpolated."
        )
    if (upgrades := details.get("upgrades_tried_in_first_year")) is not None:
        text += " That estimate also rules out the years of building an upgrade that are clearly dearer."
    if upgrades:
        names = ", ".join(f"'{name}'" for name in upgrades)
        text += f" Beside batteries, an upgrade that was far from paying was tried in the first year only: {names}."
    if checked < total:
        text += (
            " The winners are among them; the column priced_on in ranking.csv marks the rest as priced on typical days."
        )
    if details["data_step_minutes"] < details["step_minutes"]:
        text += (
            f" The data is finer, at {details['data_step_minutes']} minutes, and shorter peaks were not checked: "
            "typical_days.step_minutes sets the step."
        )
    lines = [text]
    if details["days_added"]:
        lines.append(f"Leading plans failed on days that then joined the study: {', '.join(details['days_added'])}.")
    if details["cost_error"] is not None:
        unit = currency + final.cost_basis.removeprefix("present cost").removeprefix("cost")
        text = f"Typical days alone put the best plan's cost {_off_by(details['cost_error'], unit)}"
        if details["saving_error"] is not None:
            text += f", and its saving {_off_by(details['saving_error'], unit)}"
        lines.append(f"{text}.")
    return about(Topic.PROOF, lines)


def _off_by(error: float, unit: str) -> str:
    return f"{number(abs(error))} {unit} too {'high' if error > 0 else 'low'}"


def _rows_in(matrix: CostMatrix, labels: Sequence[str]) -> np.ndarray:
    row_of = {label: row for row, label in enumerate(matrix.alternatives)}
    return np.array([row_of[label] for label in labels], dtype=int)


def _is_feasible(matrix: CostMatrix) -> np.ndarray:
    """`[alternative, future]`."""
    return np.isfinite(matrix.operating).all(axis=2)


def _interpolated(size: np.ndarray, known_size: np.ndarray, known_error: np.ndarray) -> np.ndarray:
    """The error at each size, `[alternative, year]`, from errors `[known, year]`. It is level beyond their ends."""
    if not len(known_size):
        return np.zeros((len(size), known_error.shape[1]))
    sizes = np.unique(known_size)
    mean_error = np.array([known_error[known_size == each].mean(axis=0) for each in sizes])
    return np.column_stack([np.interp(size, sizes, errors) for errors in mean_error.T])


def _doubt(size: np.ndarray, known_size: np.ndarray, known_error: np.ndarray) -> np.ndarray:
    """How far each corrected cost may be off, `[alternative]`.

    It grows with the distance from the nearest size that was priced, at the steepest rate seen between such sizes,
    and includes the spread among alternatives of one size. Until two of one size have shown that spread, it is taken
    to be the whole error in a battery's saving.
    """
    if not len(known_size):
        return np.zeros(len(size))
    sizes = np.unique(known_size)
    errors = [known_error[known_size == each] for each in sizes]
    spreads = [np.ptp(each) for own_size, each in zip(sizes, errors, strict=True) if own_size > 0 and len(each) > 1]
    shares_its_size = np.isin(size, sizes)
    spread = max(spreads) if spreads else np.ptp(known_error) * shares_its_size
    steepest = np.max(np.abs(np.diff([each.mean() for each in errors])) / np.diff(sizes), initial=0)
    distance = np.abs(size[:, None] - sizes).min(axis=1)
    return _SAFETY_FACTOR * (spread + steepest * distance)
