"""The reserve that an operated alternative sells: its columns, its arrays, and what the answer says of it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from planner.common.words import listing, money, percent, rounded
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.output.detail import Detail, SectionDetail
from planner.series.reserves import priced_reserves
from solvers.opf.problem.reserve import Side, power_weights, sides_of

Columns = dict[str, np.ndarray]  # each `[year, interval]`

_AT_LIMIT = 1e-4  # as a margin
_LEAST_MEAN_MW = 1e-6
_WHY_UNSOLD = "it earns more otherwise, it is needed, or the solvers could not show that the network would carry a call"
# They take a power flow of every interval, and both the finding and the verifier's sample need them.
_KNOWN_MARGINS: WeakKeyDictionary[Detail, dict[Side, np.ndarray]] = WeakKeyDictionary()


def at_full_activation(detail: Detail, side: Side) -> Detail:
    """The same operation with all the reserve of one side delivered. Its imports are still those of the schedule."""
    return replace(detail, sections=[_activated(section, side) for section in detail.sections])


def _activated(section: SectionDetail, side: Side) -> SectionDetail:
    set_points = section.set_points
    called_mw = power_weights(section.operator.conditions.today.prices.products, side) @ set_points.reserve_mw
    if not called_mw.any():
        return section
    p_mw = set_points.p_mw.copy()
    p_mw[..., -called_mw.shape[-1] :] += side * called_mw  # a section's batteries come after its plants
    return replace(
        section, set_points=set_points._replace(p_mw=p_mw, q_mvar=set_points.activated_q_mvar[:, :, side.position])
    )


def activation_margins(detail: Detail) -> dict[Side, np.ndarray]:
    """For each side, the margin to the tightest limit at full activation, `[year, interval]`.

    It is infinite where nothing is sold on that side.
    """
    if detail in _KNOWN_MARGINS:
        return _KNOWN_MARGINS[detail]
    sold_mw, products = sold_reserve_mw(detail), detail.prices.products
    margins = {}
    for side in sides_of(products):
        is_sold = np.tensordot(power_weights(products, side), sold_mw, 1).any(axis=0)
        if is_sold.any():
            margins[side] = np.where(is_sold, at_full_activation(detail, side).margin, np.inf)
    _KNOWN_MARGINS[detail] = margins
    return margins


def years_with_storage(detail: Detail) -> np.ndarray:
    """The years, from 0, in which a battery stands and all limits are kept."""
    return np.array(
        [
            year
            for year in range(detail.inputs.years)
            if any(section.assets.standing(year).placement for section in detail.sections)
            and all(section.set_points.feasible[year].all() for section in detail.sections)
        ],
        dtype=int,
    )


def sold_reserve_mw(detail: Detail) -> np.ndarray:
    """`[product, battery, year, interval]`, with the batteries in the order of the label."""
    buses = [bus for bus, _ in detail.units]
    sold_mw = np.zeros((len(detail.prices.products), len(buses), *detail.import_mw.shape))
    for position, section in enumerate(detail.sections):
        own = [at for at, bus in enumerate(buses) if detail.inputs.network.section_of(bus) == position]
        sold_mw[:, own] = np.moveaxis(section.set_points.reserve_mw, (2, 3), (0, 1))
    return sold_mw


def reserve_columns(detail: Detail, set_point_columns: Callable[[Detail], Columns]) -> Columns:
    """Each product's price and what each battery sells of it, and the reactive powers at full activation."""
    market = detail.prices.reserve
    if market is None:
        return {}
    columns, by_product = {}, sold_reserve_mw(detail)
    for product, reserve in enumerate(detail.inputs.study.reserves):
        columns[f"reserve_price:{reserve.name}"] = np.outer(market.factor, market.price_per_mw_h[:, product])
        for (bus, _), sold_mw in zip(detail.units, by_product[product], strict=True):
            columns[f"reserve_mw:{reserve.name}@{bus}"] = sold_mw
    for side in sides_of(market.products) if detail.units else ():
        for name, values in set_point_columns(at_full_activation(detail, side)).items():
            if name.startswith("q_mvar"):
                columns[f"{side.name.lower()}_{name}"] = values
    return columns


def reserve_day_arrays(inputs: SitingInputs) -> dict[str, np.ndarray]:
    """The prices for the verifier, `[product, day, step]`, straight from the study's days."""
    study = inputs.study
    reserves = priced_reserves(study, study.reserves, inputs.days)
    return {"reserve_price": np.array([each.price_per_mw_h for each in reserves])} if reserves else {}


class _Sold(NamedTuple):
    """In one future, as means over the years in which any battery stands."""

    mean_mw: np.ndarray  # [product]
    revenue_per_year: np.ndarray  # [product]
    share_at_limit: float  # of the hours: full activation reaches a limit of the network
    share_unsold: float  # of the days: nothing is sold all day, although a product has a price


class ReserveSales:
    """Collects what the winner sells in each future."""

    def __init__(self, inputs: SitingInputs, label: str) -> None:
        self._study = inputs.study
        self._probabilities = inputs.probabilities
        self._label = label
        self._by_future: dict[int, _Sold] = {}

    def take(self, detail: Detail) -> None:
        """Note the winner's operation in one future, on the days that priced it."""
        market, hours = detail.prices.reserve, detail.prices.hours
        years = years_with_storage(detail)
        if market is None or not len(years):
            return
        sold_mw = sold_reserve_mw(detail).sum(axis=1)[:, years]
        revenue = (sold_mw * market.price_per_mw_h.T[:, None]) @ hours * market.factor[years]
        is_at_limit = np.zeros(sold_mw.shape[1:], dtype=bool)
        for margin in activation_margins(detail).values():
            is_at_limit |= margin[years] < _AT_LIMIT
        days = detail.inputs.days
        has_price = (market.price_per_mw_h > 0).reshape(len(days.names), -1).any(axis=1)
        is_unsold = has_price & ~sold_mw.any(axis=0).reshape(len(years), len(days.names), -1).any(axis=2)
        self._by_future[detail.future] = _Sold(
            mean_mw=(sold_mw @ hours).mean(axis=1) / hours.sum(),
            revenue_per_year=revenue.mean(axis=1),
            share_at_limit=float((is_at_limit @ hours).mean() / hours.sum()),
            share_unsold=float((is_unsold @ days.count).mean() / days.count.sum()),
        )

    def answer(self) -> tuple[dict[str, Any], list[str]]:
        """What `details` gets, and the finding."""
        if not self._by_future:
            return {}, []
        futures = sorted(self._by_future)
        weights = self._probabilities[futures] if self._probabilities[futures].any() else None
        by_field = zip(*(self._by_future[future] for future in futures), strict=True)
        mean_mw, revenue, at_limit, unsold = (np.average(values, axis=0, weights=weights) for values in by_field)
        products = {
            reserve.name: {"mean_mw": float(mw), "revenue_per_year": float(earned)}
            for reserve, mw, earned in zip(self._study.reserves, mean_mw, revenue, strict=True)
        }
        return {"reserves": products}, [self._finding(products, float(at_limit), float(unsold))]

    def _finding(self, products: dict[str, dict[str, float]], share_at_limit: float, share_unsold: float) -> str:
        currency = self._study.currency
        sales = [
            f"{rounded(sold['mean_mw'])} MW of {name} for {money(sold['revenue_per_year'], currency)} a year"
            for name, sold in products.items()
            if sold["mean_mw"] > _LEAST_MEAN_MW
        ]
        if not sales:
            return f"{self._label} sells no reserve: {_WHY_UNSOLD}."
        sentences = [f"On average {self._label} sells {listing(sales)}."]
        if share_at_limit:
            share = percent(share_at_limit)
            sentences.append(f"In {share} of the hours, full activation reaches a limit of the network.")
        if share_unsold:
            sentences.append(f"On {percent(share_unsold)} of the days it sells none: {_WHY_UNSOLD}.")
        sentences.append(
            "Activation is not modelled: its energy is neither paid for nor recharged, and it wears nothing."
        )
        return " ".join(sentences)
