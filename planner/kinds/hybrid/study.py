"""The study file of `kind = "hybrid"`."""

from typing import Self

from pydantic import model_validator

from planner.kinds.one_site.study_sizes import SizingStudy
from planner.study.common import Storage
from planner.study.table import KeyProblem, NonNegative, Positive, PositiveShare, Share, Table, refuse, require_distinct
from planner.study.time import DEMAND_CHARGES, Months


class HybridSite(Table):
    """The microgrid. It follows the profile `ac_load`, and `dc_load` and `pv` where they are given."""

    ac_load_kw: NonNegative | None = None
    """Multiplies the profile `ac_load` where that is a plain number. A series that is a power needs none."""
    dc_load_kw: NonNegative | None = None
    """Multiplies the profile `dc_load` where that is a plain number."""
    pv_kw: NonNegative | None = None
    """Multiplies the profile `pv` where that is a plain number."""
    dc_share: Share | None = None
    """Puts this share of the total load on the DC bus, and the rest on the AC bus. Left out, each load stays as
    given."""
    inverter_efficiency: PositiveShare
    """The converter's efficiency from the DC bus to the AC bus."""
    rectifier_efficiency: PositiveShare
    """The converter's efficiency from the AC bus to the DC bus."""
    max_import_kw: Positive | None = None
    """The most that the site may import. Charging keeps within it. A size is infeasible if the load exceeds it and the
    battery cannot make up the difference."""


class HybridStorage(Storage):
    """A battery technology, its costs, and when it is run."""

    operating_months: Months | None = None
    """The battery rests in all other months, which spares its cycles. Left out, it runs all year."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        require_distinct("operating_months", self.operating_months or [])
        refuse(self, ("wear_cost_per_mwh",), "the hybrid strategy is a fixed rule, which no price of wear can steer.")
        if self.daily_cycles != 1:
            raise KeyProblem(
                "cycles_per_day",
                'the hybrid strategy runs one cycle a day. Remove this key, or use kind = "facility" with '
                'dispatch = "optimal".',
            )
        return self


class HybridStudy(SizingStudy):
    """How large the battery on the DC bus of a hybrid AC/DC microgrid should be, under a time-of-use tariff."""

    storage: HybridStorage
    """The battery."""
    site: HybridSite
    """The microgrid."""

    @model_validator(mode="after")
    def _check_tariff(self) -> Self:
        if self.tariff:
            why = 'the hybrid strategy knows no demand charge, as kind = "facility" does.'
            refuse(self.tariff, DEMAND_CHARGES, why, "tariff.")
        return self
