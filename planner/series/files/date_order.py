"""Whether the day or the month comes first, judged from all dates of a file."""

import re
from collections.abc import Callable

import numpy as np

from planner.series.files.dates import ORDER_NAMES, day_number
from planner.series.files.errors import ReadError, shown
from planner.series.files.rows import Place

SPREADSHEET_CURE = (
    "A spreadsheet does this when it opens a file with another order of day and month. Export the data again and use "
    "the file without saving it from a spreadsheet."
)
_LEAST_JUMP_DAYS = 27  # swapping day and month turns a step of one day into at least this many


def day_numbers(
    dates: list[str],
    stated_order: str | None,
    shows_clock_change: Callable[[np.ndarray], bool],
    place: Place,
    notes: list[str],
) -> np.ndarray:
    """Days since 1970 of each date, in the one order of day and month that the dates allow.

    `dates` are distinct and in the file's order. `shows_clock_change` tells whether, given these day numbers, the file
    skips or repeats an hour on a day on which clocks change.
    """
    orders = [stated_order] if stated_order else list(ORDER_NAMES)
    tried = {order: [day_number(date, order) for date in dates] for order in orders}
    valid = {order: np.array(days) for order, days in tried.items() if None not in days}
    if not valid:
        raise _impossible_date(dates, tried, place)
    shortest = min(valid.values(), key=np.ptp)
    _refuse_damaged_dates(dates, shortest, place)
    spelling_settles_it = len(valid) == len(orders) and all((days == shortest).all() for days in valid.values())
    if spelling_settles_it:
        return shortest
    order, reason = _likeliest_order(dates, valid, shows_clock_change, place)
    if reason:
        notes.append(f"Dates were read {ORDER_NAMES[order]}, {reason}. `date_order` sets the order.")
    return valid[order]


def _likeliest_order(
    dates: list[str], valid: dict[str, np.ndarray], shows_clock_change: Callable[[np.ndarray], bool], place: Place
) -> tuple[str, str]:
    """The order, and the reason for it. The reason is empty where the choice changes no date."""
    if len(valid) == 1:
        return next(iter(valid)), "the only order in which all exist"
    shortest_span = min(np.ptp(days) for days in valid.values())
    # Days that follow each other rule the other order out; scattered days prove nothing.
    are_scattered = shortest_span > 2 * len(dates)
    orders = [order for order, days in valid.items() if are_scattered or np.ptp(days) == shortest_span]
    orders = [order for order in orders if order != "ymd"] or orders
    if len(orders) == 1:
        return orders[0], "so that the days follow each other"
    differs = valid["dmy"] != valid["mdy"]
    if not differs.any():
        return "dmy", ""
    with_clock_change = [order for order in orders if shows_clock_change(valid[order])]
    if len(with_clock_change) == 1:
        return with_clock_change[0], "since the clocks change on that date"
    if "." in dates[0]:
        return "dmy", "as is usual with dots"
    at = int(differs.argmax())
    raise ReadError(
        f"{place(at)}: {shown(dates[at])} may have the day or the month first, and no other date settles it. "
        'Set `date_order = "dmy"` or `date_order = "mdy"`.'
    )


def _impossible_date(dates: list[str], tried: dict[str, list[int | None]], place: Place) -> ReadError:
    """The error for the first date that does not exist in the order that fits best."""
    order = min(tried, key=lambda order: tried[order].count(None))
    at = tried[order].index(None)
    exists_in_another_order = any(day_number(dates[at], other) is not None for other in ORDER_NAMES)
    other_form = next((other for other, date in enumerate(dates) if _form(date) != _form(dates[0])), None)
    if exists_in_another_order and other_form is not None:
        return _two_forms(dates, other_form, place)
    is_stated = len(tried) == 1
    order_matters = is_stated or any(days != tried[order] for days in tried.values())
    how = f" when read {ORDER_NAMES[order]}" if order_matters else ""
    cure = "Correct it, or `date_order`." if is_stated else "Correct it."
    return ReadError(f"{place(at)}: there is no date {shown(dates[at])}{how}. {cure}")


def _refuse_damaged_dates(dates: list[str], days: np.ndarray, place: Place) -> None:
    """Stop where a spreadsheet took the first twelve days of each month for months, and left the others as text.

    In a whole year this leaves no gap, since the swapped days only change places.
    """
    jumps = np.flatnonzero(np.abs(np.diff(days)) >= _LEAST_JUMP_DAYS)
    if not jumps.size:
        return
    forms = [_form(date) for date in dates]
    if len(set(forms)) > 1:
        # Two exports that were joined in the wrong order jump once, and leave no gap.
        leaves_gap = np.diff(np.sort(days)).max() >= _LEAST_JUMP_DAYS
        if len(jumps) > 1 or (leaves_gap and forms[jumps[0]] != forms[jumps[0] + 1]):
            raise _two_forms(dates, next(at for at, form in enumerate(forms) if form != forms[0]), place)
    swapped = np.array([_with_day_and_month_swapped(day) for day in days])
    unswapped = np.flatnonzero([np.datetime64(int(day), "D").item().day > 12 for day in days])
    if unswapped.size and (np.abs(np.diff(swapped)) == 1).all():
        first, second = int((swapped != days).argmax()), int(unswapped[0])
        raise ReadError(
            f"the dates have two forms: day and month are in one order in {shown(dates[first])} ({place(first)}) and "
            f"in the other in {shown(dates[second])} ({place(second)}). {SPREADSHEET_CURE}"
        )


def _with_day_and_month_swapped(day: int) -> int:
    """The day number of 1 February for that of 2 January. Days after the twelfth stay."""
    date = np.datetime64(int(day), "D").item()
    if date.day > 12:
        return day
    return day + (date.replace(month=date.day, day=date.month) - date).days


def _form(date: str) -> str:
    """Such as "n/n/yyyy" for both 1/2/2024 and 13/02/2024."""
    form = re.sub(r"[^\W\d_]+\.?", "month", date)
    return re.sub(r"\d+", lambda number: "yyyy" if len(number[0]) >= 4 else "n", form)


def _two_forms(dates: list[str], second: int, place: Place) -> ReadError:
    return ReadError(
        f"the dates have two forms, such as {shown(dates[0])} ({place(0)}) and {shown(dates[second])} "
        f"({place(second)}), and read as they stand, they do not follow each other. {SPREADSHEET_CURE}"
    )
