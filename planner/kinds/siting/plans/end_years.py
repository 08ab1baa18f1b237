"""The calendar in a large study: the first and the last year are operated on it, and the years between estimated.

What typical days get wrong changes slowly from year to year, so for each set of assets

    calendar(year) = typical(year) + the straight line through calendar - typical in the first and the last year

is taken for the cost and for the cycles. Plans that win, or that could, are operated in every year afterwards.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from planner.appraisal.economics import discount_factors
from planner.appraisal.matrix import CostMatrix
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.pool import Task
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
        self._ledger = ledger
        self._typical: dict[Conditions, Conditions] = {}
        for on_calendar, on_typical in zip(calendar.conditions, typical.conditions, strict=True):
            self._typical |= zip(map(ledger.shared, on_calendar), on_typical, strict=True)
        self._description = f"Operating the leaders on all {len(calendar.inputs.days.names)} days"

    def __call__(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, list[OperatedYears]]]:
        """Each task with how its assets fare."""
        wanted: dict[Conditions, list[Assets]] = {}
        for conditions, assets in tasks:
            wanted.setdefault(self._ledger.shared(conditions), []).extend(assets)
        on_typical: dict[Conditions, list[Assets]] = {}
        for conditions, assets in wanted.items():
            on_typical.setdefault(self._typical[conditions], []).extend(assets)
        self._ledger.operate(on_typical, "Solving the leaders")
        ends = {each: [end for own in assets for end in _end_years(each, own)] for each, assets in wanted.items()}
        self._ledger.operate(ends, f"{self._description}, in the first and the last year")

        estimates = {each: [self._estimate(each, own) for own in assets] for each, assets in wanted.items()}
        self._ledger.operate(_without_estimate(wanted, estimates), self._description)
        for conditions, assets in wanted.items():
            known, pairs = self._ledger.known(conditions), zip(assets, estimates[conditions], strict=True)
            yield (conditions, assets), [known[own] if estimate is None else estimate for own, estimate in pairs]

    def _estimate(self, conditions: Conditions, assets: Assets) -> OperatedYears | None:
        typical = self._ledger.known(self._typical[conditions])[assets]
        ends = [self._ledger.known(conditions)[each] for each in _end_years(conditions, assets)]
        if typical.violations or any(each.violations for each in ends):
            return None
        start, stop = assets.span or (0, conditions.years)
        share_of_last = np.clip((np.arange(conditions.years) - start) / max(stop - 1 - start, 1), 0, 1)
        last_operated = stop - 1 if len(ends) > 1 else start

        def corrected(on_typical: np.ndarray, in_first: np.ndarray, in_last: np.ndarray) -> np.ndarray:
            first_error = (in_first - on_typical)[..., [start]]
            last_error = (in_last - on_typical)[..., [last_operated]]
            return on_typical + (1 - share_of_last) * first_error + share_of_last * last_error

        cycles = corrected(*(np.asarray(each.cycles) for each in (typical, ends[0], ends[-1])))
        cost = corrected(typical.cost, ends[0].cost, ends[-1].cost)
        return OperatedYears(cost, (), np.clip(cycles, 0, conditions.most_cycles_per_year), by_ipopt=0)


def could_still_win(typical: CostMatrix, estimated: CostMatrix) -> np.ndarray:
    """Whether each alternative could have the least expected cost or worst regret, were all its years operated.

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
    could_win = is_feasible.copy()
    could_win[is_feasible] = by_expected_cost | by_regret
    return could_win


def _end_years(conditions: Conditions, assets: Assets) -> list[Assets]:
    """The assets in the first and in the last of their years; only in the first where nothing grows."""
    start, stop = assets.span or (0, conditions.years)
    years = [start] if conditions.today.has_equal_years else sorted({start, stop - 1})
    return [assets._replace(span=(year, year + 1)) for year in years]


def _without_estimate(
    wanted: Mapping[Conditions, Sequence[Assets]], estimates: Mapping[Conditions, Sequence[OperatedYears | None]]
) -> dict[Conditions, list[Assets]]:
    return {
        conditions: [own for own, estimate in zip(assets, estimates[conditions], strict=True) if estimate is None]
        for conditions, assets in wanted.items()
    }
