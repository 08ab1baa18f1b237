"""The part of a trial that covers the study's outages. Each is ridden through without storage or shedding."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from networks.outages import NOWHERE, Area
from planner.kinds.siting.inputs.network_states import NetworkStates
from planner.kinds.siting.inputs.outages import DesignPowers, Outage, OutageNetwork, listed_outages
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.proposals.strain import Demand, Limit, Plants, Strain, strain_of
from solvers.opf.batch.unconstrained import UnconstrainedSolver
from solvers.opf.network_aware import DayOrder
from solvers.opf.outages.moments import Moments, runs_of_years
from solvers.opf.problem.case import Case
from solvers.opf.problem.problems import Devices

_NEAR = 0.25  # an outage with less margin than this at the known moments may have a worse moment of its own


class OutageTrials:
    """An outage costs a network state of its own, so trials cover only those that were the worst for some limit."""

    def __init__(self, inputs: SitingInputs) -> None:
        self._study = inputs.study
        self._listed = listed_outages(inputs.study, inputs.feeder.net, inputs.grid)
        self._design = DesignPowers.of(inputs.study, inputs.feeder, inputs.futures)
        self._networks: dict[NetworkStates, OutageNetwork] = {}
        self._watched: list[Outage] = []

    def strains(self, network: NetworkStates, demand: Demand) -> list[Strain]:
        """Of the areas that the watched outages change."""
        return [strain for outage in self._watched for _, strain in self._areas(network, outage, demand)]

    def watch_the_worst(self, network: NetworkStates, demand: Demand) -> bool:
        """Try all outages, and from now on watch the worst for each limit. True if any of those is new."""
        worst: dict[Limit, tuple[float, Outage]] = {}
        for outage in self._listed:
            for _, strain in self._areas(network, outage, demand):
                for limit, excess in strain.violations.items():
                    whatever_fails = limit._replace(outage=None)
                    if whatever_fails not in worst or excess.max() > worst[whatever_fails][0]:
                        worst[whatever_fails] = float(excess.max()), outage
        new = [outage for outage in dict.fromkeys(each for _, each in worst.values()) if outage not in self._watched]
        self._watched += new
        return bool(new)

    def hardest(self, network: NetworkStates, demand: Demand, cases: Sequence[Case]) -> Iterator[tuple[int, int, int]]:
        """For each outage that nears a limit, the future, the year and the interval of each year's worst violation."""
        areas = [
            area
            for outage in self._listed
            for area, strain in self._areas(network, outage, demand)
            if outage in self._watched or (strain.excess > -_NEAR * strain.section.limits.span).any()
        ]
        for future, case in enumerate(cases if areas else ()):
            for years in runs_of_years(case):
                moments = Moments.of(case, years, DayOrder.REPEATED)
                for area in areas:
                    every = np.arange(len(moments))
                    solver = UnconstrainedSolver(moments.on(area, slice(None)), np.zeros((1, len(every), 1)), every)
                    excess = np.nan_to_num(solver.solve([()]).excess.reshape(len(years), -1), nan=-1.0)
                    for year in np.flatnonzero(excess.max(axis=1) > 0).tolist():
                        yield future, years[year], int(excess[year].argmax())

    def _areas(self, network: NetworkStates, outage: Outage, demand: Demand) -> list[tuple[Area, Strain]]:
        """With the first switching that keeps the limits, or else the one that breaks them least."""
        if network not in self._networks:
            self._networks[network] = OutageNetwork(
                self._study, network.feeder_in(()), network.sections[0], self._design
            )
        during, branch, tried = self._networks[network], (outage.table, outage.index), []
        for switching in during.switchings(outage):
            areas = during.state(outage, switching).areas
            tried.append([(area, strain_of(area.grid, area.section, _in(area, demand), branch)) for area in areas])
            if not _severity(tried[-1]):
                break
        return min(tried, key=_severity)


def _severity(areas: list[tuple[Area, Strain]]) -> float:
    return float(sum(excess.sum() for _, strain in areas for excess in strain.violations.values()))


def _in(area: Area, demand: Demand) -> Demand:
    """What an area has to carry of the intact network's demand."""
    plants = []
    for moments, devices, p_mw in demand.plants:
        is_here = area.port_of[devices.node] != NOWHERE
        here = Devices(**{field.name: getattr(devices, field.name)[is_here] for field in fields(Devices)})
        plants.append(Plants(moments, replace(here, node=area.port_of[here.node]), p_mw[:, is_here]))
    return demand._replace(fixed_mva=area.gathered(demand.fixed_mva), plants=plants)
