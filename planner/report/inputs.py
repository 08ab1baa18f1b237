"""The end of the page: inputs, assumptions, what was not modelled, and the audit."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from planner.common.topics import Topic
from planner.common.words import counted, listing, percent, shortened
from planner.report.blocks import Block, Chapter, KindReport, ListBlock, TableBlock
from planner.report.settings import effective_settings
from planner.report.wording import has_horizon
from planner.results.record import Record
from planner.study.uncertainty import SCALES

_VALUES_LISTED = 16
_NOTES_LISTED = 100
_CHECKS = {  # by the audit's count: what is counted, and what was done
    "intervals_balanced": ("interval", "added up the energy and the costs of {} again"),
    "replayed": ("interval", "ran {} through another power-flow program"),
    "solved_again": ("schedule", "had another solver work out {}"),
}
_FIRST_KEYS = ("currency", "horizon", "storage", "alternatives")


def sections(result: Record, kind_report: KindReport) -> list[Chapter]:
    """What the answer rests on."""
    settings: list[Block] = [*_futures_table(result), _study_table(result)]
    return [
        _audit(result),
        _assumptions(result, kind_report),
        Chapter("Settings that had an effect", settings, Topic.ASSUMPTIONS),
        *_audit_differences(result),
    ]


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


def _futures_table(result: Record) -> list[TableBlock]:
    """Each future's probability and keys. There is no table of a single future that changes nothing."""
    probabilities = result.summary["probabilities"]
    table = pd.DataFrame({"Future": list(probabilities)})
    table["Probability (%)"] = [100 * probability for probability in probabilities.values()]

    future_named = {future["name"]: future for future in result.summary["study"]["futures"]}
    for key in dict.fromkeys(key for future in future_named.values() for key in future):
        values = [future_named.get(name, {}).get(key, "default") for name in probabilities]
        is_unused_scale = key in SCALES and set(values) == {1}
        if key not in ("name", "probability") and not is_unused_scale:
            table[key] = [_written(value) or "none" for value in values]

    says_nothing = table.shape == (1, 2)
    return [] if says_nothing else [TableBlock(table, "The futures.")]


def _study_table(result: Record) -> TableBlock:
    """A row for each key of the study, and for a list, one for each of its entries."""
    study = effective_settings(result)
    rows = []
    for key in dict.fromkeys([*(key for key in _FIRST_KEYS if key in study), *study]):
        entries = study[key] if isinstance(study[key], list) else [study[key]]
        rows += [(key, _on_one_line(entry)) for entry in entries]
    caption = "As in the study file, with its defaults. summary.json also has the settings that had no effect."
    return TableBlock(pd.DataFrame(rows, columns=["Key", "Values"]), caption)


def _on_one_line(entry: Any) -> str:
    texts = [(path, _written(value)) for path, value in flattened(entry)]
    return "; ".join(f"{path} = {text}" if path else text for path, text in texts if text)


def _assumptions(result: Record, kind_report: KindReport) -> Chapter:
    general = "Each day's inputs are known in advance, and the batteries do not move prices."
    if has_horizon(result):
        rate = percent(result.summary["study"]["horizon"]["discount_rate"])
        general += f" Costs are discounted to year 1, at {rate} a year."
    markets = "capacity markets" if result.summary["study"].get("reserves") else "reserve or capacity markets"
    unmodelled = f"Not modelled: taxes, financing, and income from {markets}."
    notes = result.summary["notes"]
    if len(notes) > _NOTES_LISTED:
        notes = [*notes[:_NOTES_LISTED], f"summary.json has {len(notes) - _NOTES_LISTED:,} more notes."]
    sentences = [general, *kind_report.assumptions(result), unmodelled, *notes]
    return Chapter("", [ListBlock(sentences)], Topic.ASSUMPTIONS)


def _audit(result: Record) -> Chapter:
    """In plain words. The appendix has the audit's own account."""
    audit = result.summary["audit"]
    if not audit:
        return Chapter("The independent check", ["This result was not audited."], Topic.PROOF)
    if not audit["passed"]:
        return Chapter("The independent check", [audit["text"]], Topic.PROOF)
    done = [text.format(counted(audit[key], noun)) for key, (noun, text) in _CHECKS.items() if audit.get(key)]
    text = "The audit passed: a second calculation found no disagreement with this result."
    if done:
        text += f" It {listing(done)}."
    if audit.get("not_checked"):
        text += f" It did not check everything. Left out: {'; '.join(audit['not_checked'])}."
    text += " It checks the calculation, and not whether the prices and forecasts are right."
    return Chapter("The independent check", [text], Topic.PROOF)


def _audit_differences(result: Record) -> list[Chapter]:
    audit = result.summary["audit"]
    if not audit:
        return []
    if not audit.get("largest_difference"):
        return [Chapter("The audit in detail", [audit["text"]], Topic.ASSUMPTIONS)] if audit["passed"] else []
    rows = [
        (quantity, _scientific(difference), _scientific(audit["tolerance"][quantity]))
        for quantity, difference in audit["largest_difference"].items()
    ]
    table = pd.DataFrame(rows, columns=["Quantity", "Largest difference", "Tolerance"])
    caption = "Differences between the result and its independent checks."
    return [Chapter("The audit in detail", [audit["text"], TableBlock(table, caption)], Topic.ASSUMPTIONS)]


def _scientific(value: float | None) -> str:
    return "–" if value is None else f"{value:.1e}"
