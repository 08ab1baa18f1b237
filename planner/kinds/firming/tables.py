"""The tables of a firming study. docs/firming.md describes their columns."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from planner.kinds.firming.model import CutOffSearch, Installation
from planner.kinds.firming.replay import ReplayedYear
from solvers.storage.firming.ratings import falls_short


def ratings_table(installations: Sequence[Installation]) -> pd.DataFrame:
    """A row for each battery of each type."""
    rows = []
    for installation in installations:
        name = installation.storage.name
        for (part, ratings), life_years in zip(installation.ratings.items(), installation.life_years, strict=True):
            rows.append({"alternative": name, "part": part, **ratings._asdict(), "life_years": life_years})
    return pd.DataFrame(rows)


def needs_table(installation: Installation) -> pd.DataFrame:
    """What each day asks of each battery."""
    frames = []
    for part, needs in installation.needs.items():
        columns = {
            "alternative": installation.storage.name,
            "part": part,
            "day": installation.inputs.days.names,
            "energy_mwh": needs.above_mwh + needs.below_mwh,
            **needs._asdict(),
            "falls_short": falls_short(needs, installation.ratings[part]),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def cut_offs_table(searches: Sequence[CutOffSearch]) -> pd.DataFrame:
    """Each type's cost a year at every cut-off that was tried."""
    frames = []
    for installation, costs in searches:
        cut_offs = np.array(sorted(costs))
        columns = {
            "alternative": installation.storage.name,
            "cut_off": cut_offs,
            "frequency_per_day": cut_offs / len(installation.inputs.days.names),
            "total_cost": [costs[cut_off] for cut_off in cut_offs],
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def operation_table(year: ReplayedYear, in_full: bool) -> pd.DataFrame:
    """Every interval of the year, or only of its median and its hardest day."""
    inputs = year.installation.inputs
    days = inputs.days
    if in_full:
        shown = np.arange(len(days.names))
    else:
        shown = np.flatnonzero(np.isin(days.names, list(year.telling_days().values())))
    columns = {
        "alternative": year.installation.storage.name,
        "future": inputs.study.futures[0].name,
        "day": np.repeat(np.array(days.names, dtype=object)[shown], days.steps),
        "count": np.repeat(days.count[shown], days.steps),
        "hour": np.tile(np.arange(days.steps) * days.step_h, len(shown)),
    }
    columns |= {name: curve[shown].ravel() for name, curve in _curves(year).items()}
    return pd.DataFrame(columns)


def _curves(year: ReplayedYear) -> dict[str, np.ndarray]:
    """The curves of the table `operation`, `[day, step]`. Two batteries are given as one, and then apart."""
    stored_mwh = {part: year.stored_mwh(part) for part in year.discharge_mw}
    curves = {
        "generation_mw": year.installation.inputs.output_mw,
        "p_mw": year.total_discharge_mw,
        "export_mw": year.export_mw,
        "stored_mwh": np.sum(list(stored_mwh.values()), axis=0),
    }
    if len(year.discharge_mw) > 1:
        curves |= {f"p_mw:{part}": curve for part, curve in year.discharge_mw.items()}
        curves |= {f"stored_mwh:{part}": curve for part, curve in stored_mwh.items()}
    return curves
