"""What every kind of study is: validated tables that know the file they came from."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr, ValidationError, model_validator

from planner.common.errors import InputError
from planner.common.text import suggest
from planner.study.common import Future, Storage, Sweep, probabilities_of
from planner.study.paths import with_value
from planner.study.table import Name, PositiveShare, Table, explain, require_distinct
from planner.study.time import TimeInputs
from planner.study.uncertainty import Uncertainty

STUDY_FORMAT_VERSION = 1
CVAR_TAIL_SHARE = 0.2


class Study(TimeInputs):
    """A validated, unchangeable study. `planner.load` gives one; `replace` gives a changed copy."""

    version: int = Field(default=STUDY_FORMAT_VERSION, ge=1, le=STUDY_FORMAT_VERSION)
    """The format version of the study file."""
    kind: str
    """Which question the study answers."""
    name: Name = "Study"
    """The title of the report."""
    currency: Name = "EUR"
    """A label only: all prices and costs must be in this currency."""
    seed: int = Field(default=0, ge=0, lt=2**63)
    """Fixes everything that is drawn at random, so that the same study gives the same answer."""
    storage: Storage
    """The battery."""
    futures: Sequence[Future] = Field(default=(Future(name="base"),), min_length=1, max_length=1000)
    """The ways in which load and prices may turn out. Left out, there is one future, with the study's own values."""
    uncertainty: Uncertainty | None = None
    """Inputs that follow a distribution."""
    sweeps: list[Sweep] = []
    """Inputs to vary, one at a time."""
    cvar_tail_share: PositiveShare = CVAR_TAIL_SHARE
    """The criterion CVaR is an alternative's mean cost over its dearest futures, up to this share of probability."""

    _file: Path | None = PrivateAttr(default=None)
    _notes: tuple[str, ...] = PrivateAttr(default=())  # on the reading of the file

    @model_validator(mode="after")
    def _check_futures(self) -> Self:
        require_distinct("futures", (future.name for future in self.futures))
        probabilities_of(self.futures)
        return self

    def replace(self, changes: Mapping[str, Any]) -> "Study":
        """A validated copy with other values, such as `{"storage.cost_per_kwh": 120, "futures.F1.load_scale": 1}`.

        An entry of a list is named by its `name`, or by its position counted from 1. None leaves a key or an entry
        out.
        """
        tables = _as_given(self)
        for path, value in changes.items():
            try:
                tables = with_value(tables, path, value)
            except LookupError as error:
                raise study_error(self, path, error.args[0]) from None
        study = validate(type(self), tables, self._file)
        study._notes = self._notes
        return study

    def __repr__(self) -> str:
        return f"<{self.kind} study {self.name!r} with {len(self.futures)} futures>"

    __str__ = __repr__


def validate(model: type[Study], tables: Mapping[str, Any], file: Path | None) -> Study:
    """The study that these tables describe, or an `InputError`."""
    try:
        study = model.model_validate(tables)
    except ValidationError as error:
        raise InputError("\n".join(f"{file or 'study'}: {line}" for line in explain(error, tables))) from None
    # Absolute, so that a later change of working folder does not move the files beside it.
    study._file = file.absolute() if file else None
    return study


def study_error(study: Study, place: str, problem: str) -> InputError:
    """The error for a fault found after validation. `problem` ends with the cure."""
    file = study._file
    if file and file.is_relative_to(Path.cwd()):
        file = file.relative_to(Path.cwd())
    return InputError(f"{file or 'study'}: {place}: {problem}")


def select_future(study: Study, names: list[str], future: str | None) -> list[int]:
    """The positions of the futures that an evaluation covers."""
    if future is None:
        return list(range(len(names)))
    if future not in names:
        raise study_error(study, "futures", f"there is no future '{future}'. {suggest(future, names)}")
    return [names.index(future)]


def path_beside(study: Study, name: str | Path) -> Path:
    """Where a file that the study names is: relative to the study file, with either kind of slash."""
    path = Path(str(name).replace("\\", "/")).expanduser()
    return study._file.parent / path if study._file else path


def as_json(value: Any) -> Any:
    """A study or other nested data as plain JSON values. Networks and pandas objects are only named."""
    if isinstance(value, Table):
        return {key: as_json(inner) for key, inner in value if inner is not None}
    if isinstance(value, pd.Series | pd.DataFrame) or type(value).__name__ == "pandapowerNet":
        return f"<{type(value).__name__} given in Python>"
    if isinstance(value, Mapping):
        return {str(key): as_json(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def _as_given(value: Any) -> Any:
    """Nested dictionaries and lists of only the keys that the user gave, since some checks ask which those are."""
    if isinstance(value, Table):
        keys = set(value.model_fields_set)
        if isinstance(value, Study):
            keys.add("futures")  # so that a path can reach the default future
        return {key: _as_given(getattr(value, key)) for key in keys}
    if type(value) is dict:  # not `isinstance`: a pandapowerNet is a dictionary too
        return {key: _as_given(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_as_given(item) for item in value]
    return value
