"""The network of one problem, to first order in the settings of its controls, around a solution."""

from dataclasses import dataclass

import numpy as np

from networks.sections import LimitKind, Section
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.flow import power_flow
from solvers.opf.problem.controls import Bounds, Control, SetPoint
from solvers.opf.problem.problems import Problems, Solution

_PROBE = 0.01  # sensitivities are differences over this share of the largest battery's rating


@dataclass(frozen=True)
class LinearNetwork:
    """Values at the solution, and their sensitivities to each unit's setting. Held voltages stay held."""

    section: Section
    controls: list[Control]  # all but those that hold voltages; their units, in turn, make the axis `unit`
    setting: np.ndarray  # [interval, unit]
    import_mw: np.ndarray  # [interval]
    import_sensitivity: np.ndarray  # [interval, unit]
    voltage_pu: np.ndarray  # [interval, node]
    voltage_sensitivity: np.ndarray  # [interval, unit, node]

    def excess(self, setting: np.ndarray) -> np.ndarray:
        """By how much each limit is violated, `[interval, limit]`, at other settings."""
        change_pu = np.einsum("tu,tun->tn", setting - self.setting, self.voltage_sensitivity)
        return self.section.limits.excess(self.section.limits.values(self.voltage_pu + change_pu))

    def limited_phasor(self, interval: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For pairs of an interval and a limit: the phasor whose modulus is limited, and its sensitivity by unit."""
        limits = self.section.limits
        weights = limits.weights[limit].toarray()
        phasor = np.einsum("pn,pn->p", weights, self.voltage_pu[interval])
        sensitivity = np.einsum("pn,pun->pu", weights, self.voltage_sensitivity[interval])

        # Apparent power is the current times the voltage's magnitude at its end of the branch.
        is_power = limits.kind[limit] == LimitKind.POWER
        end_pu = self.voltage_pu[interval, limits.node[limit]]
        magnitude_sensitivity = _of_magnitude(
            end_pu[:, None], self.voltage_sensitivity[interval, :, limits.node[limit]]
        )
        power_sensitivity = sensitivity * np.abs(end_pu)[:, None] + phasor[:, None] * magnitude_sensitivity
        return (
            np.where(is_power, phasor * np.abs(end_pu), phasor),
            np.where(is_power[:, None], power_sensitivity, sensitivity),
        )


def linearise(problem: Problems, solution: Solution) -> LinearNetwork | None:
    """Linearise a single problem by finite differences of the power flow. None where that does not settle."""
    section, devices = problem.section, problem.devices
    if not factorised(section).usable:
        return None
    controls = [control for control in problem.controls() if control.bounds is not Bounds.GUARD]
    probe_mva = _PROBE * devices.rating_mva[devices.scheduled].max()
    probes = [_feeding(problem, control.set_point)[control.units] for control in controls]
    probes.append(_feeding(problem, SetPoint.HELD_Q_MVAR))
    fed_mva = problem.injection_mva[0] + sum(solution.at(each)[0] @ _feeding(problem, each) for each in SetPoint)

    # Along the middle axis, the solution itself comes first, and then one probe after another.
    probed_mva = fed_mva[:, None] + probe_mva * np.vstack([np.zeros(len(section.nodes)), *probes])
    voltage_pu = power_flow(section, probed_mva)
    if not np.isfinite(voltage_pu).all():
        return None
    # The import rides along as one more column, after the nodes.
    state = np.concatenate([voltage_pu, _supplied_mw(section, voltage_pu, probed_mva)[..., None]], axis=2)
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
    )


def _feeding(problem: Problems, set_point: SetPoint) -> np.ndarray:
    """The power that 1 MW or Mvar of a set-point feeds into each node, `[column, node]`."""
    ports = set_point.nodes(problem.section, problem.devices.node)
    return (ports[:, None] == np.arange(len(problem.section.nodes))) * (1j if set_point.is_reactive else 1 + 0j)


def _setting(problem: Problems, solution: Solution, control: Control) -> np.ndarray:
    moved_mva = (solution.at(control.set_point) - problem.given(control.set_point))[0][:, control.units]
    scale_mva = control.scale_mva[0]
    setting = np.divide(moved_mva, scale_mva, out=np.zeros(moved_mva.shape), where=scale_mva != 0)
    return np.clip(setting, control.lowest, control.highest)


def _supplied_mw(section: Section, voltage_pu: np.ndarray, fed_mva: np.ndarray) -> np.ndarray:
    """What the slacks supply, which is the import up to a constant."""
    slacks = slice(section.free_count, None)
    current = voltage_pu @ section.admittance[slacks].toarray().T
    return (voltage_pu[..., slacks] * np.conj(current) - fed_mva[..., slacks]).real.sum(axis=-1)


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
