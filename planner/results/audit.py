"""The `audit` of a summary, which has one shape in every kind of study."""

from collections.abc import Mapping, Sequence
from typing import Any


def disagreement(name: str, difference: float, tolerance: float) -> str | None:
    """A sentence if the difference is too large, or is no number."""
    return None if difference <= tolerance else f"{name} differs by {difference:.3g}, more than {tolerance:g}"


def audit_record(
    text: str,
    largest: Mapping[str, float],
    tolerances: Mapping[str, float],
    disagreements: Sequence[str] | None = None,
    **counts: int,
) -> dict[str, Any]:
    """It passes if there is no disagreement. Unless they are given, those are the differences beyond tolerance."""
    if disagreements is None:
        disagreements = list(filter(None, (disagreement(name, largest[name], tolerances[name]) for name in largest)))
    return {
        "passed": not disagreements,
        "text": f"Audit {'FAILED' if disagreements else 'passed'}: {text}",
        "largest_difference": dict(largest),
        "tolerance": {name: tolerances[name] for name in largest},
        "disagreements": list(disagreements),
        **counts,
    }
