"""For a battery's owner: the revenue that the network's limits cost at each candidate bus."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from planner.appraisal.economics import present_value
from planner.common.words import counted_candidates, money, percent, place_noun
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.output.detail import Details
from planner.kinds.siting.plans.alternatives import Alternative, Space
from planner.kinds.siting.plans.costs import Pricer

_NOISE_SHARE = 1e-4  # of the revenue: a smaller difference is within the solvers' tolerance


def limit_costs_table(details: Details, space: Space) -> pd.DataFrame:
    """A row for one battery of each size at each candidate bus, in each future. Revenues are present values."""
    by_pricer: dict[Pricer, list[Alternative]] = {}
    for unit in product(space.buses, space.sizes_mw):
        if space.allows((unit,)):
            by_pricer.setdefault(details.pricer_of(Alternative((unit,))), []).append(Alternative((unit,)))
    tables = [_on_days_of(pricer, alternatives) for pricer, alternatives in by_pricer.items()]
    return pd.concat(tables).sort_values(["bus", "power_mw"], kind="stable", ignore_index=True)


def _on_days_of(pricer: Pricer, alternatives: list[Alternative]) -> pd.DataFrame:
    matrix = pricer.costs(alternatives, "Operating one battery at each bus").matrix
    revenue = -present_value(matrix.operating, matrix.discount_rate)
    unlimited = present_value(_revenue_without_limits(pricer, alternatives), matrix.discount_rate)
    lost = unlimited - revenue
    buses, power_mw = zip(*(each.units[0] for each in alternatives for _ in matrix.futures), strict=True)
    return pd.DataFrame(
        {
            "bus": buses,
            "element": [pricer.inputs.feeder.bus_label(bus) for bus in buses],
            "power_mw": power_mw,
            "future": list(matrix.futures) * len(alternatives),
            "revenue_without_limits": unlimited.ravel(),
            "revenue": revenue.ravel(),
            "cost_of_limits": np.where(np.abs(lost) < _NOISE_SHARE * np.abs(unlimited), 0.0, lost).ravel(),
            "reason": np.asarray(matrix.reasons).ravel(),
            "priced_on": matrix.priced_on,
        }
    )


def _revenue_without_limits(pricer: Pricer, alternatives: list[Alternative]) -> np.ndarray:
    """`[alternative, future, year]`, at the wear price with which each battery is run within the limits.

    A battery at the external grid loads nothing, so it meets no limit but that of the import, which is lifted. There
    its revenue is in proportion to its size, so 1 MW stands for all.
    """
    without_import_limit = cache(_without_import_limit)
    at_the_grid: list[tuple[Conditions, Assets]] = []
    for alternative, future in product(alternatives, pricer.futures):
        section = pricer.inputs.network.section_of(alternative.units[0][0])
        conditions, assets = pricer.conditions(section, future), pricer.plans(alternative, future)[section].assets
        slack_node = conditions.today.section.free_count
        at_the_grid.append((without_import_limit(conditions), assets._replace(placement=((slack_node, 1.0),))))
    wanted: dict[Conditions, list[Assets]] = {}
    for conditions, assets in at_the_grid:
        wanted.setdefault(conditions, []).append(assets)
    ledger = pricer.planner.ledger
    ledger.operate(wanted, "Operating a battery without the network's limits")
    cost_per_mw = np.array([ledger.known(conditions)[assets].cost for conditions, assets in at_the_grid])
    power_mw = np.array([each.units[0][1] for each in alternatives])
    return -cost_per_mw.reshape(len(alternatives), len(pricer.futures), -1) * power_mw[:, None, None]


def _without_import_limit(conditions: Conditions) -> Conditions:
    cases = {built: replace(case, max_import_mw=np.inf) for built, case in conditions.cases.items()}
    return replace(conditions, cases=cases)


def limit_findings(
    inputs: SitingInputs, table: pd.DataFrame, probabilities: dict[str, float], size_mw: float
) -> list[str]:
    """Where the limits cost a battery of one size least and most."""
    currency, place = inputs.study.currency, place_noun(inputs.is_balanced)
    rows = table[table["power_mw"] == size_mw]
    weighted = rows[["cost_of_limits", "revenue_without_limits"]].mul(rows["future"].map(probabilities), axis=0)
    expected = weighted.groupby(rows["bus"]).agg(lambda column: column.sum(skipna=False))
    lost = expected["cost_of_limits"].dropna()

    def some_buses(count: int) -> str:
        if len(expected) == 1:
            return f"the candidate {place}"
        return f"{count} of {counted_candidates(len(expected), inputs.is_balanced)}"

    def at(bus: int) -> str:
        share = percent(lost[bus] / (expected["revenue_without_limits"][bus] or np.nan))
        return f"{money(lost[bus], currency)} ({share} of its revenue) at {place} {bus}"

    parts = []
    if free := int((lost <= 0).sum()):
        parts.append(f"nothing at {some_buses(free)}")
    elif len(lost) > 1:
        parts.append(f"at least an expected {at(lost.idxmin())}")
    if (lost > 0).any():
        parts.append(f"{'up to' if len(lost) > 1 else 'an expected'} {at(lost.idxmax())}")
    lines = [f"The network's limits cost a battery of {size_mw:g} MW {', and '.join(parts)}."] if parts else []
    if barred := len(expected) - len(lost):
        lines.append(f"At {some_buses(barred)}, the schedule of a battery of {size_mw:g} MW breaks a limit.")
    return [f"{' '.join(lines)} limit_costs.csv has every bus and size."]
