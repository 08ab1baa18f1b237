"""A large study leaves out years of the calendar. The check is the same study with all of them operated."""

from itertools import product

import numpy as np
import pytest

import planner
from planner.kinds.options import RunOptions
from planner.kinds.siting.operation.kept_years import KeptYear, Traced, joined
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import Operator, operate
from planner.kinds.siting.output.detail import Details
from planner.kinds.siting.plans import end_years
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.prepare import prepared_model
from solvers.opf.problem.case import SetPoints
from solvers.opf.problem.perspective import OperatingStream
from tests.kinds.siting.one_line import upgrade
from tests.kinds.siting.plans.test_end_years import growing_study

BATTERY = ((1, 2.0),)
FAST = 1


class Checked:
    """A calendar check that lists the years which it has the workers operate on the calendar."""

    def __init__(self, study, may_estimate):
        self.years = []
        self.typical = Pricer(SectionPlanner(prepared_model(study, RunOptions()), Ledger(self._run)))
        self.calendar = CalendarCheck(self.typical, may_estimate)

    def _run(self, tasks):
        for conditions, assets in tasks:
            for each in assets if len(conditions.day_names) == 28 else ():
                factors = conditions.today.load_factor[slice(*each.span or (None,))]
                self.years += [(each._replace(span=()), factor) for factor in factors]
            yield (conditions, assets), operate(conditions, assets)

    def confirmed(self, alternative):
        self.calendar.count_as_priced(alternative)
        self.calendar.confirm([alternative])
        return self.calendar.pricer.costs([alternative], "")


@pytest.fixture(autouse=True)
def every_study_is_large(monkeypatch):
    monkeypatch.setattr(end_years, "_LARGE_FROM_CELLS", 0)


def study_with_a_plant(cable_cost):
    """The line's rating curtails a plant, less and less as the load grows. No limit has to break."""
    plant = {"name": "wind", "bus": 1, "p_mw": 26, "profile": "load", "curtailment_price": 80}
    changes = {"upgrades": [upgrade("cable", 20, cable_cost)], "storage.wear_cost_per_mwh": 1, "generators": [plant]}
    return growing_study(**changes)


@pytest.mark.slow
@pytest.mark.parametrize("cable_cost", [1e5, 3e6, 1e9])
def test_an_upgrade_is_left_out_of_the_last_year_only_where_it_does_not_pay(cable_cost):
    study, alternative = study_with_a_plant(cable_cost), Alternative(BATTERY, (0,))
    large, exact = Checked(study, may_estimate=True), Checked(study, may_estimate=False)
    estimated, expected = (each.calendar.pricer.costs([alternative], "") for each in (large, exact))

    assert (estimated.built_year == expected.built_year).all()
    assert large.calendar.left_out == ({0} if cable_cost == 1e9 else set())
    with_both = [factor for assets, factor in large.years if assets.placement and assets.built]
    assert len(with_both) == (1 if large.calendar.left_out else 2)


@pytest.mark.slow
def test_an_upgrade_that_never_pays_is_still_built_where_a_limit_breaks():
    study = growing_study(**{"upgrades": [upgrade("cable", 15, 1e9)], "storage.wear_cost_per_mwh": 1})
    large, alternative = Checked(study, may_estimate=True), Alternative(((1, 0.5),), (0,))
    estimated = large.calendar.pricer.costs([alternative], "")

    expected = Checked(study, may_estimate=False).calendar.pricer.costs([alternative], "")
    assert expected.built_year[0, FAST, 0] > 0
    assert (estimated.built_year == expected.built_year).all()
    assert not large.calendar.left_out


@pytest.mark.slow
@pytest.mark.parametrize("cable_cost", [1e5, 3e6, None])
def test_a_confirmed_plan_is_exact_and_no_year_is_operated_twice(cable_cost):
    """Without a cost, there is no plant, and the load needs the cable in a year between."""
    study = study_with_a_plant(cable_cost) if cable_cost else growing_study(**{"storage.wear_cost_per_mwh": 1})
    alternative = Alternative(BATTERY, (0,))
    large, exact = Checked(study, may_estimate=True), Checked(study, may_estimate=False)
    confirmed, expected = large.confirmed(alternative), exact.calendar.pricer.costs([alternative], "")

    assert (confirmed.built_year == expected.built_year).all()
    assert confirmed.matrix.operating == pytest.approx(expected.matrix.operating, rel=1e-6)
    assert len(set(large.years)) == len(large.years)
    if cable_cost == 1e5:  # it clearly pays from the start, so the years between are not operated without it
        assert sum(not assets.built for assets, _ in large.years) == 2


@pytest.mark.slow
def test_the_tables_operate_only_the_end_years_again_and_show_what_was_priced(monkeypatch):
    large, alternative = Checked(study_with_a_plant(1e5), may_estimate=True), Alternative(BATTERY, (0,))
    confirmed = large.confirmed(alternative)
    traced_spans, trace = [], Operator.trace

    def listed(self, assets, health):
        traced_spans.append(assets.span)
        return trace(self, assets, health)

    monkeypatch.setattr(Operator, "trace", listed)
    details = Details(large.typical, large.calendar)
    (flat,), (fast,) = (details.as_priced(alternative, future).sections for future in (0, FAST))

    assert traced_spans == [(0, 1), (5, 6)]
    assert np.array_equal([flat.cost, fast.cost], confirmed.matrix.operating[0])
    assert flat.by_year(int) == [0] * 6
    assert fast.by_year(int) == list(range(6))
    third = trace(fast.operator, fast.assets._replace(span=(2, 3)), fast.health)
    for kept, operated in zip(fast.set_points, third.set_points, strict=True):
        assert np.array_equal(kept[2], operated[0])


@pytest.mark.slow
@pytest.mark.parametrize("upgrades", [[], [upgrade("cable", 10.1, 1e5)]])
def test_a_plan_that_the_load_outgrows_fails_as_it_does_when_operated_as_a_whole(upgrades):
    study = growing_study(**{"upgrades": upgrades, "storage.wear_cost_per_mwh": 1})
    alternative = Alternative(((1, 0.5),), tuple(range(len(upgrades))))
    confirmed = Checked(study, may_estimate=True).confirmed(alternative)
    expected = Checked(study, may_estimate=False).calendar.pricer.costs([alternative], "")

    assert confirmed.failures.keys() == expected.failures.keys() == {(0, FAST)}
    assert confirmed.failures[0, FAST].violation[:3] == expected.failures[0, FAST].violation[:3]
    assert confirmed.matrix.operating[0, 0] == pytest.approx(expected.matrix.operating[0, 0], rel=1e-6)


@pytest.mark.slow
def test_an_owners_plan_on_given_wires_is_confirmed_in_every_year():
    study, alternative = study_with_a_plant(1e5), Alternative(BATTERY)
    costs = []
    for may_estimate in (True, False):
        checked = Checked(study, may_estimate)
        checked.calendar.pricer.wires = [((0, 2),), ((0, 3),)]
        costs.append(checked.confirmed(alternative).matrix.operating)
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


@pytest.mark.slow
def test_a_cluster_and_a_resumed_run_give_the_same_tables_to_the_last_digit(tmp_path):
    """The cluster sends the set-points back, and the resumed run has none."""
    distributed = pytest.importorskip("distributed")
    study = study_with_a_plant(1e5).replace({"alternatives.sizes_mw": [2.0], "horizon.years": 4})
    local = planner.run(study, out=tmp_path, workers=2)
    resumed = planner.run(study, out=tmp_path, workers=1)
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        on_cluster = planner.run(study, scheduler=client)

    assert "operated_in_every_year" in local.summary["details"]["calendar"]
    assert resumed.costs.equals(local.costs) and on_cluster.costs.equals(local.costs)
    for other, name in product((resumed, on_cluster), ("years", "cash_flows", "operation")):
        assert other.tables[name].equals(local.tables[name]), name


def test_kept_years_come_back_to_the_last_bit_and_narrow_ones_are_filled_with_zeros():
    generator = np.random.default_rng(0)
    plant_mw = generator.random((24, 3))

    def traced(relays):
        def rarely(*shape):
            return generator.random((1, 24, *shape)) * (generator.random((1, 24, *shape)) < 0.2)

        set_points = SetPoints(
            feasible=rarely() == 0,
            import_mw=np.where(rarely() > 0, np.nan, 1.0),
            p_mw=np.pad(plant_mw, ((0, 0), (0, 1))) - rarely(4),
            q_mvar=rarely(4),
            held_q_mvar=rarely(0),
            reduced_mw=rarely(2),
            position=generator.integers(3, size=(1, 24, relays)),
            reserve_mw=rarely(2, 1),
            activated_q_mvar=rarely(2, 4),
        )
        return Traced(set_points, rarely(1), generator.random(1), {OperatingStream.ENERGY: generator.random(1)})

    years = [traced(relays=1), traced(relays=2)]
    whole = joined([KeptYear.of(each, plant_mw) for each in years], plant_mw)

    for year, each in enumerate(years):
        for values, expected in zip(whole.set_points, each.set_points, strict=True):
            assert values.dtype == expected.dtype
            np.testing.assert_array_equal(values[year, ..., : expected.shape[-1]], expected[0])
    assert not whole.set_points.position[0, :, 1].any()
    assert whole.cost.tolist() == [each.cost[0] for each in years]
