"""The `uncertainty` table: which inputs are uncertain, and the method that turns them into points."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from planner.common.text import suggest
from planner.study.table import KeyProblem, Name, Positive, Table, require_distinct

Method = Literal["taguchi_2", "taguchi_3", "point_estimate", "monte_carlo", "sobol"]
SCALES = ("load_scale", "price_scale")
GROWTH_RATES = ("load_growth", "price_growth")

# The keys that each distribution needs, and those that it may have.
_PARAMETERS = {
    "normal": ({"std"}, {"mean"}),
    "lognormal": ({"std"}, {"mean"}),
    "weibull": ({"std"}, {"mean"}),
    "uniform": ({"min", "max"}, set()),
    "beta": ({"std", "min", "max"}, {"mean"}),
    "empirical": (set(), {"values"}),
}
_LEAST_RELATIVE_STD, _MOST_RELATIVE_STD = 1e-4, 2
_WIDEST_RATE_CHANGE = 0.2
_FEWEST_SOBOL_POINTS = 16
_ROUNDING = 1e-9


class UncertainInput(Table):
    """An uncertain input. A draw multiplies the study's value; for a growth rate, it is added to it."""

    name: Name
    """`load_scale`, `price_scale`, `load_growth`, `price_growth`, `price`, `export_price`, or a profile's name."""
    distribution: Literal["normal", "uniform", "weibull", "beta", "lognormal", "empirical"]
    """`"uniform"` needs `min` and `max`, `"beta"` those and `std`, `"empirical"` nothing, and the others `std`."""
    mean: float | None = None
    """Mean of the draw. Left out, the study's value is the mean."""
    std: Positive | None = None
    """Standard deviation of the draw, such as 0.05 for 5 % of the study's value."""
    min: float | None = None
    """Lowest draw, such as 0.9."""
    max: float | None = None
    """Highest draw, such as 1.1."""
    values: list[float] | None = Field(default=None, min_length=2, max_length=100_000)
    """For `"empirical"`: equally likely draws. Left out, a curve takes its values from the year of data."""
    varies_by: Literal["day", "hour", "day_and_hour"] | None = None
    """Whether each day, each hour, or each hour of each day gets a draw of its own. Left out, one draw moves the whole
    curve. For an `"empirical"` input without `values`, the default is `"day_and_hour"`."""
    autocorrelation: float = Field(default=0.0, ge=0, lt=1)
    """Correlation between the draws of one hour and the next."""

    @property
    def is_from_data(self) -> bool:
        """Whether the draws are values of the year of data, and so replace the curve."""
        return self.distribution == "empirical" and self.values is None

    @property
    def grain(self) -> str:
        """`varies_by` with its default filled in; empty for a single draw."""
        return self.varies_by or ("day_and_hour" if self.is_from_data else "")

    @property
    def mean_draw(self) -> float:
        """The mean of a distribution that is given by its parameters."""
        if self.values:
            return float(np.mean(self.values))
        if self.distribution == "uniform" and self.min is not None and self.max is not None:
            return (self.min + self.max) / 2
        if self.mean is not None:
            return self.mean
        return 0.0 if self.name in GROWTH_RATES else 1.0

    @model_validator(mode="after")
    def _check_keys_fit(self) -> Self:
        needed, optional = _PARAMETERS[self.distribution]
        given = {key for key in ("mean", "std", "min", "max", "values") if getattr(self, key) is not None}
        takes = f'distribution = "{self.distribution}" takes {", ".join(sorted(needed | optional))}'
        if unused := given - needed - optional:
            raise KeyProblem(min(unused), f"{takes}. Remove this key.")
        if missing := needed - given:
            raise KeyProblem(min(missing), f"this key is missing: {takes}. Add it.")
        is_one_number = self.name in SCALES + GROWTH_RATES
        if is_one_number and self.is_from_data:
            raise KeyProblem("values", f"missing: {self.name} has no year of data. List its equally likely draws.")
        if is_one_number and self.varies_by:
            raise KeyProblem("varies_by", f"{self.name} is one number. Remove this key, or name a curve.")
        if self.autocorrelation and "hour" not in self.grain:
            raise KeyProblem("autocorrelation", 'needs a draw for each hour. Add varies_by = "hour", or remove it.')
        return self

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if self.min is not None and self.max is not None:
            self._check_bounds(self.min, self.max)
        if self.values and len(set(self.values)) == 1:
            raise KeyProblem("values", "all are equal. Give different draws, or remove this input.")
        if self.name in GROWTH_RATES:
            self._check_rate_change()
        else:
            self._check_multiplier()
        return self

    def _key_of_mean(self) -> str:
        """The key to blame for a wrong mean."""
        if self.values:
            return "values"
        return "min" if self.distribution == "uniform" else "mean"

    def _check_bounds(self, lowest: float, highest: float) -> None:
        mean = self.mean_draw
        if not lowest < mean < highest:
            raise KeyProblem("max", f"the draws must lie around their mean of {mean:g}. Give min < mean < max.")
        widest_std = np.sqrt((mean - lowest) * (highest - mean))  # with every draw on a bound
        if self.std and self.std >= widest_std:
            raise KeyProblem("std", f"too wide for these bounds. Give less than {widest_std:.3g}.")

    def _check_multiplier(self) -> None:
        mean = self.mean_draw
        lowest = min([mean, self.min or 0, *(self.values or [])])
        if lowest < 0 or mean == 0:
            raise KeyProblem(
                "min" if lowest == self.min else self._key_of_mean(),
                "a draw multiplies the study's value. Give factors such as 0.9 and 1.1, with a mean above 0.",
            )
        if self.std and not _LEAST_RELATIVE_STD <= self.std / mean <= _MOST_RELATIVE_STD:
            allowed = f"{_LEAST_RELATIVE_STD:g} to {_MOST_RELATIVE_STD:g}"
            raise KeyProblem("std", f"must be {allowed} times the mean. Write a share, such as 0.05 for 5 %.")

    def _check_rate_change(self) -> None:
        if self.distribution in ("weibull", "lognormal"):
            raise KeyProblem("distribution", 'cannot lie around 0, as a change of rate must. Use "beta" for a skew.')
        if abs(self.mean_draw) > _ROUNDING:
            raise KeyProblem(
                self._key_of_mean(),
                f"a draw is added to the rate, so its mean must be 0, not {self.mean_draw:g}. "
                f"Put the mean rate in horizon.{self.name} and give the draws around 0.",
            )
        widest = max(abs(value or 0) for value in (self.std, self.min, self.max, *(self.values or [])))
        if widest > _WIDEST_RATE_CHANGE:
            key = "std" if self.std else self._key_of_mean()
            raise KeyProblem(key, "too wide for a yearly rate. Write 0.01 for 1 % a year.")


class Correlation(Table):
    """Two uncertain inputs that move together. Curves do so within the same day and hour."""

    between: tuple[Name, Name]
    """The names of the two inputs."""
    coefficient: float = Field(gt=-1, lt=1)
    """Their correlation."""


class Uncertainty(Table):
    """Inputs that follow a distribution. All alternatives are judged on the same points."""

    method: Method = "sobol"
    """How the points are chosen."""
    samples: int = Field(default=256, ge=2, le=2**20)
    """The number of points of `"monte_carlo"` and `"sobol"`; for `"sobol"`, a power of two from 16."""
    compare: list[Method] = []
    """Further methods to run, for a table beside the first."""
    inputs: list[UncertainInput] = Field(min_length=1, max_length=200)
    """The uncertain inputs."""
    correlations: list[Correlation] = []
    """Left out, the inputs are independent."""

    @property
    def methods(self) -> list[str]:
        """The deciding method, then those to compare it with."""
        return list(dict.fromkeys([self.method, *self.compare]))

    @property
    def has_correlations(self) -> bool:
        """Whether any draws move together, between inputs or from hour to hour."""
        return bool(self.correlations) or any(given.autocorrelation for given in self.inputs)

    def correlation_matrix(self) -> np.ndarray:
        """Between the inputs, in their order."""
        names = [given.name for given in self.inputs]
        matrix = np.eye(len(names))
        for pair in self.correlations:
            first, second = (names.index(name) for name in pair.between)
            matrix[first, second] = matrix[second, first] = pair.coefficient
        return matrix

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        require_distinct("inputs", (given.name for given in self.inputs))
        require_distinct("correlations", (" and ".join(sorted(pair.between)) for pair in self.correlations))
        if "sobol" in self.methods:
            self._check_sobol_samples()
        for position, pair in enumerate(self.correlations, start=1):
            self._check_pair(pair, f"correlations[{position}].between")
        is_positive_definite = np.linalg.eigvalsh(self.correlation_matrix()).min() >= _ROUNDING
        if not is_positive_definite:
            raise KeyProblem("correlations", "these cannot all hold at once. Weaken one, or add the missing pair.")
        return self

    def _check_sobol_samples(self) -> None:
        nearest = max(_FEWEST_SOBOL_POINTS, 2 ** round(np.log2(self.samples)))
        if self.samples != nearest:
            cure = f'Give {nearest}, or use "monte_carlo".'
            raise KeyProblem("samples", f'"sobol" needs a power of two from {_FEWEST_SOBOL_POINTS}. {cure}')

    def _check_pair(self, pair: Correlation, key: str) -> None:
        input_named = {given.name: given for given in self.inputs}
        for name in pair.between:
            if name not in input_named:
                raise KeyProblem(key, f"'{name}' is not an uncertain input. {suggest(name, input_named)}")
        first, second = (input_named[name] for name in pair.between)
        if first is second:
            raise KeyProblem(key, "names one input twice. For its hours among themselves, use autocorrelation.")
        if (first.grain, first.autocorrelation) != (second.grain, second.autocorrelation):
            raise KeyProblem(key, "their draws do not pair up. Give both the same varies_by and autocorrelation.")
