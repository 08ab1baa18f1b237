"""The topics of an answer, and sentences that know which of them they belong to."""

from collections.abc import Iterable
from enum import StrEnum


class Topic(StrEnum):
    """The chapters of the report, in their order."""

    DECISION = "decision"  # of a finding: it could change the decision, so the command prints it too
    PLAN = "plan"  # no chapter of its own: what the chosen plan consists of, which is part of the decision
    NEED = "need"
    OPTIONS = "options"
    MONEY = "money"
    PLACE = "place"
    PROOF = "proof"
    RISK = "risk"
    ASSUMPTIONS = "assumptions"


class Finding(str):
    """A sentence with its topic. The summary keeps the text in `findings`, and the topic in `finding_topics`."""

    topic: Topic


def about(topic: Topic, sentences: Iterable[str]) -> list[str]:
    """The sentences as findings on a topic. One that has a topic already keeps it."""
    findings: list[str] = []
    for sentence in sentences:
        finding = Finding(sentence)
        finding.topic = sentence.topic if isinstance(sentence, Finding) else topic
        findings.append(finding)
    return findings


def topic_of(sentence: str) -> Topic:
    """A sentence that was given no topic stands with what was checked."""
    return sentence.topic if isinstance(sentence, Finding) else Topic.PROOF
