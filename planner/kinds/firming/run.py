"""`kind = "firming"`: the battery type and ratings that hold a plant's output constant through each day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.appraisal.streams import Ownership, Stream
from planner.common.progress import Progress
from planner.common.text import suggest
from planner.common.words import counted
from planner.kinds.commands import Commands
from planner.kinds.firming.audit import audit
from planner.kinds.firming.findings import findings, notes, warnings
from planner.kinds.firming.inputs import FirmingInputs, prepare
from planner.kinds.firming.model import KW_PER_MW, Installation, cost_per_mwh_throughput, search_cut_offs
from planner.kinds.firming.replay import replay_all_rules
from planner.kinds.firming.study import BatteryType, FirmingStudy
from planner.kinds.firming.tables import cut_offs_table, needs_table, operation_table, ratings_table
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import CashFlows
from planner.kinds.one_site.pricing import costs_on_own_days
from planner.kinds.one_site.profiles import KWH_PER_MWH, days_sentence
from planner.kinds.one_site.result import KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.check import Check
from planner.results.record import Record
from planner.study.base import select_future, study_error
from planner.uncertainty.cautions import method_sentence
from planner.uncertainty.sample import Sample, draw_all
from solvers.storage.firming.spectrum import Spectrum

_COST_BASIS = "cost a year"
_CUT_OFFS_TRIED = {
    "sampling": "Mode-pursuing sampling tries some",
    "scan": "The scan tries all",
    "none": "The study tries none",
}


@dataclass(frozen=True)
class _TypeCases(Cases):
    """The alternatives are battery types. No battery firms nothing, so there is no baseline."""

    names: Sequence[str]
    baseline = None

    @property
    def labels(self) -> list[str]:
        return list(self.names)

    @property
    def sizes(self) -> dict[str, np.ndarray]:
        return {"energy_mwh": self.energy_kwh / KWH_PER_MWH, "power_mw": self.power_kw / KW_PER_MW}


def run(study: FirmingStudy, options: RunOptions) -> Record:
    """Rate every type, and rank them."""
    return _result(prepare(study), study.storage, options, in_full=False)


def evaluate(study: FirmingStudy, alternative: str, future: str | None, options: RunOptions) -> Record:
    """One type, with every interval of the year."""
    select_future(study, [each.name for each in study.futures], future)  # refuses a future that the study lacks
    types = {each.name: each for each in study.storage}
    if alternative not in types:
        raise study_error(study, "storage", f"there is no battery type '{alternative}'. {suggest(alternative, types)}")
    return _result(prepare(study), [types[alternative]], options, in_full=True)


def check(study: FirmingStudy, options: RunOptions) -> Check:
    """Read the year and describe what a run would do."""
    inputs = prepare(study)
    highest_cut_off = inputs.output_mw.size // 2
    lines = [
        f"{counted(len(study.storage), 'battery type')}, rated at {study.firming.sigmas:g} sigma.",
        days_sentence(inputs.days, {"generation": inputs.output_mw}, "MW"),
        f"{_CUT_OFFS_TRIED[study.firming.split]} of the {highest_cut_off:,} cut-off frequencies.",
    ]
    if study.uncertainty:
        lines += [method_sentence(sample.design) for sample in _samples(inputs)]
    return Check(lines, notes=list(inputs.days.notes))


def _samples(inputs: FirmingInputs) -> list[Sample]:
    return draw_all(inputs.study, inputs.days, ["generation"])


def _result(inputs: FirmingInputs, types: Sequence[BatteryType], options: RunOptions, in_full: bool) -> Record:
    """Find each type's cheapest installation, rank those, and replay the year with the winner."""
    study = inputs.study
    discount_rate = study.horizon.discount_rate
    samples = _samples(inputs)
    searches = [search_cut_offs(inputs, storage, options.progress) for storage in types]
    installations = [search.cheapest for search in searches]
    cases = _TypeCases(
        energy_kwh=np.array([KWH_PER_MWH * each.energy_mwh.sum() for each in installations]),
        power_kw=np.array([KW_PER_MW * each.power_mw.sum() for each in installations]),
        futures=study.futures,
        probabilities=np.ones(1),
        samples=samples,
        names=[storage.name for storage in types],
    )
    flows = [_cash_flows(installations, sample, options.progress) for sample in samples]
    costs = costs_on_own_days(study, inputs.days, cases, flows, discount_rate, _COST_BASIS)
    decision = costs.matrix.decide(study.seed)
    winning_search = searches[cases.labels.index(decision.best["expected_cost"] or "")]
    winner = winning_search.cheapest
    replays = replay_all_rules(winner, options.progress)

    tables = {
        "ratings": ratings_table(installations),
        "needs": needs_table(winner),
        "replay": replays.table,
        "operation": operation_table(replays.as_rated, in_full),
    }
    if study.firming.split != "none":
        tables["cut_offs"] = cut_offs_table(searches)
    output = KindOutput(
        audit=audit(winner, replays.worst_violation),
        findings=findings(winning_search, installations, replays.table),
        warnings=warnings(winner, installations),
        notes=[*inputs.days.notes, *notes(winner, replays.as_rated), *option_notes(study, options)],
        details={"days": inputs.days.summary(), "telling_days": replays.as_rated.telling_days()},
        tables=tables,
    )
    return sizing_result(study, cases, costs, output)


def _cash_flows(installations: Sequence[Installation], sample: Sample, progress: Progress) -> CashFlows:
    """A year's cost of each type at each point. No energy is traded, so all of it is the cost of ownership.

    The ratings stay as bought. A point changes how fast the cells wear, and how often they fall short.
    """
    inputs = installations[0].inputs
    points = len(sample.weights)
    shape = (len(installations), 1, points)  # [type, future, point]
    one_year_shape = (*shape, 1)
    investment = np.empty(shape)
    cost_with_interest = np.empty(shape)
    short_share = np.empty(shape)
    streams: dict[Stream, np.ndarray] = {}
    with progress.task("Operating", points) as advance:
        for point in range(points):
            spectrum = Spectrum(inputs.rating_mw * sample.profiles["generation"][point])
            for index, as_bought in enumerate(installations):
                case = (index, 0, point)
                installation = as_bought.in_another_year(spectrum)
                ownership = installation.ownership()
                investment[case] = ownership.initial.item()
                cost_with_interest[case] = installation.yearly_cost(with_interest=True)
                short_share[case] = installation.short_share
                for stream, amount in ownership.streams.items():
                    streams.setdefault(stream, np.empty(one_year_shape))[case] = amount
            advance(1)
    throughput_costs = np.array([cost_per_mwh_throughput(each.storage) for each in installations])
    measures = {
        "cost_per_mwh_throughput": throughput_costs[:, None, None],
        "cost_with_interest": cost_with_interest,
        "short_days_per_year": short_share * inputs.days.count.sum(),
    }
    return CashFlows(np.zeros(one_year_shape), Ownership(investment, streams), measures=measures)


COMMANDS = Commands(run, evaluate, check)
