"""A case and layouts in, imports out, for the first path of the batch engine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.lanes import WIDTH, scratch, to_lanes
from solvers.opf.case import Case, Layout
from solvers.opf.factors import factorised
from solvers.opf.free import Answers, Demand, Sites, room_needed, solve_free
from solvers.opf.problem import reactive_room_mvar

# The iteration stops at this change of any voltage; the import is then exact to about the square of it.
_TOLERANCE_PU, _TRACE_TOLERANCE_PU = 1e-5, 1e-8


class FreeOptima(NamedTuple):
    """The optima with the network's limits left out."""

    import_mw: np.ndarray  # [layout, year, interval]
    excess: np.ndarray  # of the tightest limit; NaN where the problem is left to the second path
    q_share: np.ndarray  # [year, interval, node]: the share of the reactive room that is used; empty unless traced


class FirstPath:
    """Some intervals of a case, laid out in lanes once for all layouts. `schedule` is `[year, interval]`."""

    def __init__(self, case: Case, schedule: np.ndarray, intervals: np.ndarray) -> None:
        self._section, self._intervals, plants = case.section, len(intervals), case.plants
        other = case.other_mva[intervals].astype(complex)
        np.add.at(other.T, plants.node, case.plant_mw[intervals].T)
        self._plant_nodes = np.unique(plants.node[plants.reactive])
        room = reactive_room_mvar(plants.rating_mva, case.plant_mw[intervals]) * plants.reactive
        self._demand = Demand(
            load=to_lanes(case.load_mva[intervals].astype(complex)),
            other=to_lanes(other),
            load_factor=np.array(case.load_factor, dtype=float),
            schedule=to_lanes(schedule.T[intervals]),
            plant_room=to_lanes(room @ (plants.node[:, None] == self._plant_nodes)),
        )

    def solve(self, layouts: Sequence[Layout], first_year: int = 0, traced: bool = False) -> FreeOptima:
        """Each layout from a year on; only a single one can be traced. A section that holds voltages is not tried."""
        section, network, demand = self._section, factorised(self._section), self._demand
        years, blocks = len(demand.load_factor), len(demand.load)
        sites, shape = self._sites(layouts), (len(layouts), years, blocks, WIDTH)
        shares = np.zeros((int(traced), years, blocks, len(sites.node), WIDTH))
        answers = Answers(np.full(shape, np.nan), np.full(shape, np.nan), shares)
        if network.usable and not len(section.held_nodes):
            controls = len(self._plant_nodes) + sites.unit_mw.shape[1]
            room = (
                scratch(room_needed(len(section.nodes), controls)),
                np.zeros(controls, np.int64),
                np.zeros((controls, controls)),
            )
            tolerance_pu = _TRACE_TOLERANCE_PU if traced else _TOLERANCE_PU
            solve_free(network.factors, network.limits, demand, sites, first_year, tolerance_pu, answers, *room)
        q_share = np.zeros((years * traced, blocks * WIDTH, len(section.nodes)))
        q_share[..., sites.node] = shares.swapaxes(3, 4).reshape(years * traced, blocks * WIDTH, len(sites.node))
        import_mw, excess = (each.reshape(len(layouts), years, -1)[..., : self._intervals] for each in answers[:2])
        return FreeOptima(import_mw, excess, q_share[:, : self._intervals])

    def _sites(self, layouts: Sequence[Layout]) -> Sites:
        site_of = {node: site for site, node in enumerate(self._plant_nodes.tolist())}
        units = max(map(len, layouts))
        placed = [[(site_of.setdefault(node, len(site_of)), mw) for node, mw in layout] for layout in layouts]
        table = np.array([each + [(0, 0)] * (units - len(each)) for each in placed], dtype=float)
        table, nodes = table.reshape(len(layouts), units, 2), np.array(list(site_of), dtype=np.uint32)
        curvature = factorised(self._section).loss_curvature(nodes).real.copy()
        return Sites(nodes, curvature, table[..., 0].astype(np.int64), table[..., 1].copy())
