"""Pairs of features whose answers follow from formulas."""

import numpy as np
import pytest

from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.store import Digests
from planner.kinds.siting.verify.intervals_file import compact_each
from tests.kinds.siting.pairs.features import study_with


def owners_schedule(export_price, perspective="battery_owner"):
    """Energy costs 30, 60, 160 and 90."""
    changes = {"days.day.export_price": export_price, "storage.duration_h": 3, "perspective": perspective}
    model = OperatingModel(resolve_inputs(study_with(set()).replace(changes)), "batch")
    return model.schedule.power_share[0]


def test_an_owners_analytic_schedule_sells_at_the_export_price():
    charged, discharged = -0.5 / 0.95, 0.5 * 0.95
    assert owners_schedule([10, 10, 10, 80]) == pytest.approx([charged, 0, 0, discharged])
    assert not owners_schedule([10, 10, 10, 10]).any()
    assert owners_schedule([10, 10, 10, 80], "system") == pytest.approx([charged, 0, discharged, 0])


def test_saved_work_tells_a_second_circuit_from_a_doubled_rating():
    """The intact networks are the same, but only the second circuit helps when one fails."""

    def digest(change):
        upgrade = {"name": "more", "trafos": ["main"], "cost": 1, "life_years": 40} | change
        study = study_with({"firm_outages"})
        net = study.network.source
        net.trafo["parallel"] = 1
        model = OperatingModel(resolve_inputs(study.replace({"network.source": net, "upgrades": [upgrade]})), "batch")
        return Digests().of(model.conditions[0][0])

    assert digest({"add_parallel": 1}) == digest({"add_parallel": 1}) != digest({"sn_mva": 20})


def test_a_resting_battery_keeps_its_digits_beside_a_large_one():
    """The audit compares each battery with operation.csv on its own scale."""
    power_mw = np.array([[[7.6e-8, -3.1e-7]], [[2.9, -1.3]]])  # [battery, year, interval]
    np.testing.assert_allclose(compact_each(power_mw), power_mw, rtol=1e-6)
