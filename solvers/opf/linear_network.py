"""The network of one problem, to first order in the settings of its controls, around a solution."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from networks.sections import Section
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.flow import flow_and_import
from solvers.opf.problem.controls import Bounds, Control, SetPoint
from solvers.opf.problem.problems import Problems, Solution

_PROBE = 0.01  # sensitivities are differences over this share of the largest battery's rating


@dataclass(frozen=True)
class LinearNetwork:
    """Values at the solution, and their sensitivities to each unit's setting. Held voltages and relays stay put."""

    section: Section
    controls: list[Control]  # all but those that hold voltages; their units, in turn, make the axis `unit`
    setting: np.ndarray  # [interval, unit]
    import_mw: np.ndarray  # [interval]
    import_sensitivity: np.ndarray  # [interval, unit]
    voltage_pu: np.ndarray  # [interval, node]
    voltage_sensitivity: np.ndarray  # [interval, unit, node]
    position: np.ndarray  # [interval, relay]
    rating_factor: np.ndarray | None  # [interval, group]

    def excess(self, setting: np.ndarray) -> np.ndarray:
        """By how much each limit is violated, `[interval, limit]`, at other settings."""
        change_pu = np.einsum("tu,tun->tn", setting - self.setting, self.voltage_sensitivity)
        limits = self.section.limits
        return limits.excess(limits.values(self.voltage_pu + change_pu, self.position, self.rating_factor))

    def limited_phasor(self, interval: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of an interval and a limit: the phasor whose modulus is limited, and its sensitivity by unit."""
        phasor, sensitivity = self._limited_phasors
        return phasor[interval, limit], sensitivity[interval, :, limit]

    @cached_property
    def _limited_phasors(self) -> tuple[np.ndarray, np.ndarray]:
        """`(w·V) |r·V| ** exponent`, `[interval, limit]`, and its sensitivities, `[interval, unit, limit]`."""
        limits = self.section.limits
        voltages = np.concatenate([self.voltage_pu[:, None], self.voltage_sensitivity], axis=1)
        rating_factor = None if self.rating_factor is None else self.rating_factor[:, None]
        phasors = limits.phasors(voltages, self.position[:, None], rating_factor)
        references, exponent = limits.references(voltages), limits.reference_exponent
        phasor, reference = phasors[:, :1], references[:, :1]
        factor = np.abs(reference) ** exponent
        relative_change = exponent * _of_magnitude(reference, references[:, 1:]) / np.abs(reference)
        return (phasor * factor)[:, 0], (phasors[:, 1:] + phasor * relative_change) * factor


def linearise(problem: Problems, solution: Solution) -> LinearNetwork | None:
    """Linearise a single problem by finite differences of the power flow. None where that does not settle."""
    section, devices = problem.section, problem.devices
    if not factorised(section).usable:
        return None
    controls = [control for control in problem.controls() if control.bounds is not Bounds.GUARD]
    probe_mva = _PROBE * devices.rating_mva[devices.scheduled].max()
    probes = [_feeding(problem, control.set_point, control.units) for control in controls]
    probes.append(_feeding(problem, SetPoint.HELD_Q_MVAR, np.arange(len(section.held_nodes))))
    no_probe = np.zeros((problem.intervals, 1, section.port_count))

    # Along the middle axis, the solution itself comes first, and then one probe after another.
    probed_mva = problem.fed_mva(solution)[0][:, None] + probe_mva * np.concatenate([no_probe, *probes], axis=1)
    voltage_pu, import_mw = flow_and_import(section, probed_mva, solution.position[0][:, None])
    if not np.isfinite(voltage_pu).all():
        return None
    # The import rides along as one more column, after the nodes.
    state = np.concatenate([voltage_pu, import_mw[..., None]], axis=2)
    per_mva = _with_voltages_held(section, voltage_pu[:, 0], (state[:, 1:] - state[:, :1]) / probe_mva)
    sensitivity = per_mva * np.hstack([control.scale_mva[0] for control in controls])[..., None]
    return LinearNetwork(
        section=section,
        controls=controls,
        setting=np.hstack([_setting(problem, solution, control) for control in controls]),
        import_mw=solution.import_mw[0],
        import_sensitivity=sensitivity[..., -1].real,
        voltage_pu=voltage_pu[:, 0],
        voltage_sensitivity=sensitivity[..., :-1],
        position=solution.position[0],
        rating_factor=None if problem.rating_factor is None else problem.rating_factor[0],
    )


def _feeding(problem: Problems, set_point: SetPoint, columns: np.ndarray) -> np.ndarray:
    """The power that 1 MW or Mvar of a set-point gives to each port, `[interval, column, port]`."""
    connections = problem.connections(set_point)
    shares = np.zeros((len(connections), problem.section.port_count))
    problem.section.feed(shares, connections, np.eye(len(connections)))
    per_unit = np.broadcast_to(problem.mva_per_unit(set_point), (1, problem.intervals, len(connections)))
    return per_unit[0][:, columns, None] * shares[columns]


def _setting(problem: Problems, solution: Solution, control: Control) -> np.ndarray:
    moved_mva = (solution.at(control.set_point) - problem.given(control.set_point))[0][:, control.units]
    scale_mva = control.scale_mva[0]
    setting = np.divide(moved_mva, scale_mva, out=np.zeros(moved_mva.shape), where=scale_mva != 0)
    return np.clip(setting, control.lowest, control.highest)


def _of_magnitude(phasor: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """The sensitivity of `|phasor|`, from that of the phasor."""
    return (np.conj(phasor) * sensitivity).real / np.abs(phasor)


def _with_voltages_held(section: Section, voltage_pu: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """Add to each unit's sensitivities the answer of the generators that hold a voltage.

    `sensitivity` is `[interval, probe, quantity]`. The generators are the last probes, and are not in the result.
    """
    held = section.held_nodes
    if not len(held):
        return sensitivity
    magnitude = _of_magnitude(voltage_pu[:, None, held], sensitivity[..., held])
    units = sensitivity.shape[1] - len(held)
    answer_mvar = -magnitude[:, :units] @ np.linalg.pinv(magnitude[:, units:])
    return sensitivity[:, :units] + answer_mvar @ sensitivity[:, units:]
