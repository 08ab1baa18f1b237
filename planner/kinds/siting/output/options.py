"""The table `options`: the best plan of each sort, and why it lost."""

import re
from typing import Any

import numpy as np
import pandas as pd

from planner.common.words import counted, number, rounded_money
from planner.kinds.siting.inputs.investments import NEVER, unit_price
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.needs.summary import by_element, plain, what_breaks
from planner.kinds.siting.needs.tables import typed
from planner.kinds.siting.plans.costs import Costs, sort_of

_TITLES = {"nothing": "Do nothing", "remedies": "Cheap remedy", "wires": "Wires", "storage": "Storage"}
_MIX = "Mix"
_COLUMNS = {
    "option": object,
    "status": object,
    "alternative": object,
    "description": object,
    "least_investment": float,
    "most_investment": float,
    "cost_above_winner": float,
    "why": object,
}
_HOW_TO_OFFER = {
    "Cheap remedy": "The study offers no cheap remedy, such as a tap setting or a contract.",
    "Wires": "The study offers no new line or transformer.",
    _MIX: "The study offers nothing to combine.",
}


def options_table(inputs: SitingInputs, costs: Costs, ranking: pd.DataFrame, needs: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the five options. `ranking` is the decision's, by rising expected cost."""
    return typed(_Options(inputs, costs, ranking, needs).rows(), _COLUMNS)


class _Options:
    def __init__(self, inputs: SitingInputs, costs: Costs, ranking: pd.DataFrame, needs: pd.DataFrame) -> None:
        self._inputs = inputs
        self._costs = costs
        self._needs = needs
        self._is_for_owner = inputs.study.perspective == "battery_owner"
        row_of = {label: row for row, label in enumerate(costs.matrix.alternatives)}
        self._ranked = [row_of[label] for label in ranking["alternative"]]
        self._total = costs.matrix.total_cost()
        self._is_feasible = np.isfinite(self._total).all(axis=1)

    def rows(self) -> list[tuple[Any, ...]]:
        """In the order of `_TITLES`, and then the mix."""
        of_option: dict[str, list[int]] = {title: [] for title in (*_TITLES.values(), _MIX)}
        for row in self._ranked:
            of_option[_TITLES.get(sort_of(self._costs.alternatives[row], self._inputs), _MIX)].append(row)
        return [self._best(title, rows) if rows else self._absent(title) for title, rows in of_option.items()]

    def _best(self, title: str, rows: list[int]) -> tuple[Any, ...]:
        row, winner, labels = rows[0], self._ranked[0], self._costs.matrix.alternatives
        if not self._is_feasible[row]:
            row = max(rows, key=self._how_far_it_gets)
            return title, "infeasible", labels[row], *self._orders(row), np.nan, self._why_infeasible(row, len(rows))
        if row == winner:
            return title, "chosen", labels[row], *self._orders(row), 0.0, ""
        above = float((self._total[row] - self._total[winner]) @ self._costs.matrix.probabilities)
        return title, "dearer", labels[row], *self._orders(row), above, self._why_dearer(row, winner, above)

    def _absent(self, title: str) -> tuple[Any, ...]:
        upgrades = [] if self._is_for_owner else self._inputs.reinforcements
        offered = {
            "Cheap remedy": any(each.remedy_kinds and not each.lays_wires for each in upgrades),
            "Wires": any(each.lays_wires and not each.remedy_kinds for each in upgrades),
            "Storage": True,
            _MIX: bool(upgrades),
        }
        study = self._inputs.study
        is_sought = {"Cheap remedy": study.remedies, "Wires": study.wires}.get(title) is not None
        if self._is_for_owner and title != "Storage":
            status, why = "not offered", "A battery's owner does not choose the network's upgrades."
        elif not offered.get(title) and not is_sought:
            status, why = "not offered", _HOW_TO_OFFER.get(title, "")
        elif self._needs.empty:
            status, why = "not ranked", "The network has no need, and no such plan was found that pays."
        elif not offered[title]:
            status, why = "not ranked", "None was found that meets the need."
        else:
            status, why = "not ranked", "No such plan was found that keeps the limits and is worth building."
        return title, status, "", "", np.nan, np.nan, np.nan, why

    def _failures(self, row: int) -> dict[int, int]:
        """The year, from 0, in which an alternative fails in each future in which it does."""
        failing = np.flatnonzero(~np.isfinite(self._total[row])).tolist()
        years = (re.search(r"\byear (\d+), day ", self._reason(row, column)) for column in failing)
        return {column: int(year[1]) - 1 if year else 0 for column, year in zip(failing, years, strict=True)}

    def _reason(self, row: int, column: int) -> str:
        reasons = self._costs.matrix.reasons
        return "" if reasons is None else str(reasons[row, column])

    def _how_far_it_gets(self, row: int) -> tuple[int, int, float]:
        failures = self._failures(row)
        return -len(failures), min(failures.values()), self._costs.matrix.columns["power_mw"][row]

    def _why_infeasible(self, row: int, tried: int) -> str:
        failures, names = self._failures(row), self._inputs.future_names
        first = min(failures, key=failures.__getitem__)
        where = f" in {len(failures):,} of {len(names):,} futures" if len(names) > 1 else ""
        if self._costs.matrix.alternatives[row] == "none" and self._need_is_the_reason():
            need = by_element(self._needs).iloc[0]
            return f"It fails{where}: {what_breaks(need)}, first in year {need['first_year']}."
        opening = f"All {tried:,} that were tried fail. This one fails" if tried > 1 else "It fails"
        example = f", as in '{names[first]}'" if where else ""
        return plain(f"{opening}{where}{example}: {self._reason(row, first).rstrip('.')}.")

    def _need_is_the_reason(self) -> bool:
        """Curtailment and shedding may meet some needs with no investment."""
        security = self._inputs.study.security
        return not (
            self._needs.empty
            or self._inputs.feeder.may_curtail
            or self._is_for_owner
            or (security and security.may_shed)
        )

    def _why_dearer(self, row: int, winner: int, above: float) -> str:
        matrix = self._costs.matrix
        owning = matrix.investment_cost() @ matrix.probabilities
        to_own = float(owning[row] - owning[winner])
        to_operate = above - to_own
        own, operate = (rounded_money(abs(each), self._inputs.study.currency) for each in (to_own, to_operate))
        if to_own >= 0 and to_operate >= 0:
            return f"It costs {own} more to own, and {operate} more in operation."
        if to_own >= 0:
            return f"It costs {own} more to own, and saves only {operate} in operation."
        return f"It costs {own} less to own, but {operate} more in operation."

    def _orders(self, row: int) -> tuple[str, float, float]:
        """What a plan buys in words, and the least and the most that any future pays for it, undiscounted."""
        inputs, alternative = self._inputs, self._costs.alternatives[row]
        storage, futures = inputs.study.storage, len(inputs.futures)
        years_of: dict[str, list[int]] = {}
        paid = np.zeros(futures)
        for future in range(futures):
            for each in alternative.batteries_in(future):
                energy_mwh = each.power_mw * each.terms.hours(storage.duration_h)
                bus = plain(inputs.feeder.bus_label(each.bus))
                text = f"{number(each.power_mw)} MW / {number(energy_mwh)} MWh at {bus}"
                years_of.setdefault(text, []).append(each.terms.year)
                paid[future] += unit_price(storage, each.power_mw, each.terms)
            for upgrade, year in zip(inputs.reinforcements, self._costs.built_year[row, future].tolist(), strict=True):
                if year != NEVER and not self._is_for_owner:
                    years_of.setdefault(f"'{upgrade.name}'", []).append(year)
                    paid[future] += upgrade.cost
        earliest_first = sorted(years_of, key=lambda text: min(years_of[text]))
        parts = [text + _when(years_of[text], futures) for text in earliest_first]
        unbuilt = [f"'{inputs.upgrade_names[each]}'" for each in alternative.all_upgrades]
        parts += [text for text in unbuilt if text not in years_of and not self._is_for_owner]
        return "; ".join(parts) or "No investment", float(paid.min()), float(paid.max())


def _when(years: list[int], futures: int) -> str:
    """`years` has the first year of service, from 0, of each future that builds."""
    first, last = min(years) + 1, max(years) + 1
    clauses = []
    if last > 1:
        clauses.append(f"in year {first}" if first == last else f"in year {first} to {last}")
    if len(years) < futures:
        clauses.append(f"in {len(years):,} of {counted(futures, 'future')}")
    return f" {', '.join(clauses)}" if clauses else ""
