"""A network as frozen arrays.

Voltages are per unit. The power base is 1 MVA, so a per-unit power reads as MW or Mvar. A *bus* is the user's
pandapower bus; a *node* is a row of the admittance matrix. Coupled buses share a node, and open switches and
three-winding transformers add nodes that belong to no bus. Only supplied nodes are present.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


@dataclass(frozen=True)
class BranchEnds:
    """One row for each end of a rated line or transformer."""

    admittance: csr_array  # [end, node]: times the voltages, the current into the branch
    node: np.ndarray
    rating_mva: np.ndarray  # for a current limit, the power that it carries at 1 pu
    max_loading: np.ndarray  # the allowed share of the rating
    limits_power: np.ndarray  # True: apparent power is limited (transformers); False: current (lines)
    table: tuple[str, ...]  # "line", "trafo", "trafo3w", ...
    index: np.ndarray  # in that pandapower table
    label: tuple[str, ...]  # for messages, such as 'line 3 (Line 4-5)'; the same at each end of a branch


@dataclass(frozen=True)
class Injections:
    """One row for each supplied load, generator, storage or other fixed power. Generation is positive."""

    table: tuple[str, ...]  # "load", "sgen", "gen", "storage", "ward", ...
    index: np.ndarray
    node: np.ndarray
    power_mva: np.ndarray  # complex, `scaling` applied
    rating_mva: np.ndarray  # NaN where the network gives none
    held_vm_pu: np.ndarray  # the voltage that a generator holds with free reactive power; NaN for the rest


@dataclass(frozen=True)
class Grid:
    """Everything that the solvers know of a network."""

    admittance: csr_array  # [node, node]
    slack_nodes: np.ndarray
    slack_voltage_pu: np.ndarray  # complex
    node_of_bus: Mapping[int, int]  # supplied buses only
    node_label: tuple[str, ...]  # for messages, such as 'bus 7 (Bus 7)'
    min_vm_pu: np.ndarray  # [node]; 0 at slack and auxiliary nodes
    max_vm_pu: np.ndarray  # [node]; infinite at slack and auxiliary nodes
    ends: BranchEnds
    injections: Injections
    notes: tuple[str, ...]  # a sentence for each thing in the network that is not modelled
