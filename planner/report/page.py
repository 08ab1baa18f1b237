"""The HTML page, and a result's view in Jupyter."""

import base64
import io
import re
from contextlib import suppress
from functools import cache
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.topics import Topic
from planner.common.words import to_three_digits
from planner.report import criteria
from planner.report.answer import alarms, story_of
from planner.report.blocks import Block, Chapter, FigureBlock, KindReport, ListBlock, TableBlock
from planner.report.chapters import TITLES, chapters_of
from planner.report.figures import draw
from planner.report.first_pages import fitted
from planner.report.names import PlanNames
from planner.report.sliders import slider_data
from planner.report.style import add_legend, new_figure, settle_layout
from planner.report.verdict import key_figures
from planner.report.wording import is_evaluation
from planner.results.draft import NotYetKnown
from planner.results.record import Record

_MOST_ROWS = 100
_MOST_ALARMS = 30
_LEAST_WITHOUT_CENTS = 100
_MOST_SVG_BYTES = 300_000
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render_page(result: Record, kind_report: KindReport, images: dict[str, str] | None = None) -> str:
    """The whole report as one file. `images` keeps its figures by name, for another page of the same result."""
    images = {} if images is None else images
    story, names = story_of(result), PlanNames(result)

    def shown(part: Chapter) -> dict[str, Any]:
        return {"title": part.title, "blocks": [_block(result, kind_report, block, images) for block in part.blocks]}

    chapters = [
        {"topic": topic.value, "title": TITLES[topic], "parts": list(map(shown, parts))}
        for topic, parts in chapters_of(result, kind_report, story).items()
    ]
    verdict, *economics = story.decision
    reasons = [*economics, *story.plan, *map(names.within, story.runner_up)]
    doubts = fitted(_alarms(result), verdict, [*story.no_need, *reasons], list(map(names.within, story.would_change)))
    return _template("page.html").render(
        summary=result.summary,
        doubts=doubts,
        no_need=story.no_need,
        verdict=verdict,
        key_figures=key_figures(result),
        reasons=reasons,
        opening_chapters=sum(each["topic"] in (Topic.NEED, Topic.OPTIONS) for each in chapters),
        chapters=chapters,
        sliders=slider_data(result),
    )


def early_images(draft: Record, kind_report: KindReport) -> dict[str, str]:
    """The figures that can be drawn from a draft of the record, as `render_page` takes them."""
    images = {}
    for name in kind_report.early_figures:
        with suppress(NotYetKnown, InputError):  # the latter says that this result has no such figure
            images[name] = _image(draw(draft, kind_report, name), name)
    return images


def warm_up_page() -> None:
    """Do now what the first page would spend time on: compile the templates, and load the fonts."""
    for name in ("page.html", "blocks.html"):
        _template(name)
    figure, axes = new_figure()
    axes.plot([0, 1], label="line")
    add_legend(figure)
    _image(figure, "warm-up")


def render_cell(result: Record) -> str:
    """The decision, the need, what could change the decision, and the best alternatives."""
    story = story_of(result)
    opening = [*story.no_need, *story.decision, *story.plan]
    lines = [*opening, *story.on[Topic.NEED][:1], *story.runner_up, *story.would_change]
    has_ranking = result.summary["feasible"] and not is_evaluation(result)
    table = _table(criteria.best_table(result, rows=criteria.ROWS_IN_BRIEF)) if has_ranking else None
    return _template("cell.html").render(
        summary=result.summary, alarms=_alarms(result), answer=lines, table=table, tables=list(result.tables)
    )


def _template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("planner.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )


def _alarms(result: Record) -> list[str]:
    shown = alarms(result)
    if len(shown) > _MOST_ALARMS:
        shown = [*shown[:_MOST_ALARMS], f"summary.json has {len(shown) - _MOST_ALARMS:,} more warnings."]
    return shown


def _block(result: Record, kind_report: KindReport, block: Block, images: dict[str, str]) -> dict[str, Any]:
    """A block as templates/blocks.html takes it."""
    if isinstance(block, FigureBlock):
        if block.name not in images:
            images[block.name] = _image(draw(result, kind_report, block.name), block.name)
        return {"image": images[block.name], "name": block.name, "caption": block.caption}
    if isinstance(block, TableBlock):
        return _table(block)
    if isinstance(block, ListBlock):
        return {"sentences": block.sentences}
    return {"text": block}


def _image(figure: Figure, name: str) -> str:
    """The figure as a data URL: a drawing, or pixels where that would be too large."""
    settle_layout(figure)
    drawing = io.StringIO()
    # Text stays text, which the browser can show in any script. The salt makes the same result give the same page.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name, "svg.image_inline": True}):
        figure.savefig(drawing, format="svg", dpi=150, metadata={"Date": None})
    svg = _NOT_IN_XML.sub("\ufffd", drawing.getvalue()).encode()
    if len(svg) <= _MOST_SVG_BYTES:
        return _data_url("image/svg+xml", svg)
    pixels = io.BytesIO()
    figure.savefig(pixels, format="png", dpi=150)
    return _data_url("image/png", pixels.getvalue())


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _table(block: TableBlock) -> dict[str, Any]:
    table, caption = block.table.head(_MOST_ROWS), block.caption
    if len(block.table) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(block.table):,} rows."
    columns = [_cells(column, name in block.money) for name, column in table.items()]
    headings = [(str(name), _is_numeric(column)) for name, column in table.items()]
    return {"headings": headings, "rows": list(zip(*columns, strict=True)), "caption": caption}


def _is_numeric(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _cells(column: pd.Series, is_money: bool) -> list[tuple[str, float | str | None]]:
    """Each cell's text, and the number that it sorts by: None for text, and "" for a missing number."""
    if not _is_numeric(column):
        words = column.map({True: "yes", False: "no"}) if column.dtype.kind == "b" else column.fillna("")
        return [(str(value), None) for value in words]
    values = column.to_numpy(float)
    has_cents = not (np.abs(values) >= _LEAST_WITHOUT_CENTS).any()
    shown = np.array([to_three_digits(value) for value in values]) if is_money and not has_cents else values
    decimals = _decimals(shown[np.isfinite(shown)])
    return [
        (f"{seen:z,.{decimals}f}".replace("-", "−"), value) if np.isfinite(value) else ("–", "")
        for value, seen in zip(values.tolist(), shown.tolist(), strict=True)
    ]


def _decimals(values: np.ndarray) -> int:
    """Enough to give a column's largest value three digits or more, less any that would be 0 in every row."""
    largest = np.abs(values).max(initial=0)
    if largest >= 1000:
        return 0
    most = 2 if largest >= 1 else 2 - int(np.floor(np.log10(max(largest, 1e-6))))
    return next(decimals for decimals in range(most + 1) if (values.round(decimals) == values.round(most)).all())
