"""Relays in both engines, against pandapower's controllers and against a rebuilt network at every position."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandapower as pp
import pytest

from networks.relays import ReactiveBand, measured_pu, next_steps
from solvers.common.status import Status
from solvers.opf.batch.flow import flow_and_import
from solvers.opf.engine import solve_days, solve_intervals
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Until
from solvers.opf.problem.limits import NO_REST
from solvers.opf.problem.scheduling import Ends
from solvers.opf.relay_flows import at_rest_in, flow_at_rest, state_at
from solvers.opf.relay_rule import idle_positions
from solvers.storage.schedule import Battery
from tests.solvers.opf.random_problems import case_on, random_periods, random_schedule
from tests.solvers.opf.regulated import (
    SIZE_MW,
    capacitor,
    grid_of,
    regulated_grid,
    regulated_net,
    section_and_load,
    with_controllers,
)


def with_capacitor(band_pu=(0.975, 1.01)):
    grid = regulated_grid()
    return replace(grid, relays=(*grid.relays, capacitor(grid.node_of_bus[3], 0.5, band_pu)))


def operated(seed, intervals, years=1, grid=None, **options):
    generator = np.random.default_rng(seed)
    feeder = (*section_and_load(grid or with_capacitor()), SIZE_MW)
    case, placement = case_on(feeder, generator, intervals, years, **options)
    schedule = np.tile(random_schedule(generator, case)[:1], (years, 1))
    return PriceDriven(case, schedule, "batch"), placement


def all_problems(dispatcher, placement):
    year, interval = np.indices(dispatcher.schedule.shape).reshape(2, -1)
    return dispatcher.problems(placement, year, interval)


def assert_at_rest_and_within_limits(problems, solution):
    voltage_pu, values = state_at(problems, solution)
    relays = problems.section.relays
    assert not next_steps(relays, measured_pu(relays, voltage_pu, solution.position), solution.position).any()
    excess = problems.section.limits.excess(values).max(axis=(1, 2))
    assert (excess[solution.status == Status.OPTIMAL] < 2e-7).all()


@pytest.mark.parametrize("scale", [-0.9, 0.5, 1.1])
def test_the_same_taps_voltages_import_and_loading_as_pandapower(scale):
    net, grid = with_controllers(regulated_net(), [0, 1]), regulated_grid()
    net.load["scaling"] = scale
    pp.runpp(net, run_control=True, tolerance_mva=1e-10, numba=False)
    section, load_mva = section_and_load(grid)
    voltage_pu, position, rests = flow_at_rest(section, scale * load_mva)
    assert rests
    assert [relay.setting[at, 0] for relay, at in zip(section.relays, position, strict=True)] == list(net.trafo.tap_pos)
    nodes = section.local(np.array([grid.node_of_bus[bus] for bus in net.bus.index]))
    np.testing.assert_allclose(np.abs(voltage_pu[nodes]), net.res_bus.vm_pu, atol=1e-8)
    assert flow_and_import(section, scale * load_mva, position)[1] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-7)
    rebuilt, _ = section_and_load(grid_of(net))
    np.testing.assert_allclose(
        section.limits.values(voltage_pu, position), rebuilt.limits.values(voltage_pu), atol=1e-8
    )


def test_an_opf_at_given_positions_is_that_of_the_rebuilt_network():
    dispatcher, placement = operated(0, 16, grid=regulated_grid())
    problems, net = all_problems(dispatcher, placement), regulated_net()
    net.trafo["tap_pos"] = [-1, 2]
    ours = solve_intervals(replace(problems, position=np.tile([5, 8], (16, 1, 1))), "batch")
    rebuilt = solve_intervals(replace(problems, section=section_and_load(grid_of(net))[0]), "batch")
    np.testing.assert_array_equal(ours.status, rebuilt.status)
    feasible = ours.status == Status.OPTIMAL
    assert (ours.excess[feasible] > -1e-6).any(), "a limit binds"
    np.testing.assert_allclose(ours.import_mw[feasible], rebuilt.import_mw[feasible], atol=1e-7)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))])
def test_the_kernel_steps_as_the_rule_does_in_every_year(seed):
    dispatcher, placement = operated(seed, 24, years=15)
    problems = all_problems(dispatcher, placement)
    trace = dispatcher.operate([placement], Until.END)[0].trace
    slowly = solve_intervals(problems, "batch")
    assert_at_rest_and_within_limits(problems, slowly)
    feasible = slowly.status == Status.OPTIMAL
    np.testing.assert_array_equal(trace.feasible.ravel(), feasible)
    np.testing.assert_array_equal(trace.position.reshape(-1, 3)[feasible], slowly.position[feasible, 0])
    np.testing.assert_allclose(trace.import_mw.ravel()[feasible], slowly.import_mw[feasible, 0], atol=1e-6)
    assert (trace.position[0] != trace.position[-1]).any()
    quickly = dispatcher.unconstrained.solve([placement])
    is_free = quickly.excess[0] < -1e-4
    np.testing.assert_array_equal(quickly.position[0][is_free], trace.position[:, dispatcher.interval_of_slot][is_free])
    for until in (Until.ANY_VIOLATION, Until.FIRST_VIOLATION):
        (operation,) = dispatcher.operate([placement], until)
        assert (operation.violation is None) == feasible.all()
        assert feasible.all() or not trace.feasible[operation.violation.year, operation.violation.interval]
    assert feasible.all() or operation.violation.year == np.flatnonzero(~trace.feasible.all(axis=1))[0]


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))])
def test_ipopt_comes_to_the_same_positions_and_import(seed):
    dispatcher, placement = operated(seed, 6, load_range=(0.3, 1.1))
    problems = all_problems(dispatcher, placement)
    ours, theirs = solve_intervals(problems, "batch"), solve_intervals(problems, "ipopt")
    assert not ours.by_ipopt.any()
    np.testing.assert_array_equal(ours.status, theirs.status)
    feasible = ours.status == Status.OPTIMAL
    assert feasible.any()
    np.testing.assert_array_equal(ours.position[feasible], theirs.position[feasible])
    np.testing.assert_allclose(ours.import_mw[feasible], theirs.import_mw[feasible], atol=1e-6)
    assert_at_rest_and_within_limits(problems, theirs)


@pytest.mark.parametrize("seed", range(4))
def test_an_idle_battery_never_makes_a_feasible_interval_infeasible(seed):
    """Its reactive power could keep a relay from stepping up, or drive it down."""
    dispatcher, placement = operated(seed, 200, load_range=(-0.8, 1.2))
    idle = PriceDriven(dispatcher.case, 0 * dispatcher.schedule, "batch")
    problems = all_problems(idle, placement)
    voltage_pu, position, _ = flow_at_rest(problems.section, problems.injection_mva + _plants_mva(problems))
    limits = problems.section.limits
    feasible_by_itself = limits.excess(limits.values(voltage_pu, position)).max(axis=(1, 2)) < -1e-5
    assert feasible_by_itself.sum() > 20
    assert idle.operate([placement], Until.END)[0].trace.feasible[0, feasible_by_itself].all()


def _plants_mva(problems):
    total_mva = np.zeros_like(problems.injection_mva)
    problems.section.feed(total_mva, problems.devices.node, problems.p_mw)
    return total_mva


def test_no_position_is_chosen_because_it_suits_us():
    dispatcher, _ = operated(0, 64, grid=regulated_grid())
    problems = all_problems(dispatcher, ())
    problems = replace(problems, devices=replace(problems.devices, reactive=problems.devices.scheduled))
    failed = problems.take(np.flatnonzero(solve_intervals(problems, "batch").status == Status.INFEASIBLE))
    section, could_rest_within_limits = problems.section, False
    for each in product(range(13), repeat=2):
        position = np.tile(each, (len(failed), 1, 1))
        voltage_pu, _ = flow_and_import(section, failed.injection_mva + _plants_mva(failed), position)
        rests = ~next_steps(section.relays, measured_pu(section.relays, voltage_pu, position), position).any(axis=2)
        is_within = section.limits.excess(section.limits.values(voltage_pu, position)).max(axis=2) < 0
        could_rest_within_limits |= (rests & is_within).any()
    assert could_rest_within_limits, "some intervals fail although another position at rest would do"


def test_relays_that_start_from_the_top_rest_no_lower_than_those_from_the_bottom():
    grid = regulated_grid()
    section, load_mva = section_and_load(replace(grid, relays=grid.relays[:1]))
    power_mva = np.linspace(0, 1, 30)[:, None] * load_mva
    (relay,) = section.relays
    high, low = (flow_at_rest(section, power_mva, np.full((30, 1), start)) for start in (relay.highest, relay.lowest))
    assert high.rests.all()
    assert low.rests.all()
    assert set((low.position - high.position).ravel().tolist()) == {0, 1}


@pytest.mark.parametrize("engine", ["batch", "ipopt"])
def test_a_relay_that_hunts_is_named(engine):
    grid = grid_of(regulated_net())
    section, load_mva = section_and_load(grid)
    node = grid.node_of_bus[3]
    vm_pu = abs(flow_at_rest(section, 0.1 * load_mva).voltage_pu[section.local(np.array(node))])
    grid = replace(grid, relays=(capacitor(node, 0.5, (vm_pu + 0.002, vm_pu + 0.004)),))
    dispatcher, _ = operated(0, 1, grid=grid)
    problems = all_problems(dispatcher, ())
    no_control = replace(problems.devices, reactive=problems.devices.scheduled)
    problems = replace(problems, devices=no_control, p_mw=0 * problems.p_mw, injection_mva=0.1 * load_mva[None, None])
    solution = solve_intervals(problems, engine)
    assert (solution.status[0], solution.limit[0]) == (Status.INFEASIBLE, NO_REST)
    assert solution.excess[0] == pytest.approx(0.002, abs=1e-7)


def following_reactive_power(override_pu):
    """A capacitor at bus 7, which holds the reactive power into line 5, from bus 6, between -0.1 and 0.3 Mvar."""
    grid = regulated_grid()
    terminals = np.array([grid.node_of_bus[7], grid.node_of_bus[6]])
    end = np.flatnonzero((np.array(grid.ends.table) == "line") & (grid.ends.index == 5))[0]
    into_line = np.vstack([np.zeros(2), grid.ends.admittance[[end]].toarray()[:, terminals]])
    relay = capacitor(terminals[0], 0.2, override_pu)
    relay = replace(
        relay,
        terminals=terminals,
        admittance_change=np.pad(relay.admittance_change, ((0, 0), (0, 1), (0, 1))),
        end_change=np.zeros((4, 0, 2), dtype=complex),
        measure=np.tile([1, 0j], (4, 1)),
        reactive=ReactiveBand(into_line, -0.1, 0.3),
    )
    return replace(grid, relays=(*grid.relays, relay))


@pytest.mark.parametrize(("override_pu", "steps"), [((0, np.inf), 2), ((1.05, 1.1), 3), ((0.5, 0.9), 0)])
def test_a_capacitor_follows_the_reactive_power_unless_the_voltage_overrules_it(override_pu, steps):
    section, load_mva = section_and_load(following_reactive_power(override_pu))
    voltage_pu, position, rests = flow_at_rest(section, load_mva)
    assert rests
    assert position[2] == steps
    net = with_controllers(regulated_net(), [])
    net.trafo["tap_pos"] = position[:2] - 6
    pp.create_shunt(net, 7, -0.2 * steps)
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    reading_pu = measured_pu(section.relays, voltage_pu, position)[3]
    assert 100 * (1 - reading_pu) == pytest.approx(net.res_line.q_from_mvar[5], abs=1e-7)


@pytest.mark.parametrize("override_pu", [(0, np.inf), (0.975, 1.1)])
def test_both_engines_keep_a_reactive_power_in_its_band(override_pu):
    dispatcher, _ = operated(2, 24, years=8, grid=following_reactive_power(override_pu))
    placement = ((int(dispatcher.case.section.relays[2].terminals[0]), 1.0),)
    problems = all_problems(dispatcher, placement)
    ours, trace = solve_intervals(problems, "batch"), dispatcher.operate([placement], Until.END)[0].trace
    feasible = ours.status == Status.OPTIMAL
    np.testing.assert_array_equal(trace.position.reshape(-1, 3)[feasible], ours.position[feasible, 0])
    assert_at_rest_and_within_limits(problems.take(np.flatnonzero(feasible)), ours.take(np.flatnonzero(feasible)))
    again = solve_intervals(at_rest_in(problems, ours), "batch")
    np.testing.assert_allclose(again.import_mw[feasible], ours.import_mw[feasible], atol=1e-6)

    kept = problems.at_positions(idle_positions(problems))
    ours = solve_intervals(kept, "batch")
    binds = (np.abs(ours.measured_pu[:, :, None, 3] - kept.band_pu[..., 3]) < 1e-6).any(axis=(1, 2))
    chosen = np.flatnonzero(binds & (ours.status == Status.OPTIMAL))[:2]
    assert len(chosen) == 2
    assert not ours.by_ipopt[chosen].any()
    np.testing.assert_allclose(solve_intervals(kept.take(chosen), "ipopt").import_mw, ours.import_mw[chosen], atol=1e-6)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
def test_days_end_at_rest_and_ipopt_finds_the_same_cost_there(seed):
    feeder = (*section_and_load(with_capacitor()), SIZE_MW)
    problems = random_periods(feeder, np.random.default_rng(seed), 16, 1, Ends.DAILY_CYCLE, steps=4, load=0.9)
    ours, _ = solve_days(problems, "batch")
    assert_at_rest_and_within_limits(problems, ours)
    assert not ours.by_ipopt.any()
    chosen = np.flatnonzero(ours.status == Status.OPTIMAL)[:1]
    there = problems.at_positions(ours.position).take(chosen)
    np.testing.assert_allclose(there.cost(ours.take(chosen)), there.cost(solve_days(there, "ipopt")[0]), rtol=1e-6)


def test_network_dispatch_keeps_the_positions_with_the_set_points():
    dispatcher, placement = operated(3, 6, years=2, load_range=(0.2, 0.7), lowest_price=-80)
    case = dispatcher.case
    battery = Battery(usable_h=2.0, charge_efficiency=0.9, discharge_efficiency=0.9)
    trace = NetworkAware(case, battery, "batch").operate(placement, np.ones((len(placement), 2)), Until.END).trace
    assert trace.feasible.all()
    fed_mva = case.fed_mva(placement, trace, 1, np.arange(6))
    np.testing.assert_array_equal(flow_at_rest(case.section, fed_mva, trace.position[1]).position, trace.position[1])
    np.testing.assert_allclose(flow_and_import(case.section, fed_mva, trace.position[1])[1], trace.import_mw[1])


@pytest.mark.parametrize("seed", range(3))
def test_a_day_that_is_feasible_with_idle_batteries_stays_feasible(seed):
    feeder = (*section_and_load(with_capacitor()), SIZE_MW)
    problems = random_periods(feeder, np.random.default_rng(seed), 48, 1, Ends.DAILY_CYCLE, steps=6, load=0.95)
    voltage_pu, position, _ = flow_at_rest(problems.section, problems.injection_mva + _plants_mva(problems))
    limits = problems.section.limits
    feasible_by_itself = limits.excess(limits.values(voltage_pu, position)).max(axis=(1, 2)) < -1e-5
    assert feasible_by_itself.any()
    solution, _ = solve_days(problems, "batch")
    assert (solution.status[feasible_by_itself] == Status.OPTIMAL).all()
    assert_at_rest_and_within_limits(problems, solution)


def test_there_may_be_no_power_flow_to_run():
    section, _ = section_and_load(regulated_grid())
    flow = flow_at_rest(section, np.zeros((3, 0, section.port_count)))
    assert [each.shape for each in flow] == [(3, 0, len(section.nodes)), (3, 0, 2), (3, 0)]


def test_a_collapse_at_the_saved_position_makes_the_relay_raise_the_voltage():
    grid = regulated_grid()
    section, load_mva = section_and_load(replace(grid, relays=grid.relays[:1]))
    power_mva = np.linspace(1, 4, 60)[:, None] * load_mva
    collapses = np.isnan(flow_and_import(section, power_mva)[1])
    _, position, rests = flow_at_rest(section, power_mva)
    assert (collapses & rests).any()
    assert (position[collapses & rests] == section.relays[0].highest).all()
    assert not rests[-1]
    assert position[-1] == section.relays[0].saved


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["batch", "ipopt"])
def test_relays_beside_a_generator_that_holds_its_voltage(engine):
    net = regulated_net()
    net.load["scaling"] = 0.8
    pp.create_gen(net, 3, 1.0, vm_pu=0.99)
    grid = replace(grid_of(net), relays=regulated_grid().relays)
    _, load_mva = section_and_load(grid)
    pp.runpp(with_controllers(net, [0, 1]), run_control=True, tolerance_mva=1e-10, numba=False)
    problems = all_problems(operated(0, 1, grid=grid)[0], ())
    no_control = replace(problems.devices, reactive=problems.devices.scheduled)
    problems = replace(problems, devices=no_control, p_mw=0 * problems.p_mw, injection_mva=load_mva[None, None])
    solution = solve_intervals(problems, engine)
    assert solution.status[0] == Status.OPTIMAL
    assert (solution.position[0, 0] - 6).tolist() == net.trafo.tap_pos.tolist()
    assert solution.import_mw[0, 0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-5)
