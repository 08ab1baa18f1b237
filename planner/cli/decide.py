"""`planner decide`: the decision stage alone."""

import json
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from planner.cli.series import Decimal, Json, Sheet, with_flags
from planner.cli.studies import EXIT_NOTHING_FEASIBLE
from planner.common.errors import InputError

if TYPE_CHECKING:
    from planner import Decision

_CRITERIA = {
    "expected_cost": "Least expected cost",
    "minimax_regret": "Min-max weighted regret",
    "stability": "Most stable",
}


def decide(
    matrix: Annotated[Path, typer.Argument(metavar="MATRIX.csv", help="Alternatives by futures, or a costs.csv.")],
    probabilities: Annotated[
        str | None, typer.Option(metavar="0.2,0.3,0.5", help="In the futures' order, or as F1=0.2,F2=0.8.")
    ] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """Choose among alternatives from a table of their costs in each future."""
    from planner.appraisal.decide_table import decide_file

    try:
        decision, notes = decide_file(matrix, _parsed(probabilities), sheet, decimal)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    found = _figures(decision) | {"notes": [with_flags(note) for note in notes]}
    typer.echo(json.dumps(found, indent=2) if as_json else _as_text(found))
    if not found["feasible"]:
        raise typer.Exit(EXIT_NOTHING_FEASIBLE)


def _parsed(text: str | None) -> list[float] | dict[str, float] | None:
    if text is None:
        return None
    separator = ";" if ";" in text else "," if "," in text else None
    entries = [each.rpartition("=") for each in text.strip("[] ,;").split(separator)]
    names = [name.strip() for name, _, _ in entries]
    try:
        values = [_share(value.strip().replace(",", ".")) for _, _, value in entries]
    except (ValueError, ArithmeticError):
        raise InputError(f"--probabilities: cannot read '{text}'. Write 0.2,0.3,0.5 or F1=0.2,F2=0.8.") from None
    if any(names) and (not all(names) or len(set(names)) < len(names)):
        raise InputError("--probabilities: name each future once, or name none.")
    return dict(zip(names, values, strict=True)) if any(names) else values


def _share(text: str) -> float:
    """From 0.25, 25% or 1/4."""
    if text.endswith("%"):
        return float(text[:-1]) / 100
    return float(Fraction(text) if "/" in text else text)


def _figures(decision: "Decision") -> dict[str, Any]:
    from planner.appraisal.decision import STABILITY_DRAWS

    ranking = decision.ranking.set_index("alternative")
    winners = ranking.loc[[name for name in dict.fromkeys(decision.best.values()) if name is not None]]
    winners = winners.drop(columns="feasible").astype(object)
    return {
        "alternatives": len(ranking),
        "feasible": int(ranking["feasible"].sum()),
        "best": decision.best,
        "probabilities": decision.probabilities,
        "stability": {"draws": STABILITY_DRAWS, "disagreement_share": decision.disagreement_share},
        "winners": winners.where(winners.notna(), None).to_dict("index"),
    }


def _as_text(found: dict[str, Any]) -> str:
    lines = [f"{found['feasible']:,} of {found['alternatives']:,} alternatives are feasible in every future."]
    for criterion, title in _CRITERIA.items() if found["feasible"] else ():
        name = found["best"][criterion]
        figures = found["winners"][name]
        lines.append(
            f"{title}: {name} (expected cost {_amount(figures['expected_cost'])}, largest weighted regret "
            f"{_amount(figures['max_weighted_regret'])}, both criteria choose it on {figures['stability_share']:.1%} "
            "of draws)"
        )
    if found["feasible"]:
        share = found["stability"]["disagreement_share"]
        lines.append(f"Cost and regret disagree on {share:.1%} of probabilities drawn at random.")
    return "\n".join(lines + [f"Note: {note}" for note in found["notes"]])


def _amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.4g}"
