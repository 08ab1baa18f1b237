import numpy as np
import pytest

from solvers.storage.facility.calendar_bills import schedule_calendar, solve_calendar_years
from solvers.storage.facility.timeline import timeline_of
from tests.solvers.storage.facility.chronological_lp import least_cost
from tests.solvers.storage.facility.sites import random_calendar


def with_wear(bills, year):
    return (bills.energy_cost + bills.demand_cost + year.price_scale * year.wear_price * bills.drawn_kwh)[0]


@pytest.mark.parametrize(("cases", "days", "steps"), [(60, 6, 8), pytest.param(30, 40, 24, marks=pytest.mark.slow)])
def test_the_bill_equals_one_chronological_programme(cases, days, steps):
    infeasible = 0
    for seed in range(cases):
        site, year, billing = random_calendar(seed, days=days, steps=steps)
        bills, optimum = solve_calendar_years(site, year, billing), least_cost(site, year, billing)
        assert with_wear(bills, year) == pytest.approx(optimum, rel=2e-6), seed
        assert bills.gap[0] <= 2e-6 * abs(optimum), seed
        infeasible += optimum == np.inf
    assert 0 < infeasible < cases / 2


@pytest.mark.parametrize("cases", [8, pytest.param(60, marks=pytest.mark.slow)])
def test_where_the_bill_is_not_convex_the_optimum_lies_within_the_gap(cases):
    for seed in range(cases):
        site, year, billing = random_calendar(seed, convex=False, days=4, steps=6)
        bills, optimum = solve_calendar_years(site, year, billing), least_cost(site, year, billing)
        assert with_wear(bills, year) - bills.gap[0] - 1e-6 <= optimum <= with_wear(bills, year) + 1e-6, seed


@pytest.mark.parametrize("convex", [True, False])
def test_schedules_are_physical(convex):
    for seed in range(40):
        site, year, billing = random_calendar(seed, convex, days=10, steps=24)
        timeline = timeline_of(site, year, 0)
        if (schedule := schedule_calendar(timeline, billing, 1.0)) is None:
            continue
        charge_kw, stored_kwh, usable_kwh = schedule.charge_kw, schedule.stored_kwh, year.usable_kwh[0]
        added_kwh = np.where(charge_kw > 0, charge_kw * site.charge_efficiency, charge_kw / site.discharge_efficiency)
        assert stored_kwh - np.roll(stored_kwh, 1) == pytest.approx(added_kwh, abs=1e-8)
        assert 0 <= stored_kwh.min() <= stored_kwh.max() <= usable_kwh
        assert np.maximum(-added_kwh, 0).reshape(10, 24).sum(axis=1).max() <= usable_kwh + 1e-8
        assert np.abs(charge_kw).max() <= year.power_kw[0] + 1e-9
        assert (timeline.net_kw + charge_kw).max() <= billing.max_import_kw + 1e-9
        assert site.battery_exports or (timeline.net_kw + charge_kw >= np.minimum(timeline.net_kw, 0) - 1e-9).all()


def test_days_that_count_more_draw_no_energy_from_days_that_count_less():
    site, year, billing = random_calendar(0)
    flat = site._replace(price=np.full_like(site.price, 0.1), pv_kw=0 * site.pv_kw, battery_exports=False)
    uneven = billing._replace(
        day_counts=np.array([[1.0, 1, 1, 2, 2, 2]]), per_kw_period=0, per_kw_year=0, max_import_kw=np.inf
    )
    assert solve_calendar_years(flat, year, uneven).drawn_kwh[0] == 0
