"""Texts in the margins of the network's figure, each with a line to its place.

Positions here are shares of the axes' width and height.
"""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

MARGIN = 0.25  # on each side of the network
_GAP_TO_NETWORK = 0.03
_CALLOUT_INCHES = 0.55  # the height that one text needs
_LOWEST, _HIGHEST = 0.05, 0.95
_SAME_HEIGHT = 0.05  # a bus this near in height is in the way of a line to the margin
_SHIFT_PER_OBSTACLE = 0.03
_MOST_OBSTACLES = 3


@dataclass(frozen=True)
class Callout:
    place: np.ndarray  # x and y in the diagram
    text: str
    colour: str


def on_axes(axes: Axes, places: np.ndarray) -> np.ndarray:
    """Places of the diagram as shares of the axes."""
    return axes.transLimits.transform(places)


def draw_callouts(axes: Axes, callouts: list[Callout], bus_places: np.ndarray) -> None:
    """Each text stands in the margin that is nearer and less obstructed, in the order of the places."""
    targets = on_axes(axes, np.array([callout.place for callout in callouts]).reshape(-1, 2))
    left, right = _sides(targets, on_axes(axes, bus_places))
    gap = _CALLOUT_INCHES * axes.figure.dpi / axes.figure.bbox.height
    for rows, is_right in ((left, False), (right, True)):
        bottom_up = rows[np.argsort(targets[rows, 1], kind="stable")]
        for row, height in zip(bottom_up, _spread_heights(targets[bottom_up, 1], gap), strict=True):
            _annotate(axes, callouts[row], height, is_right)


def _sides(targets: np.ndarray, buses: np.ndarray) -> list[np.ndarray]:
    """The rows of the targets whose texts go left, and of those that go right. Each side gets a third or more."""
    offsets = buses - targets[:, None]  # [target, bus, x and y]
    is_in_the_way = np.abs(offsets[..., 1]) < _SAME_HEIGHT
    more_on_the_right = (np.sign(offsets[..., 0]) * is_in_the_way).sum(axis=1).clip(-_MOST_OBSTACLES, _MOST_OBSTACLES)
    pull_right = targets[:, 0] - 0.5 - _SHIFT_PER_OBSTACLE * more_on_the_right
    third = len(targets) // 3
    left_count = int(np.clip((pull_right < 0).sum(), third, len(targets) - third))
    return np.split(np.argsort(pull_right, kind="stable"), [left_count])


def _spread_heights(wanted: np.ndarray, gap: float) -> np.ndarray:
    """Heights near these rising ones that lie `gap` apart, or as far apart as fits."""
    gap = min(gap, (_HIGHEST - _LOWEST) / max(len(wanted), 1))
    room_below = np.arange(len(wanted)) * gap  # for the texts under each
    pushed_up = np.maximum.accumulate(np.maximum(wanted - room_below, _LOWEST))
    return np.minimum(pushed_up, _HIGHEST - room_below.max(initial=0)) + room_below


def _annotate(axes: Axes, callout: Callout, height: float, is_right: bool) -> None:
    across = MARGIN - _GAP_TO_NETWORK
    line_starts_at = (0 if is_right else 1, 0.5)  # the side of the text that faces the network
    axes.annotate(
        callout.text,
        xy=tuple(callout.place),
        xytext=(1 - across if is_right else across, height),
        textcoords="axes fraction",
        ha="left" if is_right else "right",
        va="center",
        fontsize=8.5,
        color=callout.colour,
        arrowprops={"arrowstyle": "-", "color": callout.colour, "lw": 0.6, "shrinkB": 8, "relpos": line_starts_at},
    )
