"""The end of the page: inputs, assumptions, what was not modelled, and the audit."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from planner.common.words import shortened
from planner.report.answer import cost_unit, has_horizon
from planner.report.blocks import KindReport, Section, TableBlock
from planner.results.record import Record
from planner.study.uncertainty import SCALES

_VALUES_LISTED = 16
_NOTES_LISTED = 100
_FIRST_KEYS = ("currency", "horizon", "storage", "alternatives")


def flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each plain value of nested tables with its path, as `Study.replace` takes it."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {each.get("name", position): each for position, each in enumerate(value, 1)}
    if isinstance(value, dict):
        for key, each in value.items():
            yield from flattened(each, f"{path}.{key}" if path else str(key))
    else:
        yield path, _written(value) if isinstance(value, list) else value


def _written(value: Any) -> str:
    if isinstance(value, list):
        if len(value) > _VALUES_LISTED and all(isinstance(each, int | float) for each in value):
            return f"{len(value):,} values from {min(value):.6g} to {max(value):.6g}"
        return shortened(", ".join(map(_written, value)), 300)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _futures_table(result: Record) -> TableBlock:
    chances = result.summary["probabilities"]
    given = {each["name"]: each for each in result.summary["study"]["futures"]}
    keys = dict.fromkeys(key for each in given.values() for key in each if key not in ("name", "probability"))
    table = pd.DataFrame({"Future": list(chances), "Probability (%)": [100 * chance for chance in chances.values()]})
    for key in keys:
        values = [given.get(name, {}).get(key, "default") for name in chances]
        if not (key in SCALES and set(values) == {1}):
            table[key] = [_written(value) or "none" for value in values]
    costs, shown = result.costs, result.ranking["alternative"].iloc[0]
    table[f"Cost of {shortened(shown)}"] = costs["total_cost"][costs["alternative"] == shown].to_numpy()
    return TableBlock(table, f"The futures. Costs are in {cost_unit(result)}; a dash means infeasible.")


def _days_as_run(given: dict[str, Any], days: dict[str, Any]) -> dict[str, Any]:
    """With the defaults that depend on the data filled in. Empty for written-out days, which are used as they are."""
    if "method" not in days:
        return {}
    used = {key: value for key, value in given.items() if key != "clusters" or days["method"] == "cluster"}
    return used | {key: days[key] for key in ("method", "step_minutes")}


def _inputs(result: Record) -> Section:
    study = result.summary["study"]
    rows = []
    for name, value in (dict.fromkeys(filter(study.__contains__, _FIRST_KEYS)) | study).items():
        if name in ("version", "kind", "name", "futures") or value in ([], {}):
            continue
        if name == "typical_days" and not (value := _days_as_run(value, result.summary["details"].get("days", {}))):
            continue
        entries = value if isinstance(value, list) else [value]
        for entry in entries:
            pairs = [(key, _written(each)) for key, each in flattened(entry)]
            rows.append((name, "; ".join(f"{key} = {text}" if key else text for key, text in pairs if text)))
    table = pd.DataFrame(rows, columns=["Key", "Values"])
    caption = "The study as it was run, with its defaults. summary.json has it in full."
    return Section("Inputs", [_futures_table(result), TableBlock(table, caption)])


def _assumptions(result: Record, kind_report: KindReport) -> Section:
    notes = result.summary["notes"]
    general = "Each day's inputs are known in advance, and the batteries do not move prices."
    if has_horizon(result):
        general += " Costs are discounted to year 1, in which the batteries are bought."
    more = [f"summary.json has {len(notes) - _NOTES_LISTED:,} more notes."] if len(notes) > _NOTES_LISTED else []
    own = kind_report.assumptions(result)
    unmodelled = "Not modelled: taxes, financing, and income from reserve or capacity markets."
    return Section("Assumptions, and what was not modelled", [general, *own, unmodelled, *notes[:_NOTES_LISTED], *more])


def _audit(result: Record) -> Section:
    audit = result.summary["audit"]
    if not audit:
        return Section("Audit", ["This result was not audited."])
    section = Section("Audit", [audit["text"]])
    if largest := audit["largest_difference"]:
        rows = [
            (name, *("–" if value is None else f"{value:.1e}" for value in (difference, audit["tolerance"][name])))
            for name, difference in largest.items()
        ]
        table = pd.DataFrame(rows, columns=["Quantity", "Largest difference", "Tolerance"])
        section.blocks.append(TableBlock(table, "Differences between the result and its independent checks."))
    return section


def sections(result: Record, kind_report: KindReport) -> list[Section]:
    """What the answer rests on."""
    return [_inputs(result), _assumptions(result, kind_report), _audit(result)]
