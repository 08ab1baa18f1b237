"""Whether what batteries earn in the markets, and not what they do for the network, decides the winner."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from planner.appraisal.economics import present_value
from planner.appraisal.streams import Stream
from planner.common.words import as_noun, money
from planner.kinds.siting.inputs.investments import BatteryUnit
from planner.kinds.siting.money.compared import cheapest_without_storage, expected_costs, has_storage
from planner.kinds.siting.money.streams import YearlyStreams, streams_of
from planner.kinds.siting.output.detail import Details
from planner.kinds.siting.plans.costs import Costs

_OF_THE_MARKETS = (Stream.TRADING, Stream.RESERVE)
# How many rivals may be operated again. Analytic schedules earn nearly the same for each MW, so few need a look.
_MOST_RIVALS = {"analytic": 2, "network": 8}


def trading_findings(
    details: Details, costs: Costs, winner: int, streams: Sequence[YearlyStreams], workers: int
) -> list[str]:
    """One finding, if the markets turn any comparison. `streams` are the winner's in each future."""
    study, labels = details.pricer.inputs.study, costs.matrix.alternatives
    if study.perspective != "system" or not has_storage(costs)[winner]:
        return []
    expected = expected_costs(costs)
    if np.isinf(expected[winner]):  # an evaluation of a plan that fails
        return []
    lead = expected - expected[winner]
    income = _expected_income(costs, streams)
    has_reserve = any(np.any(each.get(Stream.RESERVE, 0)) for each in streams)
    markets = "income from trading and reserve" if has_reserve else "trading"
    opening = f"It is {markets}, not the network, that decides"
    lines = []
    without = cheapest_without_storage(costs)
    if without is not None and income > lead[without]:
        earned, spared = money(income, study.currency), money(income - lead[without], study.currency)
        lines.append(
            f"{opening} for storage: {as_noun(labels[winner])} earns an expected {earned} from it, "
            f"and without that {as_noun(labels[without])} would be {spared} cheaper."
        )
    rivals = _likely_rivals(costs, winner, lead, income)[: _MOST_RIVALS[study.storage.dispatch]]
    if turned := _first_to_win_without_markets(details, costs, [winner, *rivals], lead, workers):
        rival, extra_income = turned
        lines.append(
            f"{'It also decides' if lines else opening} between batteries: without it, {as_noun(labels[rival])} would "
            f"be {money(extra_income - lead[rival], study.currency)} cheaper."
        )
    if not lines:
        return []
    return [" ".join([*lines, 'An operator who may not trade should set perspective = "network_operator".'])]


def _expected_income(costs: Costs, streams: Sequence[YearlyStreams]) -> float:
    """The present value of trading and reserve, over the futures."""
    yearly = np.array([sum(each[stream] for stream in _OF_THE_MARKETS if stream in each) for each in streams])
    return -float(present_value(yearly, costs.matrix.discount_rate) @ costs.matrix.probabilities)


def _likely_rivals(costs: Costs, winner: int, lead: np.ndarray, income: float) -> list[int]:
    """The plans with other batteries that could win without the markets, the likeliest first.

    Three guesses take turns: that each MW earns as the winner's, that the ranking holds, and that each MWh earns as the
    winner's. `lead` is what each plan costs above the winner.
    """
    power_mw, energy_mwh = costs.matrix.columns["power_mw"], costs.matrix.columns["energy_mwh"]
    rows = np.flatnonzero(has_storage(costs) & (lead > 0) & (lead < income))
    guesses = (lead + income * power_mw / power_mw[winner], lead, lead + income * energy_mwh / energy_mwh[winner])

    def batteries(row: int) -> tuple[tuple[BatteryUnit, ...], ...]:
        return tuple(costs.alternatives[row].batteries_in(future) for future in range(len(costs.matrix.futures)))

    in_turns = np.column_stack([rows[np.argsort(cost[rows], kind="stable")] for cost in guesses]).ravel()
    by_batteries = {batteries(winner): winner}
    for row in in_turns.tolist():
        by_batteries.setdefault(batteries(row), row)
        if len(by_batteries) > max(_MOST_RIVALS.values()):
            break
    return list(by_batteries.values())[1:]


def _first_to_win_without_markets(
    details: Details, costs: Costs, rows: list[int], lead: np.ndarray, workers: int
) -> tuple[int, float] | None:
    """That rival, and what the winner earns beyond it. `rows` are the winner and then its rivals.

    To compare them, all are operated on the study's own days.
    """
    if len(rows) == 1:
        return None

    def income(row: int) -> float:
        operated = (details.on_study_days(costs.alternatives[row], future) for future in details.pricer.futures)
        return _expected_income(costs, list(map(streams_of, operated)))

    threads = ThreadPoolExecutor(workers)
    try:
        incomes = threads.map(income, rows)
        of_winner = next(incomes)
        for rival, of_rival in zip(rows[1:], incomes, strict=True):
            if of_winner - of_rival > lead[rival]:
                return rival, of_winner - of_rival
        return None
    finally:
        threads.shutdown(cancel_futures=True)
