"""The streams of operation of a case, from its set-points. Every operating cost of a siting study is added up here.

In each interval the power balances:

    import = customers' net demand + the network's losses - the batteries' net discharge

The customers' net demand is their load less their generation, as served: after curtailment and load reduction.
`solvers.opf.steering` turns the same rules into the prices that the OPF minimises.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solvers.opf.batch.flow import power_flow
from solvers.opf.problem.case import Case, Placement, SetPoints
from solvers.opf.problem.perspective import OperatingStream, Perspective, Streams


@dataclass(frozen=True)
class Metered:
    """The powers of a section that money is paid for. Each is `[..., year, interval]`, and they broadcast."""

    import_mw: np.ndarray
    battery_mw: np.ndarray  # [..., battery]: net discharge
    curtailed_mw: np.ndarray  # [..., curtailable plant]
    reduced_mw: np.ndarray | None = None  # [..., load that may be turned down]
    reserve_mw: np.ndarray | None = None  # [..., product]: sold by all batteries together
    voltage_effect_mw: np.ndarray | float = 0.0  # what loads that depend on voltage draw above their given power

    @classmethod
    def of(cls, case: Case, set_points: SetPoints) -> Self:
        """From the set-points of all intervals."""
        is_curtailable = case.plants.curtailable
        # A slice spares the copy of a whole calendar.
        plants = slice(len(is_curtailable)) if is_curtailable.all() else np.flatnonzero(is_curtailable)
        return cls(
            import_mw=set_points.import_mw,
            battery_mw=set_points.p_mw[..., len(case.plants.node) :],
            curtailed_mw=case.plant_mw[:, plants] - set_points.p_mw[..., plants],
            reduced_mw=set_points.reduced_mw,
            reserve_mw=set_points.reserve_mw.sum(axis=-1),
        )

    @classmethod
    def in_full(cls, case: Case, placement: Placement, set_points: SetPoints) -> Self:
        """The same with the effect of the voltage on loads, which takes a power flow. Only the losses need it."""
        metered = cls.of(case, set_points)
        if not case.section.ports.active_power_depends_on_voltage:
            return metered
        by_year = [_voltage_effect_mw(case, placement, set_points, year) for year in range(case.years)]
        return replace(metered, voltage_effect_mw=np.array(by_year))

    @property
    def charge_mw(self) -> np.ndarray:
        """Of all batteries together."""
        return np.maximum(-self.battery_mw, 0).sum(axis=-1)

    @property
    def discharge_mw(self) -> np.ndarray:
        """Of all batteries together."""
        return np.maximum(self.battery_mw, 0).sum(axis=-1)


def yearly_cost(case: Case, metered: Metered) -> np.ndarray:
    """The sum of the streams that the case's perspective counts, `[..., year]`; NaN where the import is not known."""
    if case.accounting.perspective is Perspective.SYSTEM:
        # Energy, losses, trading and demand charges add up to the bill at the grid, which is quicker to find.
        return sum(_payments(case, metered).values(), case.prices.yearly_cost(metered.import_mw))
    nothing = np.where(np.isnan(metered.import_mw).any(axis=-1), np.nan, 0.0)
    return sum(operating_streams(case, metered).values(), nothing)


def operating_streams(case: Case, metered: Metered) -> Streams:
    """The streams that the case's perspective counts, at that party's prices."""
    perspective = case.accounting.perspective
    streams = {
        **_ENERGY_STREAMS[perspective](case, metered),
        OperatingStream.DEMAND_CHARGES: case.prices.demand_charges(metered.import_mw),
        **_payments(case, metered),
    }
    return {stream: amount for stream, amount in streams.items() if perspective.counts(stream)}


def network_losses_mw(case: Case, metered: Metered) -> np.ndarray:
    """What the lines, transformers and shunts take, `[..., year, interval]`."""
    return metered.import_mw + metered.battery_mw.sum(axis=-1) - _demand_mw(case, metered)


def operators_losses_an_hour(case: Case, metered: Metered) -> np.ndarray:
    """What the losses of network and batteries cost at the first year's prices, `[..., year, interval]`.

    cost = max(price, 0) * (network losses + (1 - charge eff.) * charge + (1 / discharge eff. - 1) * discharge)
    """
    in_charging_mw = (1 - case.accounting.charge_efficiency) * metered.charge_mw
    in_discharging_mw = (1 / case.accounting.discharge_efficiency - 1) * metered.discharge_mw
    lost_mw = network_losses_mw(case, metered) + in_charging_mw + in_discharging_mw
    return np.maximum(case.prices.energy, 0) * lost_mw


def recharging_stream(case: Case) -> OperatingStream:
    """The stream that `recharging_cost` belongs to."""
    is_operator = case.accounting.perspective is Perspective.NETWORK_OPERATOR
    return OperatingStream.LOSSES if is_operator else OperatingStream.TRADING


def recharging_cost(case: Case, year: int, intervals: np.ndarray, taken_mwh: float, bought_mwh: float) -> float:
    """What it costs a year to put back, at a typical day's mean price, the energy that the day takes from the stores.

    `bought_mwh` is what must be charged for that. The operator pays only for the part of it that is lost.
    """
    prices = case.prices
    price = prices.energy[intervals] * prices.energy_factor[year]
    days_a_year = prices.hours[intervals].sum() / 24
    if recharging_stream(case) is OperatingStream.LOSSES:
        return float(days_a_year * np.maximum(price, 0).mean() * (bought_mwh - taken_mwh))
    return float(days_a_year * price.mean() * bought_mwh)


def _payments(case: Case, metered: Metered) -> Streams:
    """The streams that are paid beside the bill at the grid. They are the same for every party that counts them."""
    curtailed_mwh = case.prices.hours @ metered.curtailed_mw
    payments = {OperatingStream.CURTAILMENT: curtailed_mwh @ case.curtailment_price[case.plants.curtailable]}
    if (market := case.prices.reserve) and metered.reserve_mw is not None:
        earned_an_hour = (market.price_per_mw_h * metered.reserve_mw).sum(axis=-1)
        payments[OperatingStream.RESERVE] = -(earned_an_hour @ case.prices.hours) * market.factor
    if case.reducible and metered.reduced_mw is not None:
        payments[OperatingStream.CONTRACTS] = case.prices.hours @ metered.reduced_mw @ case.reducible.price_per_mwh
    return payments


def _streams_of_system(case: Case, metered: Metered) -> Streams:
    """The energy bill, split by adding to the exchange one thing after another.

    energy  = bill(demand)
    losses  = bill(demand + network losses) - bill(demand)
    trading = bill(import) - bill(demand + network losses)
    """
    bill = case.prices.energy_bill
    of_demand = bill(_demand_mw(case, metered))
    without_batteries = bill(metered.import_mw + metered.battery_mw.sum(axis=-1))
    return {
        OperatingStream.ENERGY: of_demand,
        OperatingStream.LOSSES: without_batteries - of_demand,
        OperatingStream.TRADING: bill(metered.import_mw) - without_batteries,
    }


def _streams_of_operator(case: Case, metered: Metered) -> Streams:
    return {OperatingStream.LOSSES: case.prices.yearly_sum(operators_losses_an_hour(case, metered))}


def _streams_of_owner(case: Case, metered: Metered) -> Streams:
    """Each battery has a meter of its own: trading = price * charge - export price * discharge."""
    prices = case.prices
    export_price = prices.energy if prices.export is None else prices.export
    cost_an_hour = prices.energy * metered.charge_mw - export_price * metered.discharge_mw
    return {OperatingStream.TRADING: prices.yearly_sum(cost_an_hour)}


_ENERGY_STREAMS = {
    Perspective.SYSTEM: _streams_of_system,
    Perspective.NETWORK_OPERATOR: _streams_of_operator,
    Perspective.BATTERY_OWNER: _streams_of_owner,
}


def _demand_mw(case: Case, metered: Metered) -> np.ndarray:
    """The customers' net demand as served, `[..., year, interval]`."""
    load_mw = -np.outer(case.load_factor, case.load_mva.real.sum(axis=1))
    available_mw = case.other_mva.real.sum(axis=1) + case.plant_mw.sum(axis=1)
    reduced_mw = 0.0 if metered.reduced_mw is None else metered.reduced_mw.sum(axis=-1)
    return load_mw + metered.voltage_effect_mw - reduced_mw - available_mw + metered.curtailed_mw.sum(axis=-1)


def _voltage_effect_mw(case: Case, placement: Placement, set_points: SetPoints, year: int) -> np.ndarray:
    """What all ports with a voltage law draw above their given power in one year, `[interval]`."""
    section = case.section
    given_mva = case.fed_mva(placement, set_points, year, np.arange(len(case.prices.hours)))
    port_vm_pu = np.abs(section.incidence @ power_flow(section, given_mva, set_points.position[year]).T).T
    effect_mw = np.zeros(len(given_mva))
    for law, further_ports in section.ports.by_law().items():
        ports = len(section.nodes) + np.array(further_ports)
        effect_mw += (given_mva[:, ports].real * (1 - law.factor(port_vm_pu[:, ports]).real)).sum(axis=1)
    return effect_mw
