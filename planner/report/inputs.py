"""The end of the page: inputs, assumptions, what was not modelled, and the audit."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from planner.common.words import shortened
from planner.report.blocks import Chapter, KindReport, TableBlock
from planner.report.wording import cost_unit, has_horizon
from planner.results.record import Record
from planner.study.uncertainty import SCALES

_VALUES_LISTED = 16
_NOTES_LISTED = 100
_FIRST_KEYS = ("currency", "horizon", "storage", "alternatives")
_KEYS_SHOWN_ELSEWHERE = ("version", "kind", "name", "futures")


def sections(result: Record, kind_report: KindReport) -> list[Chapter]:
    """What the answer rests on."""
    inputs = Chapter("Inputs", [_futures_table(result), _study_table(result)])
    return [inputs, _assumptions(result, kind_report), _audit(result)]


def flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each plain value of nested tables with its path, as `Study.replace` takes it."""
    is_list_of_tables = isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value)
    if is_list_of_tables:
        value = {entry.get("name", position): entry for position, entry in enumerate(value, 1)}
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from flattened(inner, f"{path}.{key}" if path else str(key))
    else:
        yield path, _written(value) if isinstance(value, list) else value


def _written(value: Any) -> str:
    """A value of the study as short text."""
    if isinstance(value, list):
        if len(value) > _VALUES_LISTED and all(isinstance(item, int | float) for item in value):
            return f"{len(value):,} values from {min(value):.6g} to {max(value):.6g}"
        return shortened(", ".join(map(_written, value)), 300)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _futures_table(result: Record) -> TableBlock:
    """Each future's probability, its keys, and what the first alternative of the ranking costs in it."""
    probabilities = result.summary["probabilities"]
    table = pd.DataFrame({"Future": list(probabilities)})
    table["Probability (%)"] = [100 * probability for probability in probabilities.values()]

    future_named = {future["name"]: future for future in result.summary["study"]["futures"]}
    for key in dict.fromkeys(key for future in future_named.values() for key in future):
        values = [future_named.get(name, {}).get(key, "default") for name in probabilities]
        is_unused_scale = key in SCALES and set(values) == {1}
        if key not in ("name", "probability") and not is_unused_scale:
            table[key] = [_written(value) or "none" for value in values]

    costs, first = result.costs, result.ranking["alternative"].iloc[0]
    table[f"Cost of {shortened(first)}"] = costs["total_cost"][costs["alternative"] == first].to_numpy()
    return TableBlock(table, f"The futures. Costs are in {cost_unit(result)}; a dash means infeasible.")


def _study_table(result: Record) -> TableBlock:
    """A row for each key of the study, and for a list, one for each of its entries."""
    study = dict(result.summary["study"])
    if "typical_days" in study:
        study["typical_days"] = _days_as_run(study["typical_days"], result.summary["details"].get("days", {}))
    rows = []
    for key in dict.fromkeys([*_FIRST_KEYS, *study]):
        if key not in study or key in _KEYS_SHOWN_ELSEWHERE or study[key] in ([], {}):
            continue
        entries = study[key] if isinstance(study[key], list) else [study[key]]
        rows += [(key, _on_one_line(entry)) for entry in entries]
    caption = "The study as it was run, with its defaults. summary.json has it in full."
    return TableBlock(pd.DataFrame(rows, columns=["Key", "Values"]), caption)


def _on_one_line(entry: Any) -> str:
    texts = [(path, _written(value)) for path, value in flattened(entry)]
    return "; ".join(f"{path} = {text}" if path else text for path, text in texts if text)


def _days_as_run(given: dict[str, Any], days: dict[str, Any]) -> dict[str, Any]:
    """With the defaults that depend on the data filled in. Empty for written-out days, which are used as they are."""
    if "method" not in days:
        return {}
    used = {key: value for key, value in given.items() if key != "clusters" or days["method"] == "cluster"}
    return used | {"method": days["method"], "step_minutes": days["step_minutes"]}


def _assumptions(result: Record, kind_report: KindReport) -> Chapter:
    general = "Each day's inputs are known in advance, and the batteries do not move prices."
    if has_horizon(result):
        general += " Costs are discounted to year 1, in which the batteries are bought."
    unmodelled = "Not modelled: taxes, financing, and income from reserve or capacity markets."
    notes = result.summary["notes"]
    if len(notes) > _NOTES_LISTED:
        notes = [*notes[:_NOTES_LISTED], f"summary.json has {len(notes) - _NOTES_LISTED:,} more notes."]
    title = "Assumptions, and what was not modelled"
    return Chapter(title, [general, *kind_report.assumptions(result), unmodelled, *notes])


def _audit(result: Record) -> Chapter:
    audit = result.summary["audit"]
    if not audit:
        return Chapter("Audit", ["This result was not audited."])
    if not audit["largest_difference"]:
        return Chapter("Audit", [audit["text"]])
    rows = [
        (quantity, _scientific(difference), _scientific(audit["tolerance"][quantity]))
        for quantity, difference in audit["largest_difference"].items()
    ]
    table = pd.DataFrame(rows, columns=["Quantity", "Largest difference", "Tolerance"])
    caption = "Differences between the result and its independent checks."
    return Chapter("Audit", [audit["text"], TableBlock(table, caption)])


def _scientific(value: float | None) -> str:
    return "–" if value is None else f"{value:.1e}"
