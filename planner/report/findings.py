"""The findings of a result by topic, with the digits that their amounts deserve."""

import re

from planner.common.topics import Topic
from planner.common.words import rounded
from planner.results.record import Record

_LEAST_ROUNDED = 100
_AMOUNT = r"\d{1,3}(?:,\d{3})*(?:\.\d+)?"


def findings_on(result: Record, topic: Topic) -> list[str]:
    """In their order. The findings of a folder of the first release have no topics, and stand with the proof."""
    findings = result.summary["findings"]
    topics = result.summary.get("finding_topics", [Topic.PROOF] * len(findings))
    currency = result.summary["currency"]
    return [_rounded(finding, currency) for finding, own in zip(findings, topics, strict=True) if own == topic]


def _rounded(sentence: str, currency: str) -> str:
    """Amounts of money to three digits, also the first of a range. summary.json keeps them in full."""
    unit = re.escape(currency)
    amount = rf"(?<![\w.,]){_AMOUNT}(?= {unit}(?!\w)| (?:and|to) -?{_AMOUNT} {unit}(?!\w))"

    def shown(found: re.Match[str]) -> str:
        value = float(found[0].replace(",", ""))
        return rounded(value) if value >= _LEAST_ROUNDED else found[0]

    return re.sub(amount, shown, sentence)
