"""The names of battery sizes, such as `650kWh`."""

import re
from decimal import Decimal

import numpy as np

from planner.common.errors import InputError
from planner.kinds.one_site.study_sizes import MAX_SIZE_KWH, MIN_SIZE_KWH

_SIZE = re.compile(r"(?P<number>\d+\.?\d*|\.\d+)\s*(?P<prefix>[kM])Wh", re.IGNORECASE)
_KWH_PER_UNIT = {"k": 1, "m": 1000}


def size_label(energy_kwh: float) -> str:
    """The name of a size, such as `650kWh`, or `none` for no battery."""
    if energy_kwh == 0:
        return "none"
    return f"{np.format_float_positional(energy_kwh, trim='-')}kWh"


def parse_size(alternative: str) -> float:
    """The rated energy in kWh that a name such as `650kWh`, `1.5MWh` or `none` stands for."""
    text = str(alternative).strip()
    if text.lower() == "none":
        return 0.0
    if match := _SIZE.fullmatch(text):
        # In decimals, so that 1.001MWh is exactly 1001 kWh.
        energy_kwh = float(Decimal(match["number"]) * _KWH_PER_UNIT[match["prefix"].lower()])
        if energy_kwh == 0 or MIN_SIZE_KWH <= energy_kwh <= MAX_SIZE_KWH:
            return energy_kwh
    raise InputError(
        f"'{text[:60]}' is not a size. Write a rated energy such as 650kWh or 1.5MWh, with no thousands mark, or none."
    )
