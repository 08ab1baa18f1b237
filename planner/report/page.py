"""The HTML page, and a result's view in Jupyter."""

import base64
import io
import re
from functools import cache
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from planner.common.words import number
from planner.report import criteria, inputs, what_if
from planner.report.answer import alarms, answer, cost_unit
from planner.report.blocks import FigureBlock, KindReport, Section, TableBlock
from planner.report.figures import draw
from planner.report.sliders import slider_data
from planner.report.style import settle_layout
from planner.results.record import Record

_MOST_ROWS = 100
_MOST_ALARMS = 30
_MOST_SVG_BYTES = 300_000
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def render_page(result: Record, kind_report: KindReport) -> str:
    """The whole report as one file."""
    own = kind_report.sections(result)
    leading = 1 + sum(each.leads for each in own[1:])

    def shown(sections: list[Section]) -> list[dict[str, Any]]:
        return [
            {"title": each.title, "blocks": [_block(result, kind_report, block) for block in each.blocks]}
            for each in sections
        ]

    return _template("page.html").render(
        _opening(result),
        key_figures=_key_figures(result),
        before=shown([*own[:leading], *criteria.sections(result)]),
        sliders=slider_data(result),
        after=shown([*own[leading:], *what_if.sections(result), *inputs.sections(result, kind_report)]),
    )


def render_cell(result: Record) -> str:
    """The answer and the five best alternatives."""
    has_ranking = result.summary["feasible"] and "evaluated" not in result.summary
    table = _table(criteria.best_table(result, rows=5)) if has_ranking else None
    return _template("cell.html").render(_opening(result), table=table, tables=list(result.tables))


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("planner.report")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "undefined": jinja2.StrictUndefined}
    return jinja2.Environment(loader=loader, autoescape=True, **options).get_template(name)


def _opening(result: Record) -> dict[str, Any]:
    found = alarms(result)
    more = [f"summary.json has {len(found) - _MOST_ALARMS:,} more warnings."] if len(found) > _MOST_ALARMS else []
    return {"summary": result.summary, "alarms": found[:_MOST_ALARMS] + more, "answer": answer(result)}


def _key_figures(result: Record) -> list[tuple[str, str, str]]:
    best = result.ranking.iloc[0]
    if not best["feasible"] or not best["saving"] > 0:
        return []
    figures = [
        (
            "Investment" + " in year 1" * ("plan" in best),
            number(best["initial_investment"]),
            result.summary["currency"],
        ),
        ("Expected net saving", number(best["saving"]), cost_unit(result)),
    ]
    return figures + [("Payback", f"{best['payback_years']:.1f}", "years")] * bool(best["payback_years"] >= 0.05)


def _block(result: Record, kind_report: KindReport, block: str | FigureBlock | TableBlock) -> dict[str, Any]:
    if isinstance(block, FigureBlock):
        return {
            "image": _image(draw(result, kind_report, block.name), block.name),
            "name": block.name,
            "caption": block.caption,
        }
    return _table(block) if isinstance(block, TableBlock) else {"text": block}


def _image(figure: Figure, name: str) -> str:
    """The figure as a data URL: a drawing, or pixels where that would be too large."""
    settle_layout(figure)
    # Text stays text, which the browser can show in any script. The salt makes the same result give the same page.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name, "svg.image_inline": True}):
        figure.savefig(drawing := io.StringIO(), format="svg", dpi=150, metadata={"Date": None})
    media, content = "svg+xml", _NOT_IN_XML.sub("\ufffd", drawing.getvalue()).encode()
    if len(content) > _MOST_SVG_BYTES:
        figure.savefig(pixels := io.BytesIO(), format="png", dpi=150)
        media, content = "png", pixels.getvalue()
    return f"data:image/{media};base64,{base64.b64encode(content).decode()}"


def _table(block: TableBlock) -> dict[str, Any]:
    table, caption = block.table.head(_MOST_ROWS), block.caption
    if len(block.table) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS} of {len(block.table):,} rows."
    columns = [_cells(column) for _, column in table.items()]
    headings = [(str(name), column.dtype.kind in "iuf") for name, column in table.items()]
    return {"headings": headings, "rows": list(zip(*columns, strict=True)), "caption": caption}


def _cells(column: pd.Series) -> list[tuple[str, float | str | None]]:
    """Each cell's text, and the number that it sorts by: None for text, and "" for a missing number."""
    if column.dtype.kind not in "iuf":
        words = column.map({True: "yes", False: "no"}) if column.dtype.kind == "b" else column.fillna("")
        return [(str(value), None) for value in words]
    values = column.to_numpy(float)
    finite = values[np.isfinite(values)]
    largest = np.abs(finite).max(initial=0)
    most = 0 if largest >= 1000 else 2 if largest >= 1 else 2 - int(np.floor(np.log10(max(largest, 1e-6))))
    decimals = next(each for each in range(most + 1) if (finite.round(each) == finite.round(most)).all())
    return [
        (f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "−"), value) if np.isfinite(value) else ("–", "")
        for value in values.tolist()
    ]
