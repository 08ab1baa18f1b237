"""What the study files of all single-site kinds share: the sizes to choose from."""

from decimal import Decimal
from typing import Annotated, Self

from pydantic import Field, model_validator

from planner.study.base import Study
from planner.study.common import Horizon
from planner.study.table import KeyProblem, Table, require_distinct

MAX_SIZES = 1000
MIN_SIZE_KWH = 1e-3
MAX_SIZE_KWH = 1e9
Size = Annotated[float, Field(ge=0, le=MAX_SIZE_KWH)]


class SizeRange(Table):
    """Equally spaced sizes."""

    min: Size = 0.0
    """The smallest size."""
    max: Size
    """The largest size."""
    step: float = Field(ge=MIN_SIZE_KWH, le=MAX_SIZE_KWH)
    """From one size to the next."""

    def values(self) -> list[float]:
        """The sizes in kWh, both ends included."""
        # In decimals, so that three steps of 0.1 are written 0.3.
        first, step = Decimal(repr(self.min)), Decimal(repr(self.step))
        steps = round((self.max - self.min) / self.step)
        return [float(first + index * step) for index in range(steps + 1)]

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        steps = (self.max - self.min) / self.step
        if steps < 0:
            raise KeyProblem("max", "lies below min. Swap them.")
        if steps > MAX_SIZES:
            raise KeyProblem("step", f"makes {steps + 1:,.0f} sizes, more than {MAX_SIZES:,}. Take a larger step.")
        if abs(steps - round(steps)) > 1e-6:
            raise KeyProblem("step", "does not lead from min to max in whole steps. Change the step or max.")
        return self


class Sizes(Table):
    """Which batteries may be built. `none` is always among them."""

    sizes_kwh: Annotated[list[Size], Field(min_length=1, max_length=MAX_SIZES)] | SizeRange
    """Rated energies: a list, or a range such as `{ min = 0, max = 900, step = 25 }`."""

    @property
    def energies_kwh(self) -> list[float]:
        """The sizes in rising order, from 0."""
        listed = self.sizes_kwh if isinstance(self.sizes_kwh, list) else self.sizes_kwh.values()
        return sorted({0.0, *listed})

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if isinstance(self.sizes_kwh, list):
            require_distinct("sizes_kwh", self.sizes_kwh)
        if any(0 < size < MIN_SIZE_KWH for size in self.energies_kwh):
            raise KeyProblem("sizes_kwh", "holds a size below 0.001. Write sizes in kWh.")
        return self


class SizingStudy(Study):
    """How large a battery should be at one site."""

    alternatives: Sizes
    """Which batteries may be built."""
    horizon: Horizon
    """The planning period."""
