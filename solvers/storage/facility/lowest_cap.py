"""The least peak of import that a battery can hold through a day with one cycle."""

import numpy as np

from solvers.simd.jit import kernel, step
from solvers.storage.facility.site import Site, SiteDays

_PRECISION = 1e-10  # of the day's peak


def lowest_caps(site: Site, days: SiteDays) -> np.ndarray:
    """The lowest cap on import that each day can keep, in kW, by bisection. `days.cap_kw` is not read."""
    lowest_kw = np.zeros(len(days.day))
    _bisect_caps(site, days, np.zeros(site.steps), lowest_kw)
    return lowest_kw


@kernel
def _bisect_caps(site: Site, days: SiteDays, net_kw: np.ndarray, lowest_kw: np.ndarray) -> None:
    for entry in range(len(lowest_kw)):
        point, day = days.point[entry], days.day[entry]
        peak_kw = 0.0
        for t in range(len(net_kw)):
            net_kw[t] = site.load_kw[point, day, t] * days.load_factor[entry] - site.pv_kw[point, day, t]
            peak_kw = max(peak_kw, net_kw[t])
        low_kw = max(peak_kw - days.power_kw[entry], 0.0)
        high_kw = peak_kw
        if _has_energy_for(site, net_kw, low_kw, days.power_kw[entry], days.usable_kwh[entry]):
            high_kw = low_kw  # the battery's power alone decides
        while high_kw - low_kw > _PRECISION * peak_kw:
            cap_kw = (low_kw + high_kw) / 2
            if _has_energy_for(site, net_kw, cap_kw, days.power_kw[entry], days.usable_kwh[entry]):
                high_kw = cap_kw
            else:
                low_kw = cap_kw
        lowest_kw[entry] = high_kw


@step
def _has_energy_for(site: Site, net_kw: np.ndarray, cap_kw: float, power_kw: float, usable_kwh: float) -> bool:
    """Whether the battery can store all that lies above the cap.

    With one cycle, all charging must fit into one stretch between intervals above the cap. It may pass midnight.
    """
    steps = len(net_kw)
    excess_kw = 0.0  # this and the headrooms are sums over intervals
    headroom_kw = 0.0  # of the present stretch
    most_headroom_kw = 0.0
    headroom_after_midnight_kw = 0.0
    for t in range(steps):
        if net_kw[t] <= cap_kw:
            headroom_kw += min(power_kw, cap_kw - net_kw[t])
            continue
        if excess_kw == 0:
            headroom_after_midnight_kw = headroom_kw
        excess_kw += net_kw[t] - cap_kw
        most_headroom_kw = max(most_headroom_kw, headroom_kw)
        headroom_kw = 0.0
    most_headroom_kw = max(most_headroom_kw, headroom_kw + headroom_after_midnight_kw)
    storable_kwh = min(most_headroom_kw * site.charge_efficiency * 24 / steps, usable_kwh)
    return excess_kw * 24 / steps / site.discharge_efficiency <= storable_kwh
