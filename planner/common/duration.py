"""What the estimates of a run's duration share. All are for a machine that has nothing else to do."""

import copy
import time
import timeit
from functools import cache

from planner.common.words import counted

# What cannot be sampled is known in *reference seconds*: those of a machine on which the yardstick takes this long.
_REFERENCE_YARDSTICK_SECONDS = 5e-4
_YARDSTICK = [{"name": str(number), "values": [number, float(number)]} for number in range(250)]
_TIMINGS_OF_THE_YARDSTICK = 21
_MOST_SECONDS_OF_LOADING = 3.0  # reference seconds


@cache
def slowness() -> float:
    """The seconds that this machine takes for a reference second of plain Python."""
    timings = timeit.repeat(lambda: copy.deepcopy(_YARDSTICK), number=1, repeat=_TIMINGS_OF_THE_YARDSTICK)
    return sorted(timings)[len(timings) // 4] / _REFERENCE_YARDSTICK_SECONDS


def seconds_of_loading() -> float:
    """What this process has taken to start and to import. In a long session, no more than is usual counts."""
    return min(time.process_time(), _MOST_SECONDS_OF_LOADING * slowness())


def duration_text(seconds: float) -> str:
    """Such as `40 seconds`, to two digits at most."""
    if seconds < 120:
        amount, unit = seconds, "second"
    elif seconds < 2 * 3600:
        amount, unit = seconds / 60, "minute"
    else:
        amount, unit = seconds / 3600, "hour"
    return counted(max(1, round(float(f"{amount:.2g}"))), unit)
