"""How long a microgrid run will take, from timing a few of its days."""

import time

import numpy as np

from planner.common.duration import slowness
from planner.kinds.microgrid.audit import Recheck
from planner.kinds.microgrid.inputs import MicrogridInputs
from planner.kinds.microgrid.ownership import free_kwh_a_day
from planner.kinds.microgrid.scheduling import schedule_days
from planner.kinds.microgrid.wear import candidate_policies
from planner.kinds.one_site.cases import Cases
from planner.results.sweep import count_of_runs
from solvers.storage.microgrid.day import DayProfiles, drawn_kwh

_NOMINAL_SECONDS_SAMPLED = 0.3  # at each price of wear
_DAYS_SAMPLED = (2, 32)  # at least and at most
_LEADERS_ON_THE_CALENDAR = 4
_SECONDS_OF_THE_REPORT = 2.0  # reference seconds


def expected_seconds(inputs: MicrogridInputs, cases: Cases) -> float:
    """The scheduling, with the calendar check and the sweeps, and the report. All of it is on one core."""
    days = inputs.days_to_schedule(cases) + _days_on_the_calendar(inputs, cases)
    return count_of_runs(inputs.study) * days * _seconds_a_day(inputs, cases) + _SECONDS_OF_THE_REPORT * slowness()


def _seconds_a_day(inputs: MicrogridInputs, cases: Cases) -> float:
    """For the middle size, with its trials of the wear price. The days are spread over those of all points."""
    profiles = inputs.day_profiles(cases.samples[0], cases.futures[0])
    count = min(
        int(np.clip(_NOMINAL_SECONDS_SAMPLED / inputs.nominal_seconds_a_day, *_DAYS_SAMPLED)), len(profiles.load_kw)
    )
    sampled = profiles.take(((np.arange(count) + 0.5) * len(profiles.load_kw) / count).astype(int))
    size = len(cases.energy_kwh) // 2
    energy_kwh, prices_per_mwh = cases.energy_kwh.item(size), inputs.wear_prices_per_mwh()

    def mean_drawn_kwh(price_per_mwh: float, days: DayProfiles = sampled) -> float:
        microgrid, recheck, drawn = inputs.microgrid(cases, size, price_per_mwh), Recheck(), []
        for day in schedule_days(inputs.study, microgrid, days):
            recheck.add(microgrid, day)
            drawn.append(np.nan if day.schedule is None else float(drawn_kwh(microgrid, day.schedule.discharge_kw)))
        return float(np.mean(drawn))

    mean_drawn_kwh(prices_per_mwh[0], sampled.take(slice(1)))  # the first day loads the solver
    started = time.process_time()
    candidate_policies(prices_per_mwh, free_kwh_a_day(inputs.study, energy_kwh), mean_drawn_kwh)
    return (time.process_time() - started) / count


def _days_on_the_calendar(inputs: MicrogridInputs, cases: Cases) -> int:
    """All sizes at all points if that is affordable, as in `planner.kinds.one_site.pricing`; else fewer."""
    calendar, study = inputs.days.calendar, inputs.study
    if calendar is None or not study.typical_days.check_calendar:
        return 0
    days_of_a_size, points = len(cases.futures) * len(calendar.names), len(cases.samples[0].weights)
    points_differ = study.uncertainty is not None and not all(each.is_from_data for each in study.uncertainty.inputs)
    if points_differ and points * days_of_a_size <= inputs.affordable_days:
        days_of_a_size *= points
    sizes = len(cases.energy_kwh)
    takes_all_sizes = sizes * days_of_a_size <= inputs.affordable_days
    return days_of_a_size * (sizes if takes_all_sizes else min(sizes, _LEADERS_ON_THE_CALENDAR))
