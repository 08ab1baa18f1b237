"""The place: the network's figure, and the value of a battery at each bus."""

import pandas as pd

from planner.common.topics import Topic
from planner.common.words import rounded_money, shortened
from planner.kinds.siting.needs.summary import plain
from planner.report.blocks import Block, Chapter, FigureBlock, TableBlock
from planner.report.names import PlanNames, plan_in_words
from planner.results.record import Record

_BUSES_LISTED = 6


def place_chapters(result: Record) -> list[Chapter]:
    """The map with the best buses, and for the appendix the candidates."""
    if "bus_values" in result.tables:
        blocks = _valued(result, result.tables["bus_values"])
    elif "needs" in result.tables:
        blocks = [FigureBlock("network", "The plan's batteries, and the elements that break a limit without it.")]
    else:
        caption = (
            "Numbers are bus indices. Binding elements are those whose limits discarded most alternatives, and the "
            "bus and the branch closest to their limits on the hardest day."
        )
        blocks = [FigureBlock("network", caption)]
    return [Chapter("", blocks, Topic.PLACE), *_candidates(result)]


def _valued(result: Record, values: pd.DataFrame) -> list[Block]:
    feasible = values[values["status"] == "feasible"].sort_values("value", ascending=False, kind="stable")
    if feasible.empty:
        text = "No plan with a battery was found that keeps the limits, at any candidate bus."
        return [text, FigureBlock("network", "The candidate buses, and the elements that break a limit.")]
    currency, best = result.summary["currency"], feasible.iloc[0]
    reference = PlanNames(result).quoted(best["reference"])
    text = _best_bus(best, len(values), currency)
    if len(feasible) > 1:
        second = feasible.iloc[1]
        gap = best["value"] - second["value"]
        how = f"is worth {rounded_money(gap, currency)} less" if round(gap) else "is worth the same"
        if second["alternative"] == best["alternative"]:
            how = "has a battery in the same plan"
        text += f" The next, {plain(second['element'])}, {how}."
    if infeasible := int((values["status"] == "infeasible").sum()):
        text += f" At {infeasible:,} of them, no plan that was tried keeps the limits."
    caption = f"A bus's value is what the best plan with a battery there saves against {reference}."
    if best["alternative"] == best["reference"]:
        caption += " No plan without storage is feasible, so the winner serves as the reference."
    if (values["basis"] == "moved").any():
        caption += " For some buses, only the best plan with storage was tried, with its battery moved there."
    blocks: list[Block] = [text, FigureBlock("network", caption)]
    if len(feasible) > 1:
        listed, heading = feasible.head(_BUSES_LISTED), f"Value ({currency})"
        shown = {
            "Bus": listed["element"].map(plain),
            "Its best plan": [plan_in_words(result, label) for label in listed["alternative"]],
            heading: listed["value"],
        }
        blocks.append(TableBlock(pd.DataFrame(shown), "The best buses. bus_values.csv has all.", money=(heading,)))
    return blocks


def _best_bus(best: pd.Series, candidates: int, currency: str) -> str:
    bus, amount = plain(best["element"]), rounded_money(abs(best["value"]), currency)
    if best["value"] < 0:
        if candidates == 1:
            return f"At the only candidate, {bus}, the best battery loses {amount}."
        return f"A battery pays at none of the {candidates:,} candidate buses. It loses least at {bus}: {amount}."
    text = f"Of {candidates:,} candidate buses, a battery is worth most at {bus}."
    if candidates == 1:
        text = f"The only candidate is {bus}."
    return text if best["alternative"] == best["reference"] else f"{text} Its value there is {amount}."


def _candidates(result: Record) -> list[Chapter]:
    if "candidates" not in result.tables:
        return []
    buses_by_reason = result.tables["candidates"].groupby("reason", sort=False)["bus"]
    rows = [(shortened(", ".join(map(str, buses)), 600), reason) for reason, buses in buses_by_reason]
    shown = pd.DataFrame(rows, columns=["Buses", "Why"])
    return [Chapter("Candidate buses", [TableBlock(shown, "Only these buses were tried.")], Topic.ASSUMPTIONS)]
