"""Problems in, solutions out, for the constrained solve of the batch engine."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from solvers.common.status import Status
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.linearise import Controls
from solvers.opf.batch.program import Program, Shape, program_for
from solvers.opf.batch.sqp import Blocks, Findings, solve_blocks
from solvers.opf.batch.working_set import WorkingSet
from solvers.opf.batch.workspace import RowPattern
from solvers.opf.problem.problems import Ends, Problems, Solution, reactive_room_mvar
from solvers.simd.lanes import WIDTH, from_lanes, scratch, to_lanes


class Variants(NamedTuple):
    """Devices that differ from problem to problem, `[problem, device]`. The nodes are the same within each block."""

    node: np.ndarray
    rating_mva: np.ndarray


def solve_constrained(
    problems: Problems, stop_when_infeasible: bool = False, variants: Variants | None = None
) -> Solution:
    """Solve in order under all limits. Some problems may be left unconverged."""
    solution, network = Solution.blank(problems), factorised(problems.section)
    if not network.usable:
        solution.status[:] = Status.UNCONVERGED
        return solution
    program, devices, held = program_for(_shape(problems)), problems.devices, problems.section.held_nodes
    variants = variants or Variants(devices.node[None], devices.rating_mva[None])
    scale = _scales(problems, variants.rating_mva[:, None])
    blocks = _blocks(problems, program, scale, variants.rating_mva[:, None], variants.node)
    items = (len(program.pattern.sign), problems.price.shape[1], 4)
    findings = Findings(*(np.zeros((len(blocks.price), count, WIDTH)) for count in items))
    placed = variants.node[::WIDTH]
    groups = (
        placed[:, devices.reactive],
        np.tile(held, (len(placed), 1)),
        placed[:, devices.curtailable],
        placed[:, devices.scheduled],
    )
    nodes, (a, b, c) = np.hstack(groups).astype(np.uint32), accumulate(each.shape[1] for each in groups[:3])
    turn, retreat = np.where(np.arange(nodes.shape[1]) < b, 1j, 1), np.where(np.arange(nodes.shape[1]) < a, 1.0, 0.0)
    moves = 1 + np.flatnonzero(np.diff(nodes, axis=0).any(axis=1))
    for start, end in pairwise([0, *moves.tolist(), len(blocks.price)]):
        controls = Controls(
            node=nodes[start],
            turn=turn,
            retreat=retreat,
            impedance=network.impedance(nodes[start]),
            curvature=network.loss_curvature(nodes[start]),
            variable=program.variable,
            elastic=program.template.elastic,
            first_pair=program.first_pair,
            import_row=program.import_row,
            import_interval=program.import_interval,
        )
        done = start + solve_blocks(
            network.factors,
            network.limits,
            controls,
            program.pattern,
            program.template,
            Blocks._make([*(each[start:end] for each in blocks[:4]), *blocks[4:]]),
            stop_when_infeasible,
            Findings(*(each[start:end] for each in findings)),
            RowPattern(*(each.copy() for each in program.rows)),
            WorkingSet(program.fixed_rows, *np.zeros((2, len(program.rows.curved)), dtype=np.int64)),
            program.places,
            scratch(program.places.end),
        )
        if done < end:
            break
    count = min(done * WIDTH, len(problems))
    z, solution.import_mw[:count], verdict = (from_lanes(each, count) for each in findings)
    solution.status[:count], solution.limit[:count], solution.interval[:count], solution.excess[:count] = verdict.T
    x = z[:, program.variable]
    power = x * scale[:count]
    solution.q_mvar[:count, :, devices.reactive] = power[..., :a]
    solution.held_q_mvar[:count] = power[..., a:b]
    solution.p_mw[:count, :, devices.curtailable] += power[..., b:c]
    solution.p_mw[:count, :, devices.scheduled] = power[..., c:]
    discharge = z[:, program.discharge]
    solution.overlap[:count] = np.minimum(discharge, discharge - x[..., c:])
    if plan := problems.scheduling:
        start_h = plan.start_h[:count] if plan.ends is Ends.GIVEN and plan.start_h is not None else z[:, program.start]
        solution.start_h[:count] = np.clip(start_h, 0, plan.usable_h[:count])
    # A held voltage's reactive power has a bound only to keep the iterates finite.
    solution.status[:count][(np.abs(x[..., a:b]) > 0.99).any(axis=(1, 2))] = Status.UNCONVERGED
    return solution


def _shape(problems: Problems) -> Shape:
    devices, plan = problems.devices, problems.scheduling
    shape = (
        len(problems.section.nodes),
        problems.price.shape[1],
        tuple(devices.reactive.tolist()),
        tuple(devices.curtailable.tolist()),
        tuple(devices.scheduled.tolist()),
        len(problems.section.held_nodes),
        problems.export_price is not None,
        bool(np.isfinite(problems.max_import_mw)),
    )
    if plan is None:
        return Shape(*shape)
    peaks = tuple(tuple(np.flatnonzero(intervals).tolist()) for intervals in plan.peak_intervals)
    return Shape(
        *shape,
        plan.steps_per_day,
        plan.charge_efficiency,
        plan.discharge_efficiency,
        bool(plan.direction.any()),
        peaks,
        plan.ends,
        plan.wear_price is not None,
        plan.paid_peak_mw is not None,
    )


def _scales(problems: Problems, rating_mva: np.ndarray) -> np.ndarray:
    """The MW or Mvar of each control at 1, `[problem, interval, control]`."""
    devices, section, p_mw = problems.devices, problems.section, problems.p_mw
    room = reactive_room_mvar(rating_mva, p_mw * ~devices.curtailable)
    stiffness = np.abs(section.admittance.diagonal()[section.held_nodes]) if len(section.held_nodes) else np.zeros(0)
    held = np.broadcast_to(0.5 * stiffness, (*p_mw.shape[:2], len(stiffness)))
    parts = (room[..., devices.reactive], held, -p_mw[..., devices.curtailable], room[..., devices.scheduled])
    return np.concatenate(parts, axis=2)


def _blocks(
    problems: Problems, program: Program, scale: np.ndarray, rating_mva: np.ndarray, node: np.ndarray
) -> Blocks:
    devices, plan, (count, intervals) = problems.devices, problems.scheduling, problems.price.shape
    injection = problems.injection_mva.astype(complex)
    for device in range(len(devices.node)):
        injection[np.arange(count), :, node[:, device]] += problems.p_mw[..., device]
    price = problems.price if problems.export_price is None else problems.export_price
    # Costs are scaled so that the controls' whole range is worth about 1. Reactive power moves only the losses.
    largest_price = np.maximum(np.abs(problems.price).max(axis=1), np.abs(price).max(axis=1))[:, None]
    if devices.curtailable.any():
        largest_price = np.maximum(largest_price, problems.curtailment_price.max(axis=(1, 2))[:, None])
    if plan and plan.peak_price.size:
        largest_price = np.maximum(largest_price, plan.peak_price.sum(axis=1, keepdims=True) / intervals)
    if plan and plan.wear_price is not None:
        largest_price = np.maximum(largest_price, plan.wear_price.max(axis=(1, 2), initial=0)[:, None])
    largest_price = np.where(largest_price > 0, largest_price, 1.0)
    reach_mw = (rating_mva * np.where(devices.scheduled | devices.curtailable, 1, 0.1)).sum(axis=2)
    unit = 1 / (largest_price * np.where(reach_mw > 0, reach_mw, 1.0))

    numbers = {}
    if problems.export_price is not None:
        numbers["import_premium"] = (problems.price - price + 1e-9 * largest_price) * unit
    if np.isfinite(problems.max_import_mw):
        numbers["import_limit"] = np.full((count, intervals), -problems.max_import_mw)
    if devices.curtailable.any():
        cost = (problems.curtailment_price * problems.p_mw)[..., devices.curtailable]
        available = (problems.p_mw / rating_mva)[..., devices.curtailable & devices.reactive]
        numbers |= {"curtailment": cost * unit[..., None], "available": available, "minus_available": -available}
    if plan:
        levels = intervals + (plan.ends is Ends.FREE) - (plan.ends is Ends.GIVEN)
        if plan.ends is Ends.GIVEN:
            assert plan.start_h is not None and plan.end_h is not None
            given_h = np.stack([-plan.start_h, plan.end_h], axis=1)
            numbers["given_energy"] = given_h if intervals > 1 else given_h.sum(axis=1)
        if plan.wear_price is not None:
            drawn_mw = rating_mva[..., devices.scheduled] / plan.discharge_efficiency
            numbers["wear"] = plan.wear_price * drawn_mw * unit[..., None]
        if plan.paid_peak_mw is not None:
            numbers["paid_peak"] = plan.paid_peak_mw
        # The direction row is charge + discharge <= 1 where either is allowed, else it shuts one of them off.
        numbers |= {
            "direction_discharge": np.where(plan.direction == 0, 2.0, 1.0),
            "direction_net": np.where(plan.direction < 0, 0.0, -1.0),
            "direction_constant": np.where(plan.direction == 0, -1.0, -1e-9),
            "stored_energy": np.repeat(-plan.usable_h[:, None], levels, axis=1),
            "daily_energy": np.repeat(-plan.usable_h[:, None], intervals // plan.steps_per_day, axis=1),
            "peak_price": (plan.peak_price + 1e-9 * largest_price) * unit,
        }
    patch = np.hstack([np.zeros((count, 0)), *(numbers[name].reshape(count, -1) for name in program.patches)])
    prices = np.hstack([price, largest_price]) * unit
    like_earlier = problems.period and -(-WIDTH // problems.period) * problems.period
    return Blocks(
        to_lanes(injection),
        to_lanes(scale),
        to_lanes(prices),
        to_lanes(patch),
        float(problems.max_import_mw),
        like_earlier,
    )
