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
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
GREY, LIGHT_GREY = "#666666", "#CCCCCC"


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
        self.savefig(image := BytesIO(), format="png")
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
    """A figure as wide as the page, and its axes as `Figure.subplots` gives them."""
    figure = ReportFigure(figsize=(9, height), layout="constrained")
    panels = figure.subplots(rows, columns, **subplots)
    for axes in figure.axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E8E8E8", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]] = (), columns: int = 4) -> None:
    """One legend under the figure: the labelled artists of all axes, each label once, then `entries`.

    Give users' names as `entries`: matplotlib takes an artist's label that starts with "_" for no label.
    """
    found = {
        label: artist for axes in figure.axes for artist, label in zip(*axes.get_legend_handles_labels(), strict=True)
    } | {label: artist for artist, label in entries}
    blanks = [""] * len(found)
    legend = figure.legend(list(found.values()), blanks, loc="outside lower center", ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), found, strict=True):
        text.set_text(label)


def money_axis(axis: Axis, quantity: str, currency: str) -> None:
    """Label an axis whose data are plotted already, in thousands or millions where that is shorter."""
    largest = max((abs(end) for end in axis.get_data_interval() if math.isfinite(end)), default=0)
    divisor, word = (1e6, "million ") if largest >= 2e6 else (1e3, "thousand ") if largest >= 2e4 else (1, "")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(value / divisor, 9) + 0:,.9g}".replace("-", "−")))
    axis.set_label_text(f"{quantity} ({word}{currency})")
