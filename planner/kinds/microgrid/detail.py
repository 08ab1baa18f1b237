"""A microgrid's days interval by interval for the table `operation`, and the audit."""

from typing import Any

import numpy as np
import pandas as pd

from planner.common.words import counted
from planner.kinds.microgrid.inputs import MicrogridInputs
from planner.kinds.microgrid.model import Scheduler, Tally
from planner.kinds.one_site.cases import Cases
from planner.results.audit import audit_record
from solvers.storage.microgrid.day import TOLERANCE, stored_kwh
from solvers.storage.microgrid.exact import GAP


def audit(tally: Tally) -> dict[str, Any] | None:
    """What the recheck of every schedule found."""
    if not tally.schedules:
        return None
    text = (
        f"{counted(tally.schedules, 'schedule')} rechecked. "
        f"Limits hold to {tally.violation:.1e} and the exact optima meet their lower bounds to {tally.bound_gap:.1e} "
        f"(relative); {tally.branched:,} needed branching on the direction of power."
    )
    largest = {"limit_relative": tally.violation, "bound_gap_relative": tally.bound_gap}
    tolerances = {"limit_relative": TOLERANCE, "bound_gap_relative": GAP}
    return audit_record(text, largest, tolerances, rechecked=tally.schedules, branched=tally.branched)


def operation_table(inputs: MicrogridInputs, cases: Cases) -> pd.DataFrame:
    """Every interval of the days that can be served, for a job of one size and one point."""
    study, sample, parts = inputs.study, cases.samples[0], []
    plant = inputs.plant(cases.energy_kwh.item(), cases.power_kw.item())
    names = {
        "generator_kw": [each.name for each in study.generators],
        "reduction_kw": [each.name for each in study.customers],
    }
    for future in cases.futures:
        days, powers = inputs.days_at(sample, future), inputs.powers_kw(sample, future)
        for day, (_, schedule) in enumerate(Scheduler(inputs, lambda _: None).schedule(plant, days)):
            if schedule is None:
                continue
            columns = {
                "alternative": cases.labels[0],
                "future": future.name,
                "day": inputs.days.names[day],
                "count": inputs.days.count[day],
                "hour": np.arange(plant.steps) * plant.step_h,
                "price": 1000 * days.price[day],
                "export_price": 1000 * days.export_price[day],
                **{f"{name}_kw": curve[0, day] for name, curve in powers.items()},
                "p_kw": schedule.discharge_kw,
                "stored_kwh": stored_kwh(plant, schedule.discharge_kw),
                "import_kw": schedule.import_kw,
                "spilled_kw": schedule.spilled_kw,
            }
            for name, units in names.items():
                curves = getattr(schedule, name)
                columns[name] = curves.sum(axis=0)
                columns |= {f"{name}:{unit}": curve for unit, curve in zip(units, curves, strict=True)}
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
