"""The constrained solve of the batch engine, from outside: problems into lanes, and the kernel's findings out again."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solvers.common.status import Status
from solvers.opf.batch.chains import Chains, chains_for
from solvers.opf.batch.elimination import Elimination, elimination_for, losses_for
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.operating_point import Controls
from solvers.opf.batch.patches import cost_scale, patches_for
from solvers.opf.batch.program import Program, program_for
from solvers.opf.batch.shape import Patch, shape_of
from solvers.opf.batch.sqp import Blocks, Findings, Model, solve_blocks
from solvers.opf.batch.verdict import VERDICT_ITEMS
from solvers.opf.problem.controls import Bounds, Control
from solvers.opf.problem.problems import Problems, Solution
from solvers.opf.problem.scheduling import Ends
from solvers.simd.lanes import WIDTH, to_lanes

_AT_GUARD = 0.99  # a setting beyond this may have been held back by a bound that is no limit of the problem


class Variants(NamedTuple):
    """Devices that differ from problem to problem, `[problem, device]`. The nodes are the same within each block."""

    node: np.ndarray
    rating_mva: np.ndarray


def solve_constrained(
    problems: Problems, stop_when_infeasible: bool = False, variants: Variants | None = None
) -> Solution:
    """Solve the problems under all limits, in blocks of one problem for each lane.

    Some may be left unconverged. With `stop_when_infeasible`, the blocks after the first that holds an infeasible
    problem are skipped. The blocks hold the problems in order, unless these have `series`.
    """
    solution = Solution.blank(problems)
    if not factorised(problems.section).usable:
        solution.status[:] = Status.UNCONVERGED
        return solution
    variants = variants or Variants(problems.devices.node[None], problems.devices.rating_mva[None])
    controls = problems.controls(variants.rating_mva)
    chains = chains_for(len(problems), problems.series)
    ports = _ports(problems, controls, variants.node[::WIDTH])
    elimination = elimination_for(problems, controls, factorised(problems.section), ports)
    program = program_for(shape_of(problems, controls, elimination))
    blocks = _blocks(problems, controls, program, variants, chains)
    block_count = len(blocks.price)
    findings = Findings(
        z=np.zeros((block_count, len(program.pattern.sign), WIDTH)),
        import_mw=np.zeros((block_count, problems.intervals, WIDTH)),
        verdict=np.zeros((block_count, VERDICT_ITEMS, WIDTH)),
        excess=np.zeros((block_count, problems.intervals, WIDTH)),
        measured_pu=np.zeros((block_count, solution.measured_pu[0].size, WIDTH)),
    )
    if problems.guess is not None:
        no_guess = np.zeros(len(program.pattern.sign))
        findings.z[:] = to_lanes(
            np.array([no_guess if each is None else each for each in problems.guess[chains.problem]])
        )

    # The kernel takes one set of ports, so it is called for each run of blocks that share theirs.
    moves = 1 + np.flatnonzero(np.diff(ports, axis=0).any(axis=1))
    for first, end in pairwise([0, *moves.tolist(), block_count]):
        run = slice(first, end)
        done = first + _run_kernel(
            problems,
            program,
            _kernel_controls(problems, controls, program, elimination, ports[first]),
            blocks._replace(
                injection=blocks.injection[run],
                adjustment=blocks.adjustment[run],
                has_guess=blocks.has_guess[run],
                follows_on=blocks.follows_on[run],
                scale=blocks.scale[run],
                price=blocks.price[run],
                patch=blocks.patch[run],
            ),
            Findings(*(each[run] for each in findings)),
            stop_when_infeasible,
            np.unique(variants.node),
        )
        if done < end:
            break
    _read(problems, controls, program, findings, chains.problem[: done * WIDTH], solution)
    return solution


def _side_by_side(leading_shape: tuple[int, ...], parts: list[np.ndarray], number_type: type = float) -> np.ndarray:
    """The parts joined along their last axis. There may be none."""
    return np.concatenate([np.zeros((*leading_shape, 0), number_type), *parts], axis=-1)


def _ports(problems: Problems, controls: list[Control], device_nodes: np.ndarray) -> np.ndarray:
    """The connection of every unit of every control, `[block, unit]`, with the devices at `[block, device]`."""
    nodes = [problems.connections(control.set_point, device_nodes)[:, control.units] for control in controls]
    return _side_by_side((len(device_nodes),), nodes).astype(np.uint32)


def given_power_mva(problems: Problems, variants: Variants) -> np.ndarray:
    """The power at each port before any control moves it, `[problem, interval, port]`."""
    section, total_mva = problems.section, problems.injection_mva.astype(complex)
    if len(variants.node) == 1:
        section.feed(total_mva, variants.node[0], problems.p_mw)
        return total_mva
    for device, connections in enumerate(variants.node.T):
        if connections.max() < section.port_count:
            total_mva[np.arange(len(problems)), :, connections] += problems.p_mw[..., device]
            continue
        for connection in np.unique(connections):
            is_here = (connections == connection)[:, None, None]
            section.feed(total_mva, np.array([connection]), problems.p_mw[..., [device]] * is_here)
    return total_mva


def _blocks(
    problems: Problems, controls: list[Control], program: Program, variants: Variants, chains: Chains
) -> Blocks:
    """The problems' data in lanes."""
    count = len(problems)
    network = factorised(problems.section)
    has_guess = np.zeros(count) if problems.guess is None else [guess is not None for guess in problems.guess]
    scale = cost_scale(problems, controls, variants.rating_mva)
    patches = patches_for(problems, controls, variants.rating_mva, scale)
    if program.priced_order:
        patches[Patch.CONTROL_COST] = patches[Patch.CONTROL_COST][..., program.priced_order]
    order = chains.problem
    of_intervals = [
        None if each is None else each[order] for each in (problems.position, problems.rating_factor, problems.band_pu)
    ]
    return Blocks(
        injection=to_lanes(given_power_mva(problems, variants)[order]),
        adjustment=network.adjustments((len(order), problems.intervals), *of_intervals),
        has_guess=to_lanes(np.array(has_guess, dtype=float)[order]),
        follows_on=to_lanes(chains.follows_on),
        scale=to_lanes(
            _side_by_side(problems.price.shape, [problems.scale_of(each) for each in controls], complex)[order]
        ),
        price=to_lanes((np.hstack([problems.lowest_price, scale.largest_price]) * scale.factor)[order]),
        patch=to_lanes(_side_by_side((count,), [patches[name].reshape(count, -1) for name in program.patches])[order]),
        max_import_mw=float(problems.max_import_mw),
    )


def _kernel_controls(
    problems: Problems, controls: list[Control], program: Program, elimination: Elimination, ports: np.ndarray
) -> Controls:
    """The controls as the kernel takes them, with one entry for each unit."""
    network = factorised(problems.section)
    units = [len(control.units) for control in controls]
    return Controls(
        connection=ports,
        node=network.nodes_of(ports),
        fallback=np.array([control.safe_setting for control in controls], float).repeat(units),
        impedance=network.impedance(ports),
        roles=program.roles,
        losses=losses_for(elimination, network, ports),
        tree=program.tree,
        elastic=program.template.elastic,
        first_pair=program.first_pair,
    )


def _run_kernel(
    problems: Problems,
    program: Program,
    controls: Controls,
    blocks: Blocks,
    findings: Findings,
    stop_when_infeasible: bool,
    device_nodes: np.ndarray,
) -> int:
    """Solve these blocks in fresh scratch, and give the number done."""
    section = factorised(problems.section).arrays(
        problems.injection_mva, controlled=np.r_[controls.connection, device_nodes]
    )
    model = Model(section, controls, program.template)
    return solve_blocks(model, blocks, findings, program.workspace(), stop_when_infeasible)


def _read(
    problems: Problems,
    controls: list[Control],
    program: Program,
    findings: Findings,
    in_lanes: np.ndarray,
    solution: Solution,
) -> None:
    """Fill in the solution of the problems that are in the first lanes."""
    solved, lane = np.unique(in_lanes, return_index=True)

    def found(values: np.ndarray) -> np.ndarray:
        return values[lane // WIDTH, :, lane % WIDTH]

    status, limit, interval, excess = found(findings.verdict).T
    solution.status[solved] = status
    solution.limit[solved], solution.interval[solved], solution.excess[solved] = limit, interval, excess
    solution.import_mw[solved] = found(findings.import_mw)
    solution.excess_by_interval[solved] = found(findings.excess)

    unknowns = found(findings.z)
    if problems.section.relays:
        solution.measured_pu[solved] = found(findings.measured_pu).reshape(len(solved), problems.intervals, -1)
        for number in np.flatnonzero(status == Status.OPTIMAL):
            solution.unknowns[solved[number]] = unknowns[number]
    first_unit = 0
    for control in controls:
        setting = unknowns[:, program.roles.variable[:, first_unit : first_unit + len(control.units)]]
        first_unit += len(control.units)
        set_point = solution.at(control.set_point)[solved]
        set_point[..., control.units] += setting * control.scale_mva[solved]
        solution.at(control.set_point)[solved] = set_point
        if control.bounds is Bounds.GUARD:
            solution.status[solved[(np.abs(setting) > _AT_GUARD).any(axis=(1, 2))]] = Status.UNCONVERGED
        if control.from_store and problems.scheduling:
            on_steps, discharge = problems.scheduling.on_steps, unknowns[:, program.discharge]
            solution.overlap[solved, on_steps] = np.minimum(discharge, discharge - setting[:, on_steps])
            sold_mw = unknowns[:, program.sold] * control.scale_mva[solved, on_steps, :, None]
            solution.reserve_mw[solved, on_steps] = sold_mw.swapaxes(2, 3)
    if scheduling := problems.scheduling:
        start_h = scheduling.given_ends_h()[0][solved] if scheduling.ends is Ends.GIVEN else unknowns[:, program.start]
        solution.start_h[solved] = np.clip(start_h, 0, scheduling.usable_h[solved])
