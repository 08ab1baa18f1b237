"""The audit of a firming study: the closed form against Ipopt, and the battery's limits in every replay."""

from typing import Any

import numpy as np

from planner.common.words import counted
from planner.kinds.firming.model import Installation
from planner.results.audit import Checklist
from solvers.storage.firming.closed_form import firm_output_mw
from solvers.storage.firming.definition import FirmingModel

_DAYS_OF_EACH_PART = 4
_LEAST_RANGE = 1e-6  # a day whose range is below this share of the widest has nothing to firm
# The output's is a share of the day's range; Ipopt is least precise at a step that lies on the level.
_TOLERANCES = {"output_relative": 1e-5, "limit_relative": 1e-8}


def audit(installation: Installation, worst_violation: float) -> dict[str, Any]:
    """The `audit` of the summary. `worst_violation` is that of the replays."""
    differences, unsolved = _differences_from_ipopt(installation)
    checks = Checklist(_TOLERANCES)
    checks.compare("output_relative", differences, "a day that Ipopt solved again")
    checks.compare("limit_relative", worst_violation, "a replayed day")
    checks.counts["solved_again"] = len(differences)
    checks.is_inconclusive = not differences
    if unsolved:
        checks.leave_out(f"the closed form on {counted(unsolved, 'day')} that Ipopt did not solve")

    text = f"every replayed day keeps the battery's limits to {worst_violation:.1e} (relative)."
    if differences:
        text = (
            f"on {counted(len(differences), 'day')} the closed form differs from Ipopt by at most "
            f"{checks.largest['output_relative']:.1e}, and {text}"
        )
    return checks.record(text)


def _differences_from_ipopt(installation: Installation) -> tuple[list[float], int]:
    """On a seeded sample of days, how far Ipopt's export lies from the closed form's, as a share of the day's range.

    Also gives the number of those days that Ipopt did not solve.
    """
    inputs = installation.inputs
    model = FirmingModel(inputs.days.steps, installation.technology)
    random = np.random.default_rng(inputs.study.seed)
    differences = []
    unsolved = 0
    for part_mw in installation.parts_mw().values():
        range_mw = np.ptp(part_mw, axis=1)
        varying_days = np.flatnonzero(range_mw > _LEAST_RANGE * range_mw.max())
        for day in random.permutation(varying_days)[:_DAYS_OF_EACH_PART]:
            discharge_mw = model.solve(part_mw[day])
            if discharge_mw is None:
                unsolved += 1
                continue
            export_mw = part_mw[day] + discharge_mw
            level_mw = firm_output_mw(part_mw[day], installation.technology)
            differences.append(np.abs(export_mw - level_mw).max() / range_mw[day])
    return differences, unsolved
