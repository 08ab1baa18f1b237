"""The pieces from which each kind of study composes its part of the page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from planner.common.topics import Topic
from planner.results.record import Record


@dataclass(frozen=True)
class FigureBlock:
    """A figure, by its name in the kind's `FIGURES` or among the common ones."""

    name: str
    caption: str


@dataclass(frozen=True)
class TableBlock:
    """A table whose column names are fit to be read."""

    table: pd.DataFrame
    caption: str
    money: tuple[str, ...] = ()  # the columns of estimated amounts, which are shown to three digits


@dataclass(frozen=True)
class ListBlock:
    """Sentences with a bullet each."""

    sentences: list[str]


Block = str | FigureBlock | TableBlock | ListBlock  # a string is a paragraph of plain text


@dataclass(frozen=True)
class Chapter:
    """A part of the page's chapter on a topic. With an empty title, it has no heading of its own."""

    title: str
    blocks: list[Block]
    topic: Topic = Topic.PROOF


@dataclass(frozen=True)
class KindReport:
    """What a kind of study hands to the page."""

    figures: Mapping[str, Callable[[Record], Figure]]  # by the name that follows `plot_`
    sections: Callable[[Record], list[Chapter]]
    assumptions: Callable[[Record], list[str]] = lambda _: []
    early_figures: tuple[str, ...] = ()  # those that a draft of the record may be enough for
