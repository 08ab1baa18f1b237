"""Sentences on what a method did, and on where it should not be trusted."""

from planner.common.words import counted
from planner.study.uncertainty import Uncertainty
from planner.uncertainty.designs import TITLES, Design

_FEW_RANDOM_POINTS = 100
_NEGATIVE_DENSITY_SHOWN = 0.005


def method_sentence(design: Design) -> str:
    """The method and the size of its sample."""
    points, factors = design.scores.shape
    return f"Uncertainty: {counted(factors, 'random factor')} at {points:,} points, by {TITLES[design.method]}."


def cautions(uncertainty: Uncertainty, design: Design, negative_density: float = 0.0) -> list[str]:
    """The limits of this method on these inputs."""
    return [*_on_method(design, negative_density), *_on_inputs(uncertainty, design)]


def _on_method(design: Design, negative_density: float) -> list[str]:
    points, factors = design.scores.shape
    found = []
    if design.is_taguchi:
        found.append(
            "A Taguchi array matches only the mean and spread of each input. The quantiles assume a normal shape, and "
            'the mean has no error estimate: check it with compare = ["sobol"] where limits or sizes saturate.'
        )
    if design.method == "point_estimate":
        found.append(
            "The point estimate moves one factor at a time, so it misses their joint effects, and its mean has no "
            "error estimate. Its quantiles come from a Gram-Charlier density."
        )
        if design.weights[0] < 0:
            found.append(
                f"With {factors} factors the point estimate's centre weight is {design.weights[0]:.3g}, which "
                'magnifies any kink in the cost. Check it with compare = ["sobol"].'
            )
    if negative_density > _NEGATIVE_DENSITY_SHOWN:
        found.append(
            f"The cost is far from normal: the Gram-Charlier density puts {negative_density:.1%} of its mass below "
            'zero. Do not trust the quantiles; use method = "sobol".'
        )
    if design.is_random and points < _FEW_RANDOM_POINTS:
        found.append(f"{points} points are too few for the 5 % and 95 % quantiles. Raise uncertainty.samples.")
    return found


def _on_inputs(uncertainty: Uncertainty, design: Design) -> list[str]:
    inputs, found = uncertainty.inputs, []
    if uncertainty.has_correlations and any(given.distribution != "normal" for given in inputs):
        found.append(
            "Correlations hold between normal scores, so those between skewed inputs come out somewhat weaker."
            if design.is_random
            else "Correlated inputs keep their means, spreads and correlations, but not their skew or their bounds."
        )
    if any(given.grain for given in inputs):
        found.append(
            "A draw holds on every day that its typical day stands for. Noise that changes from day to day would "
            "average out over a year, so for such inputs the spread is too wide, and a year's peak too low."
        )
    if any(given.name == "price" and "hour" in given.grain and not given.autocorrelation for given in inputs):
        found.append(
            "Each hour's price is drawn on its own, which makes spreads that real days lack and flatters the battery. "
            "Give the price an autocorrelation."
        )
    return found
