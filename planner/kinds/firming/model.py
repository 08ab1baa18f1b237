"""A firming study as arrays: each battery type's ratings, their cost, and the cut-off at which that is least."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from planner.appraisal.economics import annual_ownership, annuity_factor, cell_life_years
from planner.appraisal.streams import Ownership
from planner.common.progress import Progress
from planner.common.units import DAYS_A_YEAR
from planner.kinds.firming.study import BatteryType, FirmingStudy
from planner.kinds.one_site.profiles import profile_rating
from planner.series.days import Days
from planner.series.resolve import resolve_year
from planner.study.base import study_error
from solvers.search.mode_pursuing import mode_pursuing_sampling
from solvers.storage.firming.closed_form import (
    Needs,
    Ratings,
    Spectrum,
    Technology,
    daily_needs,
    falls_short,
    rate,
    sigma_rule,
)

_FEWEST_DAYS = 2
_LEAST_GAIN = 1e-9  # a split that saves less than this share is rounding

Rule = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class Output:
    """The plant's output, read and checked."""

    study: FirmingStudy
    days: Days
    rating_mw: float  # turns the profile into MW

    @property
    def mw(self) -> np.ndarray:
        """`[day, step]`."""
        return self.rating_mw * self.days.profiles["generation"]

    @property
    def shares(self) -> np.ndarray:
        """Of a year, for each day."""
        return self.days.count / self.days.count.sum()

    @property
    def rule(self) -> Rule:
        """The study's rule for the ratings."""
        return sigma_rule(self.study.firming.sigmas, self.days.count)


def prepare(study: FirmingStudy) -> Output:
    """Read and check the year."""
    days = resolve_year(study)
    if "generation" not in days.profiles:
        columns = ", ".join(name.removeprefix("generation.") for name in list(days.profiles)[:8])
        raise study_error(
            study, "series.generation.column", f"a firming study reads one column. Choose from: {columns}."
        )
    rating_mw, curve = profile_rating(study, study.site, days, "generation", "MW"), days.profiles["generation"]
    for is_wrong, problem in (
        (len(curve) < _FEWEST_DAYS, "covers one day, which has no spread. Give a year."),
        (curve.sum() < 0, "is negative. Give generation as positive values, or set scale = -1."),
        (np.ptp(curve, axis=1).max() <= 1e-9 * curve.max(), "is constant within each day. Give finer data."),
    ):
        if is_wrong:
            raise study_error(study, "series.generation", problem)
    return Output(study, days, rating_mw)


def technology_of(storage: BatteryType) -> Technology:
    """What the solvers need of a type."""
    efficiencies = (storage.charge_efficiency, storage.discharge_efficiency)
    return Technology(*efficiencies, storage.depth_of_discharge, storage.max_c_rate or np.inf)


def cost_per_mwh_throughput(storage: BatteryType) -> float:
    """The price of the cells over all that passes into and out of them in their cycle life."""
    return 1000 * storage.cost_per_kwh / (2 * storage.depth_of_discharge * storage.cycle_life)


@dataclass(frozen=True)
class Design:
    """Batteries of one type: one for the whole output, or one each for its slow and its fast part."""

    output: Output
    storage: BatteryType
    cut_off: int
    needs: dict[str, Needs]
    ratings: dict[str, Ratings]

    def rated_by(self, rule: Rule) -> "Design":
        """The same parts with other ratings."""
        ratings = {part: rate(needs, technology_of(self.storage), rule) for part, needs in self.needs.items()}
        return Design(self.output, self.storage, self.cut_off, self.needs, ratings)

    def meeting(self, spectrum: Spectrum) -> "Design":
        """The same batteries with the needs and the wear of another year."""
        other = design_at(self.output, self.storage, spectrum, self.cut_off)
        ratings = {
            part: own._replace(throughput_mwh=other.ratings[part].throughput_mwh) for part, own in self.ratings.items()
        }
        return Design(self.output, self.storage, self.cut_off, other.needs, ratings)

    def each(self, rating: str) -> np.ndarray:
        """A field of `Ratings`, for each battery."""
        return np.array([getattr(ratings, rating) for ratings in self.ratings.values()])

    @property
    def life_years(self) -> np.ndarray:
        """Of each battery's cells."""
        cycle_mwh = np.maximum(2 * self.storage.depth_of_discharge * self.each("energy_mwh"), 1e-300)
        return cell_life_years(self.storage, DAYS_A_YEAR * self.each("throughput_mwh") / cycle_mwh)

    def at_mean_throughput(self) -> "Design":
        """The same batteries with the wear of the mean day, where the method charges that of the rating every day."""
        ratings = {
            part: own._replace(throughput_mwh=float(self.output.shares @ self.needs[part].throughput_mwh))
            for part, own in self.ratings.items()
        }
        return Design(self.output, self.storage, self.cut_off, self.needs, ratings)

    @property
    def short_share(self) -> float:
        """Of the days, those on which a battery cannot hold its part constant."""
        short = [falls_short(self.needs[part], ratings) for part, ratings in self.ratings.items()]
        return float(self.output.shares @ np.any(short, axis=0))

    def ownership(self, with_interest: bool = False) -> Ownership:
        """Equation 30, which writes the cells off without interest."""
        horizon = self.output.study.horizon
        cell_share = annuity_factor(horizon.discount_rate * with_interest, self.life_years)
        owned = annual_ownership(
            self.storage, horizon, 1000 * self.each("energy_mwh"), 1000 * self.each("power_mw"), cell_share
        )
        return owned.mapped(owned.initial.sum(), lambda amount: amount.sum(axis=0))

    def cost(self, with_interest: bool = False) -> float:
        """A year's."""
        owned = self.ownership(with_interest)
        return (owned.priced + owned.fixed).item()


def design_at(output: Output, storage: BatteryType, spectrum: Spectrum, cut_off: int) -> Design:
    """Algorithm 2, on all days."""
    needs = {part: daily_needs(curve, technology_of(storage)) for part, curve in spectrum.parts(cut_off).items()}
    return Design(output, storage, cut_off, needs, {}).rated_by(output.rule)


def best_design(output: Output, storage: BatteryType, progress: Progress) -> tuple[Design, dict[int, float]]:
    """Algorithm 1: the cheapest design, and the cost at each cut-off that was tried."""
    spectrum, method = Spectrum(output.mw), output.study.firming.split

    def cost(cut_off: int) -> float:
        return design_at(output, storage, spectrum, cut_off).cost()

    costs = {0: cost(0)}
    if method == "sampling":
        costs = mode_pursuing_sampling(cost, spectrum.highest, output.study.seed)
    elif method == "scan":
        with progress.task("Scanning cut-offs", spectrum.highest) as advance:
            for cut_off in range(1, spectrum.highest + 1):
                costs[cut_off] = cost(cut_off)
                advance(1)
    best = min(costs, key=costs.__getitem__)
    return design_at(output, storage, spectrum, best if costs[best] < (1 - _LEAST_GAIN) * costs[0] else 0), costs
