"""The answer in plain sentences, in the order of the story, for the terminal and the page."""

from dataclasses import dataclass

from planner.common.topics import Topic
from planner.report import doubts, verdict
from planner.report.findings import findings_on
from planner.report.wording import is_evaluation
from planner.results.record import Record


@dataclass(frozen=True)
class Story:
    """Every sentence of an answer, each in one place."""

    no_need: list[str]  # the sentence that there is none, which opens the answer; or empty
    decision: list[str]  # the first sentence stands alone
    plan: list[str]  # what its upgrades consist of, and when they are due
    runner_up: list[str]
    would_change: list[str]  # what could change the decision
    on: dict[Topic, list[str]]  # the rest, by topic; the first on the need sums it up


def story_of(result: Record) -> Story:
    """What to build, why, and how sure that is."""
    on = {topic: findings_on(result, topic) for topic in Topic}
    would_change, on[Topic.DECISION] = on[Topic.DECISION], []
    plan, on[Topic.PLAN] = on[Topic.PLAN], []
    runner_up = []
    if is_evaluation(result):
        decision = verdict.evaluation(result)
    else:
        has_need_finding = bool(on[Topic.NEED])
        on[Topic.PROOF if has_need_finding else Topic.NEED] += verdict.doing_nothing(result, has_need_finding)
        if result.summary["feasible"]:
            decision, runner_up = verdict.recommendation(result), doubts.runner_up(result)
            would_change = [*doubts.losses(result), *would_change, *doubts.what_would_change(result)]
            on[Topic.RISK] = [*doubts.on_risk(result), *on[Topic.RISK]]
        else:
            decision = verdict.nothing_feasible(result)
    no_need = []
    if result.summary["details"].get("has_need") is False:
        no_need, on[Topic.NEED] = on[Topic.NEED][:1], on[Topic.NEED][1:]
    return Story(no_need, decision, plan, runner_up, would_change, on)


def answer(result: Record) -> list[str]:
    """The whole story as one list. The first sentence stands alone."""
    story = story_of(result)
    rest = [sentence for topic in Topic if topic != Topic.NEED for sentence in story.on[topic]]
    opening = [*story.no_need, *story.decision, *story.plan]
    return [*opening, *story.on[Topic.NEED], *story.runner_up, *story.would_change, *rest]


def alarms(result: Record) -> list[str]:
    """Reasons to distrust the answer."""
    audit, warnings = result.summary["audit"], result.summary["warnings"]
    return [audit["text"], *warnings] if audit and not audit["passed"] else list(warnings)
