"""The look of all figures."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

# The palette of Okabe and Ito, whose colours stay apart under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW)
GREY = "#666666"
LIGHT_GREY = "#CCCCCC"
GRID_GREY = "#E8E8E8"

_PAGE_WIDTH_INCHES = 9

LegendEntry = tuple[Artist, str]


class ReportFigure(Figure):
    """A figure that needs no pyplot, shows in Jupyter, and never reads its text as a formula."""

    def draw(self, renderer: Any) -> None:
        _keep_text_literal(self)
        with _quiet_about_glyphs():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with _quiet_about_glyphs():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _keep_text_literal(figure: Figure) -> None:
    for text in figure.findobj(Text):
        text.set_parse_math(False)


def settle_layout(figure: Figure) -> None:
    """Lay a finished figure out for good, which spares `savefig` a trial drawing."""
    _keep_text_literal(figure)
    if engine := figure.get_layout_engine():
        with _quiet_about_glyphs():
            engine.execute(figure)
        figure.set_layout_engine(None)


@contextmanager
def _quiet_about_glyphs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def new_figure(height: float = 3.8, rows: int = 1, columns: int = 1, **subplots: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page and `height` inches high, and its axes as `Figure.subplots` gives them."""
    figure = ReportFigure(figsize=(_PAGE_WIDTH_INCHES, height), layout="constrained")
    panels = figure.subplots(rows, columns, **subplots)
    for axes in figure.axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=GRID_GREY, linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def add_legend(figure: Figure, entries: Sequence[LegendEntry] = (), columns: int = 4) -> None:
    """One legend under the figure: the labelled artists of all axes, each label once, then `entries`.

    Give users' names as `entries`: matplotlib takes an artist's label that starts with "_" for no label.
    """
    artist_of: dict[str, Artist] = {}
    for axes in figure.axes:
        artists, labels = axes.get_legend_handles_labels()
        artist_of.update(zip(labels, artists, strict=True))
    artist_of.update((label, artist) for artist, label in entries)
    blanks = [""] * len(artist_of)
    legend = figure.legend(list(artist_of.values()), blanks, loc="outside lower center", ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), artist_of, strict=True):
        text.set_text(label)


def money_axis(axis: Axis, quantity: str, currency: str) -> None:
    """Label an axis whose data are plotted already, in thousands or millions where that is shorter."""
    largest = max((abs(end) for end in axis.get_data_interval() if math.isfinite(end)), default=0)
    if largest >= 2e6:
        divisor, unit = 1e6, f"million {currency}"
    elif largest >= 2e4:
        divisor, unit = 1e3, f"thousand {currency}"
    else:
        divisor, unit = 1, currency

    def tick_text(value: float, _position: int) -> str:
        return f"{round(value / divisor, 9):z,.9g}".replace("-", "−")

    axis.set_major_formatter(FuncFormatter(tick_text))
    axis.set_label_text(f"{quantity} ({unit})")
