"""The batteries of one type that firm the plant: their ratings, their cost, and the cut-off at which that is least."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import annual_ownership, annuity_factor, cell_life_years
from planner.appraisal.streams import Ownership
from planner.common.progress import Progress
from planner.common.units import DAYS_A_YEAR
from planner.kinds.firming.inputs import FirmingInputs
from planner.kinds.firming.study import BatteryType
from planner.kinds.one_site.profiles import KWH_PER_MWH
from solvers.search.mode_pursuing import mode_pursuing_sampling
from solvers.storage.firming.closed_form import Needs, Technology, daily_needs
from solvers.storage.firming.ratings import RatingRule, Ratings, falls_short, rate_battery, sigma_rule
from solvers.storage.firming.spectrum import Spectrum

KW_PER_MW = 1000.0
NO_SPLIT = 0  # the cut-off at which one battery firms the whole output
_LEAST_SAVING = 1e-9  # a split that saves less than this share is rounding
_TINY_MWH = 1e-300  # keeps a divisor above zero where a part needs no battery


def technology_of(storage: BatteryType) -> Technology:
    """What the solvers need to know of a type."""
    return Technology(
        charge_efficiency=storage.charge_efficiency,
        discharge_efficiency=storage.discharge_efficiency,
        depth_of_discharge=storage.depth_of_discharge,
        max_c_rate=storage.max_c_rate or np.inf,
    )


def cost_per_mwh_throughput(storage: BatteryType) -> float:
    """The price of the cells over all that passes into and out of them in their cycle life."""
    return KWH_PER_MWH * storage.cost_per_kwh / (2 * storage.depth_of_discharge * storage.cycle_life)


@dataclass(frozen=True)
class Installation:
    """Batteries of one type: one for the whole output, or one each for its slow and its fast part.

    `needs` and `ratings` have an entry for each part, and so do the arrays that the properties give.
    """

    inputs: FirmingInputs
    storage: BatteryType
    cut_off: int  # in cycles over all the days
    needs: dict[str, Needs]
    ratings: dict[str, Ratings]

    @property
    def technology(self) -> Technology:
        return technology_of(self.storage)

    @property
    def energy_mwh(self) -> np.ndarray:
        return np.array([ratings.energy_mwh for ratings in self.ratings.values()])

    @property
    def power_mw(self) -> np.ndarray:
        return np.array([ratings.power_mw for ratings in self.ratings.values()])

    @property
    def throughput_mwh(self) -> np.ndarray:
        """Into and out of store in a day."""
        return np.array([ratings.throughput_mwh for ratings in self.ratings.values()])

    @property
    def c_rate(self) -> np.ndarray:
        """The rated power over the rated energy."""
        return self.power_mw / np.maximum(self.energy_mwh, _TINY_MWH)

    @property
    def life_years(self) -> np.ndarray:
        """How long the cells last at the rated throughput. A cycle takes the usable energy in and out once."""
        cycle_mwh = np.maximum(2 * self.storage.depth_of_discharge * self.energy_mwh, _TINY_MWH)
        return cell_life_years(self.storage, DAYS_A_YEAR * self.throughput_mwh / cycle_mwh)

    @property
    def short_share(self) -> float:
        """The share of the days on which a battery cannot hold its part constant."""
        is_short = [falls_short(self.needs[part], ratings) for part, ratings in self.ratings.items()]
        return float(self.inputs.day_shares @ np.any(is_short, axis=0))

    def parts_mw(self) -> dict[str, np.ndarray]:
        """The part of the year's output that each battery firms, `[day, step]`."""
        return Spectrum(self.inputs.output_mw).parts(self.cut_off)

    def ownership(self, with_interest: bool = False) -> Ownership:
        """A year's streams for all parts together, by equation 30. That writes the cells off without interest."""
        horizon = self.inputs.study.horizon
        interest_on_cells = horizon.discount_rate if with_interest else 0.0
        cell_share = annuity_factor(interest_on_cells, self.life_years)
        energy_kwh = KWH_PER_MWH * self.energy_mwh
        power_kw = KW_PER_MW * self.power_mw
        by_part = annual_ownership(self.storage, horizon, energy_kwh, power_kw, cell_share)
        return by_part.mapped(by_part.initial.sum(), lambda amount: amount.sum(axis=0))

    def yearly_cost(self, with_interest: bool = False) -> float:
        return self.ownership(with_interest).total.item()

    def rated_by(self, rule: RatingRule) -> "Installation":
        """The same parts with the ratings of another rule."""
        return replace(self, ratings=_rate_parts(self.needs, self.technology, rule))

    def in_another_year(self, spectrum: Spectrum) -> "Installation":
        """The batteries as bought, with the needs and the throughput of another year's output."""
        other = rate_installation(self.inputs, self.storage, spectrum, self.cut_off)
        return replace(self._with_throughput(other.throughput_mwh.tolist()), needs=other.needs)

    def at_mean_throughput(self) -> "Installation":
        """The same batteries with the wear of the mean day, where the method charges that of the rating every day."""
        shares = self.inputs.day_shares
        return self._with_throughput([float(shares @ needs.throughput_mwh) for needs in self.needs.values()])

    def _with_throughput(self, throughputs_mwh: list[float]) -> "Installation":
        ratings = {
            part: rated._replace(throughput_mwh=throughput_mwh)
            for (part, rated), throughput_mwh in zip(self.ratings.items(), throughputs_mwh, strict=True)
        }
        return replace(self, ratings=ratings)


def _rate_parts(needs: dict[str, Needs], technology: Technology, rule: RatingRule) -> dict[str, Ratings]:
    return {part: rate_battery(daily, technology, rule) for part, daily in needs.items()}


def rate_installation(inputs: FirmingInputs, storage: BatteryType, spectrum: Spectrum, cut_off: int) -> Installation:
    """Split the output at the cut-off, and rate a battery for each part by the study's rule (algorithm 2)."""
    technology = technology_of(storage)
    needs = {part: daily_needs(part_mw, technology) for part, part_mw in spectrum.parts(cut_off).items()}
    rule = sigma_rule(inputs.study.firming.sigmas, inputs.days.count)
    return Installation(inputs, storage, cut_off, needs, _rate_parts(needs, technology, rule))


class CutOffSearch(NamedTuple):
    """What the search found for one type."""

    cheapest: Installation
    costs: dict[int, float]  # the cost a year at each cut-off that was tried


def search_cut_offs(inputs: FirmingInputs, storage: BatteryType, progress: Progress) -> CutOffSearch:
    """Seek the cut-off of least cost by the study's method (algorithm 1). One battery wins a tie."""
    spectrum = Spectrum(inputs.output_mw)
    method = inputs.study.firming.split

    def cost(cut_off: int) -> float:
        return rate_installation(inputs, storage, spectrum, cut_off).yearly_cost()

    if method == "sampling":
        costs = mode_pursuing_sampling(cost, spectrum.highest_cut_off, inputs.study.seed)
    else:
        costs = {NO_SPLIT: cost(NO_SPLIT)}
    if method == "scan":
        with progress.task("Scanning cut-offs", spectrum.highest_cut_off) as advance:
            for cut_off in range(1, spectrum.highest_cut_off + 1):
                costs[cut_off] = cost(cut_off)
                advance(1)
    best = min(costs, key=lambda cut_off: costs[cut_off])
    split_saves = costs[best] < (1 - _LEAST_SAVING) * costs[NO_SPLIT]
    cheapest = rate_installation(inputs, storage, spectrum, best if split_saves else NO_SPLIT)
    return CutOffSearch(cheapest, costs)
