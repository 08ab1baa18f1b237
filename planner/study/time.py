"""The part of a study that gives prices and profiles over time."""

from typing import Self

from pydantic import Field, model_validator

from planner.study.table import KeyProblem, Name, Positive, Table, require_distinct


class Day(Table):
    """A typical day, written out. Its lists have one value for each equal step from midnight to midnight."""

    name: Name
    """Names the day in the results."""
    count: Positive
    """How many days of a year it stands for."""
    price: list[float] | None = Field(default=None, min_length=1, max_length=1440)
    """Price of imported energy, per MWh."""
    export_price: list[float] | None = None
    """Price of exported energy, per MWh."""
    profiles: dict[str, list[float]] = {}
    """Named curves that loads and generators follow."""

    def curves(self) -> dict[str, list[float]]:
        """Every list of the day, by its key."""
        prices = {"price": self.price, "export_price": self.export_price}
        given = {key: values for key, values in prices.items() if values is not None}
        return given | {f"profiles.{name}": values for name, values in self.profiles.items()}


class TimeInputs(Table):
    """The keys by which any study gets its days."""

    days: list[Day] = []
    """Typical days, written out."""

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        require_distinct("days", (day.name for day in self.days))
        keys = {key for day in self.days for key in day.curves()}
        lengths = [len(values) for day in self.days for values in day.curves().values()]
        usual = max(lengths, key=lengths.count, default=0)
        for day in self.days:
            for key in sorted(keys):
                if key not in day.curves():
                    raise KeyProblem(f"days[{day.name}].{key}", "missing, though another day has it. Add it.")
                if (length := len(day.curves()[key])) != usual:
                    problem = f"has {length} values where the other lists have {usual}. Give {usual}."
                    raise KeyProblem(f"days[{day.name}].{key}", problem)
        return self
