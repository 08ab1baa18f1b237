import planner
from planner.kinds.facility import model as facility_model
from solvers.storage.facility.bills import solve_years
from tests.kinds.one_site.studies import (
    facility,
)


def test_the_facility_audit_catches_a_wrong_bill(monkeypatch):
    def cheaper(*arguments):
        bills = solve_years(*arguments)
        return bills._replace(energy_cost=bills.energy_cost * 0.9999)

    monkeypatch.setattr(facility_model, "solve_years", cheaper)
    assert not planner.run(facility()).summary["audit"]["passed"]
