"""The tables of a siting result, beside costs and ranking. docs/results.md describes their columns."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from networks.sections import LimitKind
from planner.appraisal.economics import present_value
from planner.kinds.siting.operation.job import Job
from planner.kinds.siting.operation.reasons import Limit, Reasons
from planner.kinds.siting.operation.work import NEVER
from planner.kinds.siting.output.detail import Detail, Extremes
from planner.kinds.siting.plans.costs import Costs, upgrade_cash_flow
from planner.study.battery import battery_of
from solvers.storage.schedule import stored_energy_h

MOST_ROWS = 400_000


def operation_table(job: Job, detail: Detail, intervals: np.ndarray) -> pd.DataFrame:
    """Some intervals, whole days, of every year."""
    years, sections, battery = job.study.horizon.years, detail.sections, battery_of(job.study.storage)
    future, prices = job.futures[detail.future], job.prices[detail.future]
    extremes = Extremes(*np.stack([each.extremes for each in sections], axis=1))
    columns = {
        "count": np.tile(job.days.count.repeat(job.days.steps).astype(float), (years, 1)),
        "feasible": np.all([each.trace.feasible for each in sections], axis=0),
        "price": np.outer(prices.energy_factor, prices.energy),
        "export_price": np.outer(prices.energy_factor, prices.energy if prices.export is None else prices.export),
        "load_multiplier": np.outer(future.load_factors(job.study.horizon), np.ones(len(prices.energy))),
        "import_mw": sum(each.trace.import_mw for each in sections),
        "min_vm_pu": extremes.min_vm_pu.min(axis=0),
        "max_vm_pu": extremes.max_vm_pu.max(axis=0),
        "max_loading_percent": 100 * extremes.max_loading.max(axis=0),
        "margin": extremes.margin.min(axis=0),
    }
    suffixes = [[f":{each.name}" for each in job.converters(number, detail.future)] for number in range(len(sections))]
    for bus, _ in detail.alternative.units:
        suffixes[job.section_of(bus)].append(f"@{bus}")
    for section, names in zip(sections, suffixes, strict=True):
        for device, name in enumerate(names):
            p_mw = columns[f"p_mw{name}"] = section.trace.p_mw[..., device]
            columns[f"q_mvar{name}"] = section.trace.q_mvar[..., device]
            if name.startswith("@"):
                columns[f"stored_mwh{name}"] = stored_energy_h(
                    p_mw.reshape(years, -1, job.days.steps), battery
                ).reshape(years, -1)
    # Nine decimals are a watt-hour or better, and keep the file small.
    kept = {name: values[:, intervals].ravel() for name, values in columns.items()}
    exact = ("count", "feasible", "load_multiplier")
    rounded = {name: values if name in exact else values.round(9) + 0.0 for name, values in kept.items()}
    return pd.DataFrame(
        _places(job, detail, np.arange(years).repeat(len(intervals)), np.tile(intervals, years)) | rounded
    )


def years_table(job: Job, details: Sequence[Detail]) -> pd.DataFrame:
    """The operated alternatives year by year, undiscounted; empty cells in a year that cannot be operated."""
    parts, hours = [], job.prices[0].hours
    for detail in details:
        import_mw = sum(each.trace.import_mw for each in detail.sections)
        curtailed_mw = sum(
            each.case(0).curtailed_mw(each.trace.p_mw, np.arange(len(hours))).sum(axis=-1) for each in detail.sections
        )
        figures = {
            "operating_cost": sum(each.cost for each in detail.sections),
            "net_import_mwh": import_mw @ hours,
            "peak_import_mw": np.max(import_mw, axis=1),
            # Rounded, or the solver's noise would count as curtailment.
            "curtailed_mwh": np.round(curtailed_mw, 6) @ hours + 0.0,
        }
        table = pd.DataFrame(figures).mask(lambda frame: frame["operating_cost"].isna(), axis=0)
        place = {"alternative": detail.alternative.label(job.upgrade_names), "future": job.future_names[detail.future]}
        parts.append(pd.DataFrame(place | {"year": table.index + 1}).join(table))
    return pd.concat(parts, ignore_index=True)


def _places(job: Job, detail: Detail, year: np.ndarray, interval: np.ndarray) -> dict[str, object]:
    return {
        "alternative": detail.alternative.label(job.upgrade_names),
        "future": job.future_names[detail.future],
        "year": year + 1,
        "day": np.array(job.days.names, dtype=object)[interval // job.days.steps],
        "hour": interval % job.days.steps * 24 / job.days.steps,
    }


def day_around(job: Job, interval: int) -> np.ndarray:
    """The intervals of the day that holds this one."""
    return interval - interval % job.days.steps + np.arange(job.days.steps)


def state_table(job: Job, detail: Detail, year: int, intervals: np.ndarray) -> pd.DataFrame:
    """Every bus voltage and branch loading, with its limits."""
    grid, elements, values = job.grid, [], []
    voltage = np.full((len(intervals), len(grid.node_label)), np.nan)
    loading: dict[tuple[str, int], tuple[str, float, np.ndarray]] = {}
    for part in detail.sections:
        section, local = part.case(year).section, part.voltage_pu(year, intervals)
        voltage[:, section.nodes] = np.abs(local)
        limits, measured = section.limits, section.limits.values(local)
        for row in np.flatnonzero(limits.kind >= LimitKind.CURRENT):
            end = limits.source[row]
            branch = grid.ends.table[end], int(grid.ends.index[end])
            other_end = loading[branch][2] if branch in loading else 0
            loading[branch] = (
                grid.ends.label[end],
                100 * limits.bound[row],
                np.maximum(100 * measured[:, row], other_end),
            )
    for bus, node in sorted(grid.node_of_bus.items()):
        band = (grid.min_vm_pu[node] or np.nan, grid.max_vm_pu[node] if np.isfinite(grid.max_vm_pu[node]) else np.nan)
        elements.append(("vm_pu", "bus", bus, grid.node_label[node], *band))
        values.append(voltage[:, node])
    for branch, (label, bound, percent) in sorted(loading.items()):
        elements.append(("loading_percent", *branch, label, np.nan, bound))
        values.append(percent)
    described = pd.DataFrame(elements, columns=["quantity", "table", "index", "element", "lower_limit", "upper_limit"])
    places = pd.DataFrame(_places(job, detail, np.array(year), np.tile(intervals, len(elements))))
    return places.join(described.loc[described.index.repeat(len(intervals))].reset_index(drop=True)).assign(
        value=np.ravel(values)
    )


def discards_table(job: Job, costs: Costs) -> pd.DataFrame:
    """Each discarded alternative counts for the limit that it breaks in most futures."""
    broken: dict[int, Counter[tuple[int, int | None]]] = {}
    for (row, _), (section, violation) in sorted(costs.violations.items(), key=lambda item: item[0]):
        broken.setdefault(row, Counter())[section, violation.limit if violation.proven else None] += 1
    counts: Counter[Limit] = Counter()
    reasons, unsettled = Reasons(job), Limit("unconverged", "no solver settled it")
    for (section, limit), count in Counter(each.most_common(1)[0][0] for each in broken.values()).items():
        counts[unsettled if limit is None else reasons.limit(section, limit)] += count
    rows = [(limit.name, limit.element, limit.table, limit.row, count) for limit, count in counts.most_common()]
    table = pd.DataFrame(rows, columns=["limit", "element", "table", "index", "alternatives"])
    return table.astype({"index": int, "alternatives": int})


def units_table(job: Job, details: Sequence[Detail]) -> pd.DataFrame:
    """The batteries of the alternatives that were operated."""
    rows = [
        (
            alternative.label(job.upgrade_names),
            bus,
            job.grid.node_label[job.grid.node_of_bus[bus]],
            mw,
            mw * job.study.storage.duration_h,
        )
        for alternative in dict.fromkeys(detail.alternative for detail in details)
        for bus, mw in alternative.units
    ]
    table = pd.DataFrame(rows, columns=["alternative", "bus", "element", "power_mw", "energy_mwh"])
    return table.astype({"bus": int, "power_mw": float, "energy_mwh": float})


def generators_table(job: Job) -> pd.DataFrame:
    """The generators that the OPF controls. `table` is empty for a plant of the study."""
    rows = [(each.name, each.bus, each.rating_mva, *(each.element or ("", -1))) for each in job.feeder.converters]
    table = pd.DataFrame(rows, columns=["name", "bus", "sn_mva", "table", "index"])
    return table.astype({"bus": int, "sn_mva": float, "index": int})


def injections_table(job: Job, intervals: np.ndarray) -> pd.DataFrame:
    """The power of the network's own elements, generation positive. `load_multiplier` scales those that grow."""
    elements, steps = job.grid.injections, job.days.steps
    power = job.feeder.power_mva.reshape(len(job.days.names) * steps, -1)[intervals]
    return pd.DataFrame(
        {
            "day": np.array(job.days.names, dtype=object)[intervals // steps].repeat(power.shape[1]),
            "hour": (intervals % steps * 24 / steps).repeat(power.shape[1]),
            "table": np.tile(np.array(elements.table, dtype=object), len(intervals)),
            "index": np.tile(elements.index, len(intervals)).astype(int),
            "grows": np.tile(job.feeder.is_load, len(intervals)),
            "p_mw": power.real.ravel().round(12),
            "q_mvar": power.imag.ravel().round(12),
        }
    )


def upgrades_table(job: Job, costs: Costs, rows: Sequence[int], baseline: int | None) -> pd.DataFrame:
    """A row for each alternative, future and upgrade. `year` is empty where it is not built within the horizon.

    Deferral is against the baseline; an upgrade that is not built counts as deferred to the end of the horizon. Its
    value is the present cost of the upgrade that this saves, and negative for one that the baseline does without.
    """
    horizon, records = job.study.horizon, []
    for row in rows:
        for column, future in enumerate(costs.matrix.futures):
            for number, name in enumerate(job.upgrade_names):
                years = costs.built_year[[row, row if baseline is None else baseline], column]
                years = np.where(np.arange(years.shape[1]) == number, years, NEVER)
                own_cost, baseline_cost = present_value(upgrade_cash_flow(job, years), horizon.discount_rate)
                own, other = (horizon.years if year == NEVER else int(year) for year in years[:, number])
                shown = [year + 1.0 if year < horizon.years else np.nan for year in (own, other)]
                against = [np.nan] * 3 if baseline is None else [shown[1], float(own - other), baseline_cost - own_cost]
                records.append((costs.matrix.alternatives[row], future, name, shown[0], own_cost, *against))
    columns = [
        "alternative",
        "future",
        "upgrade",
        "year",
        "present_cost",
        "baseline_year",
        "deferral_years",
        "deferral_value",
    ]
    return pd.DataFrame(records, columns=columns)
