"""The HTML page."""

import html

from planner.report.answer import answer
from planner.results.result import Result


def render_page(result: Result) -> str:
    """The whole report as one file."""
    return "<!doctype html><meta charset='utf-8'>" + "".join(f"<p>{html.escape(line)}</p>" for line in answer(result))
