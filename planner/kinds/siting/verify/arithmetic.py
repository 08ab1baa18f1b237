"""The checks that need no power flow: energy, money, and whether the files of a result agree with each other."""

import calendar
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from planner.kinds.siting.verify.batteries import StorageRun, check_storage, daily_cycles, drawn_mwh, usable_mwh
from planner.kinds.siting.verify.bill import Billed, why_no_bill, yearly_bill, yearly_streams
from planner.kinds.siting.verify.cash_flows import CashFlows, Owned, check_owner_curtails_no_more
from planner.kinds.siting.verify.claims import (
    LATER,
    UPGRADE,
    BilledDays,
    ClaimedBattery,
    Table,
    Trajectory,
    dated_parts,
)
from planner.kinds.siting.verify.life_cycle import (
    RecountedLife,
    Streams,
    battery_life,
    battery_streams,
    present_cost,
    upgrade_streams,
)
from planner.kinds.siting.verify.reading import SitingResult
from planner.kinds.siting.verify.reserve import check_reserve
from planner.results.audit import Checklist

# The kept powers are rounded, and a life that ends at the turn of a year may then end on either side of it.
_CYCLE_SCALES = (1 - 1e-6, 1.0, 1 + 1e-6)
_TINY = 1e-9  # in place of a scale of 0
_LEAST_SCALE_MW = 1e-3
_PLAIN_YEAR = 2023
_DAYS_A_YEAR = 365


def check_arithmetic(result: SitingResult, checks: Checklist) -> None:
    """Check every interval of every alternative that the folder holds."""
    tables, seen = _TablesByPair(result), set()
    cash_flows = CashFlows(result, checks)
    cash_flows.check_sums()
    check_owner_curtails_no_more(result, checks)
    for trajectory in result.trajectories():
        seen.add((trajectory.alternative, trajectory.future))
        checks.counts["intervals_balanced"] += int(trajectory.feasible.sum()) * trajectory.import_mw.shape[1]
        _Accounts(result, tables, trajectory, checks).check(cash_flows)
    _check_coverage(result, seen, checks)
    if result.days:
        _check_day_weights(result, result.days, checks)


def _check_coverage(result: SitingResult, seen: set[tuple[str, str]], checks: Checklist) -> None:
    summary, ranking = result.record.summary, result.record.ranking
    feasible = set(ranking["alternative"][ranking["feasible"]])
    for label in dict.fromkeys([*result.record.best.values(), summary["baseline"]]):
        if label in feasible and any((label, future) not in seen for future in summary["probabilities"]):
            checks.leave_out(f"the energy and costs of {label}, as the folder does not hold all its intervals")


def _check_day_weights(result: SitingResult, days: BilledDays, checks: Checklist) -> None:
    """Calendar days share out their month, or the year if they do not fill one."""
    if result.record.summary["details"]["days"].get("series") and not days.is_calendar:
        checks.leave_out("the days of the series that the typical days leave out")
    if not days.is_calendar:
        expected = sum(day["count"] for day in result.study["days"]) or _DAYS_A_YEAR
        checks.compare("input_relative", abs(days.count.sum() / expected - 1), "the sum of the days' counts")
        return
    count = np.full(len(days.names), _DAYS_A_YEAR / len(days.names))
    if len(days.names) >= _DAYS_A_YEAR:
        months = pd.DatetimeIndex(days.names).month.tolist()
        days_of_data = Counter(months)
        count = np.array([calendar.monthrange(_PLAIN_YEAR, month)[1] / days_of_data[month] for month in months])
    checks.compare("input_relative", np.abs(days.count / count - 1), lambda day: f"the count of day {days.names[day]}")


Rows = dict[str, np.ndarray]  # some rows of a table, by column


class _TablesByPair:
    """Finds the rows of an alternative in a future. There may be thousands of pairs, so it avoids pandas."""

    def __init__(self, result: SitingResult) -> None:
        tables = {"costs": result.record.costs, **result.tables}
        if result.sample:
            tables["sample"] = result.sample.rows
        tables = {name: tables[name] for name in ("costs", "years", "operation", "sample") if name in tables}
        self._positions = {name: table.groupby("alternative", sort=False).indices for name, table in tables.items()}
        self._columns = {
            name: {str(column): values.to_numpy() for column, values in table.items()} for name, table in tables.items()
        }

    def rows(self, name: str, trajectory: Trajectory) -> Rows | None:
        positions = self._positions.get(name, {}).get(trajectory.alternative)
        if positions is None:
            return None
        columns = self._columns[name]
        positions = positions[columns["future"][positions] == trajectory.future]
        return _take(columns, positions) if len(positions) else None


def _take(rows: Rows, chosen: np.ndarray) -> Rows:
    return {column: values[chosen] for column, values in rows.items()}


class _Accounts:
    """The energy and the money of one alternative in one future."""

    def __init__(self, result: SitingResult, tables: _TablesByPair, trajectory: Trajectory, checks: Checklist) -> None:
        self.result = result
        self.tables = tables
        self.trajectory = trajectory
        self.checks = checks
        self.storage = result.study["storage"]
        self.horizon = result.study["horizon"]
        self.batteries = result.batteries(trajectory.alternative, trajectory.future)
        self.years = np.flatnonzero(trajectory.feasible)  # those that can be operated

    def check(self, cash_flows: CashFlows) -> None:
        costs = self.tables.rows("costs", self.trajectory)
        assert costs is not None
        reported = {column: values[0] for column, values in costs.items()}
        if reported["feasible"] != self.trajectory.feasible.all():
            self.checks.disagree("feasible", f"costs.csv and the intervals differ on whether {self.trajectory} works")
        if self.result.intervals and (reported["priced_on"] == "calendar") != self.trajectory.days.is_calendar:
            self.checks.disagree("priced_on", f"{self.trajectory} was not priced on the days that costs.csv names")
        for number, battery in enumerate(self.batteries):
            self._check_battery(number, battery)
        streams = self._operating_streams()
        if streams:
            self._check_bill(reported, streams)
        self._check_yearly_energy()
        if self.result.intervals:
            self._check_sample()
            self._check_operation_table()
        if reported["feasible"]:
            self._check_investment(reported["investment_cost"])
        if reported["feasible"] and streams:
            cash_flows.check_streams(self.trajectory, streams, self._owned_streams())

    @cached_property
    def lives(self) -> list[list[RecountedLife]]:
        """For each battery, its life at slightly fewer cycles than it ran, at those, and at slightly more."""
        most_cycles = float(self.trajectory.days.count.sum()) * daily_cycles(self.storage)
        return [
            [battery_life(self.storage, (scale * cycles).tolist(), most_cycles) for scale in _CYCLE_SCALES]
            for cycles in (self._billed_cycles(number)[each.year :] for number, each in enumerate(self.batteries))
        ]

    def _billed_cycles(self, number: int) -> np.ndarray:
        """`[year]`: the energy drawn over the new usable energy, with two exceptions for batteries that do not age."""
        days = self.trajectory.days
        power_mw = np.nan_to_num(self.trajectory.battery_mw[number], posinf=0, neginf=0)  # the balance reports these
        storage = self.batteries[number].technology(self.storage)
        cycles = drawn_mwh(storage, power_mw, days.steps) / usable_mwh(storage, self.batteries[number].power_mw)
        if "ageing" not in self.storage:
            if self.storage["dispatch"] == "analytic":
                cycles = daily_cycles(self.storage) * (cycles > 0)
            elif "priced_on" not in self.result.record.costs:  # release 1.0 billed a cycle for every day
                cycles = np.ones(cycles.shape)
        return np.minimum(cycles, daily_cycles(self.storage)) @ days.count

    def _check_battery(self, number: int, battery: ClaimedBattery) -> None:
        """A period ends at the level at which it starts. It is a day, or under network dispatch the calendar year."""
        trajectory, days = self.trajectory, self.trajectory.days
        is_continuous = days.is_calendar and self.storage["dispatch"] == "network"
        periods_per_year = 1 if is_continuous else len(days.names)
        length = trajectory.import_mw.shape[1] // periods_per_year
        stored_mwh = trajectory.stored_mwh[number, self.years].reshape(-1, length)
        # Before it is in service, a battery has no capacity, and so the checks let it do nothing.
        health = np.r_[np.zeros(battery.year), np.max([life.health for life in self.lives[number]], axis=0)]
        storage = battery.technology(self.storage)
        if "ageing" in self.storage:  # after a year that cannot be operated, the cycles are unknown
            health = np.where(np.logical_and.accumulate(trajectory.feasible), health, 1.0)
        run = StorageRun(
            rating_mw=battery.power_mw,
            steps_per_day=days.steps,
            power_mw=trajectory.battery_mw[number, self.years].reshape(-1, length),
            stored_mwh=stored_mwh,
            start_mwh=stored_mwh[:, -1],
            health=health[self.years].repeat(periods_per_year),
        )

        def place(period: int, interval: int) -> str:
            year, period_of_year = divmod(period, periods_per_year)
            moment = trajectory.place(self.years[year], period_of_year * length + interval)
            return f"the battery at bus {battery.bus} of {moment}"

        check_storage(storage, run, place, self.checks)
        if trajectory.reserve_mw is not None:
            sold_mw = trajectory.reserve_mw[:, number, self.years].reshape(len(trajectory.reserve_mw), -1, length)
            check_reserve({**self.result.study, "storage": storage}, run, sold_mw, place, self.checks)

    def _operating_streams(self) -> dict[str, Billed]:
        """None at all if the folder lacks what they need."""
        trajectory, study = self.trajectory, self.result.study
        if lacking := why_no_bill(trajectory, study):
            self.checks.leave_out(f"the bill of {trajectory.alternative}, as the folder lacks {lacking}")
            return {}
        growth = self.result.growth(trajectory.future)
        assert growth is not None
        return yearly_streams(trajectory, study, growth)

    def _check_bill(self, reported: Table, streams: dict[str, Billed]) -> None:
        trajectory = self.trajectory
        bill, turnover = yearly_bill(streams)
        self._compare_yearly("reported_cost_relative", "operating_cost", bill, turnover)
        if reported["feasible"]:
            rate = self.horizon["discount_rate"]
            difference = abs(reported["operating_cost"] - present_cost(bill, rate))
            place = f"the operating_cost of {trajectory}"
            self.checks.compare("reported_cost_relative", difference / max(present_cost(turnover, rate), _TINY), place)

    def _check_yearly_energy(self) -> None:
        trajectory, hours = self.trajectory, self.trajectory.days.hours
        import_mw = trajectory.import_mw
        exchanged_mwh = np.abs(import_mw) @ hours
        self._compare_yearly("table_relative", "net_import_mwh", import_mw @ hours, exchanged_mwh)
        self._compare_yearly("table_relative", "peak_import_mw", import_mw.max(axis=1), np.abs(import_mw).max(axis=1))
        if trajectory.curtailed_mw is not None:
            curtailed_mwh = sum(trajectory.curtailed_mw.values(), np.zeros(import_mw.shape)) @ hours
            # years.csv drops curtailment below a watt, so the scale is at least 1 MW all year.
            self._compare_yearly("table_relative", "curtailed_mwh", curtailed_mwh, exchanged_mwh + hours.sum())

    def _compare_yearly(self, name: str, column: str, recomputed: np.ndarray, scale: np.ndarray) -> None:
        rows = self.tables.rows("years", self.trajectory)
        if rows is not None:
            difference = np.abs(rows[column] - recomputed) / np.maximum(scale, _TINY)
            self.checks.compare(
                name,
                difference[self.years],
                lambda row: f"the {column} of {self.trajectory}, year {self.years[row] + 1}",
            )

    def _check_sample(self) -> None:
        """The sampled intervals, which pandapower replays, are those that were billed."""
        sample = self.tables.rows("sample", self.trajectory)
        assert sample is not None
        sample, billed = _take(sample, sample["feasible"]), self._billed_columns()
        for price, curtailed_mw in (self.trajectory.curtailed_mw or {}).items():
            plants = [name for name, own in self.result.description["plants"].items() if own == price]
            withheld_mw = [
                sample[f"available_mw:{name}"] - sample[f"p_mw:{name}"] for name in plants if f"p_mw:{name}" in sample
            ]
            column = f"curtailment at {price:g} per MWh"
            sample[column] = np.nansum([np.zeros(len(sample["year"])), *withheld_mw], axis=0)  # NaN: no such plant here
            billed[column] = curtailed_mw
        for price, reduced_mw in self.trajectory.reduced_mw.items():
            by_load_mw = [sample[name] for name in self.result.reduction_columns(price) if name in sample]
            column = f"load turned down at {price:g} per MWh"
            sample[column] = np.nansum([np.zeros(len(sample["year"])), *by_load_mw], axis=0)
            billed[column] = reduced_mw
        if self.trajectory.losses_mw is not None:
            billed["losses_mw"] = self.trajectory.losses_mw
        self._compare_intervals(sample, sample["interval"], billed)

    def _check_operation_table(self) -> None:
        """So are those of operation.csv, but for typical days that stand beside a calendar."""
        operation, days = self.tables.rows("operation", self.trajectory), self.trajectory.days
        if operation is not None:
            position_of = {name: position for position, name in enumerate(days.names)}
            day = np.array([position_of.get(name, -1) for name in operation["day"]])
            interval = day * days.steps + np.round(operation["hour"] / days.step_h).astype(int)
            is_billed = (day >= 0) & operation["feasible"]
            self._compare_intervals(_take(operation, is_billed), interval[is_billed], self._billed_columns())

    def _billed_columns(self) -> dict[str, np.ndarray]:
        columns = {"import_mw": self.trajectory.import_mw}
        for number, battery in enumerate(self.batteries):
            columns[f"p_mw@{battery.bus}"] = self.trajectory.battery_mw[number]
            columns[f"stored_mwh@{battery.bus}"] = self.trajectory.stored_mwh[number]
            if self.trajectory.reserve_mw is not None:
                for reserve, sold_mw in zip(self.result.study["reserves"], self.trajectory.reserve_mw, strict=True):
                    columns[f"reserve_mw:{reserve['name']}@{battery.bus}"] = sold_mw[number]
        return columns

    def _compare_intervals(self, rows: Rows, interval: np.ndarray, billed: dict[str, np.ndarray]) -> None:
        year = rows["year"] - 1
        names = list(billed)
        largest = np.array([np.abs(np.nan_to_num(values)).max() for values in billed.values()])
        kept = np.array([values[year, interval] for values in billed.values()])
        difference = np.abs([rows[name] for name in names] - kept) / np.maximum(largest, _LEAST_SCALE_MW)[:, None]
        self.checks.compare(
            "table_relative",
            difference,
            lambda column, row: f"the {names[column]} of {self.trajectory.place(year[row], interval[row])}",
        )

    def _check_investment(self, reported: float) -> None:
        rate = self.horizon["discount_rate"]
        least = most = 0.0
        scale = sum(upgrade["cost"] for upgrade in self.result.study["upgrades"])
        for variants in self.owned:
            cash_flows = [np.sum(list(streams.values()), axis=0) for streams in variants]
            costs = [present_cost(cash_flow, rate) for cash_flow in cash_flows]
            least, most = least + min(costs), most + max(costs)
            scale += np.abs(cash_flows).sum(axis=1).max() if len(variants) > 1 else 0
        difference = np.maximum(reported - most, least - reported) / max(scale, 1.0)
        self.checks.compare("investment_cost_relative", difference, f"the investment_cost of {self.trajectory}")

    def _owned_streams(self) -> dict[str, Owned]:
        """The least and the most that each stream of ownership can be. There is always an investment, if only of 0."""
        ends = {"investment": np.zeros((2, self.horizon["years"]))}
        for variants in self.owned:
            for name in variants[0]:
                amounts = [streams[name] for streams in variants]
                ends[name] = ends.get(name, 0) + np.array([np.min(amounts, axis=0), np.max(amounts, axis=0)])
        return {name: Owned(*amounts) for name, amounts in ends.items()}

    @cached_property
    def owned(self) -> list[list[Streams]]:
        """For each investment, its streams: a battery's for each of its lives, and an upgrade's once."""
        of_batteries = [
            [battery_streams(each.technology(self.storage), each.power_mw, life, each.year) for life in lives]
            for each, lives in zip(self.batteries, self.lives, strict=True)
        ]
        return of_batteries + [[streams] for streams in self._upgrades_streams()]

    def _upgrades_streams(self) -> list[Streams]:
        """In the years that upgrades.csv gives. A battery's owner gets the upgrades for nothing."""
        trajectory, upgrades = self.trajectory, {each["name"]: each for each in self.result.study["upgrades"]}
        if self.result.study.get("perspective") == "battery_owner":
            return []
        build_years = self.result.build_years(trajectory.alternative, trajectory.future)
        listed = dated_parts(trajectory.alternative, upgrades)
        for name in build_years:
            if UPGRADE + name not in listed and LATER not in trajectory.alternative.split("+"):
                self.checks.disagree("upgrades", f"upgrades.csv builds '{name}' for {trajectory}, which lacks it")
        years = range(1, self.horizon["years"] + 1)
        for name in (name for name, year in build_years.items() if year not in years):
            self.checks.disagree("upgrades", f"upgrades.csv builds '{name}' for {trajectory} outside the horizon")
        built = [(upgrade, build_years[name]) for name, upgrade in upgrades.items() if build_years.get(name) in years]
        return [upgrade_streams(upgrade, year - 1, self.horizon["years"]) for upgrade, year in built]
