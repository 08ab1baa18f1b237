"""The chosen batteries through the year: the replay, its tables, and the audit."""

from math import erf, sqrt
from typing import Any

import numpy as np
import pandas as pd

from planner.common.progress import Progress
from planner.kinds.firming.model import Design, technology_of
from planner.results.audit import audit_record
from solvers.storage.firming.closed_form import (
    Spectrum,
    falls_short,
    firm_output_mw,
    quantile_rule,
    sigma_rule,
    stored_mwh,
)
from solvers.storage.firming.definition import FirmingModel
from solvers.storage.firming.replay import replay

_AUDITED_DAYS = 4
# The output's is a share of the day's range; Ipopt is least precise at a step that lies on the level.
_TOLERANCES = {"output_relative": 1e-5, "limit_relative": 1e-8}

Discharge = dict[str, np.ndarray]  # of each battery, [day, step]


def replay_table(design: Design, progress: Progress) -> tuple[pd.DataFrame, Discharge, float]:
    """The year under each k-sigma rule and its quantile, the study's own schedule, and the worst broken limit."""
    output, technology = design.output, technology_of(design.storage)
    firming, parts = output.study.firming, Spectrum(output.mw).parts(design.cut_off)
    all_sigmas, before_mw = sorted({firming.sigmas, *firming.replay_sigmas}), variability_mw(design, output.mw)
    rows, own, violation = [], {}, 0.0
    with progress.task("Replaying", 2 * len(all_sigmas)) as advance:
        for sigmas in all_sigmas:
            coverage = (1 + erf(sigmas / sqrt(2))) / 2
            rules = {"sigma": sigma_rule(sigmas, output.shares), "quantile": quantile_rule(coverage, output.shares)}
            for name, rule in rules.items():
                rated = design.rated_by(rule)
                discharge = {part: replay(curve, technology, rated.ratings[part]) for part, curve in parts.items()}
                violation = float(np.maximum(violation, _violation(rated, discharge)))
                left_mw = variability_mw(design, output.mw + sum(discharge.values()))
                rows.append(
                    {"alternative": design.storage.name, "sigmas": sigmas, "rule": name, "normal_coverage": coverage}
                    | {rating: rated.each(rating).sum() for rating in ("energy_mwh", "power_mw", "throughput_mwh")}
                    | {"total_cost": rated.cost(), "short_share": rated.short_share}
                    | {"variability_mw": left_mw, "variability_share": left_mw / before_mw}
                )
                if (sigmas, name) == (firming.sigmas, "sigma"):
                    own = discharge
                advance(1)
    return pd.DataFrame(rows), own, violation


def variability_mw(design: Design, curve_mw: np.ndarray) -> float:
    """The root mean square of the distance from each day's mean."""
    return float(np.sqrt(design.output.shares @ curve_mw.var(axis=1)))


def _stored_mwh(design: Design, part: str, discharge_mw: np.ndarray) -> np.ndarray:
    """Usable energy in store."""
    ratings = design.ratings[part]
    resting_mwh = ratings.resting_soc * ratings.energy_mwh * design.storage.depth_of_discharge
    return resting_mwh + stored_mwh(discharge_mw, technology_of(design.storage))


def _violation(design: Design, discharge: Discharge) -> float:
    """From the powers alone, as a share of the plant's peak: power, stored energy, and the return to rest."""
    excesses = []
    for part, ratings in design.ratings.items():
        stored, usable = (
            _stored_mwh(design, part, discharge[part]),
            ratings.energy_mwh * design.storage.depth_of_discharge,
        )
        drift = np.abs(stored[:, -1] - ratings.resting_soc * usable).max()
        excesses += [np.abs(discharge[part]).max() - ratings.power_mw, -stored.min(), stored.max() - usable, drift]
    return float(np.max(excesses) / np.abs(design.output.mw).max())


def audit(design: Design, violation: float) -> dict[str, Any]:
    """The closed form against the Pyomo model on a seeded sample of days, and the limits in every replay."""
    output, technology, errors = design.output, technology_of(design.storage), []
    model, generator = FirmingModel(output.days.steps, technology), np.random.default_rng(output.study.seed)
    for curve in Spectrum(output.mw).parts(design.cut_off).values():
        varying = np.flatnonzero(np.ptp(curve, axis=1) > 1e-6 * np.ptp(curve, axis=1).max())
        for day in curve[generator.permutation(varying)[:_AUDITED_DAYS]]:
            errors.append(np.abs(day + model.solve(day) - firm_output_mw(day, technology)).max() / np.ptp(day))
    error = float(np.max(errors, initial=0))
    text = (
        f"on {len(errors)} days the closed form differs from Ipopt by "
        f"at most {error:.1e}, and every replayed day keeps the battery's limits to {violation:.1e} (relative)."
    )
    largest = {"output_relative": error, "limit_relative": violation}
    return audit_record(text, largest, _TOLERANCES, solved_again=len(errors))


def ratings_table(designs: list[Design]) -> pd.DataFrame:
    """A row for each battery of each type."""
    return pd.DataFrame(
        {"alternative": design.storage.name, "part": part, **ratings._asdict(), "life_years": life_years}
        for design in designs
        for (part, ratings), life_years in zip(design.ratings.items(), design.life_years, strict=True)
    )


def needs_table(design: Design) -> pd.DataFrame:
    """What each day asks of each battery."""
    frames = [
        pd.DataFrame(
            {"alternative": design.storage.name, "part": part, "day": design.output.days.names}
            | {"energy_mwh": needs.above_mwh + needs.below_mwh, **needs._asdict()}
            | {"falls_short": falls_short(needs, design.ratings[part])}
        )
        for part, needs in design.needs.items()
    ]
    return pd.concat(frames, ignore_index=True)


def telling_days(design: Design, discharge: Discharge) -> dict[str, str]:
    """The day of median variability, and the one that keeps most of it (or had most, if all end constant)."""
    output_mw, names = design.output.mw, design.output.days.names
    before, after = output_mw.std(axis=1), (output_mw + sum(discharge.values())).std(axis=1)
    return {"median": names[np.argsort(before)[len(names) // 2]], "hardest": names[np.argmax(after + 1e-6 * before)]}


def operation_table(design: Design, discharge: Discharge, in_full: bool) -> pd.DataFrame:
    """Every interval of the year, or of its median and its hardest day. Two batteries are given as one, then apart."""
    days, output_mw = design.output.days, design.output.mw
    discharge_mw = np.sum(list(discharge.values()), axis=0)
    stored = {part: _stored_mwh(design, part, own) for part, own in discharge.items()}
    curves = {"generation_mw": output_mw, "p_mw": discharge_mw, "export_mw": output_mw + discharge_mw}
    curves["stored_mwh"] = np.sum(list(stored.values()), axis=0)
    if len(discharge) > 1:
        curves |= {f"p_mw:{part}": own for part, own in discharge.items()}
        curves |= {f"stored_mwh:{part}": own for part, own in stored.items()}
    chosen = np.arange(len(output_mw))
    if not in_full:
        chosen = np.flatnonzero(np.isin(days.names, list(telling_days(design, discharge).values())))
    columns = {
        "alternative": design.storage.name,
        "future": design.output.study.futures[0].name,
        "day": np.repeat(np.array(days.names, dtype=object)[chosen], days.steps),
        "count": np.repeat(days.count[chosen], days.steps),
        "hour": np.tile(np.arange(days.steps) * days.step_h, len(chosen)),
    }
    return pd.DataFrame(columns | {name: curve[chosen].ravel() for name, curve in curves.items()})
