"""The quick solve from outside: which problems it takes, their data for the kernel, and its findings."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from solvers.common.status import Status
from solvers.opf.batch.chains import chains_for
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.patches import cost_scale
from solvers.opf.batch.quick.blocks import Found, Given
from solvers.opf.batch.quick.kernel import Blocks, Workspace, solve_periods
from solvers.opf.batch.quick.layout import Counts, items_and_working_set
from solvers.opf.batch.quick.model import Model, Store, energy_system
from solvers.opf.batch.quick.units import Units, units_for
from solvers.opf.batch.verdict import STATUS, VERDICT_ITEMS
from solvers.opf.problem.controls import Control
from solvers.opf.problem.problems import Problems, Solution
from solvers.opf.problem.scheduling import Ends, Scheduling
from solvers.opf.problem.store import store_bounds
from solvers.simd.jit import PLAIN_PYTHON
from solvers.simd.lanes import WIDTH, scratch

_MOST_SETTINGS = 20  # with more, the constrained solve's tree of losses is the faster
_MOST_CURTAILED = 128  # plants in one interval
_LEAST_INTERVALS = 3  # in a shorter cycle, an interval would be its chosen neighbour
_MOST_AGAINST_DIRECTION = 1e-8  # as a share of the rating
_MOST_KEPT_ITEMS = 2**21

_POOL: list[np.ndarray] = []  # scratch that no thread is using


def suits_quick_solve(problems: Problems) -> bool:
    """Whether these are periods with one price for each interval, on a network with no relay and no held voltage."""
    scheduling, section, devices = problems.scheduling, problems.section, problems.devices
    if scheduling is None or problems.intervals < _LEAST_INTERVALS:
        return False
    is_one_run = scheduling.ends is Ends.GIVEN or scheduling.cycle_steps == problems.intervals
    has_one_price = problems.export_price is None and not scheduling.peak_price.size and scheduling.reserve is None
    has_only_limits = not section.relays and not len(section.held_nodes) and np.isinf(problems.max_import_mw)
    settings = np.count_nonzero(devices.reactive) + np.count_nonzero(devices.on_circle)
    settings += len(problems.reduction.connection) if problems.reduction else 0
    has_few_converters = settings <= _MOST_SETTINGS and devices.reactive[devices.scheduled].all()
    return bool(is_one_run and has_one_price and has_only_limits and has_few_converters and factorised(section).usable)


def solve_quickly(problems: Problems, stop_when_infeasible: bool = False) -> Solution:
    """As `solve_constrained`, for problems that suit the quick solve. Some may be left unconverged."""
    scheduling, network = problems.scheduling, factorised(problems.section)
    assert scheduling is not None
    controls = problems.controls()
    units = units_for(problems, controls)
    batteries = scheduling.usable_h.shape[1]
    energy = energy_system(problems.intervals, scheduling.steps_per_day, batteries)
    counts = Counts(
        network=network.sizes,
        intervals=problems.intervals,
        steps_per_day=scheduling.steps_per_day,
        batteries=batteries,
        settings=len(units.sites.among_settings),
        boxes=len(units.converters.box),
        circles=len(units.converters.circle),
        plants=len(units.sites.plant_device),
        most_reliefs=1 + min(len(units.sites.plant_device), _MOST_CURTAILED),
        is_directed=bool(scheduling.direction.any()),
        energy_slots=len(energy.pattern.below),
    )
    chains = chains_for(len(problems), problems.series)
    blocks = Blocks(
        problem=chains.problem.reshape(-1, WIDTH).astype(np.uint32),
        follows_on=chains.follows_on.reshape(-1, WIDTH).astype(float),
        adjustment=network.adjustments(
            (len(chains.problem), problems.intervals),
            rating_factor=None if problems.rating_factor is None else problems.rating_factor[chains.problem],
        ),
        stop_when_infeasible=stop_when_infeasible,
    )
    solution = Solution.blank(problems)
    found = Found(
        verdict=np.zeros((len(problems), VERDICT_ITEMS)),
        setting=np.zeros((len(problems), problems.intervals, counts.settings)),
        p_mw=solution.p_mw,
        import_mw=solution.import_mw,
        excess=solution.excess_by_interval,
        overlap=solution.overlap,
        start_h=solution.start_h,
    )
    found.verdict[:, STATUS] = Status.SKIPPED
    items, working = items_and_working_set(counts)
    with _borrowed_scratch(items) as memory:
        solve_periods(
            network.arrays(problems.injection_mva, controlled=np.r_[units.sites.connection, problems.devices.node]),
            Model(units.converters, units.sites, _store(scheduling), energy),
            _given(problems, scheduling, controls, units),
            blocks,
            found,
            Workspace(counts, memory, working, np.zeros((1, WIDTH))),
        )
    _read(scheduling, controls, units, found, solution)
    return solution


def _store(scheduling: Scheduling) -> Store:
    stored_h = scheduling.step_h * scheduling.charge_efficiency
    drawn_h = scheduling.step_h / scheduling.discharge_efficiency
    return Store(stored_h, drawn_h - stored_h, drawn_h, has_given_ends=scheduling.ends is Ends.GIVEN)


def _given(problems: Problems, scheduling: Scheduling, controls: list[Control], units: Units) -> Given:
    devices, shape = problems.devices, problems.price.shape
    scale_mva = np.empty((*shape, len(units.sites.among_settings)), dtype=complex)
    setting_price = np.zeros(scale_mva.shape)
    for number, chosen, settings in units.settings:
        control = controls[number]
        scale_mva[..., settings] = problems.scale_of(control)[..., chosen]
        if control.price is not None:
            setting_price[..., settings] = control.price[..., chosen] * control.scale_mva[..., chosen]
    plant_scale_mw = plant_price = np.zeros((*shape, 0))
    if units.plants:
        curtailment, chosen = controls[units.plants.control], units.plants.chosen
        assert curtailment.price is not None
        plant_scale_mw, plant_price = curtailment.scale_mva[..., chosen], curtailment.price[..., chosen]

    bounds = store_bounds(scheduling)
    floor_h, ceiling_h = bounds.least_h[:, :, 1].copy(), bounds.most_h[:, :, 1].copy()
    start_h = end_h = np.zeros(scheduling.usable_h.shape)
    if scheduling.ends is Ends.GIVEN:
        start_h, end_h = scheduling.given_ends_h()
        floor_h[:, -1], ceiling_h[:, -1] = end_h - 1, end_h + 1  # that level is a constant, and needs no bounds
    drawn_mw = devices.rating_mva[devices.scheduled] / scheduling.discharge_efficiency
    wear_price = np.zeros(floor_h.shape) if scheduling.wear_price is None else scheduling.wear_price
    largest_price, factor = cost_scale(problems, controls, devices.rating_mva[None])
    return Given(
        injection_mva=_for_kernel(problems.injection_mva, complex),
        p_mw=_for_kernel(problems.p_mw),
        price=_for_kernel(problems.price[..., None]),
        scale_mva=scale_mva,
        setting_price=setting_price,
        plant_scale_mw=_for_kernel(plant_scale_mw),
        plant_price=_for_kernel(plant_price),
        discharge_price=_for_kernel(wear_price * drawn_mw),
        direction=_for_kernel(scheduling.direction),
        floor_h=floor_h,
        ceiling_h=ceiling_h,
        daily_limit_h=_for_kernel(scheduling.daily_limit_h[:, None]),
        start_h=_for_kernel(start_h[:, None]),
        end_h=_for_kernel(end_h[:, None]),
        cost_factor=_for_kernel(factor[:, None]),
        largest_price=_for_kernel(largest_price[:, None]),
        rating_mva=_for_kernel(devices.rating_mva),
    )


def _for_kernel(values: np.ndarray, number_type: type = float) -> np.ndarray:
    """numba would compile the kernel again for an array of any other type, order or access."""
    contiguous: np.ndarray = np.ascontiguousarray(values, dtype=number_type)
    return contiguous if contiguous.flags.writeable else contiguous.copy()


@contextmanager
def _borrowed_scratch(items: int) -> Iterator[np.ndarray]:
    """Scratch that goes back to a pool, since fresh memory costs a week's problem as much as its power flows.

    Most of it is room for limits and plants that is never written. It comes straight from the system, because numpy
    asks for huge pages, and then that room would take memory too.
    """
    if PLAIN_PYTHON:
        yield scratch(items)
        return
    try:
        memory = _POOL.pop()
    except IndexError:
        memory = np.zeros(0)
    if len(memory) < items * WIDTH:
        memory = np.frombuffer(mmap.mmap(-1, items * WIDTH * memory.itemsize, access=mmap.ACCESS_COPY))
    yield memory[: items * WIDTH]
    if items <= _MOST_KEPT_ITEMS:
        _POOL.append(memory)


def _read(scheduling: Scheduling, controls: list[Control], units: Units, found: Found, solution: Solution) -> None:
    solution.status[:], solution.limit[:], solution.interval[:], solution.excess[:] = found.verdict.T
    for number, chosen, settings in units.settings:
        control = controls[number]
        moved_mva = found.setting[..., settings] * control.scale_mva[..., chosen]
        solution.at(control.set_point)[..., control.units[chosen]] += moved_mva
    solution.start_h[:] = np.clip(solution.start_h, 0, scheduling.usable_h)
    if scheduling.direction.any():
        # The kernel holds a battery to its direction only by a price, which a binding limit can outweigh.
        net = found.setting[..., -scheduling.direction.shape[2] :]
        against = (solution.overlap + np.maximum(-net * scheduling.direction, 0)) * np.abs(scheduling.direction)
        solution.status[against.max(axis=(1, 2)) > _MOST_AGAINST_DIRECTION] = Status.UNCONVERGED
