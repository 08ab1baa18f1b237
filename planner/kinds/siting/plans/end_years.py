"""The calendar in a large study: the first and the last year are operated on it, and the years between estimated.

What typical days get wrong changes slowly from year to year, so for each set of assets

    calendar(year) = typical(year) + the straight line through calendar - typical in the first and the last year

is taken for the cost and for the cycles. Plans that win, or that could, are operated in every year afterwards.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from planner.appraisal.economics import discount_factors
from planner.appraisal.matrix import CostMatrix
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.pool import Task
from planner.kinds.siting.operation.single_years import SingleYears, WantedYear
from planner.kinds.siting.operation.years import OperatedYears

_LEAST_YEARS = 4
_UNKNOWN_DOUBT = 1e30  # of an alternative that only typical days discard
_LARGE_FROM_CELLS = 2e7  # nodes times intervals times years, futures and network states, for one plan


def is_large(model: OperatingModel) -> bool:
    """Whether a model of the calendar is too large to operate every rival in every year, by a rule of its size alone.

    Its years must also differ by nothing but steady growth, or the line between the two ends would miss a step.
    """
    inputs, of_sections = model.inputs, [each for by_future in model.conditions for each in by_future]
    cells = sum(each.years * each.today.load_mva.size * len(each.cases) for each in of_sections)
    has_steps = any(each.today.has_forecasts or each.health_follows_dispatch for each in of_sections)
    is_slow = model.schedule is None and inputs.years >= _LEAST_YEARS and cells > _LARGE_FROM_CELLS
    grows = not all(each.today.has_equal_years for each in of_sections)
    return is_slow and grows and not has_steps


class EndYears:
    """Runs tasks on the calendar as the workers would, but from the first and the last year alone.

    Assets that fail in either of those, or on typical days, are operated in every year.
    """

    def __init__(self, ledger: Ledger, typical: OperatingModel, calendar: OperatingModel) -> None:
        self.years = SingleYears(ledger, calendar)
        self._ledger = ledger
        self._typical: dict[Conditions, Conditions] = {}
        for on_calendar, on_typical in zip(calendar.conditions, typical.conditions, strict=True):
            self._typical |= zip(map(ledger.shared, on_calendar), on_typical, strict=True)
        self._description = f"Operating the leaders on all {len(calendar.inputs.days.names)} days"

    def __call__(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, list[OperatedYears]]]:
        """Each task with how its assets fare."""
        wanted = [(self._ledger.shared(conditions), assets) for conditions, assets in tasks]
        pairs = [(conditions, each) for conditions, assets in wanted for each in assets]
        self.operate_typical_days(wanted)
        self.operate(end for each in pairs for end in _end_years(*each))
        failing = [each for each in pairs if not self.is_estimated(*each)]
        exact = self.years.operate_throughout(failing, self._description)
        for conditions, own in wanted:
            yield (conditions, own), [exact.get((conditions, each)) or self._estimate(conditions, each) for each in own]

    def in_every_year(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, list[OperatedYears]]]:
        """The same without any estimate, for winners whose upgrades have their years already."""
        wanted = list(tasks)
        pairs = [(conditions, each) for conditions, assets in wanted for each in assets]
        exact = self.years.operate_throughout(pairs, self._description, keeps_set_points=True)
        for conditions, own in wanted:
            yield (conditions, own), [exact[conditions, each] for each in own]

    def operate(self, wanted: Iterable[WantedYear]) -> None:
        """Make first and last years known."""
        self.years.operate(wanted, f"{self._description}, in the first and the last year")

    def operate_typical_days(self, wanted: Iterable[Task]) -> None:
        """Make these assets known on the typical days that stand for these conditions."""
        on_typical: dict[Conditions, list[Assets]] = {}
        for conditions, assets in wanted:
            on_typical.setdefault(self._typical[conditions], []).extend(assets)
        self._ledger.operate(on_typical, "Solving the leaders")

    def on_typical_days(self, conditions: Conditions, assets: Assets) -> OperatedYears:
        """How assets that have been operated there fare."""
        return self._ledger.known(self._typical[conditions])[assets]

    def is_estimated(self, conditions: Conditions, assets: Assets) -> bool:
        """Whether these assets keep the limits in both years and on typical days, where they have been operated."""
        fails_at_an_end = any(self.years.known(*each).violation for each in _end_years(conditions, assets))
        return not (fails_at_an_end or self.on_typical_days(conditions, assets).violations)

    def _estimate(self, conditions: Conditions, assets: Assets) -> OperatedYears:
        typical, ends = self.on_typical_days(conditions, assets), _end_years(conditions, assets)
        first_year, last_year = (year for _, _, year in ends)
        first, last = (self.years.known(*each) for each in ends)
        share_of_last = np.clip((np.arange(conditions.years) - first_year) / max(last_year - first_year, 1), 0, 1)

        def corrected(on_typical: np.ndarray, in_first: np.ndarray | float, in_last: np.ndarray | float) -> np.ndarray:
            first_error = np.expand_dims(in_first - on_typical[..., first_year], -1)
            last_error = np.expand_dims(in_last - on_typical[..., last_year], -1)
            return on_typical + (1 - share_of_last) * first_error + share_of_last * last_error

        cycles = corrected(np.asarray(typical.cycles), first.cycles, last.cycles)
        cost = corrected(typical.cost, first.cost, last.cost)
        return OperatedYears(cost, (), np.clip(cycles, 0, conditions.most_cycles_per_year), by_ipopt=0)


def could_still_win(typical: CostMatrix, estimated: CostMatrix) -> np.ndarray:
    """Whether each alternative could win, or change who does, were all its years operated.

    A need that begins in a late year bends the correction, which a straight line misses. The doubt is therefore all by
    which an alternative's correction drifts from that of its first year, beyond the drift of the cheapest one's.
    """
    cost = estimated.total_cost()  # [alternative, future]
    is_feasible = np.isfinite(cost).all(axis=1)
    if not is_feasible.any():
        return is_feasible
    cost = cost[is_feasible]
    correction = (estimated.operating - typical.operating)[is_feasible]
    drift = correction - correction[..., :1]
    expected, regret = cost @ estimated.probabilities, cost - cost.min(axis=0)
    discount = discount_factors(estimated.discount_rate, drift.shape[2])
    doubt = np.nan_to_num(np.abs(drift - drift[expected.argmin()]) @ discount, nan=_UNKNOWN_DOUBT)
    by_expected_cost = expected - doubt @ estimated.probabilities <= expected.min()
    by_regret = (regret - doubt).max(axis=1) <= regret.max(axis=1).min()
    is_close = by_expected_cost | by_regret
    could_win = is_feasible.copy()
    could_win[is_feasible] = is_close | _could_turn_regret(regret, np.where(is_close[:, None], 0, doubt))
    return could_win


def _could_turn_regret(regret: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Whether each alternative could change who has the least worst regret. Both are `[alternative, future]`.

    All regrets in a future count from its cheapest alternative, so they move with the true cost of that one.
    """
    winner = regret.max(axis=1).argmin()
    could_turn = np.zeros(len(regret), dtype=bool)
    for alternative, future in np.argwhere(regret < doubt):
        for shift in (doubt[alternative, future] - regret[alternative, future], -doubt[alternative, future]):
            shifted = regret + shift * (np.arange(regret.shape[1]) == future)
            could_turn[alternative] |= (shifted - doubt).max(axis=1).argmin() != winner
    return could_turn


def _end_years(conditions: Conditions, assets: Assets) -> list[WantedYear]:
    """The assets in the first and in the last of their years."""
    start, stop = assets.span or (0, conditions.years)
    return [(conditions, assets._replace(span=()), year) for year in (start, stop - 1)]
