"""The sentences that a firming study adds to its answer."""

from collections.abc import Callable, Sequence

import pandas as pd

from planner.common.topics import Topic, about
from planner.common.words import number, percent, rounded
from planner.kinds.firming.model import NO_SPLIT, CutOffSearch, Installation, cost_per_mwh_throughput
from planner.kinds.firming.replay import ReplayedYear
from solvers.storage.firming.spectrum import WHOLE

_SHARE_WORTH_A_SENTENCE = 0.01
_ROUNDING = 1e-9
_VARIABILITY_DECIMALS = 6  # so that a constant export reads as 0


def findings(search: CutOffSearch, compared: Sequence[Installation], replay_table: pd.DataFrame) -> list[str]:
    """On the winner, which `search` found. `compared` has the cheapest installation of every type."""
    winner = search.cheapest
    return [
        *about(Topic.NEED, [_need_sentence(winner)]),
        *about(Topic.NEED, _ratings_sentences(winner)),
        *_wear_sentences(winner, compared),
        *about(Topic.PROOF, _replay_sentences(winner, replay_table)),
        *about(Topic.OPTIONS, _type_sentences(winner, compared)),
        *about(Topic.OPTIONS, _split_sentences(search)),
    ]


def warnings(winner: Installation, compared: Sequence[Installation]) -> list[str]:
    """Where an assumption of the method may mislead."""
    storage = winner.storage
    sentences = []
    cheapest = _least(winner, compared, lambda each: each.yearly_cost(with_interest=True))
    if cheapest is not winner:
        sentences.append(f"With interest on the cells, {cheapest.storage.name} costs less than {storage.name}.")
    c_rate = winner.c_rate.max()
    if storage.max_c_rate and c_rate > storage.max_c_rate * (1 + _ROUNDING):
        sentences.append(
            f"max_c_rate limits a day's mean power. At its rated power the battery runs at {number(c_rate)} C, "
            f"above {storage.max_c_rate:g}."
        )
    life_years = winner.life_years.max()
    if not storage.calendar_life_years and life_years > winner.inputs.study.horizon.years:
        sentences.append(
            f"The cost rests on cells that last {number(life_years)} years, beyond the horizon. Give "
            f"{storage.name} a calendar_life_years."
        )
    return sentences


def notes(winner: Installation, year: ReplayedYear) -> list[str]:
    """What the method takes for granted and what it leaves out."""
    study, days = winner.inputs.study, winner.inputs.days
    lost_mwh = -days.count @ year.total_discharge_mw.sum(axis=1) * days.step_h
    sentences = [
        f"Each day's output is taken as known in advance, in steps of {days.step_h * 60:g} minutes. The battery loses "
        f"{number(lost_mwh)} MWh a year, which the cost leaves out."
    ]
    if study.horizon.discount_rate:
        with_interest = rounded(winner.yearly_cost(with_interest=True))
        sentences.append(
            f"The method writes the cells off without interest. With it, a year would cost {with_interest} "
            f"{study.currency} in place of {rounded(winner.yearly_cost())}."
        )
    if study.uncertainty:
        sentences.append("The ratings and the replay are for the year as given; the ranking has means over the points.")
    return sentences


def _least(
    winner: Installation, compared: Sequence[Installation], measure: Callable[[Installation], float]
) -> Installation:
    """The installation that is least by another measure. The winner takes a tie."""
    return min((winner, *compared), key=measure)


def _need_sentence(winner: Installation) -> str:
    variability_mw = winner.inputs.variability_mw(winner.inputs.output_mw)
    return f"Within a day, the plant's output strays from its mean by {rounded(variability_mw)} MW (rms)."


def _ratings_sentences(winner: Installation) -> list[str]:
    sigmas = winner.inputs.study.firming.sigmas
    sentences = []
    for (part, ratings), life_years in zip(winner.ratings.items(), winner.life_years, strict=True):
        subject = "Ratings" if part == WHOLE else f"The {part} battery"
        sentences.append(
            f"{subject} at {sigmas:g} sigma: {number(ratings.energy_mwh)} MWh and {number(ratings.power_mw)} MW, "
            f"resting at {percent(ratings.resting_soc)} of the usable energy. At the rated throughput of "
            f"{number(ratings.throughput_mwh)} MWh a day, the cells last {life_years:.3g} years."
        )
    return sentences


def _wear_sentences(winner: Installation, compared: Sequence[Installation]) -> list[str]:
    """The method's cost is a bound, and not what a year takes. Say by how much, where it matters."""
    at_mean = winner.at_mean_throughput()
    if at_mean.yearly_cost() > (1 - _SHARE_WORTH_A_SENTENCE) * winner.yearly_cost():
        return []
    cheapest = _least(winner, compared, lambda each: each.at_mean_throughput().yearly_cost())
    other_winner = "" if cheapest is winner else f", and {cheapest.storage.name} would be cheaper"
    sentence = (
        f"The method charges the rated throughput every day. At the mean day's {number(at_mean.throughput_mwh.sum())} "
        f"MWh, the cells would last {at_mean.life_years.min():.3g} years and a year would cost "
        f"{number(at_mean.yearly_cost())} {winner.inputs.study.currency}{other_winner}."
    )
    return about(Topic.MONEY if cheapest is winner else Topic.DECISION, [sentence])


def _replay_sentences(winner: Installation, replay_table: pd.DataFrame) -> list[str]:
    inputs = winner.inputs
    by_rule = replay_table[replay_table["sigmas"] == inputs.study.firming.sigmas].set_index("rule")
    as_rated, quantile = by_rule.loc["sigma"], by_rule.loc["quantile"]
    before_mw = inputs.variability_mw(inputs.output_mw)
    after_mw = round(as_rated["variability_mw"], _VARIABILITY_DECIMALS)
    return [
        f"Replayed, the battery falls short on {percent(as_rated['short_share'])} of the days. The variability within "
        f"a day goes from {rounded(before_mw)} to {rounded(after_mw)} MW (rms).",
        f"If the needs were normal, each rating would cover {100 * as_rated['normal_coverage']:.2f} % of the days. "
        f"That quantile of the real needs is {number(quantile['energy_mwh'])} MWh and {number(quantile['power_mw'])} "
        f"MW, which falls short on {percent(quantile['short_share'])} of the days.",
    ]


def _type_sentences(winner: Installation, compared: Sequence[Installation]) -> list[str]:
    """The paper chooses a type by its cost per throughput. Say whether that agrees with the ranking."""
    if len(compared) == 1:
        return []
    least = _least(winner, compared, lambda each: cost_per_mwh_throughput(each.storage))
    cost = f"{number(cost_per_mwh_throughput(least.storage))} {winner.inputs.study.currency}/MWh"
    sentence = f"{least.storage.name} has the least cost per throughput, {cost}"
    if least is not winner:
        sentence += ", but the types' other keys (efficiency, calendar life, converter, upkeep) outweigh that"
    return [f"{sentence}."]


def _split_sentences(search: CutOffSearch) -> list[str]:
    winner, costs = search
    if winner.inputs.study.firming.split == "none":
        return []
    if winner.cut_off == NO_SPLIT:
        return [f"At none of the {len(costs):,} cut-offs tried do two batteries cost less than one."]
    period_h = 24 * len(winner.inputs.days.names) / winner.cut_off
    saving_share = 1 - winner.yearly_cost() / costs[NO_SPLIT]
    return [
        f"Splitting the output at a period of {number(period_h)} h saves {percent(saving_share)} against one battery. "
        'firming.split = "none" gives that one.'
    ]
