"""The place: the network's figure, and the value of a battery at each bus."""

import pandas as pd

from planner.common.topics import Topic
from planner.common.words import counted_candidates, place_noun, rounded_money, shortened
from planner.kinds.siting.needs.summary import plain
from planner.report.blocks import Block, Chapter, FigureBlock, TableBlock
from planner.report.names import PlanNames, plan_in_words
from planner.report.wording import is_balanced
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
    place, places = _nouns(result)
    if feasible.empty:
        text = f"No plan with a battery was found that keeps the limits, at any candidate {place}."
        return [text, FigureBlock("network", f"The candidate {places}, and the elements that break a limit.")]
    currency, best = result.summary["currency"], feasible.iloc[0]
    reference = PlanNames(result).quoted(best["reference"])
    text = _best_bus(result, best, len(values))
    if len(feasible) > 1:
        second = feasible.iloc[1]
        gap = best["value"] - second["value"]
        how = f"is worth {rounded_money(gap, currency)} less" if round(gap) else "is worth the same"
        if second["alternative"] == best["alternative"]:
            how = "has a battery in the same plan"
        text += f" The next, {plain(second['element'])}, {how}."
    if infeasible := int((values["status"] == "infeasible").sum()):
        text += f" At {infeasible:,} of them, no plan that was tried keeps the limits."
    caption = f"A {place}'s value is what the best plan with a battery there saves against {reference}."
    if best["alternative"] == best["reference"]:
        caption += " No plan without storage is feasible, so the winner serves as the reference."
    if (values["basis"] == "moved").any():
        caption += f" For some {places}, only the best plan with storage was tried, with its battery moved there."
    blocks: list[Block] = [text, FigureBlock("network", caption)]
    if len(feasible) > 1:
        listed, heading = feasible.head(_BUSES_LISTED), f"Value ({currency})"
        shown = {
            place.capitalize(): listed["element"].map(plain),
            "Its best plan": [plan_in_words(result, label) for label in listed["alternative"]],
            heading: listed["value"],
        }
        blocks.append(TableBlock(pd.DataFrame(shown), f"The best {places}. bus_values.csv has all.", money=(heading,)))
    return blocks


def _nouns(result: Record) -> tuple[str, str]:
    """For one place and for several."""
    return place_noun(is_balanced(result)), place_noun(is_balanced(result), amount=2)


def _best_bus(result: Record, best: pd.Series, candidates: int) -> str:
    bus, amount = plain(best["element"]), rounded_money(abs(best["value"]), result.summary["currency"])
    among = counted_candidates(candidates, is_balanced(result))
    if best["value"] < 0:
        if candidates == 1:
            return f"At the only candidate, {bus}, the best battery loses {amount}."
        return f"A battery pays at none of the {among}. It loses least at {bus}: {amount}."
    text = f"Of {among}, a battery is worth most at {bus}."
    if candidates == 1:
        text = f"The only candidate is {bus}."
    return text if best["alternative"] == best["reference"] else f"{text} Its value there is {amount}."


def _candidates(result: Record) -> list[Chapter]:
    if "candidates" not in result.tables:
        return []
    buses_by_reason = result.tables["candidates"].groupby("reason", sort=False)["bus"]
    rows = [(shortened(", ".join(map(str, buses)), 600), reason) for reason, buses in buses_by_reason]
    _, places = _nouns(result)
    shown = pd.DataFrame(rows, columns=[places.capitalize(), "Why"])
    return [Chapter(f"Candidate {places}", [TableBlock(shown, f"Only these {places} were tried.")], Topic.ASSUMPTIONS)]
