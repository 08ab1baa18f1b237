"""`kind = "firming"`: the battery type and ratings that hold a plant's output constant through each day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from planner.appraisal.streams import Ownership, Stream
from planner.common.text import suggest
from planner.common.words import counted, number, percent
from planner.kinds.commands import Commands
from planner.kinds.firming import detail
from planner.kinds.firming.model import Design, Output, best_design, cost_per_mwh_throughput, prepare
from planner.kinds.firming.study import BatteryType, FirmingStudy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import CashFlows, cost_matrix
from planner.kinds.one_site.profiles import days_sentence
from planner.kinds.one_site.result import KindOutput, option_notes, sizing_result
from planner.kinds.options import RunOptions
from planner.results.check import Check
from planner.results.record import Record
from planner.study.base import select_future, study_error
from planner.uncertainty.cautions import method_sentence
from planner.uncertainty.sample import Sample, draw_all
from solvers.storage.firming.closed_form import Spectrum

_SHARE_WORTH_A_SENTENCE = 0.01
_SPLITS = {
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
        return {"energy_mwh": self.energy_kwh / 1000, "power_mw": self.power_kw / 1000}


def run(study: FirmingStudy, options: RunOptions) -> Record:
    """Rate every type, and rank them."""
    return _result(prepare(study), study.storage, options, in_full=False)


def evaluate(study: FirmingStudy, alternative: str, future: str | None, options: RunOptions) -> Record:
    """One type, with every interval of the year."""
    select_future(study, [each.name for each in study.futures], future)
    types = {each.name: each for each in study.storage}
    if alternative not in types:
        raise study_error(study, "storage", f"there is no battery type '{alternative}'. {suggest(alternative, types)}")
    return _result(prepare(study), [types[alternative]], options, in_full=True)


def check(study: FirmingStudy, options: RunOptions) -> Check:
    """Read the year and describe the job."""
    output = prepare(study)
    days, samples = output.days, draw_all(study, output.days, ["generation"])
    lines = [
        f"{counted(len(study.storage), 'battery type')}, rated at {study.firming.sigmas:g} sigma.",
        days_sentence(days, {"generation": output.mw}, "MW"),
        f"{_SPLITS[study.firming.split]} of the {output.mw.size // 2:,} cut-off frequencies.",
        *(method_sentence(sample.design) for sample in samples if study.uncertainty),
    ]
    return Check(lines, notes=list(days.notes))


def _result(output: Output, types: Sequence[BatteryType], options: RunOptions, in_full: bool) -> Record:
    study, samples = output.study, draw_all(output.study, output.days, ["generation"])
    searches = [best_design(output, storage, options.progress) for storage in types]
    designs = [design for design, _ in searches]
    energy_kwh, power_kw = (
        np.array([1000 * each.each(key).sum() for each in designs]) for key in ("energy_mwh", "power_mw")
    )
    cases = _TypeCases(energy_kwh, power_kw, study.futures, np.ones(1), samples, [each.name for each in types])
    operated = [_operate(designs, sample, options) for sample in samples]
    matrix = cost_matrix(cases, operated[0], samples[0].design, 0.0, "")
    shown = cases.labels.index(matrix.decide(study.seed).best["expected_cost"] or "")
    design, costs = searches[shown]
    replays, discharge, violation = detail.replay_table(design, options.progress)
    tables = {
        "ratings": detail.ratings_table(designs),
        "needs": detail.needs_table(design),
        "replay": replays,
        "operation": detail.operation_table(design, discharge, in_full),
    }
    if study.firming.split != "none":
        tables["cut_offs"] = pd.concat([_cut_off_table(*search) for search in searches], ignore_index=True)
    own, quantile = (row for _, row in replays[replays["sigmas"] == study.firming.sigmas].iterrows())
    return sizing_result(
        study,
        cases,
        operated,
        KindOutput(
            audit=detail.audit(design, violation),
            findings=[
                *_ratings_sentences(design),
                *_wear_sentences(design, designs),
                *_replay_sentences(design, own, quantile),
                *_choice_sentences(design, designs, costs),
            ],
            warnings=_warnings(design, designs),
            notes=_notes(design, discharge, options),
            details={"days": output.days.summary(), "telling_days": detail.telling_days(design, discharge)},
            tables=tables,
        ),
        discount_rate=study.horizon.discount_rate,
        cost_basis="cost a year",
    )


def _operate(designs: list[Design], sample: Sample, options: RunOptions) -> CashFlows:
    """The ratings stay as bought. A point changes how fast the cells wear, and how often they fall short."""
    output, points = designs[0].output, len(sample.weights)
    shape = (len(designs), 1, points)
    initial, with_interest, short_share = np.empty((3, *shape))
    streams: dict[Stream, np.ndarray] = {}
    with options.progress.task("Operating", points) as advance:
        for point in range(points):
            spectrum = Spectrum(output.rating_mw * sample.profiles["generation"][point])
            for index, design in enumerate(designs):
                met = design.meeting(spectrum)
                owned = met.ownership()
                at = (index, 0, point)
                initial[at] = owned.initial.item()
                with_interest[at] = met.cost(with_interest=True)
                short_share[at] = met.short_share
                for stream, amount in owned.streams.items():
                    streams.setdefault(stream, np.empty((*shape, 1)))[at] = amount
            advance(1)
    measures = {
        "cost_per_mwh_throughput": np.reshape([cost_per_mwh_throughput(each.storage) for each in designs], (-1, 1, 1)),
        "cost_with_interest": with_interest,
        "short_days_per_year": short_share * output.days.count.sum(),
    }
    return CashFlows(np.zeros((*shape, 1)), Ownership(initial, streams), None, measures)


def _cut_off_table(design: Design, costs: dict[int, float]) -> pd.DataFrame:
    cut_offs = np.array(sorted(costs))
    columns = {"cut_off": cut_offs, "frequency_per_day": cut_offs / len(design.output.mw)}
    total_cost = [costs[each] for each in cut_offs]
    return pd.DataFrame({"alternative": design.storage.name, **columns, "total_cost": total_cost})


def _ratings_sentences(design: Design) -> list[str]:
    return [
        f"{'Ratings' if part == 'whole' else f'The {part} battery'} at {design.output.study.firming.sigmas:g} sigma: "
        f"{number(ratings.energy_mwh)} MWh and {number(ratings.power_mw)} MW, resting at "
        f"{percent(ratings.resting_soc)} of the usable energy. At the rated throughput of "
        f"{number(ratings.throughput_mwh)} MWh a day, the cells last {life_years:.3g} years."
        for (part, ratings), life_years in zip(design.ratings.items(), design.life_years, strict=True)
    ]


def _wear_sentences(design: Design, designs: list[Design]) -> list[str]:
    """The method's cost is a bound, not what a year takes: say by how much."""
    study, mean = design.output.study, design.at_mean_throughput()
    if mean.cost() > (1 - _SHARE_WORTH_A_SENTENCE) * design.cost():
        return []
    cheapest = min((design, *designs), key=lambda each: each.at_mean_throughput().cost())
    other = "" if cheapest is design else f", and {cheapest.storage.name} would be cheaper"
    return [
        "The method charges the rated throughput every day. At the mean day's "
        f"{number(mean.each('throughput_mwh').sum())} MWh, the cells would last {mean.life_years.min():.3g} years and "
        f"a year would cost {number(mean.cost())} {study.currency}{other}."
    ]


def _replay_sentences(design: Design, own: pd.Series, quantile: pd.Series) -> list[str]:
    return [
        f"Replayed, the battery falls short on {percent(own['short_share'])} of the days. The variability within a "
        f"day goes from {number(detail.variability_mw(design, design.output.mw))} to "
        f"{number(round(own['variability_mw'], 6))} MW (rms).",
        f"If the needs were normal, each rating would cover {100 * own['normal_coverage']:.2f} % of the days. That "
        f"quantile of the real needs is {number(quantile['energy_mwh'])} MWh and {number(quantile['power_mw'])} MW, "
        f"which falls short on {percent(quantile['short_share'])} of the days.",
    ]


def _choice_sentences(design: Design, designs: list[Design], costs: dict[int, float]) -> list[str]:
    study, found = design.output.study, []
    if len(designs) > 1:
        least = min((each.storage for each in (design, *designs)), key=cost_per_mwh_throughput)
        sentence = (
            f"{least.name} has the least cost per throughput, {number(cost_per_mwh_throughput(least))} "
            f"{study.currency}/MWh"
        )
        outweighed = ", but the types' other keys (efficiency, calendar life, converter, upkeep) outweigh that"
        found.append(f"{sentence}{outweighed * (least is not design.storage)}.")
    if design.cut_off:
        period_h = 24 * len(design.output.mw) / design.cut_off
        found.append(
            f"Splitting the output at a period of {number(period_h)} h saves {percent(1 - design.cost() / costs[0])} "
            'against one battery. firming.split = "none" gives that one.'
        )
    elif study.firming.split != "none":
        found.append(f"At none of the {len(costs):,} cut-offs tried do two batteries cost less than one.")
    return found


def _warnings(design: Design, designs: list[Design]) -> list[str]:
    found, storage = [], design.storage
    cheapest = min((design, *designs), key=lambda each: each.cost(with_interest=True))
    if cheapest is not design:
        found.append(f"With interest on the cells, {cheapest.storage.name} costs less than {storage.name}.")
    peak_c_rate = (design.each("power_mw") / np.maximum(design.each("energy_mwh"), 1e-300)).max()
    if storage.max_c_rate and peak_c_rate > storage.max_c_rate * (1 + 1e-9):
        found.append(
            f"max_c_rate limits a day's mean power. At its rated power the battery runs at {number(peak_c_rate)} C, "
            f"above {storage.max_c_rate:g}."
        )
    if not storage.calendar_life_years and design.life_years.max() > design.output.study.horizon.years:
        found.append(
            f"The cost rests on cells that last {number(design.life_years.max())} years, beyond the horizon. Give "
            f"{storage.name} a calendar_life_years."
        )
    return found


def _notes(design: Design, discharge: detail.Discharge, options: RunOptions) -> list[str]:
    study, days = design.output.study, design.output.days
    lost_mwh = -days.count @ np.sum(list(discharge.values()), axis=(0, 2)) * days.step_h
    notes = [
        *days.notes,
        f"Each day's output is taken as known in advance, in steps of {days.step_h * 60:g} minutes. The battery loses "
        f"{number(lost_mwh)} MWh a year, which the cost leaves out.",
    ]
    if study.horizon.discount_rate:
        notes.append(
            "The method writes the cells off without interest. With it, a year would cost "
            f"{number(design.cost(with_interest=True))} {study.currency} in place of {number(design.cost())}."
        )
    if study.uncertainty:
        notes.append("The ratings and the replay are for the year as given; the ranking has means over the points.")
    return notes + option_notes(study, options)


COMMANDS = Commands(run, evaluate, check)
