"""The chosen batteries run through the year, with the study's ratings and with those of other rules."""

from dataclasses import dataclass
from math import erf, sqrt
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.common.progress import Progress
from planner.kinds.firming.model import Installation
from solvers.storage.firming.closed_form import stored_mwh
from solvers.storage.firming.ratings import quantile_rule, sigma_rule
from solvers.storage.firming.replay import replay

_TIE_BREAK = 1e-6  # the weight of a day's variability before firming, against that after


@dataclass(frozen=True)
class ReplayedYear:
    """An installation and how it is run. All curves are `[day, step]`."""

    installation: Installation
    discharge_mw: dict[str, np.ndarray]  # of each part's battery

    @property
    def total_discharge_mw(self) -> np.ndarray:
        return np.sum(list(self.discharge_mw.values()), axis=0)

    @property
    def export_mw(self) -> np.ndarray:
        return self.installation.inputs.output_mw + self.total_discharge_mw

    def stored_mwh(self, part: str) -> np.ndarray:
        """The usable energy in one part's battery, at the end of each step."""
        ratings = self.installation.ratings[part]
        technology = self.installation.technology
        resting_mwh = ratings.resting_soc * ratings.energy_mwh * technology.depth_of_discharge
        return resting_mwh + stored_mwh(self.discharge_mw[part], technology)

    def worst_violation(self) -> float:
        """Of power, stored energy and the return to rest, from the powers alone, as a share of the plant's peak."""
        violations = []
        for part, ratings in self.installation.ratings.items():
            energy_mwh = self.stored_mwh(part)
            usable_mwh = ratings.usable_mwh(self.installation.technology)
            violations += [
                np.abs(self.discharge_mw[part]).max() - ratings.power_mw,
                -energy_mwh.min(),
                energy_mwh.max() - usable_mwh,
                np.abs(energy_mwh[:, -1] - ratings.resting_soc * usable_mwh).max(),
            ]
        return float(np.max(violations) / np.abs(self.installation.inputs.output_mw).max())

    def telling_days(self) -> dict[str, str]:
        """The day of median variability, and the one that keeps most of it (or had most, if all end constant)."""
        inputs = self.installation.inputs
        names = inputs.days.names
        before_mw = inputs.output_mw.std(axis=1)
        after_mw = self.export_mw.std(axis=1)
        median = np.argsort(before_mw)[len(names) // 2]
        hardest = np.argmax(after_mw + _TIE_BREAK * before_mw)
        return {"median": names[median], "hardest": names[hardest]}


class Replays(NamedTuple):
    """The year under all the rules of rating that the study asks for."""

    table: pd.DataFrame  # the table `replay`
    as_rated: ReplayedYear  # under the study's own rule
    worst_violation: float  # under any rule


def replay_year(installation: Installation) -> ReplayedYear:
    discharge_mw = {
        part: replay(part_mw, installation.technology, installation.ratings[part])
        for part, part_mw in installation.parts_mw().items()
    }
    return ReplayedYear(installation, discharge_mw)


def replay_all_rules(installation: Installation, progress: Progress) -> Replays:
    """Replay the year with the ratings of each k-sigma rule, and of the quantile that k would be for normal needs."""
    firming = installation.inputs.study.firming
    shares = installation.inputs.day_shares
    all_sigmas = sorted({firming.sigmas, *firming.replay_sigmas})
    rows = []
    violations = [0.0]
    with progress.task("Replaying", 2 * len(all_sigmas)) as advance:
        for sigmas in all_sigmas:
            normal_coverage = (1 + erf(sigmas / sqrt(2))) / 2
            rules = {"sigma": sigma_rule(sigmas, shares), "quantile": quantile_rule(normal_coverage, shares)}
            for name, rule in rules.items():
                year = replay_year(installation.rated_by(rule))
                if name == "sigma" and sigmas == firming.sigmas:
                    as_rated = year
                labels = {"alternative": installation.storage.name, "sigmas": sigmas, "rule": name}
                rows.append({**labels, "normal_coverage": normal_coverage, **_outcome(year)})
                violations.append(year.worst_violation())
                advance(1)
    return Replays(pd.DataFrame(rows), as_rated, float(np.max(violations)))


def _outcome(year: ReplayedYear) -> dict[str, Any]:
    """The ratings, the cost and what is left of the variability, as columns of the table `replay`."""
    installation = year.installation
    inputs = installation.inputs
    left_mw = inputs.variability_mw(year.export_mw)
    return {
        "energy_mwh": installation.energy_mwh.sum(),
        "power_mw": installation.power_mw.sum(),
        "throughput_mwh": installation.throughput_mwh.sum(),
        "total_cost": installation.yearly_cost(),
        "short_share": installation.short_share,
        "variability_mw": left_mw,
        "variability_share": left_mw / inputs.variability_mw(inputs.output_mw),
    }
