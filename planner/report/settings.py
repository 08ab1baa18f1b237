"""Which of a study's settings had an effect on its result."""

import json
import re
from typing import Any

from planner.results.record import Record

_SHOWN_ELSEWHERE = ("version", "kind", "name", "futures", "seed", "audit", "sweeps")
# Left out, the costs of wear and of replacement are not 0.
_IDLE_AT_ZERO = re.compile(
    r"^(?!wear_|replacement_).*(cost_per|growth|lead_years|charge_per|surcharge|autocorrelation|_per_year)"
)
_IDLE_AT_ONE = re.compile(r"scale$|^depth_of_discharge$")


def effective_settings(result: Record) -> dict[str, Any]:
    """The study without what is empty, adds nothing, multiplies by 1, or belongs to something that was not used."""
    study = _pruned(result.summary["study"])
    for path in (*_SHOWN_ELSEWHERE, *_unused_paths(result)):
        table, _, key = path.rpartition(".")
        holder = study.get(table) if table else study
        if isinstance(holder, dict):
            holder.pop(key, None)
    if result.summary["kind"] == "siting":
        _drop_unused_profiles(study)
    if "typical_days" in study:
        study["typical_days"] = _days_as_run(study["typical_days"], result.summary["details"].get("days", {}))
    return {key: value for key, value in study.items() if value not in ([], {})}


def _pruned(value: Any) -> Any:
    if isinstance(value, list):
        return [_pruned(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    return {key: _pruned(inner) for key, inner in value.items() if not _is_idle(key, inner)}


def _drop_unused_profiles(study: dict[str, Any]) -> None:
    """Written-out days may hold profiles that no other table names."""
    other_tables = json.dumps({key: value for key, value in study.items() if key != "days"})
    for day in study.get("days", []):
        profiles = day.get("profiles", {})
        day["profiles"] = {name: values for name, values in profiles.items() if json.dumps(name) in other_tables}


def _is_idle(key: str, value: Any) -> bool:
    if value is None or value in ([], {}):
        return True
    return bool((value == 0 and _IDLE_AT_ZERO.search(key)) or (value == 1 and _IDLE_AT_ONE.search(key)))


def _unused_paths(result: Record) -> list[str]:
    """Settings that only act together with another one, which this study lacks."""
    study = result.summary["study"]
    alternatives, uncertainty = study.get("alternatives", {}), study.get("uncertainty") or {}
    methods = [uncertainty.get("method", ""), *uncertainty.get("compare", [])]
    has_fixed_points = all(method.startswith(("taguchi", "point_estimate")) for method in methods)
    has_contracts = (study.get("remedies") or {}).get("contract_price_per_mwh") is not None
    is_unused = {
        "cvar_tail_share": len(result.summary["probabilities"]) == 1,
        "alternatives": "evaluated" in result.summary,
        "alternatives.filter": alternatives.get("buses") != "auto",
        "alternatives.method": alternatives.get("method") == "auto",
        "network.voltage_step_event": "max_voltage_step_percent" not in study.get("network", {}),
        "remedies.contract_max_share": not has_contracts,
        "remedies.contract_fee_per_mw_year": not has_contracts,
        "uncertainty.samples": has_fixed_points,
        "dispatch.particles": study.get("dispatch", {}).get("solver") == "exact",
        "dispatch.iterations": study.get("dispatch", {}).get("solver") == "exact",
        "dispatch.budget_per_day": not study.get("customers"),
        **{
            f"horizon.{growth}": all(future.get(growth) is not None for future in study["futures"])
            for growth in ("load_growth", "price_growth")
        },
    }
    return [path for path, unused in is_unused.items() if unused]


def _days_as_run(given: dict[str, Any], days: dict[str, Any]) -> dict[str, Any]:
    """With the defaults that depend on the data filled in. Empty for written-out days, which are used as they are."""
    if "method" not in days:
        return {}
    used = {key: value for key, value in given.items() if key != "clusters" or days["method"] == "cluster"}
    return used | {"method": days["method"], "step_minutes": days["step_minutes"]}
