"""What all parts of the report call a result's baseline, units and criteria."""

from planner.common.words import unit_of_cost
from planner.results.record import Record

NO_STORAGE = "none"  # the label of the alternative that builds nothing
CRITERION_NAMES = {
    "expected_cost": "least expected cost",
    "minimax_regret": "min-max regret",
    "stability": "stability",
    "least_worst_regret": "least worst regret",
    "cvar": "CVaR",
}


def is_evaluation(result: Record) -> bool:
    """Whether the result is of one given alternative, and not of a choice among many."""
    return "evaluated" in result.summary


def future_count(result: Record) -> int:
    return len(result.summary["probabilities"])


def has_horizon(result: Record) -> bool:
    """Whether costs are present values over years, and not those of one day or one year."""
    return bool(result.summary["cost_basis"] == "present cost")


def is_balanced(result: Record) -> bool:
    """False for a network with three phases, whose buses have a table of their own."""
    return "buses" not in result.tables


def baseline_name(result: Record) -> str:
    """What savings are measured against."""
    if result.summary["baseline"] != NO_STORAGE:
        return "the cheapest plan without storage"
    return "doing nothing" if "plan" in result.ranking else "no storage"  # upgrades are no storage either


def advice(result: Record) -> str:
    """What to order and when, where plans have years. The ranking then lists only a few of all alternatives."""
    return str(result.summary.get("details", {}).get("advice", ""))


def cost_unit(result: Record) -> str:
    """Such as "EUR" or "EUR a day"."""
    return unit_of_cost(result.summary["currency"], result.summary["cost_basis"])


def investment_heading(result: Record) -> str:
    """Where plans may build upgrades later, the investment that is shown is only the first year's."""
    return "Investment in year 1" if "plan" in result.ranking else "Investment"


def price_per_kwh(result: Record) -> float:
    """The study's `cost_per_kwh`, or 0 where it compares battery types, which have no common price."""
    storage = result.summary["study"]["storage"]
    return 0.0 if isinstance(storage, list) else float(storage["cost_per_kwh"])


def criteria_by_winner(result: Record) -> dict[str, list[str]]:
    """Each winner with the names of the criteria that choose it. That of least expected cost comes first."""
    chosen_by: dict[str, list[str]] = {}
    best = result.best | result.summary.get("risk", {}).get("best", {})  # a result of the first release has no risk
    for criterion, name in CRITERION_NAMES.items():
        if criterion in best:
            chosen_by.setdefault(best[criterion], []).append(name)
    return chosen_by
