"""For each feature, what a result shows only if the feature has had its effect.

The verifier does the rest: it takes the limits, the controls, the loads and the prices from the study itself.
"""

from functools import cached_property

import numpy as np

from tests.kinds.siting.pairs.features import (
    CAPACITOR_MVAR,
    IMPORT_MW,
    NEW_BAND_PU,
    RATING_FACTOR,
    STEP_PERCENT,
    TAP_POS,
)
from tests.kinds.siting.pairs.town import PRICE, RATING_KA
from tests.kinds.siting.studies import run_pandapower


class Effects:
    """Each method is named for a feature, and says whether the result shows it."""

    def __init__(self, result, features):
        self.result, self.features, self.tables = result, features, result.tables
        self.details = result.summary["details"]
        self.winner = result.best["expected_cost"]
        self.operation = self._of_winner("operation")
        self.streams = self._of_winner("cash_flows").groupby("stream")["present_value"].sum()

    def _of_winner(self, table):
        return self.tables[table][self.tables[table]["alternative"] == self.winner]

    def _largest(self, prefix):
        return self.operation.filter(like=prefix).abs().max(axis=None)

    def _discharge_mw(self, hour):
        return self.operation[self.operation["hour"] == hour].filter(like="p_mw@").sum(axis=1)

    def _competes(self, name):
        """Several upgrades may meet the one need, so it need not be this one that is built."""
        upgrades = self.tables["upgrades"]
        return upgrades["upgrade"].str.startswith(name).any() and upgrades["year"].notna().any()

    def _factors(self, forecast):
        return self.tables["forecasts"].query("forecast == @forecast and future == @self._high")["factor"].tolist()

    @property
    def _high(self):
        """The future "high", or the last point drawn from it."""
        return list(self.result.summary["probabilities"])[-1]

    @cached_property
    def _at_last_peak(self):
        """The winner's network, solved by pandapower."""
        day = self.operation.query("year == 2")["day"].iloc[-1]
        return run_pandapower(self.result.network(future=self._high, year=2, day=day, hour=12))

    def _rating_shares(self):
        """Of each line among the peaks: its rating over the nameplate of three phases, and over that of one."""
        ratings_mva = self.tables["peaks"].query("table == 'line'")["rating_mva"]
        assert len(ratings_mva)
        return np.outer(ratings_mva, [1, 3]) / (3**0.5 * 20 * RATING_KA)

    def analytic(self):
        return self._discharge_mw(0).min() < 0 < self._discharge_mw(12).max()

    def fixed_hours(self):
        return self._discharge_mw(6).min() < 0 <= self._discharge_mw(0).min()

    def network_dispatch(self):
        """An operator's battery may give only reactive power."""
        return self.details["dispatch"] == "network" and max(self._largest("p_mw@"), self._largest("q_mvar@")) > 0.01

    def system(self):
        return self.streams["energy"] > 0 > self.streams["trading"]

    def operator(self):
        return "losses" in self.streams and not {"energy", "trading"} & set(self.streams.index)

    def owner(self):
        return self.streams.sum() < 0 and not {"energy", "losses"} & set(self.streams.index)

    def balanced(self):
        return "phase" not in self.tables["hardest_day"]

    def three_phases(self):
        trunk = self.tables["hardest_day"].query("table == 'line' and index == 0")
        return trunk.groupby("phase")["value"].sum().round(3).nunique() > 1

    def opendss(self):
        return self.three_phases() and "circuit.town" in self.result.dss_script().lower()

    def enumerate(self):
        return self.details["method"] in ("enumerate", "paths")  # plans with years are always paths

    def search(self):
        return self.details["method"] in ("search", "paths")

    def firm_outages(self):
        transformer = self._of_winner("outages").query("table == 'trafo'")
        return len(transformer) and transformer["withstood"].all() and "unserved_mwh" not in self.tables["years"]

    def priced_outages(self):
        return (self._of_winner("outages")["failures_per_year"] > 0).all() and "unserved_mwh" in self.tables["years"]

    def switching(self):
        """Without it, the failure of the trunk would leave the village and the town without supply."""
        return self._of_winner("outages").query("table == 'line'")["cut_off_mw"].max() == 0

    def ageing(self):
        """A battery of the last year has had no time to fade, but it leaves a residual value."""
        units = self._of_winner("units")
        stored_mwh = self.operation.query("year == 2").filter(like="stored_mwh@").max().sum()
        has_faded = stored_mwh < 0.99 * units["energy_mwh"].sum()
        return self.streams["residual value"] < 0 and (has_faded or (units["year"] == 2).any())

    def calendar(self):
        return (self.result.costs.query("alternative == @self.winner")["priced_on"] == "calendar").all()

    def two_units(self):
        return (self.result.costs["alternative"].str.count("@") == 2).any()

    def upgrade(self):
        return self._competes("cable")

    def contract(self):
        return self._competes("turn down")

    def open_point(self):
        return self._competes("move")

    def tap_setting(self):
        if "taps" in self.features:
            return NEW_BAND_PU[0] <= self._at_last_peak.res_bus["vm_pu"][1] <= NEW_BAND_PU[1]
        return self._at_last_peak.trafo["tap_pos"][0] == TAP_POS

    def regulator(self):
        """It lifts the town above the village, which feeds it."""
        _, _, village_pu, town_pu, *_ = self._at_last_peak.res_bus["vm_pu"]
        return len(self._at_last_peak.trafo) == 2 and town_pu > village_pu

    def new_capacitor(self):
        return self._at_last_peak.shunt.query("bus == 2")["q_mvar"].tolist() == [-CAPACITOR_MVAR]

    def right_to_curtail(self):
        return self.operation.query("year == 2 and hour == 6")["p_mw:barn"].max() < 19

    def wires(self):
        return self._competes("wires")

    def remedies(self):
        return (~self.tables["proposals"]["upgrade"].str.startswith("wires")).any()

    def taps(self):
        return self._largest("tap_pos:") > 0

    def capacitors(self):
        return self._largest("step:") > 0

    def load_model(self):
        """What the customers draw is nothing to an owner."""
        return "owner" in self.features or self.tables["voltage_dependent_demand"]["lower_demand_mwh_per_year"].any()

    def q_by_voltage(self):
        return self._largest("q_mvar:qv") > 0.001

    def cos_phi(self):
        return self._largest("q_mvar:cos") > 0.001

    def curtailment(self):
        """The park overloads the trunk from the first year, unless it is curtailed or the trunk is reinforced."""
        is_reinforced_at_once = "upgrades" in self.tables and (self._of_winner("upgrades")["year"] == 1).any()
        return self.tables["years"]["curtailed_mwh"].max() > 1 or is_reinforced_at_once

    def ratings(self):
        return all(min(abs(shares - RATING_FACTOR)) < 1e-4 for shares in self._rating_shares())

    def voltage_step(self):
        """The larger battery would cause 0.9 %."""
        return self._of_winner("voltage_steps").query("event == 'trip'")["step_percent"].max() <= STEP_PERCENT

    def build_years(self):
        return set(self._of_winner("units")["year"]) == {2}

    def durations(self):
        units = self._of_winner("units")
        return len(units) and set(units["energy_mwh"] / units["power_mw"]) <= {7, 8}

    def known_future(self):
        return self.details["timing"]["value_of_waiting"] >= 0

    def lead_years(self):
        investments = self._of_winner("investments")
        return set(investments["year_in_service"] - investments["order_year"]) == {1}

    def new_load(self):
        return self._factors("new load depot") == [0, 1]

    def forecast(self):
        return self._factors("works") == [1, 1.1]

    def reserve(self):
        if "operator" in self.features:
            return "reserve" not in self.streams and any("reserve" in note for note in self.result.summary["notes"])
        return self.streams["reserve"] < 0

    def demand_charge(self):
        return ("demand charges" in self.streams) != ("owner" in self.features)

    def export_price(self):
        """A drawn future scales it like the price."""
        scale = (
            self.operation.groupby("future")["price"].transform("max") / max(PRICE)
            if "uncertainty" in self.features
            else 1
        )
        return set((self.operation["export_price"] / scale).round(6)) == {10, 140}

    def import_limit(self):
        """Without it, the larger battery would draw more at night."""
        return self.operation["import_mw"].max() <= IMPORT_MW + 1e-4

    def uncertainty(self):
        """Each point is a future with a cost of its own."""
        costs = self.result.costs.query("alternative == @self.winner")
        return costs["future"].str.startswith("high #").all() and costs["total_cost"].nunique() == 2
