"""The further ports in one interval of the Pyomo model: pairs of nodes, and powers that depend on the voltage."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo

from networks.ports import EARTH, VoltageLaw
from networks.sections import Section
from solvers.common.ipopt import Curves
from solvers.opf.definition.phasors import Phasor, as_variable, complex_variables, item, power, squared, times_voltage


def add_ports(block: Any, section: Section, given_mva: Sequence[Phasor]) -> list[tuple[int, Phasor]]:
    """The current I of each further port, at its voltage U. `given_mva` is `[port]`.

        U conj(I) = given P * factor of P + j given Q * factor of Q

    `law_curves` ties the factors to `|U|`. Returns the current that leaves each of the ports' nodes through them.
    """
    further = range(len(section.ports.node))
    complex_variables(block, "port_current", further)
    complex_variables(block, "law_factor", further)
    block.port_vm_pu = pyo.Var(further, bounds=(0, None))
    leaving = []
    for number in further:
        port = len(section.nodes) + number
        voltage = times_voltage(block, section.incidence, port)
        current, factor = item(block.port_current, number), item(block.law_factor, number)
        given, fed = as_variable(block, given_mva[port]), power(voltage, current)
        block.flow.add(block.port_vm_pu[number] ** 2 == squared(voltage))
        block.flow.add(fed.real == given.real * factor.real)
        block.flow.add(fed.imag == given.imag * factor.imag)
        leaving.append((int(section.ports.node[number]), Phasor(-current.real, -current.imag)))
        if section.ports.other_node[number] != EARTH:
            leaving.append((int(section.ports.other_node[number]), current))
    return leaving


def law_curves(model: Any, section: Section) -> list[Curves]:
    """`factor = law(|U|)` for all further ports and intervals. These are the only equations that are not quadratic."""
    curves = []
    for law, ports in section.ports.by_law().items():
        places = [(block, port) for block in model.at.values() for port in ports]
        voltages = [block.port_vm_pu[port] for block, port in places]
        for part in ("real", "imag"):
            factors = [block.law_factor[port, part] for block, port in places]
            curves.append(Curves(voltages, factors, partial(_part_of_factor, law, part)))
    return curves


def _part_of_factor(law: VoltageLaw, part: str, vm_pu: np.ndarray, derivative: int) -> np.ndarray:
    return np.asarray(getattr(law.factor(vm_pu, derivative), part))


def start_ports(block: Any, section: Section) -> None:
    """Start the ports at their voltages without load."""
    vm_pu = np.abs(section.incidence @ section.no_load_voltage_pu)[len(section.nodes) :]
    for law, ports in section.ports.by_law().items():
        for port, factor in zip(ports, law.factor(vm_pu[ports]).tolist(), strict=True):
            block.port_vm_pu[port].value = float(vm_pu[port])
            block.law_factor[port, "real"].value, block.law_factor[port, "imag"].value = factor.real, factor.imag
