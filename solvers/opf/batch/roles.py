"""The roles of a program's controls. See "Many plants" in docs/batch-engine.md.

A control is *kept* in the Newton matrix, which is dense among the kept controls of an interval, or it is *eliminated*
beforehand. An eliminated control may be *optional*: it stays at zero, outside the subproblem, until it is admitted.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Role(IntEnum):
    """How the Newton system treats a unit of a control."""

    KEPT = 0
    ELIMINATED = 1
    OPTIONAL = 2


class Roles(NamedTuple):
    """What never changes about a program's controls, unknowns and rows."""

    control: np.ndarray  # the numbers of all controls: the kept, then those that are always eliminated, then optional
    kept: int  # how many of them are kept
    required: int  # how many are not optional
    variable: np.ndarray  # [interval, control]: its place among the unknowns
    bound_row: np.ndarray  # [interval, control]: of an optional control, the first of the two rows that bound it
    eliminated_span: np.ndarray  # [interval, 2]: the first unknown that is always eliminated, and the end of those
    kept_unknowns: np.ndarray
    plain_rows: np.ndarray  # the fixed rows that contain no import and bound no optional control
    import_row: np.ndarray  # the rows that contain an interval's import, interval by interval
    import_start: np.ndarray  # [interval + 1]: where each interval's begin
