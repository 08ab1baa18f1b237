import planner
from planner.kinds.hybrid import model as hybrid_model
from tests.kinds.one_site.studies import (
    hybrid,
)


def test_the_hybrid_audit_catches_a_wrong_bill(monkeypatch):
    cost = hybrid_model.Strategy.cost
    monkeypatch.setattr(hybrid_model.Strategy, "cost", lambda self, usable_kwh: cost(self, usable_kwh * 0.9999))
    assert not planner.run(hybrid()).summary["audit"]["passed"]
