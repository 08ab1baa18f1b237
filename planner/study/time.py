"""The part of a study that gives prices and profiles over time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from planner.common.reserve_units import parse_reserve_unit
from planner.common.units import parse_unit
from planner.common.zones import parse_zone
from planner.study.table import KeyProblem, Name, NonNegative, Positive, Table, require_distinct

PRICES = ("price", "export_price")
LOWEST_LIKELY_PRICE_PER_MWH = 2.0
DEMAND_CHARGES = ("demand_charge_per_kw_year", "demand_charge_per_kw_month")


def _known_zone(name: str) -> str:
    parse_zone(name)
    return name


def _known_unit(text: str) -> str:
    if parse_unit(text) is None and parse_reserve_unit(text) is None:
        raise ValueError(f"'{text}' is not a unit. Give W, kW, MW, Wh, kWh, MWh, pu, %, EUR/MWh, ct/kWh or the like.")
    return text


Zone = Annotated[Name, AfterValidator(_known_zone)]
Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1, max_length=12)]
DayType = Literal["weekday", "weekend", "saturday", "sunday"]
ClockHour = Annotated[float, Field(ge=0, le=24)]
Price = Annotated[float, Field(ge=-1e15, le=1e15)]


class Day(Table):
    """A typical day, written out. Its lists have one value for each equal step from midnight to midnight."""

    name: Name
    """Names the day in the results."""
    count: Positive
    """How many days of a year it stands for."""
    months: Months | None = None
    """The months that it stands for, 1 to 12. Left out, all."""
    day_type: DayType | None = None
    """The days of the week that it stands for. Left out, all."""
    price: list[float] | None = Field(default=None, min_length=1, max_length=1440)
    """Price of imported energy, per MWh."""
    export_price: list[float] | None = Field(default=None, min_length=1, max_length=1440)
    """Price of exported energy, per MWh."""
    profiles: dict[str, Annotated[list[float], Field(min_length=1, max_length=1440)]] = {}
    """Named curves that loads and generators follow."""

    def curves(self) -> dict[str, list[float]]:
        """Every list of the day, by its key."""
        prices = {"price": self.price, "export_price": self.export_price}
        given = {key: values for key, values in prices.items() if values is not None}
        return given | {f"profiles.{name}": values for name, values in self.profiles.items()}


class Series(Table):
    """A time series. The names `price` and `export_price` are prices, and so is one that `[[reserves]]` names. Any
    other is a profile."""

    file: str | Path | pd.Series | pd.DataFrame
    """A CSV, Excel or NEM12 file beside the study. In Python also a pandas Series or DataFrame with a DatetimeIndex."""
    column: Name | Annotated[list[Name], Field(min_length=1)] | None = None
    """A column's heading, a distinct part of it, or its number counted from 1. A list gives the profiles
    `NAME.COLUMN`, and so does leaving it out where there are several columns of numbers."""
    where: dict[str, str | int] = {}
    """Keeps only the rows with these values, such as `{ Name = "N.Y.C." }`."""
    unit: Annotated[Name, AfterValidator(_known_unit)] | None = None
    """W, kW or MW; Wh, kWh or MWh in each interval; pu or %; or a price such as EUR/MWh or ct/kWh, or for reserve
    EUR/MW/h or EUR/MW/4h. Left out, it is taken from the file."""
    timezone: Zone | None = None
    """The clock of the time stamps, such as `Europe/Berlin`, `UTC` or `UTC+10`. Left out, it is taken from the file
    or is the study's."""
    clock: Literal["wall", "standard"] | None = None
    """Whether the time stamps follow summer time (`"wall"`) or keep winter time all year (`"standard"`). Left out, they
    are taken to follow summer time, unless the file has the hour that is skipped in spring. If `timezone` is left out
    too, a heading such as CET/CEST always means that they follow summer time."""
    normalise: bool = False
    """Divide a profile by its largest value, which leaves a plain number."""
    scale: Price = 1.0
    """Multiplies the values, after `normalise`."""
    surcharge: Price = 0.0
    """For a price: added to every value after `scale`, per MWh, such as network fees and taxes."""
    sheet: Name | None = None
    """The sheet of an Excel file."""
    time_column: Name | None = None
    """The column of time stamps or dates, where there are several."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in dates such as 01/02/24."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers such as 1.234."""
    stamps: Literal["start", "end"] | None = None
    """Whether a time stamp marks the start or the end of its interval."""
    repeats: Literal["first", "last", "mean", "sum"] | None = None
    """Which value to take where the file has different values for one time. Left out, such a file is refused."""
    missing: list[float | str] = []
    """Further values that mean "no reading", such as -9999."""
    max_gap_hours: NonNegative = 72.0
    """Gaps up to this long are filled; longer ones are refused."""
    cumulative: bool | None = None
    """Whether energies are a meter's running total."""

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_source(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path | pd.Series | pd.DataFrame) else given

    @field_validator("file", mode="before")
    @classmethod
    def _own_source(cls, given: Any) -> Any:
        if not isinstance(given, str | Path | pd.Series | pd.DataFrame):
            raise ValueError("give a file's name, or a pandas Series or DataFrame with a DatetimeIndex.")
        return given if isinstance(given, str | Path) else given.copy()

    @field_validator("column", "time_column", "sheet", mode="before")
    @classmethod
    def _accept_numbers(cls, given: Any) -> Any:
        if isinstance(given, list):
            return [str(each) if isinstance(each, int) else each for each in given]
        return str(given) if isinstance(given, int) else given

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        for key in ("where", "sheet", "time_column", "date_order", "decimal"):
            if getattr(self, key) and not isinstance(self.file, str | Path):
                raise KeyProblem(key, "applies to files only, not to pandas objects. Remove it.")
        if self.cumulative and self.stamps:
            raise KeyProblem("stamps", "a running total is read at an instant, not over an interval. Remove this key.")
        return self


class TypicalDays(Table):
    """How time series become the days that are operated. The days that stress the network are always kept."""

    method: Literal["seasons", "cluster", "all"] | None = None
    """`"seasons"`: the mean weekday and weekend of each season. `"cluster"`: real days chosen by tsam. `"all"`:
    every day. Left out, `"all"` in facility, hybrid and firming studies; else `"cluster"` where the price is a
    series and no uncertain input is drawn from the data; else `"seasons"`."""
    seasons: dict[Name, Months] | None = None
    """For `"seasons"`: each season's months. Left out, four seasons from December on."""
    clusters: int = Field(default=12, ge=1, le=366)
    """For `"cluster"`: how many days to choose."""
    step_minutes: int | None = Field(default=None, ge=1, le=60)
    """Length of an interval. Left out, 60, or the data's finest step in a study that uses the whole year."""
    check_calendar: bool = True
    """Whether the leading alternatives are then operated and priced on every day of the series. Without that, a winner
    may break a limit on days that the typical ones leave out."""

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        chosen = self.method or ("seasons" if self.seasons else "cluster")
        for key, method in (("seasons", "seasons"), ("clusters", "cluster")):
            if key in self.model_fields_set and chosen != method:
                raise KeyProblem(key, f'applies to method = "{method}" only. Set that method, or remove this key.')
        if self.step_minutes and 60 % self.step_minutes:
            raise KeyProblem("step_minutes", "does not divide an hour. Give 1, 5, 10, 15, 30 or 60, for instance.")
        if self.seasons is not None:
            months = [month for months in self.seasons.values() for month in months]
            require_distinct("seasons", months)
            if absent := set(range(1, 13)) - set(months):
                raise KeyProblem("seasons", f"month {min(absent)} is in no season. Add it to one.")
        return self


class TariffPeriod(Table):
    """A level of a time-of-use tariff. Where periods overlap, the first holds."""

    name: Name | None = None
    """A label, such as "peak"."""
    months: Months | None = None
    """The season, as months 1 to 12. Left out, all."""
    day_type: DayType | None = None
    """The days of the week. Left out, all."""
    hours: list[tuple[ClockHour, ClockHour]] = Field(default=[(0, 24)], min_length=1)
    """From the first hour up to the second, such as `[22, 6]` or `[[8, 11], [17, 20.5]]`. Left out, all day."""
    price: Price | None = None
    """Price of imported energy, per MWh."""
    export_price: Price | None = None
    """Price of exported energy, per MWh."""

    @field_validator("hours", mode="before")
    @classmethod
    def _accept_one_span(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple) or not given or isinstance(given[0], list | tuple):
            return given
        if len(given) != 2:
            raise ValueError("give [from, to], such as [8, 20], or a list of such pairs.")
        return [given]

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.price is None and self.export_price is None:
            raise KeyProblem("price", "missing. Give a price, an export_price or both.")
        if any(start == end or start - end == 24 for start, end in self.hours):
            raise KeyProblem("hours", "starts and ends at the same time. Write [0, 24] for the whole day.")
        return self


class Tariff(Table):
    """Prices by season, day type and hour on the study's clock, and demand charges."""

    price: Price | None = None
    """Price of imported energy outside all periods, per MWh."""
    export_price: Price | None = None
    """Price of exported energy outside all periods, per MWh."""
    periods: list[TariffPeriod] = Field(default=[], max_length=1000)
    """Times with other prices."""
    demand_charge_per_kw_year: NonNegative = 0.0
    """Paid on each year's peak import."""
    demand_charge_per_kw_month: NonNegative = 0.0
    """Paid on each month's peak import."""

    def gives(self, key: str) -> bool:
        """Whether the tariff sets `price` or `export_price`."""
        return any(getattr(table, key) is not None for table in (self, *self.periods))


class TimeInputs(Table):
    """The keys by which any study gets its days."""

    days: list[Day] = []
    """Typical days whose prices and profiles are typed into the study, in place of `series`."""
    series: dict[Name, Series] = {}
    """Prices and profiles from files, by name."""
    typical_days: TypicalDays = TypicalDays()
    """How the series are reduced to a few typical days."""
    tariff: Tariff | None = None
    """Time-of-use prices and demand charges."""
    timezone: Zone | None = None
    """The clock of the days and the tariff, such as `Europe/Berlin`. Left out, that of the series."""

    @property
    def _reserve_price_names(self) -> tuple[str, ...]:
        """The series, or the curves of written-out days, that are prices of reserve. Only some kinds sell any."""
        named = (reserve.price_per_mw_h for reserve in getattr(self, "reserves", ()))
        return tuple(dict.fromkeys(name for name in named if isinstance(name, str) and name not in PRICES))

    @property
    def _price_names(self) -> tuple[str, ...]:
        """The names that stand for a price, and so for no profile."""
        return (*PRICES, *self._reserve_price_names)

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        require_distinct("days", (day.name for day in self.days))
        keys = {key for day in self.days for key in day.curves()}
        lengths = [len(values) for day in self.days for values in day.curves().values()]
        usual = max(dict.fromkeys(lengths), key=lengths.count, default=0)
        for day in self.days:
            for key in sorted(keys):
                if key not in day.curves():
                    raise KeyProblem(f"days[{day.name}].{key}", "missing, though another day has it. Add it.")
                if (length := len(day.curves()[key])) != usual:
                    problem = f"has {length} values where the other lists have {usual}. Give {usual}."
                    raise KeyProblem(f"days[{day.name}].{key}", problem)
        return self

    @model_validator(mode="after")
    def _check_time_sources(self) -> Self:
        for key in ("series", "timezone", "typical_days"):
            if self.days and key in self.model_fields_set and getattr(self, key):
                raise KeyProblem(key, "does not go with written-out [[days]]. Keep one of the two.")
        given: Mapping[str, object] = self.days[0].curves() if self.days else self.series
        for name, series in self.series.items():
            if series.surcharge and name not in PRICES:
                raise KeyProblem(f"series.{name}.surcharge", "applies to prices only. Remove it.")
            if name in self._reserve_price_names:
                if series.normalise:
                    raise KeyProblem(f"series.{name}.normalise", "applies to profiles only. Remove it.")
            elif series.unit and parse_unit(series.unit) is None:
                problem = "is a unit of reserve prices. Name this series as a `price_per_mw_h` in [[reserves]]."
                raise KeyProblem(f"series.{name}.unit", problem)
        for key in PRICES:
            if self.tariff and self.tariff.gives(key) and key in given:
                other = "[[days]]" if self.days else f"[series.{key}]"
                raise KeyProblem(f"tariff.{key}", f"is also given in {other}. Keep one of the two.")
            if key in self.series and self.series[key].normalise:
                raise KeyProblem(f"series.{key}.normalise", "applies to profiles only. Remove it.")
        return self
