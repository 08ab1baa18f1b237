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
    """What gets a draw of its own. Left out, one draw moves the whole curve, but a year of data is drawn from by
    day and hour."""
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
        return float(self.name not in GROWTH_RATES) if self.mean is None else self.mean

    @model_validator(mode="after")
    def _check_keys_fit(self) -> Self:
        needed, optional = _PARAMETERS[self.distribution]
        given = {key for key in ("mean", "std", "min", "max", "values") if getattr(self, key) is not None}
        takes = f'distribution = "{self.distribution}" takes {", ".join(sorted(needed | optional))}'
        if unused := given - needed - optional:
            raise KeyProblem(min(unused), f"{takes}. Remove this key.")
        if missing := needed - given:
            raise KeyProblem(min(missing), f"this key is missing: {takes}. Add it.")
        if self.name in SCALES + GROWTH_RATES and self.is_from_data:
            raise KeyProblem("values", f"missing: {self.name} has no year of data. List its equally likely draws.")
        if self.name in SCALES + GROWTH_RATES and self.varies_by:
            raise KeyProblem("varies_by", f"{self.name} is one number. Remove this key, or name a curve.")
        if self.autocorrelation and "hour" not in self.grain:
            raise KeyProblem("autocorrelation", 'needs a draw for each hour. Add varies_by = "hour", or remove it.')
        return self

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        mean, key = self.mean_draw, "values" if self.values else "min" if self.distribution == "uniform" else "mean"
        if self.min is not None and self.max is not None:
            if not self.min < mean < self.max:
                raise KeyProblem("max", f"the draws must lie around their mean of {mean:g}. Give min < mean < max.")
            if self.std and self.std >= (most := np.sqrt((mean - self.min) * (self.max - mean))):
                raise KeyProblem("std", f"too wide for these bounds. Give less than {most:.3g}.")
        if self.values and len(set(self.values)) == 1:
            raise KeyProblem("values", "all are equal. Give different draws, or remove this input.")
        if self.name in GROWTH_RATES:
            self._check_growth(key)
        elif (lowest := min([mean, self.min or 0, *(self.values or [])])) < 0 or mean == 0:
            raise KeyProblem(
                "min" if lowest == self.min else key,
                "a draw multiplies the study's value. Give factors such as 0.9 and 1.1, with a mean above 0.",
            )
        elif self.std and not 1e-4 <= self.std / mean <= 2:
            raise KeyProblem("std", "must be 0.0001 to 2 times the mean. Write a share, such as 0.05 for 5 %.")
        return self

    def _check_growth(self, key: str) -> None:
        if self.distribution in ("weibull", "lognormal"):
            raise KeyProblem("distribution", 'cannot lie around 0, as a change of rate must. Use "beta" for a skew.')
        if abs(self.mean_draw) > 1e-9:
            raise KeyProblem(
                key,
                f"a draw is added to the rate, so its mean must be 0, not {self.mean_draw:g}. "
                f"Put the mean rate in horizon.{self.name} and give the draws around 0.",
            )
        if max(abs(each or 0) for each in (self.std, self.min, self.max, *(self.values or []))) > 0.2:
            raise KeyProblem("std" if self.std else key, "too wide for a yearly rate. Write 0.01 for 1 % a year.")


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

    def correlation_matrix(self) -> np.ndarray:
        """Between the inputs, in their order."""
        names = [each.name for each in self.inputs]
        matrix = np.eye(len(names))
        for pair in self.correlations:
            first, second = (names.index(name) for name in pair.between)
            matrix[first, second] = matrix[second, first] = pair.coefficient
        return matrix

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        require_distinct("inputs", (each.name for each in self.inputs))
        require_distinct("correlations", (" and ".join(sorted(pair.between)) for pair in self.correlations))
        if "sobol" in self.methods and (self.samples < 16 or self.samples.bit_count() > 1):
            nearest = max(16, 2 ** round(np.log2(self.samples)))
            raise KeyProblem("samples", f'"sobol" needs a power of two from 16. Give {nearest}, or use "monte_carlo".')
        inputs = {each.name: each for each in self.inputs}
        for position, pair in enumerate(self.correlations, start=1):
            key = f"correlations[{position}].between"
            for name in pair.between:
                if name not in inputs:
                    raise KeyProblem(key, f"'{name}' is not an uncertain input. {suggest(name, inputs)}")
            first, second = (inputs[name] for name in pair.between)
            if first is second:
                raise KeyProblem(key, "names one input twice. For its hours among themselves, use autocorrelation.")
            if (first.grain, first.autocorrelation) != (second.grain, second.autocorrelation):
                raise KeyProblem(key, "their draws do not pair up. Give both the same varies_by and autocorrelation.")
        if np.linalg.eigvalsh(self.correlation_matrix())[0] < 1e-9:
            raise KeyProblem("correlations", "these cannot all hold at once. Weaken one, or add the missing pair.")
        return self
