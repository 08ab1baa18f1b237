"""Where `runpp_3ph` would model a network wrongly without a word.

Our model and the replay both take their admittances from pandapower, so neither could find such a fault in the other.
tests/networks/three_phase/test_impedances.py therefore checks them against formulas.
"""

import copy
from typing import Any

import numpy as np

from networks.labels import labels, texts
from networks.tables import in_service, is_nonzero, numbers
from networks.vetting import refuse

_BASE_MVA = 1.0
_PHASES = 3
_YZN_MAG0_PERCENT = (80, 125)  # in this range, the zero-sequence impedance of a Yzn transformer is near its vk0_percent


def mended_copy(net: Any) -> Any:
    """A copy for `runpp_3ph`, which counts a third of a switch's impedance, and scales a Yzn winding by the base power.

    The tolerance of `runpp_3ph` grows with the base power too.
    """
    net = copy.deepcopy(net)
    net.sn_mva = _BASE_MVA
    net.switch["z_ohm"] = _PHASES * numbers(net.switch, "z_ohm")
    return net


def refuse_earthing_impedances(net: Any) -> None:
    """`runpp_3ph` counts at most a third of an impedance between a star point and earth."""
    problem = (
        "with three phases, pandapower counts only a part of its earthing impedance. Give the network as an OpenDSS "
        "model, or set xn_ohm and rn_ohm to 0 if nothing behind it is connected between a phase and earth."
    )
    refuse(net, "trafo", is_nonzero(net.trafo, "xn_ohm", "rn_ohm"), problem)


def fault_notes(net: Any) -> dict[str, list[str]]:
    """The labels of the elements that these faults concern, by what is to be said of them."""
    is_yzn = np.array([group.lower() == "yzn" for group in texts(net.trafo, "vector_group")], dtype=bool)
    is_yzn &= in_service(net.trafo)
    mag0_percent, (lowest, highest) = numbers(net.trafo, "mag0_percent"), _YZN_MAG0_PERCENT
    has_odd_mag0 = is_yzn & ((mag0_percent < lowest) | (mag0_percent > highest))
    has_impedance = is_nonzero(net.switch, "z_ohm") & (net.switch["et"] == "b") & net.switch["closed"].astype(bool)
    return {
        "Their whole z_ohm counts. runpp_3ph would count a third, and give other voltages": labels(
            net, "switch", net.switch.index[has_impedance]
        ),
        "They are modelled as runpp_3ph does when the network's sn_mva is 1. It gives other voltages on another base": (
            labels(net, "trafo", net.trafo.index[is_yzn & (net.sn_mva != _BASE_MVA)])
        ),
        "In pandapower, the zero-sequence impedance of a Yzn transformer is near vk0_percent only if mag0_percent is "
        "near 100. Check that value": labels(net, "trafo", net.trafo.index[has_odd_mag0]),
    }
