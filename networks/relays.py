"""Relays: tap changers, line regulators and switched capacitors, which step until a voltage is inside a band.

A relay's *positions* are numbered from 0. An array of positions is `[..., relay]`, and holds integers.

A *sensor* is something that a relay measures, in pu. Every relay has one for a voltage, and these come first. After
them comes one for each relay that also follows a reactive power. A low reading always asks for a higher voltage.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# A reactive power Q reads as `1 - Q / READING_MVAR`, so that it moves about as much as a voltage.
READING_MVAR = 100.0


class ReactiveBand(NamedTuple):
    """A band on the reactive power `Im(V · conj(admittance @ V))` at a relay's terminals, such as that into a line.

    Above the band, the relay steps towards a higher voltage, as a capacitor does that switches on.
    """

    admittance: np.ndarray  # [terminal, terminal], complex: gives the current of each phase that is measured
    lower_mvar: float
    upper_mvar: float


@dataclass(frozen=True, eq=False)
class Relay:
    """One relay, and what each of its positions does to the network. Transformers in parallel share one.

    The changes are exact, and count from the admittances of the grid, which are those of the saved position.
    """

    label: str  # for messages
    table: tuple[str, ...]  # [element]: "trafo", "trafo3w", "shunt", ...
    index: np.ndarray  # [element]: in that table
    setting: np.ndarray  # [position, element]: the element's own tap position or step
    saved: int  # the position from which each interval starts
    terminals: np.ndarray  # [terminal]: the distinct nodes that it changes or measures; slacks may be among them
    admittance_change: np.ndarray  # [position, terminal, terminal], complex
    ends: np.ndarray  # [end]: the rows of `BranchEnds` that it changes; in a section, the rows of `Limits`
    end_change: np.ndarray  # [position, end, terminal], complex: added to those rows
    measure: np.ndarray  # [position, terminal], complex: it measures `|measure @ V[terminals]|`, in pu
    lower_pu: float
    upper_pu: float
    raising: int  # the step that raises the measured voltage: 1 or -1
    # It follows this only while the voltage is inside its band, which may be from 0 to infinity.
    reactive: ReactiveBand | None = None
    delay_s: tuple[float, float] = (0.0, 0.0)  # before a step to a lower voltage, and to a higher one; see `Turns`

    @property
    def highest(self) -> int:
        """The position that gives the highest voltage."""
        return len(self.setting) - 1 if self.raising > 0 else 0

    @property
    def lowest(self) -> int:
        """The position that gives the lowest voltage."""
        return len(self.setting) - 1 - self.highest


def saved_positions(relays: Sequence[Relay], leading_shape: tuple[int, ...]) -> np.ndarray:
    """Every relay at its saved position, `[*leading_shape, relay]`, as a new array."""
    return np.full((*leading_shape, len(relays)), [relay.saved for relay in relays], dtype=int)


def most_steps(relays: Sequence[Relay]) -> int:
    """Relays that have not come to rest after this many steps are hunting. Each may cross its range and come back."""
    return 2 * max((len(relay.setting) for relay in relays), default=0)


def relay_of_sensor(relays: Sequence[Relay]) -> np.ndarray:
    """The number of each sensor's relay."""
    return np.array(
        [*range(len(relays)), *(number for number, relay in enumerate(relays) if relay.reactive)], dtype=int
    )


def bands_pu(relays: Sequence[Relay]) -> np.ndarray:
    """The lower and the upper edge of each sensor's band, `[edge, sensor]`."""
    reactive = [relay.reactive for relay in relays if relay.reactive]
    bands = [(relay.lower_pu, relay.upper_pu) for relay in relays]
    bands += [(1 - band.upper_mvar / READING_MVAR, 1 - band.lower_mvar / READING_MVAR) for band in reactive]
    return np.array(bands, dtype=float).reshape(-1, 2).T


def measured_pu(relays: Sequence[Relay], voltage_pu: np.ndarray, position: np.ndarray) -> np.ndarray:
    """What each sensor reads, `[..., sensor]`, at complex voltages `[..., node]`."""
    numbers = relay_of_sensor(relays)
    measured = np.empty((*position.shape[:-1], len(numbers)))
    for sensor, number in enumerate(numbers):
        relay = relays[number]
        terminal_pu = voltage_pu[..., relay.terminals]
        if relay.reactive and sensor >= len(relays):
            power_mva = (terminal_pu * np.conj(terminal_pu @ relay.reactive.admittance.T)).sum(axis=-1)
            measured[..., sensor] = 1 - power_mva.imag / READING_MVAR
        else:
            measured[..., sensor] = np.abs((relay.measure[position[..., number]] * terminal_pu).sum(axis=-1))
    return measured


def resting_band_pu(
    relays: Sequence[Relay], position: np.ndarray, measured: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest reading, each `[..., sensor]`, at which a relay stays in its position.

    At the end of its range, a relay stays however far a reading is outside its band on that side. Given the present
    readings, a reactive power has no band where the voltage overrules it.
    """
    numbers, (lower_pu, upper_pu) = relay_of_sensor(relays), bands_pu(relays)
    can_raise = (position != [relay.highest for relay in relays])[..., numbers]
    can_lower = (position != [relay.lowest for relay in relays])[..., numbers]
    if measured is not None and len(numbers) > len(relays):
        is_outside = (measured < lower_pu) | (measured > upper_pu)
        is_overruled = is_outside[..., numbers] & (np.arange(len(numbers)) >= len(relays))
        can_raise, can_lower = can_raise & ~is_overruled, can_lower & ~is_overruled
    return np.where(can_raise, lower_pu, 0.0), np.where(can_lower, upper_pu, np.inf)


def next_steps(relays: Sequence[Relay], measured: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The step that each relay takes, `[..., relay]`: 1, -1, or 0 if it is at rest or measures NaN.

    All relays step at once and by one position, as pandapower's `DiscreteTapControl` does.
    """
    lower_pu, upper_pu = resting_band_pu(relays, position, measured)
    by_sensor = (measured < lower_pu).astype(int) - (measured > upper_pu)
    towards_higher_voltage = by_sensor[..., : len(relays)]
    towards_higher_voltage[..., relay_of_sensor(relays)[len(relays) :]] += by_sensor[..., len(relays) :]
    return towards_higher_voltage * np.array([relay.raising for relay in relays], dtype=int)


class Turns:
    """Makes relays that chase each other take turns, by their delays.

    Relays in series can overshoot for ever if they step at once, which is why they are given different delays. They
    still step at once here, as that is far quicker, until one would turn round a second time. From then on, only those
    with the shortest delay step.
    """

    def __init__(self, relays: Sequence[Relay], flows: tuple[int, ...]) -> None:
        self._raising = np.array([relay.raising for relay in relays], dtype=int)
        self._delay_s = np.array([relay.delay_s for relay in relays], dtype=float).reshape(-1, 2)
        self._last_step = np.zeros((*flows, len(relays)), dtype=int)
        self._has_turned = np.zeros(self._last_step.shape, dtype=bool)
        self.have_begun = np.zeros(flows, dtype=bool)

    def taken(self, wanted: np.ndarray) -> np.ndarray:
        """Those of the wanted steps, `[*flows, relay]`, that are taken now."""
        if len(np.unique(self._delay_s)) < 2:
            return wanted
        turns = wanted * self._last_step < 0
        self.have_begun = self.have_begun | (turns & self._has_turned).any(axis=-1)
        self._has_turned |= turns
        self._last_step = np.where(wanted != 0, wanted, self._last_step)
        delay_s = np.where(wanted == self._raising, self._delay_s[:, 1], self._delay_s[:, 0])
        delay_s[wanted == 0] = np.inf
        waits = self.have_begun[..., None] & (delay_s > delay_s.min(axis=-1, keepdims=True))
        return np.where(waits, 0, wanted)
