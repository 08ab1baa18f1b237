"""What the studies share that cost one year, with the battery as an annuity: the microgrid and firming."""

from typing import Self

from pydantic import Field, model_validator

from planner.study.common import Horizon, Storage
from planner.study.table import refuse


class AnnualHorizon(Horizon):
    """The period over which the investment is repaid. All its years are alike, so nothing grows."""

    years: int = Field(ge=1, le=100)
    """The years over which the converter and the site works are repaid."""

    @model_validator(mode="after")
    def _check_growth(self) -> Self:
        refuse(self, ("load_growth", "price_growth"), "this study costs one year, so nothing grows.")
        return self


class AnnualStorage(Storage):
    """A battery that is paid for evenly over its life. It takes no ageing, replacement cost or disposal cost."""

    @model_validator(mode="after")
    def _check_annuity(self) -> Self:
        keys = ("ageing", "replacement_cost_per_kwh", "disposal_cost_per_kwh")
        refuse(self, keys, "this study spreads cost_per_kwh evenly over the life of a battery that is as new.")
        return self
