"""The unconstrained solve: the OPF within the converters' ratings, with the network's limits only checked.

This file arranges a case and its placements for `solvers.opf.batch.unconstrained_kernel`, and unpacks the results.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from networks.relays import most_steps, saved_positions
from networks.sections import Section
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.limit_rows import per_bound
from solvers.opf.batch.unconstrained_kernel import Demand, Optima, Settings, Sites, scratch_for, solve_unconstrained
from solvers.opf.problem.case import Case, Placement
from solvers.opf.problem.problems import reactive_room_mvar
from solvers.simd.lanes import WIDTH, from_lanes, to_lanes

# The iteration stops at this change of any voltage. The error of the import is about its square.
_TOLERANCE_PU = 1e-5
_SET_POINT_TOLERANCE_PU = 1e-8  # set-points are only as exact as the voltages


class UnconstrainedOptima(NamedTuple):
    """The optima with the network's limits left out."""

    import_mw: np.ndarray  # [placement, year, interval]
    excess: np.ndarray  # the same shape: of the tightest limit; NaN where the problem was not solved
    q_share: np.ndarray  # [year, interval, connection]: the share of the reactive headroom used; empty unless traced
    position: np.ndarray  # [placement, year, interval, relay]: where the relays rest; of no meaning where not solved


class UnconstrainedSolver:
    """Some intervals of a case, arranged in lanes once for all placements.

    `schedule` is `[year, interval of the case, battery]`: the discharge as a share of the rating. If it has a single
    battery, all follow that.
    """

    def __init__(self, case: Case, schedule: np.ndarray, intervals: np.ndarray) -> None:
        plants = case.plants
        self._section = case.section
        self._intervals = len(intervals)
        self._plant_nodes = np.unique(plants.node[plants.reactive])

        plant_mw = case.plant_mw[intervals]
        other_mva = case.other_mva[intervals].astype(complex)
        case.section.feed(other_mva, plants.node, plant_mw)
        load_mva = case.load_mva[intervals].astype(complex)
        self._arrays = factorised(case.section).arrays(
            load_mva * np.abs(case.load_factor).max(), other_mva, controlled=self._plant_nodes
        )
        rating_factor = case.ratings_in(intervals)
        schedule_in_lanes = to_lanes(schedule.swapaxes(0, 1)[intervals])
        headroom_mvar = reactive_room_mvar(plants.rating_mva, plant_mw) * plants.reactive
        is_at_site = plants.node[:, None] == self._plant_nodes
        self._demand = Demand(
            load_mva=to_lanes(load_mva),
            other_mva=to_lanes(other_mva),
            load_factor=np.array(case.load_factor, dtype=float),
            schedule=schedule_in_lanes.reshape(-1, len(schedule), schedule.shape[2], WIDTH),
            plant_headroom_mvar=to_lanes(headroom_mvar @ is_at_site),
            per_bound=to_lanes(per_bound(case.section, (len(intervals),), rating_factor)),
            start_position=to_lanes(saved_positions(case.section.relays, (len(intervals),))),
        )

    def solve(self, placements: Sequence[Placement], traced: bool = False) -> UnconstrainedOptima:
        """Solve each placement. With `traced`, the set-points of a single placement are returned too.

        Everything is NaN if a generator holds a voltage or the section's factors are unusable.
        """
        if traced and len(placements) != 1:
            raise ValueError("only a single placement can be traced")
        section = self._section
        network = factorised(section)
        sites = self._sites(placements)
        years, blocks = len(self._demand.load_factor), len(self._demand.load_mva)
        shape = (len(placements), years, blocks, WIDTH)
        q_share = np.zeros((1 if traced else 0, years, blocks, len(sites.node), WIDTH))
        position = np.zeros((len(placements), years, blocks, len(section.relays), WIDTH))
        optima = Optima(np.empty(shape), np.empty(shape), q_share, position)
        if 1 < self._demand.schedule.shape[2] < sites.battery_mw.shape[1]:
            raise ValueError("a placement has more batteries than the schedule")

        if not network.usable or len(section.held_nodes):
            optima.import_mw[:] = optima.excess[:] = np.nan
        else:
            settings = _settings(section, _SET_POINT_TOLERANCE_PU if traced else _TOLERANCE_PU)
            space = scratch_for(network.sizes, len(self._plant_nodes), sites.battery_mw.shape[1])
            for run, connections in self._runs(placements):
                arrays = network.also_fed_at(self._arrays, np.array(connections, dtype=int))
                own_sites = sites._replace(battery_site=sites.battery_site[run], battery_mw=sites.battery_mw[run])
                own_optima = Optima(*(each[run] for each in optima))
                solve_unconstrained(arrays, network.relays, self._demand, own_sites, settings, own_optima, space)
        return self._by_interval(optima, sites.connection)

    def _runs(self, placements: Sequence[Placement]) -> Iterator[tuple[slice, list[int]]]:
        """Placements that share a call of the kernel, and their connections, which decide the nodes that it sweeps."""
        if not self._section.passive_count:
            yield slice(None), list({connection for placement in placements for connection, _ in placement})
            return
        first = 0
        for connections, alike in groupby(placements, lambda placement: [connection for connection, _ in placement]):
            end = first + len(list(alike))
            yield slice(first, end), connections
            first = end

    def _sites(self, placements: Sequence[Placement]) -> Sites:
        """Number the connections that have a plant, or a battery in any of the placements."""
        site_of_node = {node: site for site, node in enumerate(self._plant_nodes.tolist())}
        batteries = list(chain.from_iterable(placements))
        counts = np.array(list(map(len, placements)))
        is_battery = np.arange(counts.max()) < counts[:, None]
        battery_site = np.zeros(is_battery.shape, dtype=np.uint32)
        battery_site[is_battery] = [site_of_node.setdefault(node, len(site_of_node)) for node, _ in batteries]
        battery_mw = np.zeros(is_battery.shape)
        battery_mw[is_battery] = [rating_mw for _, rating_mw in batteries]
        connections, network = np.array(list(site_of_node), dtype=np.uint32), factorised(self._section)
        hessian = network.loss_hessian(connections).real.copy()
        return Sites(connections, network.nodes_of(connections), hessian, battery_site, battery_mw)

    def _by_interval(self, optima: Optima, site_nodes: np.ndarray) -> UnconstrainedOptima:
        """Join the axes of blocks and lanes into one of intervals."""
        placements, years, blocks, _ = optima.import_mw.shape
        lanes, intervals = blocks * WIDTH, self._intervals
        traced_years = years if len(optima.q_share) else 0
        q_share = np.zeros((traced_years, lanes, self._section.connection_count))
        position = optima.position.swapaxes(3, 4).reshape(placements, years, lanes, len(self._section.relays))
        q_share[..., site_nodes] = optima.q_share.swapaxes(3, 4).reshape(traced_years, lanes, len(site_nodes))
        return UnconstrainedOptima(
            import_mw=optima.import_mw.reshape(placements, years, lanes)[..., :intervals],
            excess=optima.excess.reshape(placements, years, lanes)[..., :intervals],
            q_share=q_share[:, :intervals],
            position=position[:, :, :intervals].astype(int),
        )


def _settings(section: Section, tolerance_pu: float) -> Settings:
    return Settings(tolerance_pu, most_steps(section.relays), factorised(section).has_corners)


def positions_at_rest(section: Section, power_mva: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Where the relays come to rest from `start`, `[flow, relay]`, under the powers `[flow, port]` and no control.

    They stay at the start where the sweeps diverge on the way, where they hunt, and where the kernel cannot be used.
    """
    network, count = factorised(section), len(power_mva)
    if not (count and section.relays and network.usable) or len(section.held_nodes):
        return start.copy()
    load_mva = to_lanes(power_mva)
    blocks, none = len(load_mva), np.zeros(0, dtype=np.uint32)
    demand = Demand(
        load_mva=load_mva,
        other_mva=np.zeros(load_mva.shape),
        load_factor=np.ones(1),
        schedule=np.zeros((blocks, 1, 1, WIDTH)),
        plant_headroom_mvar=np.zeros((blocks, 0, WIDTH)),
        per_bound=to_lanes(per_bound(section, (count,), None)),
        start_position=to_lanes(start),
    )
    sites = Sites(none, none, np.zeros((0, 0)), np.zeros((1, 0), dtype=np.uint32), np.zeros((1, 0)))
    import_mw, excess = np.empty((2, 1, 1, blocks, WIDTH))
    optima = Optima(
        import_mw, excess, np.zeros((0, 1, blocks, 0, WIDTH)), np.empty_like(demand.start_position)[None, None]
    )
    arrays, settings = network.arrays(power_mva, controlled=none), _settings(section, _TOLERANCE_PU)
    solve_unconstrained(arrays, network.relays, demand, sites, settings, optima, scratch_for(network.sizes, 0, 0))
    rests = ~np.isnan(excess.ravel()[:count, None])
    return np.where(rests, from_lanes(optima.position[0, 0], count), start).astype(int)
