"""`planner series`: how a time-series file is read."""

import json
import re
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from planner.common.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of an Excel file.")]
Decimal = Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark.")]


def series(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, Excel or NEM12 file.")],
    column: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The column to read: its heading, part of that, or its number.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN=VALUE", help="Keep only the rows with this value.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The file's time zone, such as Europe/Berlin or UTC+10.")
    ] = None,
    clock: Annotated[
        str | None, typer.Option(metavar="wall|standard", help="Whether the times follow summer time (wall) or not.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The unit of the values, such as kW, kWh or ct/kWh.")
    ] = None,
    sheet: Sheet = None,
    time_column: Annotated[str | None, typer.Option(metavar="TEXT", help="The column of time stamps.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="The order within a date.")] = None,
    decimal: Decimal = None,
    stamps: Annotated[
        str | None, typer.Option(metavar="start|end", help="Which end of its interval a row's time marks.")
    ] = None,
    repeats: Annotated[
        str | None, typer.Option(metavar="first|last|mean|sum", help="Which value to take where one time has several.")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(metavar="VALUE", help="A value that means no reading, such as -9999.")
    ] = None,
    max_gap_hours: Annotated[
        float | None, typer.Option(metavar="H", help="The longest gap to fill. Default: 72.")
    ] = None,
    cumulative: Annotated[bool | None, typer.Option(help="Whether energies are a running total.")] = None,
    as_json: Json = False,
) -> None:
    """Show how a time-series file is read. Each option is also a key of a study's [series.NAME]."""
    from planner.series.summary import summarise

    settings: dict[str, Any] = {
        "column": column,
        "where": _values_by_column(where) if where else None,
        "timezone": timezone,
        "clock": clock,
        "unit": unit,
        "sheet": sheet,
        "time_column": time_column,
        "date_order": date_order,
        "decimal": decimal,
        "stamps": stamps,
        "repeats": repeats,
        "missing": [_number_or_text(each) for each in missing] if missing else None,
        "max_gap_hours": max_gap_hours,
        "cumulative": cumulative,
    }
    try:
        found = summarise(file, {key: value for key, value in settings.items() if value is not None})
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    found["notes"] = [with_flags(note) for note in found["notes"]]
    typer.echo(json.dumps(found, indent=2) if as_json else _as_text(file, found))


def with_flags(message: str) -> str:
    """The message with each `key = value` of a study written as the command line's option."""
    message = re.sub(r'`where = \{ "(.*?)" = "(.*?)" \}`', r'--where "\1=\2"', message)
    for key, flag in (("cumulative = true", "--cumulative"), ("cumulative = false", "--no-cumulative")):
        message = message.replace(f"`{key}`", flag)
    message = re.sub(r"`missing = \[(.*?)\]`", lambda match: f"--missing={match[1] or 'none'}", message)
    return re.sub(
        r"`([a-z_]+)(?: =( [^`]*))?`", lambda match: f"--{match[1].replace('_', '-')}{match[2] or ''}", message
    )


def _values_by_column(conditions: list[str]) -> dict[str, str]:
    values = {}
    for condition in conditions:
        column, equals_sign, value = condition.partition("=")
        if not equals_sign:
            raise InputError("--where: write COLUMN=VALUE, such as --where Name=N.Y.C.")
        values[column.strip()] = value.strip()
    return values


def _number_or_text(text: str) -> float | str:
    return float(text) if re.fullmatch(r"-?\d{1,30}(\.\d+)?", text) else text


def _as_text(file: Path, found: dict[str, Any]) -> str:
    figures = ", ".join(f"{key} {found[key]:,.7g}" for key in ("mean", "min", "max"))
    lines = [
        f"{file}: {found['column']}",
        f"{found['count']:,} values in steps of {found['step_minutes']} minutes",
        f"From {found['start']} up to {found['end']} ({found['timezone'] or 'no time zone named'})",
        f"{figures.capitalize()} ({found['unit'] or 'no unit named'})",
    ]
    notes = (
        textwrap.fill(f"Note: {note}", 120, subsequent_indent="  ", break_on_hyphens=False) for note in found["notes"]
    )
    return "\n".join([*lines, *notes])
