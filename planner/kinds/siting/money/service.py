"""For an operator who would buy the service and not the battery: what is needed, and the most that it is worth."""

from collections.abc import Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.common.words import as_noun, money, rounded
from planner.kinds.siting.money import calls
from planner.kinds.siting.money.ceiling import ceiling_table, expected_ceiling_per_year
from planner.kinds.siting.money.compared import cheapest_without_storage, serving_plan
from planner.kinds.siting.money.least_service import NOISE_SHARE, OperatorsView, YearOfService
from planner.kinds.siting.money.standby import standby_calls
from planner.kinds.siting.output.detail import Detail, Details
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.study_network import Bus
from planner.series.days import Days

_FIGURES = ["power_mw", "reactive_mvar", "energy_mwh", "duration_h", "hours"]
_DECIMALS = 6  # a watt
_NEEDS_NAMED = 3


class _Row(NamedTuple):
    """What is needed of one battery in one year of one future."""

    future: str
    year: int  # from 1
    bus: Bus
    element: str  # the bus with its name
    calls: calls.Calls


class _FutureOfService(NamedTuple):
    """The service in one future."""

    days: Days
    rows: list[_Row]
    operating_saving: np.ndarray  # [year]: of the operator, against the best plan without storage


class ServiceAnswer(NamedTuple):
    """What the result says about the service. All are empty where no battery meets a need."""

    tables: dict[str, pd.DataFrame]
    findings: list[str]
    details: dict[str, object]


class Service:
    """Finds the service of one plan, future by future. A calendar's details are large, so each is reduced at once."""

    def __init__(self, details: Details, costs: Costs, winner: int) -> None:
        self._details = details
        self._costs = costs
        self._study = details.pricer.inputs.study
        self._row = serving_plan(costs, winner, self._study.perspective) if self._could_be_needed() else None
        self._without = cheapest_without_storage(costs)
        self._futures: dict[int, _FutureOfService] = {}

    def take(self, row: int, detail: Detail) -> None:
        """Use an alternative that has been operated anyway, if it is the one that serves."""
        if row == self._row:
            self._futures[detail.future] = self._in_future(detail)

    def answer(self) -> ServiceAnswer:
        """The tables `service` and `ceiling_price`, and the sentences on them."""
        if self._row is None:
            return ServiceAnswer({}, [], {})
        matrix, futures = self._costs.matrix, self._details.pricer.futures
        for future in futures:
            if future not in self._futures:
                self.take(self._row, self._details.as_priced(self._costs.alternatives[self._row], future))
        served = [self._futures[future] for future in futures]
        rows = [row for each in served for row in each.rows]
        if not rows:
            return ServiceAnswer({}, [], {})
        label = matrix.alternatives[self._row]
        tables = {"service": _service_table(label, served[0].days, rows)}
        findings = [_need_sentence(label, served[0].days, rows, len(futures))]
        if self._without is None:
            if matrix.baseline is not None:
                findings.append("The service has no ceiling price, as no plan without storage keeps the limits.")
            return ServiceAnswer(tables, findings, {})

        years = np.arange(1, matrix.operating.shape[2] + 1)
        is_needed = np.array([np.isin(years, [row.year for row in each.rows]) for each in served])
        saving = np.array([each.operating_saving for each in served])
        if self._study.perspective == "network_operator":  # the matrix then holds the operator's own best operation
            saving = matrix.operating[self._without] - matrix.operating[self._row]
        tables["ceiling_price"] = ceiling_table(matrix, self._row, self._without, saving, is_needed)
        per_year = expected_ceiling_per_year(tables["ceiling_price"], matrix.probabilities)
        findings += _ceiling_sentences(tables["ceiling_price"], per_year, self._study.currency)
        return ServiceAnswer(tables, findings, {"service": {"alternative": label, "ceiling_price_per_year": per_year}})

    def _could_be_needed(self) -> bool:
        """A network that keeps its limits as it is needs nothing, unless its operator pays for more than losses."""
        matrix, model = self._costs.matrix, self._details.pricer.model
        if "none" not in matrix.alternatives:
            return True
        keeps_limits = np.isfinite(matrix.operating[matrix.alternatives.index("none")]).all()
        cases = [case for by_future in model.conditions for each in by_future for case in each.cases.values()]
        has_costs = any(case.prices.peak.size or case.plants.curtailable.any() or case.reducible for case in cases)
        return has_costs or not keeps_limits or self._study.security is not None

    def _in_future(self, detail: Detail) -> _FutureOfService:
        inputs, other_plans = detail.inputs, None
        if self._without is not None and self._study.perspective == "system":
            without = self._costs.alternatives[self._without]
            other_plans = self._details.pricer_of(without).plans(without, detail.future)
        rows, saving = [], np.zeros(inputs.years)
        for position, section in enumerate(detail.sections):
            other = other_plans[position].assets if other_plans else None
            if not section.assets.placement and (other is None or other.built == section.assets.built):
                continue
            view = OperatorsView(section.operator.conditions)
            units = [unit for unit in detail.units if inputs.network.section_of(unit[0]) == position]
            for year, served in enumerate(section.by_year(partial(view.least_service, section))):
                in_service = list(compress(units, section.assets.has_battery(year)))
                for bus, called in _calls(inputs.days, in_service, served):
                    rows.append(_Row(detail.future_name, year + 1, bus, inputs.feeder.bus_label(bus), called))
                if other is not None:
                    saving[year] += view.cost_without_batteries(other.in_service(year), year) - served.operators_cost
        return _FutureOfService(inputs.days, sorted(rows, key=lambda row: (row.year, row.bus)), saving)


def _calls(days: Days, units: list[tuple[Bus, float]], served: YearOfService) -> Iterator[tuple[Bus, calls.Calls]]:
    """The bus and the calls of each battery and direction. Reactive power is a call where it alone meets the need."""
    if served.cover:
        for battery, called in standby_calls(served.cover, days, served.spares_shedding):
            yield units[battery][0], called
    if not served.is_needed.any():
        return
    noise_mw = NOISE_SHARE * sum(power_mw for _, power_mw in units)
    needs_no_energy = served.is_needed & (np.abs(served.power_mva.real) <= noise_mw).all(axis=1)
    for (bus, _), power_mva in zip(units, served.power_mva.T, strict=True):
        for direction, is_called in (
            (calls.DISCHARGE, power_mva.real > noise_mw),
            (calls.CHARGE, power_mva.real < -noise_mw),
            (calls.REACTIVE_POWER, needs_no_energy & (np.abs(power_mva.imag) > noise_mw)),
        ):
            if is_called.any():
                yield bus, calls.calls_of(days, direction, is_called, power_mva)


def _service_table(label: str, days: Days, rows: list[_Row]) -> pd.DataFrame:
    records = [
        {
            "alternative": label,
            "future": future,
            "year": year,
            "bus": bus,
            "direction": called.direction,
            **{name: round(getattr(called, name), _DECIMALS) for name in _FIGURES},
            "months": calls.months_text(days, called.is_called),
            "hours_of_day": calls.hours_text(days, called.is_called),
        }
        for future, year, bus, _, called in rows
    ]
    return pd.DataFrame(records)


def _need_sentence(label: str, days: Days, rows: list[_Row], futures: int) -> str:
    """The largest needs, each over all years and futures. Reactive power is named only where nothing else is needed."""
    rows = [row for row in rows if row.calls.power_mw] or rows
    by_need: dict[tuple[Bus, str], list[_Row]] = {}
    for row in sorted(rows, key=lambda row: -row.calls.power_mw):
        by_need.setdefault((row.bus, row.calls.direction), []).append(row)
    needs = [_need_text(days, own, futures) for own in list(by_need.values())[:_NEEDS_NAMED]]
    return f"What the network needs from {as_noun(label)} is {'; and '.join(needs)}. service.csv has each year."


def _need_text(days: Days, rows: list[_Row], futures: int) -> str:
    """One battery's calls in one direction."""
    most = {name: rounded(max(getattr(row.calls, name) for row in rows)) for name in _FIGURES}
    direction, has_power = rows[0].calls.direction, rows[0].calls.power_mw > 0
    what = f"{direction.removesuffix(calls.IN_AN_OUTAGE)} at {rows[0].element}"
    amount = f"up to {most['power_mw']} MW of {what}" if has_power else f"only {what}"
    if direction.endswith(calls.IN_AN_OUTAGE):  # its duration is that of the outage, and not of the call
        amount += f" during an outage of up to {most['duration_h']} h"
        amount += f", with {most['energy_mwh']} MWh held ready for it" if has_power else ""
    else:
        energy = f" and {most['energy_mwh']} MWh" if has_power else ""
        amount += f", for up to {most['duration_h']} h{energy} at a time"
    is_called = np.any([row.calls.is_called for row in rows], axis=0)
    years = calls.years_text([row.year for row in rows])
    in_futures = f", in {len({row.future for row in rows})} of {futures} futures" if futures > 1 else ""
    return (
        f"{amount} ({calls.months_text(days, is_called)}; {calls.hours_text(days, is_called)}), in {years}{in_futures}"
    )


def _ceiling_sentences(table: pd.DataFrame, per_year: float, currency: str) -> list[str]:
    other = as_noun(table["without_storage"].iloc[0])
    if np.isnan(per_year):
        return []
    if per_year <= 0:
        return [f"Bought from a third party, that service is worth nothing to the operator: {other} costs it no more."]
    text = (
        f"Bought from a third party, that service is worth at most {money(per_year, currency)} to the operator in each "
        f"year that needs it. At a higher price, {other} is cheaper."
    )
    low, high = (money(value, currency) for value in table["ceiling_price_per_year"].agg(["min", "max"]))
    return [text if low == high else f"{text} By future, this ceiling ranges from {low} to {high}."]
