"""A microgrid study as the solvers' arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from planner.common.text import suggest
from planner.common.words import counted
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.inputs import SiteInputs
from planner.kinds.one_site.profiles import days_sentence, export_notes, profile_ratings
from planner.series.days import Days
from planner.series.resolve import resolve_days
from planner.study.base import study_error
from planner.study.common import Future
from planner.study.uncertainty import SCALES
from planner.uncertainty.sample import Sample, certain_sample
from solvers.storage.microgrid.day import Customers, Day, Generators, Plant, Store, pv_output, wind_output

_POWERS = ("load", "pv", "wind")
_WEATHER = {"irradiance": ("W/m²", -50, 2000), "module_temperature": ("°C", -80, 120), "wind_speed": ("m/s", 0, 80)}
_LEAST_LIKELY_PEAK_W_M2 = 10
_MOST_SOLVES = 1_000_000
_SECONDS_A_SOLVE_AND_STEP = 0.002


@dataclass(frozen=True)
class MicrogridInputs(SiteInputs):
    """With what turns a size into a plant, and a point into its days."""

    study: MicrogridStudy
    uncertain_scalars = SCALES

    def too_large(self, cases: Cases) -> str | None:
        """The problem and its cure, if the job would take days."""
        if (solves := self.solves(cases)) <= _MOST_SOLVES:
            return None
        return f"{solves:,} days to solve are more than {_MOST_SOLVES:,}. Take fewer sizes, points or days."

    def solves(self, cases: Cases) -> int:
        """How many days the job schedules."""
        points = sum(len(sample.weights) for sample in cases.samples)
        return len(cases.energy_kwh) * len(cases.futures) * points * len(self.days.names)

    def lines(self, cases: Cases) -> list[str]:
        """What `check` says beyond the sizes and points."""
        powers = self.powers_kw(certain_sample(self.days), Future(name="as written"))
        seconds = self.solves(cases) * self.days.steps * _SECONDS_A_SOLVE_AND_STEP
        return [
            days_sentence(self.days, {name: powers[name][0] for name in self.ratings}, "kW"),
            f"{counted(len(self.study.generators), 'generator')} and {counted(len(self.study.customers), 'customer')}.",
            f"{self.solves(cases):,} days to schedule, in roughly {seconds:,.0f} s with the exact solver.",
        ]

    def plant(self, energy_kwh: float, power_kw: float) -> Plant:
        """The microgrid with this battery."""
        study, storage, step_h = self.study, self.study.storage, self.days.step_h
        generators = [
            (
                *(each.cost_per_kw2_h, each.cost_per_mwh / 1000, each.min_kw, each.max_kw),
                *(step_h * ramp if ramp else each.max_kw for ramp in (each.ramp_up_kw_per_h, each.ramp_down_kw_per_h)),
            )
            for each in study.generators
        ]
        customers = [
            (each.cost_per_kw2_h, each.cost_per_mwh / 1000 * (1 - each.willingness), each.daily_limit_kwh)
            for each in study.customers
        ]
        usable_kwh, budget = energy_kwh * storage.depth_of_discharge, study.dispatch.budget_per_day
        efficiencies = (storage.charge_efficiency, storage.discharge_efficiency)
        return Plant(
            self.days.steps,
            Generators(*np.reshape(generators, (-1, len(Generators._fields))).T[..., None]),
            Customers(*np.reshape(customers, (-1, len(Customers._fields))).T[..., None]),
            Store(
                power_kw,
                usable_kwh,
                usable_kwh * storage.initial_soc,
                *efficiencies,
                storage.throughput_cost_per_mwh / 1000,
            ),
            study.site.max_import_kw,
            study.site.max_export_kw,
            np.inf if budget is None else budget,
            study.dispatch.cost_weight if customers else 1.0,
        )

    def powers_kw(self, sample: Sample, future: Future) -> dict[str, np.ndarray]:
        """Load, PV and wind, each `[point, day, step]`."""
        profiles = _with_weather(self.study, sample.profiles)
        found = {
            name: np.maximum(profiles[name], 0) * self.ratings[name] if name in profiles else 0.0 * profiles["load"]
            for name in _POWERS
        }
        return found | {"load": found["load"] * sample.load_factors(future, self.study.horizon)[:, :1, None]}

    def days_at(self, sample: Sample, future: Future) -> Day:
        """Every day of every point, in that order on one leading axis."""
        assert sample.price is not None
        powers, scale = self.powers_kw(sample, future), sample.price_factors(future, self.study.horizon)[:, :1, None]
        export_price = sample.price if sample.export_price is None else sample.export_price
        value = np.empty((*sample.price.shape[:2], len(self.study.customers), self.days.steps))
        for index, customer in enumerate(self.study.customers):
            given = customer.value_per_mwh
            value[:, :, index] = sample.profiles[given] if isinstance(given, str) else given
        prices = (sample.price * scale / 1000, export_price * scale / 1000, value / 1000)
        return Day._make(
            np.concatenate(list(each)) for each in (powers["load"], powers["pv"] + powers["wind"], *prices)
        )


def prepare(study: MicrogridStudy) -> MicrogridInputs:
    """Read and check the inputs."""
    days, site = resolve_days(study), study.site
    notes, is_island = list(days.notes), not (site.max_import_kw or site.max_export_kw)
    if is_island and (days.price is not None or _scales_prices(study)):
        notes.append("Both grid limits are 0, so prices and price_scale have no effect.")
    if is_island and days.price is None:
        days = replace(days, price=np.zeros((len(days.names), days.steps)))
    if "initial_soc" not in study.storage.model_fields_set:
        notes.append(
            "Each day starts with half the usable energy and ends with as much, which can halve what the battery "
            "saves. Set storage.initial_soc lower where the night is cheap, and higher where it is dear."
        )
    _check_profiles(study, days)
    powers = {name: curve for name, curve in _with_weather(study, days.profiles).items() if name in _POWERS}
    ratings = profile_ratings(study, study.site, replace(days, profiles=powers), _POWERS)
    for name, curve in powers.items():
        # A plant's meter shows its own small consumption at standstill.
        if curve.min() < (0 if name == "load" else -0.05 * curve.max()):
            problem = f"the profile '{name}' has negative values. Give load and generation apart, each from 0 up."
            raise study_error(study, _place(study, name), problem)
        if curve.min() < 0:
            notes.append(f"Small negative values of '{name}' were taken as 0.")
    assert days.price is not None
    notes += export_notes(days, site.max_export_kw > 0, has_surplus=False)
    if days.export_price is None and site.max_export_kw:
        notes.append("There is no export price, so export earns the import price.")
    elif days.export_price is not None and site.max_export_kw and (days.export_price > days.price).any():
        notes.append("At times export earns more than import costs. Such days may take seconds each to solve.")
    return MicrogridInputs(study, days, ratings, notes, [])


def _scales_prices(study: MicrogridStudy) -> bool:
    uncertain = [each.name for each in study.uncertainty.inputs] if study.uncertainty else []
    return any(each.price_scale != 1 for each in study.futures) or bool({"price", "price_scale"} & set(uncertain))


def _with_weather(study: MicrogridStudy, profiles: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With `pv` and `wind` as shares of their ratings, where the weather is given in their place."""
    site, found = study.site, dict(profiles)
    if "irradiance" in found:
        module_c = found.get("module_temperature", 25.0)
        found["pv"] = pv_output(found["irradiance"], module_c, site.pv_temperature_coefficient or 0.0)
    if turbine := site.wind_turbine:
        found["wind"] = wind_output(found["wind_speed"], turbine.cut_in_m_s, turbine.rated_m_s, turbine.cut_out_m_s)
    return found


def _place(study: MicrogridStudy, name: str) -> str:
    return "days" if study.days else f"series.{name}"


def _check_profiles(study: MicrogridStudy, days: Days) -> None:
    profiles, site = days.profiles, study.site
    values = {each.value_per_mwh: each.name for each in study.customers if isinstance(each.value_per_mwh, str)}
    for name, customer in values.items():
        if name not in profiles or name in (*_POWERS, *_WEATHER, *days.units):
            own = [each for each in profiles if each not in (*_POWERS, *_WEATHER, *days.units)]
            cure = suggest(name, own) if own else "Add such a profile, or give a number."
            problem = f"there is no profile '{name}' of values per MWh. {cure}"
            raise study_error(study, f"customers[{customer}].value_per_mwh", problem)
    for name in profiles:
        if name not in (known := [*_POWERS, *_WEATHER, *values]):
            raise study_error(study, _place(study, name), f"nothing reads the profile '{name}'. {suggest(name, known)}")
    for power, weather, rating in (("pv", "irradiance", site.pv_kw), ("wind", "wind_speed", site.wind_kw)):
        if weather in profiles and power in profiles:
            raise study_error(study, _place(study, power), f"'{power}' and '{weather}' are both given. Keep one.")
        if weather in profiles and rating is None:
            raise study_error(study, f"site.{power}_kw", f"missing, and '{weather}' needs it. Give the rated power.")
    for name, key in (("module_temperature", "pv_temperature_coefficient"), ("wind_speed", "wind_turbine")):
        if (name in profiles) != (getattr(site, key) is not None):
            raise study_error(study, f"site.{key}", f"goes with the profile '{name}'. Give both or neither.")
    if "module_temperature" in profiles and "irradiance" not in profiles:
        problem = "'module_temperature' goes with the profile 'irradiance'. Add that, or remove this."
        raise study_error(study, _place(study, "module_temperature"), problem)
    for name, (unit, low, high) in _WEATHER.items():
        if name not in profiles:
            continue
        least, most = profiles[name].min(), profiles[name].max()
        is_faint = name == "irradiance" and 0 < most < _LEAST_LIKELY_PEAK_W_M2
        if name in days.units or least < low or most > high or is_faint:
            read = "was read as a power" if name in days.units else f"runs from {least:g} to {most:g}"
            raise study_error(study, _place(study, name), f"the profile '{name}' {read}. Give it in {unit}.")
