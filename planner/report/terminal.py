"""What the command prints of a result: the decision, the need, the runner-up, and what could change the decision."""

import math
import re
import textwrap
from typing import NamedTuple

from planner.common.topics import Topic
from planner.common.words import counted
from planner.report.answer import alarms, story_of
from planner.report.names import PlanNames
from planner.results.record import Record

MOST_LINES = 25
COLUMNS = 80  # lines are counted at this width, so that a wider terminal shows the same sentences
_MOST_LINES_EACH = 10
_HEADING = "What could change it:"
_HEADING_IN_SHORT = "What could change it (the report says more):"
_CLAIM = re.compile(r"""[^:'"“]+(?=: )""")  # what a sentence says before its colon, unless it quotes a name there


class Printed(NamedTuple):
    """The paragraphs to print, in their order."""

    answer: list[str]
    warnings: list[str]  # these go to the error stream, unwrapped
    closing: list[str]


def wrapped(paragraph: str, columns: int) -> list[str]:
    """Its lines. Paths and labels are never broken."""
    wrapper = textwrap.TextWrapper(columns, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False)
    return [line for part in paragraph.split("\n") for line in wrapper.wrap(part) or [""]]


def printed(result: Record, report_path: str) -> Printed:
    """At most `MOST_LINES` lines. The decision and the warnings have the first claim on them."""
    story, names = story_of(result), PlanNames(result)
    verdict, *economics = story.decision
    need = [] if story.no_need else story.on[Topic.NEED][:1]
    warnings = [f"WARNING: {alarm}" for alarm in alarms(result)]
    doubts = [f"- {names.within(sentence)}" for sentence in story.would_change]
    longest_closing = _closing(result, report_path, len(warnings), len(doubts))
    room = _Room(MOST_LINES - sum(map(_lines_taken, longest_closing)) - 1)  # one is the empty line before it

    opening = room.take([*story.no_need, verdict])
    shown_warnings = room.take(warnings[:1])
    opening += room.take(economics[:1])
    need, runner_up = room.take(need), room.take([names.within(each) for each in story.runner_up])
    shown_warnings += room.take(warnings[1:])
    opening += room.take(economics[1:])
    room.lines -= 1  # the heading
    shown_doubts = room.take_most(doubts)
    opening += room.take(story.plan)

    heading = _HEADING if set(shown_doubts) <= set(doubts) else _HEADING_IN_SHORT
    answer = [*opening, *need, *runner_up, *([heading, *shown_doubts] if shown_doubts else [])]
    closing = _closing(result, report_path, len(warnings) - len(shown_warnings), len(doubts) - len(shown_doubts))
    return Printed(answer, shown_warnings, ["", *closing])


class _Room:
    """The lines that are left."""

    def __init__(self, lines: int) -> None:
        self.lines = lines

    def take(self, paragraphs: list[str]) -> list[str]:
        """Each in turn, if it fits. A very long one is cut short."""
        taken = []
        for paragraph in map(_cut_short, paragraphs):
            if _lines_taken(paragraph) <= self.lines:
                self.lines -= _lines_taken(paragraph)
                taken.append(paragraph)
        return taken

    def take_most(self, sentences: list[str]) -> list[str]:
        """First every claim that fits on one line, and then each whole sentence in turn, if it fits."""
        shown = ["".join(self.take([claim])) if _lines_taken(claim) == 1 else "" for claim in map(_claim, sentences)]
        for position, sentence in enumerate(map(_cut_short, sentences)):
            further_lines = _lines_taken(sentence) - (1 if shown[position] else 0)
            if further_lines <= self.lines:
                self.lines -= further_lines
                shown[position] = sentence
        return [each for each in shown if each]


def _claim(sentence: str) -> str:
    """Without the figures that follow its colon."""
    claim = _CLAIM.match(sentence)
    return f"{claim[0]}." if claim else sentence


def _cut_short(text: str) -> str:
    while _lines_taken(text) > _MOST_LINES_EACH:
        text = text[: min(len(text) - 10, _MOST_LINES_EACH * COLUMNS)] + "..."
    return text


def _lines_taken(paragraph: str) -> int:
    """The terminal itself breaks a word that is longer than a line."""
    return sum(max(1, math.ceil(len(line) / COLUMNS)) for line in wrapped(paragraph, COLUMNS))


def _closing(result: Record, report_path: str, warnings_left: int, doubts_left: int) -> list[str]:
    audit, sentences = result.summary["audit"], []
    if audit and audit["passed"]:  # any other verdict is a warning
        sentences.append(f"Audit {audit.get('verdict', 'passed')}.")
    left = {"more WARNING": warnings_left, "more caution": doubts_left, "note": len(result.summary["notes"])}
    if counts := [counted(count, noun) for noun, count in left.items() if count]:
        sentences.append(f"The report has {', '.join(counts)}.")
    return [*([" ".join(sentences)] if sentences else []), f"Open {report_path}"]
