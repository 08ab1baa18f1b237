"""The study file of `kind = "facility"`."""

from planner.kinds.one_site.study_sizes import SizingStudy
from planner.study.table import NonNegative, Positive, Table


class FacilitySite(Table):
    """The facility. It follows the profile `load`, and `pv` if there is one."""

    load_kw: NonNegative | None = None
    """Multiplies the profile `load` where that is a plain number. A series that is a power needs none."""
    pv_kw: NonNegative | None = None
    """Multiplies the profile `pv` where that is a plain number."""
    max_import_kw: Positive | None = None
    """A size that cannot hold import below this, in every year, is infeasible."""
    battery_exports: bool = False
    """Whether the battery may sell at the export price too. Otherwise only PV does."""


class FacilityStudy(SizingStudy):
    """How large a battery lowers one facility's bill the most."""

    site: FacilitySite = FacilitySite()
    """The facility."""
