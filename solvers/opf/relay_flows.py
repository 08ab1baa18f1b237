"""Power flows in which the relays act and nothing is optimised, and the state of the network at a solution."""

from typing import NamedTuple

import numpy as np

from networks.relays import Turns, measured_pu, most_steps, next_steps, saved_positions
from networks.sections import Section
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.flow import flow_and_import, power_flow
from solvers.opf.batch.unconstrained import positions_at_rest
from solvers.opf.problem.problems import Problems, Solution

_HELD_TOLERANCE_PU = 1e-9
_MOST_CORRECTIONS = 60


class RestingFlow(NamedTuple):
    """A power flow after the relays have acted."""

    voltage_pu: np.ndarray  # [..., node], complex; NaN where there is no power flow
    position: np.ndarray  # [..., relay]
    rests: np.ndarray  # [...]: false where there is no power flow, or where a relay hunts


def flow_at_rest(section: Section, injection_mva: np.ndarray, start: np.ndarray | None = None) -> RestingFlow:
    """Run the power flow, step each relay that is outside its band, and repeat, as pandapower's controllers do.

    `injection_mva` is the power given to each port, `[..., port]`. The relays start at `start`, `[..., relay]`, or else
    at their saved positions. Generators hold their voltages. Where there is no power flow, the voltage has collapsed,
    so the relays raise it until there is one. If there never is, they are left at the start.
    """
    relays, leading_shape = section.relays, injection_mva.shape[:-1]
    power_mva = injection_mva.reshape(-1, section.port_count).astype(complex)
    start = saved_positions(relays, leading_shape) if start is None else start
    start = np.broadcast_to(start, (*leading_shape, len(relays))).reshape(len(power_mva), len(relays))
    position = positions_at_rest(section, power_mva, start)  # quick, and mostly leaves nothing to do but confirm it
    voltage_pu = np.empty((len(power_mva), len(section.nodes)), dtype=complex)
    moving, turns = np.arange(len(power_mva)), Turns(relays, (len(power_mva),))
    for steps_left in range(most_steps(relays), -1, -1):
        if not len(moving):
            break
        voltage_pu[moving] = found_pu = flow_with_voltages_held(section, power_mva[moving], position[moving])
        measured = np.nan_to_num(measured_pu(relays, found_pu, position[moving]))
        wanted = np.zeros_like(position)
        wanted[moving] = next_steps(relays, measured, position[moving])
        moving = np.flatnonzero(wanted.any(axis=1))
        if steps_left:
            position += turns.taken(wanted)
    has_flow = np.isfinite(voltage_pu[:, 0])
    position[~has_flow] = start[~has_flow]
    has_flow[moving] = False
    return RestingFlow(
        voltage_pu.reshape(*leading_shape, len(section.nodes)),
        position.reshape(*leading_shape, len(relays)),
        rests=has_flow.reshape(leading_shape),
    )


def flow_with_voltages_held(section: Section, power_mva: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The voltages, `[flow, node]`, with the generators' reactive powers corrected until they hold theirs.

    Each correction solves `X dQ = |V| (held voltage - |V|)`, with X the reactances among the generators' nodes.
    """
    held = section.held_nodes
    if not len(held):
        return power_flow(section, power_mva, position)
    mvar_per_pu = np.linalg.pinv(factorised(section).loss_hessian(held).imag / 2)
    power_mva = power_mva.copy()
    for _ in range(_MOST_CORRECTIONS):
        voltage_pu = power_flow(section, power_mva, position)
        vm_pu = np.abs(voltage_pu[:, held])
        is_off = (np.abs(section.held_vm_pu - vm_pu) > _HELD_TOLERANCE_PU).any(axis=1)
        if not is_off.any():
            break
        power_mva[:, held] += 1j * np.nan_to_num(vm_pu * (section.held_vm_pu - vm_pu)) @ mvar_per_pu
    voltage_pu[is_off] = np.nan
    return voltage_pu


def state_at(problems: Problems, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """A solution's voltages, `[problem, interval, node]`, and limited values, `[problem, interval, limit]`."""
    voltage_pu = power_flow(problems.section, problems.fed_mva(solution), solution.position)
    return voltage_pu, problems.section.limits.values(voltage_pu, solution.position, problems.rating_factor)


def at_rest_in(problems: Problems, solution: Solution) -> Problems:
    """The same problems, with the relays in the positions of a solution and at rest there as they are in it."""
    relays, measured = problems.section.relays, None
    if any(relay.reactive for relay in relays):  # only there can one reading overrule another
        measured = measured_pu(relays, state_at(problems, solution)[0], solution.position)
    return problems.at_positions(solution.position, measured_pu=measured)


def bring_to_rest(problems: Problems, solution: Solution) -> None:
    """Let the relays of a solution step on at its set-points. The verdicts stay as they are."""
    section, fed_mva = problems.section, problems.fed_mva(solution)
    solution.position[:] = flow_at_rest(section, fed_mva, solution.position).position
    voltage_pu, solution.import_mw[:] = flow_and_import(section, fed_mva, solution.position)
    solution.measured_pu[:] = measured_pu(section.relays, voltage_pu, solution.position)
