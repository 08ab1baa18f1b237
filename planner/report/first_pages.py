"""What fits on the first printed page, so that the need and the options still fit on the second."""

import math
from typing import NamedTuple

from planner.common.words import counted

_CHARACTERS_IN_A_LINE = 105
_LINES = 46  # what an A4 page holds beside the title, the headings and the key figures
_VERDICT_WIDTH = 1.4  # of its large type, in ordinary characters
_LEAST_LINES_OF_WARNINGS = 8


class Fitted(NamedTuple):
    """The warnings and the cautions of the first page, and those that follow the options."""

    alarms: list[str]
    cautions: list[str]
    more_alarms: list[str]
    more_cautions: list[str]


def fitted(alarms: list[str], verdict: str, reasons: list[str], cautions: list[str]) -> Fitted:
    """The decision has the first claim on the page, then the warnings. The first warning is always shown."""
    lines = _LINES - _VERDICT_WIDTH**2 * _lines(verdict) - sum(map(_lines, reasons))
    for_first_caution = sum(map(_lines, cautions[:1]))
    alarm_count = max(1, _how_many_fit(alarms, max(lines - for_first_caution, _LEAST_LINES_OF_WARNINGS)))
    caution_count = max(1, _how_many_fit(cautions, lines - sum(map(_lines, alarms[:alarm_count]))))
    shown_alarms, more_alarms = _split(alarms, alarm_count, "more warning")
    shown_cautions, more_cautions = _split(cautions, caution_count, "more caution")
    return Fitted(shown_alarms, shown_cautions, more_alarms, more_cautions)


def _split(sentences: list[str], count: int, noun: str) -> tuple[list[str], list[str]]:
    shown, rest = sentences[:count], sentences[count:]
    return [*shown, f"See {counted(len(rest), noun)} under “More to keep in mind”."] if rest else shown, rest


def _how_many_fit(sentences: list[str], lines: float) -> int:
    for count, sentence in enumerate(sentences):
        lines -= _lines(sentence)
        if lines < 0:
            return count
    return len(sentences)


def _lines(text: str) -> float:
    """With the gap that follows a paragraph."""
    return sum(math.ceil(len(line) / _CHARACTERS_IN_A_LINE) for line in text.split("\n")) + 0.3
