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
    matrix: Annotated[
        Path,
        typer.Argument(
            metavar="MATRIX.csv",
            help="A row for each alternative and a column for each future, or a result's costs.csv.",
        ),
    ],
    probabilities: Annotated[
        str | None,
        typer.Option(metavar="0.2,0.3,0.5", help="The futures' probabilities, in their order or as F1=0.2,F2=0.8."),
    ] = None,
    cvar_tail_share: Annotated[
        float | None, typer.Option(metavar="0.2", help="CVaR is the mean cost over this dearest share of the outcomes.")
    ] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """Choose among alternatives from a table of their costs in each future."""
    from planner.appraisal.decide_table import decide_file

    try:
        decision, notes = decide_file(matrix, _parsed(probabilities), sheet, decimal, cvar_tail_share)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    summary = _summary(decision) | {"notes": [with_flags(note) for note in notes]}
    typer.echo(json.dumps(summary, indent=2) if as_json else _as_text(summary))
    if not summary["feasible"]:
        raise typer.Exit(EXIT_NOTHING_FEASIBLE)


def _parsed(text: str | None) -> list[float] | dict[str, float] | None:
    """The option `--probabilities`, as a list or by the futures' names."""
    if text is None:
        return None
    entries = [entry.rpartition("=") for entry in _entries(text)]
    names = [name.strip() for name, _, _ in entries]
    try:
        values = [_share(value.strip().replace(",", ".")) for _, _, value in entries]
    except (ValueError, ArithmeticError):
        raise InputError(f"--probabilities: cannot read '{text}'. Write 0.2,0.3,0.5 or F1=0.2,F2=0.8.") from None
    if not any(names):
        return values
    if not all(names) or len(set(names)) < len(names):
        raise InputError("--probabilities: name each future once, or name none.")
    return dict(zip(names, values, strict=True))


def _entries(text: str) -> list[str]:
    """They are parted by semicolons, which leaves the comma for decimals, or else by commas, or else by spaces."""
    content = text.strip("[] ,;")
    for separator in ";,":
        if separator in text:
            return content.split(separator)
    return content.split()


def _share(text: str) -> float:
    """From 0.25, 25% or 1/4."""
    if text.endswith("%"):
        return float(text[:-1]) / 100
    return float(Fraction(text) if "/" in text else text)


def _summary(decision: "Decision") -> dict[str, Any]:
    """What `--json` prints, apart from the notes."""
    from planner.appraisal.decision import STABILITY_DRAWS, named_winners, risk_summary

    ranking = decision.ranking.set_index("alternative")
    winners = ranking.loc[named_winners(decision)].drop(columns="feasible").astype(object)
    return {
        "alternatives": len(ranking),
        "feasible": int(ranking["feasible"].sum()),
        "best": decision.best,
        "probabilities": decision.probabilities,
        "stability": {"draws": STABILITY_DRAWS, "disagreement_share": decision.disagreement_share},
        "risk": risk_summary(decision),
        "winners": winners.where(winners.notna(), None).to_dict("index"),
    }


def _as_text(summary: dict[str, Any]) -> str:
    lines = [f"{summary['feasible']:,} of {summary['alternatives']:,} alternatives are feasible in every future."]
    if summary["feasible"]:
        for criterion, title in _CRITERIA.items():
            name = summary["best"][criterion]
            lines.append(f"{title}: {name} ({_described(summary['winners'][name])})")
        share = summary["stability"]["disagreement_share"]
        lines.append(f"Cost and regret disagree on {share:.1%} of probabilities drawn at random.")
        lines += _risk_lines(summary["risk"], summary["winners"])
    lines += [f"Note: {note}" for note in summary["notes"]]
    return "\n".join(lines)


def _risk_lines(risk: dict[str, Any], winners: dict[str, dict[str, float]]) -> list[str]:
    by_regret, by_cvar = risk["best"]["least_worst_regret"], risk["best"]["cvar"]
    tail = f"the dearest {100 * risk['cvar_tail_share']:g} % of outcomes"
    return [
        f"Least worst regret: {by_regret} (largest unweighted regret {_amount(winners[by_regret]['worst_regret'])})",
        f"Least CVaR: {by_cvar} (mean cost {_amount(winners[by_cvar]['cvar'])} in {tail})",
        f"Knowing the future in advance would save an expected {_amount(risk['value_of_perfect_information'])}.",
    ]


def _described(winner: dict[str, float]) -> str:
    return (
        f"expected cost {_amount(winner['expected_cost'])}, "
        f"largest weighted regret {_amount(winner['max_weighted_regret'])}, "
        f"both criteria choose it on {winner['stability_share']:.1%} of draws"
    )


def _amount(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.4g}"
