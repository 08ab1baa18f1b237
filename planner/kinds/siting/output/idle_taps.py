"""The warning that a voltage need may exist only because the study holds the network's taps still.

A *voltage need* is a year in which the network, without any investment and without curtailment, cannot keep its voltage
limits, whatever its loadings are. It is operated with the taps fixed, and again with them regulating.
"""

import tomllib
from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from networks.controllers import file_controls
from networks.errors import NetworkError
from networks.labels import labels, listed
from networks.relay_settings import RelaySetting, relay_settings
from networks.sections import Section, split
from networks.tap_advice import AdvisedTaps, advised_taps, with_relays
from planner.common.errors import InputError
from planner.common.words import counted, rounded
from planner.kinds.siting.inputs.feeder import feeder_with_net
from planner.kinds.siting.inputs.resolved import SitingInputs, resolve_inputs
from planner.kinds.siting.inputs.tap_lines import FILE_CONTROL_LINE, tap_changer_lines
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.reasons import Reasons
from planner.kinds.siting.operation.years import Operator
from planner.kinds.siting.study import SitingStudy
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Case, Until
from solvers.opf.problem.perspective import Accounting

_SHIFTS_PU = (0.0, 0.01, -0.01, 0.02, -0.02, 0.03, -0.03)  # of the advised bands, in the order in which they are tried
_TRIED_UNDER_OUTAGES = 2  # each takes a new screening of all outages
_SHEDDING_OUTAGES_TRIED = 5  # those that leave the most unserved
_WORTH_A_WARNING = 0.1  # the share of their unserved energy that regulation must spare
_ANY_LOADING = 1e3  # as a share of the rating


class _Remedy(NamedTuple):
    """Relays that a section could be given."""

    settings: list[RelaySetting]
    advised: list[AdvisedTaps]  # empty where they are the network's own controllers


class _Relief(NamedTuple):
    """What a remedy does for a section. The arrays are `[future]`: the first year in need, from 0, or the horizon."""

    remedy: _Remedy
    fixed: np.ndarray
    regulated: np.ndarray


def idle_tap_warnings(models: Sequence[OperatingModel]) -> list[str]:
    """`models` are the study on its own days and, if it has one, on its calendar. The last of them decides."""
    inputs = models[0].inputs
    if not inputs.is_balanced:
        return []
    advised, of_file = advised_taps(inputs.feeder.net, inputs.grid), _idle_controllers(inputs)
    reliefs = []
    for number in range(len(inputs.network.sections)):
        remedies = list(_remedies(inputs, [number], advised, of_file))
        if remedies and (relief := _best_relief(models, number, remedies)):
            reliefs.append(relief)
    if reliefs:
        return [_wording(inputs, reliefs, "a voltage limit breaks")]
    security = inputs.study.security
    remedies = list(_remedies(inputs, range(len(inputs.network.sections)), advised, of_file))[:_TRIED_UNDER_OUTAGES]
    if security is None or not remedies:
        return []
    if relief := _relief_under_outages(models[-1], inputs, remedies):
        return [_wording(inputs, [relief], "an outage breaks a voltage limit")]
    return _shedding_warnings(models[0], remedies) if security.may_shed else []


def _idle_controllers(inputs: SitingInputs) -> list[RelaySetting]:
    """The relays of the network's own controllers that the study does not put to work, if they could work."""
    net = inputs.feeder.net
    acting = {(each.table, each.element) for each in relay_settings(net)}
    try:
        idle = [each for each in file_controls(net).relays if (each.table, each.element) not in acting]
        if idle:
            with_relays(net, idle)
    except NetworkError:
        return []
    return idle


def _remedies(
    inputs: SitingInputs, sections: Container[int], advised: list[AdvisedTaps], of_file: list[RelaySetting]
) -> Iterator[_Remedy]:
    grid = inputs.grid

    def is_own(setting: RelaySetting) -> bool:
        return setting.bus in grid.node_of_bus and inputs.network.section_of(setting.bus) in sections

    def is_within_limits(setting: RelaySetting) -> bool:
        node = grid.node_of_bus[setting.bus]
        return bool(grid.min_vm_pu[node] <= setting.vm_lower_pu and setting.vm_upper_pu <= grid.max_vm_pu[node])

    if settings := list(filter(is_own, of_file)):
        yield _Remedy(settings, [])
    own = [each for each in advised if is_own(each.setting)]
    for shift_pu in _SHIFTS_PU if own else ():
        shifted = [
            each.with_band(each.setting.vm_lower_pu + shift_pu, each.setting.vm_upper_pu + shift_pu) for each in own
        ]
        settings = [each.setting for each in shifted]
        if not shift_pu or all(map(is_within_limits, settings)):
            yield _Remedy(settings, shifted)


def _best_relief(models: Sequence[OperatingModel], number: int, remedies: list[_Remedy]) -> _Relief | None:
    """The first remedy that removes the need, or else the one that puts it off longest and never hastens it."""
    inputs = models[0].inputs
    today, horizon = inputs.network.sections[number], inputs.years
    fixed = _first_years_in_need(models[-1], number, today)
    if (fixed == horizon).all():
        return None
    best = None
    for remedy in remedies:
        section = _regulated(inputs, today, remedy)
        if section is None:
            continue
        to_beat = fixed if best is None else best.regulated
        for model in models:  # a remedy that fails on a few days is not tried on all
            regulated = _first_years_in_need(model, number, section)
            if (regulated < fixed).any() or regulated.sum() <= to_beat.sum():
                break
        else:
            best = _Relief(remedy, fixed, regulated)
            if (regulated == horizon).all():
                break
    return best


def _regulated(inputs: SitingInputs, today: Section, remedy: _Remedy) -> Section | None:
    """None if the relays would join it to another section."""
    feeder = feeder_with_net(inputs.feeder, inputs.study, with_relays(inputs.feeder.net, remedy.settings))
    sections = split(feeder.grid, whole=len(inputs.network.sections) == 1)
    return next((each for each in sections if np.array_equal(each.nodes, today.nodes)), None)


def _first_years_in_need(model: OperatingModel, number: int, section: Section) -> np.ndarray:
    """`[future]`, for a section of the model in this state."""
    limits = section.limits
    lifted = replace(section, limits=replace(limits, bound=np.where(limits.is_flow, _ANY_LOADING, limits.bound)))
    first_years = []
    for conditions in model.conditions[number]:
        case = conditions.today
        firm_plants = replace(case.plants, curtailable=np.zeros_like(case.plants.curtailable))
        case = replace(case, section=lifted, plants=firm_plants, max_import_mw=np.inf, accounting=Accounting())
        first_years.append(_first_year_in_need(case))
    return np.array(first_years)


def _first_year_in_need(case: Case) -> int:
    years_at_once = 1 if case.has_forecasts or case.has_equal_years else case.years
    for first in range(0, 1 if case.has_equal_years else case.years, years_at_once):
        part = case.in_years(slice(first, first + years_at_once))
        no_schedule = np.zeros((part.years, len(part.load_mva)))
        (operation,) = PriceDriven(part, no_schedule, "batch").operate([()], Until.FIRST_VIOLATION)
        if operation.violation:
            return first + operation.violation.year
    return case.years


def _relief_under_outages(model: OperatingModel, inputs: SitingInputs, remedies: list[_Remedy]) -> _Relief | None:
    """Where the first thing to fail is a voltage under an outage, the whole study is tried again with a few remedies.

    `model` is on the days that decide, and `inputs` on the study's own.
    """
    fixed, is_voltage = _first_failures(model)
    for remedy in remedies if is_voltage.any() else ():
        if changed := _inputs_with(inputs, remedy):
            days = changed.days if model.inputs is inputs else model.inputs.days
            regulated, _ = _first_failures(OperatingModel(changed.on(days), "batch"))
            if (regulated >= fixed).all() and (regulated > fixed)[is_voltage].any():
                return _Relief(remedy, fixed, regulated)
    return None


def _inputs_with(inputs: SitingInputs, remedy: _Remedy) -> SitingInputs | None:
    """Those of the study with the lines that the warning would give; None if it refuses them."""
    changes: dict[str, object] = {"network.tap_control": "file"}
    if remedy.advised:
        entries = tomllib.loads("\n".join(tap_changer_lines(remedy.advised)))["tap_changers"]
        changes = {"tap_changers": [*inputs.study.tap_changers, *entries]}
    try:
        study = inputs.study.replace(changes)
        assert isinstance(study, SitingStudy)
        return resolve_inputs(study)
    except InputError:
        return None


def _shedding_warnings(model: OperatingModel, remedies: list[_Remedy]) -> list[str]:
    """Load that outages shed for a low voltage breaks no limit, but a battery is paid for sparing it."""
    inputs = model.inputs
    screenings = [each.screening for by_future in model.conditions for each in by_future if each.screening]
    numbers = {number for each in screenings for number in each.numbers if each.sheds_at_low_voltage(number)}
    by_outage_mwh = {number: _unserved_mwh(model, number) for number in sorted(numbers)}
    worst = sorted(by_outage_mwh, key=by_outage_mwh.__getitem__)[-_SHEDDING_OUTAGES_TRIED:]
    fixed_mwh = sum(by_outage_mwh[number] for number in worst)
    for remedy in remedies if fixed_mwh else ():
        if changed := _inputs_with(inputs, remedy):
            regulating = OperatingModel(changed, "batch")
            regulated_mwh = sum(_unserved_mwh(regulating, number) for number in worst)
            if regulated_mwh < (1 - _WORTH_A_WARNING) * fixed_mwh:
                need = (
                    f"outages shed load to keep the voltage up. An expected {rounded(fixed_mwh)} MWh a year goes "
                    f"unserved in the worst {counted(len(worst), 'such outage').removeprefix('1 ')}"
                )
                return [_warning(inputs, [remedy], need, f"cut that to {rounded(regulated_mwh)} MWh")]
    return []


def _unserved_mwh(model: OperatingModel, number: int) -> float:
    """What an outage leaves unserved in a year without investment, as expected over the futures."""
    return sum(
        probability * conditions.screening.unserved_without_investment_mwh(number)
        for by_future in model.conditions
        for probability, conditions in zip(model.inputs.probabilities.tolist(), by_future, strict=True)
        if conditions.screening and number in conditions.screening.numbers
    )


def _first_failures(model: OperatingModel) -> tuple[np.ndarray, np.ndarray]:
    """`[future]`: the first year in which any limit breaks without investment, and whether it is one on a voltage."""
    inputs, reasons = model.inputs, Reasons(model.inputs)
    years, is_voltage = np.full(len(inputs.futures), inputs.years), np.zeros(len(inputs.futures), dtype=bool)
    for by_future in model.conditions:
        for future, conditions in enumerate(by_future):
            operator = Operator(replace(conditions, until=Until.FIRST_VIOLATION))
            for violation in operator.operate(Assets(())).violations:
                if violation.year < years[future]:
                    years[future] = violation.year
                    is_voltage[future] = "voltage" in reasons.limit(conditions.section, violation.limit).name
    return years, is_voltage


def _wording(inputs: SitingInputs, reliefs: list[_Relief], need: str) -> str:
    fixed = np.min([each.fixed for each in reliefs], axis=0)
    regulated = np.min([each.regulated for each in reliefs], axis=0)
    future = int(np.where(regulated > fixed, fixed, inputs.years).argmin())
    if (regulated == inputs.years).all():
        effect = "remove this need"
    elif regulated[future] == inputs.years:
        effect = "remove this need in that future"
    elif regulated[future] > fixed[future]:
        effect = f"put this need off to year {regulated[future] + 1}"
    else:
        effect = "put this need off in a part of the network"
    need += f" in year {fixed[future] + 1} of the future '{inputs.future_names[future]}'"
    return _warning(inputs, [each.remedy for each in reliefs], need, effect)


def _warning(inputs: SitingInputs, remedies: list[_Remedy], need: str, effect: str) -> str:
    settings = [setting for each in remedies for setting in each.settings]
    elements = listed([labels(inputs.feeder.net, each.table, [each.element])[0] for each in settings])
    text = (
        f"Taps are fixed in this study, and without investment {need}. Regulating with {elements} would {effect}, so "
        "the answer may pay for what the network can already do."
    )
    if any(not each.advised for each in remedies):
        text += f"\nTo let the network's own controllers act, add this line under [network]:\n{FILE_CONTROL_LINE}"
    if advised := [taps for each in remedies for taps in each.advised]:
        lines = "\n".join(tap_changer_lines(advised))
        text += f"\nIf the taps change on load, add these lines to the study, with the relays' real band:\n{lines}"
    return text
