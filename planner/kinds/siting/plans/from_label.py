"""The alternative that a label stands for, checked against the study."""

from itertools import chain

from planner.common.errors import InputError
from planner.kinds.siting.inputs.feeder import resolve_bus
from planner.kinds.siting.inputs.investments import YEAR_MARK, BatteryUnit
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.plans.alternatives import LATER, Alternative, Plan, parse_label, standard_or
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.plans.continuations import with_continuations
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.scope import scope_of
from planner.kinds.siting.plans.timed_space import MOST_NODES, count_nodes, is_timed


def alternative_of(inputs: SitingInputs, label: str) -> Alternative:
    """Its batteries may stand at any bus, have any size, and enter service in any year that their lead time allows."""
    study, parsed = inputs.study, parse_label(label, inputs.upgrade_names)
    batteries = []
    for (bus, power_mw), terms in zip(parsed.units, parsed.terms, strict=True):
        terms = terms._replace(duration_h=0.0) if terms.duration_h == study.storage.duration_h else terms
        batteries.append(BatteryUnit(resolve_bus(study, inputs.feeder, bus, f"alternative {label}"), power_mw, terms))
    plan = Plan(tuple(sorted(batteries)), parsed.built)
    if problem := _problem_with(inputs, plan, parsed.adds_later):
        raise InputError(f"Alternative '{label}': {problem}")
    terms_of_all = standard_or(each.terms for each in plan.batteries)
    return Alternative(plan.units, parsed.upgrades, terms_of_all, plan.built, parsed.adds_later)


def settled(pricer: Pricer, alternative: Alternative, calendar: CalendarCheck | None) -> Alternative:
    """The alternative as `Pricer.costs` takes it. One with years gets its best continuation in each future."""
    inputs = pricer.inputs
    has_proposals = len(inputs.reinforcements) > len(inputs.study.upgrades)
    scope = scope_of(pricer.model, pricer.wires is not None) if alternative.adds_later or has_proposals else None
    if scope and alternative.adds_later and count_nodes(inputs, scope.space, len(scope.space.buses)) > MOST_NODES:
        raise InputError(f"'{LATER}' stands for too many plans in this study. List fewer alternatives.buses.")
    if is_timed(inputs) or alternative.terms or alternative.built or (scope and scope.finds_paths):
        return with_continuations(pricer, scope.space if scope else None, alternative, calendar)
    return alternative


def _problem_with(inputs: SitingInputs, plan: Plan, adds_later: bool) -> str | None:
    study = inputs.study
    if len(dict(plan.units)) < len(plan.units):
        return "two units stand at one bus. Write them as one of their total size."
    if adds_later and study.horizon.future_known_in_year is None:
        return f"'{LATER}' is what a future orders once it is known. Give horizon.future_known_in_year."
    of_batteries = [("a battery", each.terms.year, study.storage.lead_years) for each in plan.batteries]
    of_upgrades = [
        (f"'{inputs.upgrade_names[u]}'", year, inputs.reinforcements[u].lead_years) for u, year in plan.built
    ]
    for name, year, lead_years in chain(of_batteries, of_upgrades):
        if not 0 <= year < inputs.years:
            return f"year {year + 1} lies outside the horizon. Give a year from 1 to {inputs.years}."
        if year < lead_years:
            return (
                f"with lead_years = {lead_years}, {name} cannot be in service in year {year + 1}. "
                f"Write {YEAR_MARK}{lead_years + 1} or later after it."
            )
    for number, states in enumerate(inputs.network.states):
        if tuple(each for each, _ in plan.built if inputs.network.section_of_upgrade[each] == number) not in states:
            return "these upgrades exclude each other. Leave one out."
    for duration_h in {each.terms.duration_h for each in plan.batteries} - {0.0}:
        if study.storage.dispatch == "analytic" and duration_h not in (study.alternatives.durations_h or []):
            return f"the study has no analytic schedule for {duration_h:g} h. Add that to alternatives.durations_h."
    return None
