"""The table `operation` of a microgrid study."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from planner.kinds.microgrid.inputs import MicrogridInputs
from planner.kinds.microgrid.scheduling import schedule_days
from planner.kinds.microgrid.study import Customer, Generator
from planner.kinds.microgrid.wear import WearPolicy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.profiles import KWH_PER_MWH
from planner.study.common import Future
from planner.uncertainty.sample import Sample
from solvers.storage.microgrid.day import Microgrid, stored_kwh


def operation_table(inputs: MicrogridInputs, nominal: Cases, wear_policies: Mapping[str, WearPolicy]) -> pd.DataFrame:
    """Every interval of the days that can be served, for one size and one point, under each future's policy of wear."""
    frames = []
    for future in nominal.futures:
        for wear_price_per_mwh, share_of_days in wear_policies[future.name].items():
            microgrid = inputs.microgrid(nominal, size=0, wear_price_per_mwh=wear_price_per_mwh)
            for columns in _days(inputs, microgrid, nominal.samples[0], future):
                columns["count"] *= share_of_days
                frames.append(pd.DataFrame({"alternative": nominal.labels[0], "future": future.name, **columns}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _days(inputs: MicrogridInputs, microgrid: Microgrid, sample: Sample, future: Future) -> Iterator[dict[str, Any]]:
    """The columns of each day that can be served."""
    study, days = inputs.study, inputs.days
    powers_kw = inputs.powers_kw(sample, future)
    for index, day in enumerate(schedule_days(study, microgrid, inputs.day_profiles(sample, future))):
        schedule = day.schedule
        if schedule is None:
            continue
        yield {
            "day": days.names[index],
            "count": days.count[index],
            "hour": np.arange(days.steps) * microgrid.step_h,
            "price": KWH_PER_MWH * day.profiles.price_per_kwh,
            "export_price": KWH_PER_MWH * day.profiles.export_price_per_kwh,
            **{f"{name}_kw": curves[0, index] for name, curves in powers_kw.items()},
            "p_kw": schedule.discharge_kw,
            "stored_kwh": stored_kwh(microgrid, schedule.discharge_kw),
            "import_kw": schedule.import_kw,
            "spilled_kw": schedule.spilled_kw,
            **_total_and_each("generator_kw", study.generators, schedule.generator_kw),
            **_total_and_each("reduction_kw", study.customers, schedule.reduction_kw),
        }


def _total_and_each(column: str, units: Sequence[Generator | Customer], power_kw: np.ndarray) -> dict[str, np.ndarray]:
    """The sum of `power_kw`, which is `[unit, step]`, and a column for each unit."""
    each = {f"{column}:{unit.name}": curve for unit, curve in zip(units, power_kw, strict=True)}
    return {column: power_kw.sum(axis=0), **each}
