"""What operation may set. Each control is declared here once, with its port, its limits and its cost.

Both engines read these declarations, through `Problems.controls`. To add a control, write its function here and list
it there. If it is reported in a new set-point, add that to `SetPoint` and to `Solution`.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from networks.sections import Section
from solvers.opf.problem.reduction import LoadReduction


class SetPoint(Enum):
    """A power that is fed in at a connection. The value is its field of `Solution`."""

    P_MW = "p_mw"  # one column for each device
    Q_MVAR = "q_mvar"  # one column for each device
    HELD_Q_MVAR = "held_q_mvar"  # one column for each node whose voltage is held
    REDUCED_MW = "reduced_mw"  # one column for each load that may be turned down; its reactive power goes with it

    @property
    def is_reactive(self) -> bool:
        """Whether it is reactive power, and not active power."""
        return self in (SetPoint.Q_MVAR, SetPoint.HELD_Q_MVAR)


class Bounds(Enum):
    """What the lowest and highest setting of a control stand for."""

    OWN = auto()  # limits of the control itself
    RATING = auto()  # the converter's rating, so they are redundant where its circle `|P + jQ| <= rating` is imposed
    GUARD = auto()  # no limit of the problem; they only keep the batch engine's iterates finite


@dataclass(frozen=True, eq=False)
class Control:
    """One thing that operation may set, at any number of units.

    Each unit has a *setting* in each interval, from `lowest` to `highest`, which moves its set-point:

        set-point = given set-point + scale_mva * setting
        cost = price * (set-point - given set-point)

    The given set-point is `Problems.p_mw` for active power, and zero for the others.
    """

    set_point: SetPoint
    units: np.ndarray  # [unit]: its column of the set-point, which also gives its connection
    scale_mva: np.ndarray  # [problem, interval, unit]
    lowest: float
    highest: float
    bounds: Bounds
    price: np.ndarray | None = None  # [problem, interval, unit], weighted like `Problems.price`
    from_store: bool = False  # the power comes out of a battery, so the rules of `Scheduling` hold for it
    safe_setting: float = 0.0  # where a heavily loaded network is most likely to have a power flow


def reactive_power(converters: np.ndarray, headroom_mvar: np.ndarray) -> Control:
    """The reactive power of plants and batteries, as a share of their headroom, `[problem, interval, converter]`."""
    return Control(
        SetPoint.Q_MVAR,
        converters,
        scale_mva=headroom_mvar,
        lowest=-1.0,
        highest=1.0,
        bounds=Bounds.RATING,
        safe_setting=1.0,
    )


def voltage_holding(section: Section, problems: int, intervals: int) -> Control:
    """The reactive power with which generators hold their voltage. It has no limit and no cost."""
    held = section.held_nodes
    self_admittance = np.abs(section.admittance.diagonal()[held]) if len(held) else np.zeros(0)
    return Control(
        SetPoint.HELD_Q_MVAR,
        np.arange(len(held)),
        scale_mva=np.broadcast_to(
            0.5 * self_admittance, (problems, intervals, len(held))
        ),  # moves it by 0.5 pu or more
        lowest=-1.0,
        highest=1.0,
        bounds=Bounds.GUARD,
    )


def curtailment(plants: np.ndarray, curtailable_mw: np.ndarray, price: np.ndarray) -> Control:
    """The share that a plant gives up of what may be curtailed. The arrays are `[problem, interval, device]`."""
    return Control(
        SetPoint.P_MW,
        plants,
        scale_mva=-curtailable_mw.take(plants, axis=2),
        lowest=0.0,
        highest=1.0,
        bounds=Bounds.OWN,
        price=-price.take(plants, axis=2),
    )


def load_reduction(reduction: LoadReduction) -> Control:
    """The share of a load that is turned down, at its power factor."""
    return Control(
        SetPoint.REDUCED_MW,
        np.arange(len(reduction.connection)),
        scale_mva=reduction.most_mw,
        lowest=0.0,
        highest=1.0,
        bounds=Bounds.OWN,
        price=reduction.price,
        safe_setting=1.0,
    )


def battery_power(batteries: np.ndarray, rating_mva: np.ndarray, price: np.ndarray | None = None) -> Control:
    """A battery's net discharge, as a share of its rating, `[problem, interval, device]`.

    `price`, `[problem, interval, battery]`, is the cost of 1 MW of net discharge.
    """
    return Control(
        SetPoint.P_MW,
        batteries,
        scale_mva=rating_mva[..., batteries],
        lowest=-1.0,
        highest=1.0,
        bounds=Bounds.RATING,
        price=price,
        from_store=True,
    )
