"""The answer in plain sentences, for the terminal and the page."""

from planner.results.result import Result


def answer(result: Result) -> list[str]:
    """What to build, and how sure that is."""
    winners = [f"{criterion}: {alternative}" for criterion, alternative in result.best.items()]
    return [*winners, *result.summary["findings"]]
