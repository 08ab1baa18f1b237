"""One problem on its linearised network, as a mixed-integer linear program (MILP) that can rule out overlap.

The storage and the objective are those of `solvers.opf.definition.model`. The program starts with no network limit and
no binary, and is given those that turn out to matter. Reactive power stays as it is in an interval without limits:
there it moves only the losses, which a linear model follows badly.
"""

import numpy as np

from networks.sections import LimitKind
from solvers.common.highs import HighsAnswer, LinearProgram
from solvers.opf.batch.patches import cost_scale
from solvers.opf.linear_network import LinearNetwork
from solvers.opf.problem.controls import SetPoint
from solvers.opf.problem.problems import Problems
from solvers.opf.problem.reserve import ReserveOffer, Side, power_weights, sides_of
from solvers.opf.problem.scheduling import SPARE_H, Ends, Scheduling
from solvers.opf.problem.store import StoreBounds, store_bounds

# The work is bounded by a gap and by nodes, never by time, so that the answer does not depend on the machine.
_OPTIONS = {
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 100,
    # These parts of HiGHS take most of its time on such small programs, and gain little.
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
}
_TANGENTS = np.exp(2j * np.pi * np.arange(32) / 32)  # stand for a circle, turned so that one touches at the solution
_PENALTY = 1e5
_ALLOWED_EXCESS = 1e-6  # the solution itself keeps its limits only up to a tolerance


def worth_of_controls(problems: Problems) -> np.ndarray:
    """About what the whole range of the controls is worth in one interval at the highest price, `[problem]`."""
    return 1 / cost_scale(problems, problems.controls(), problems.devices.rating_mva[None]).factor[:, 0]


class DirectionProgram:
    """The MILP of a single problem. The attributes without an underscore hold the numbers of its variables."""

    def __init__(self, problem: Problems, scheduling: Scheduling, network: LinearNetwork) -> None:
        self._problem, self._network = problem, network
        self._program = LinearProgram(mip_abs_gap=scheduling.direction_gap * scheduling.days, **_OPTIONS)
        self._cost_scale = 1 / worth_of_controls(problem).item()
        self._has_limit = np.zeros((problem.intervals, len(network.section.limits.kind)), dtype=bool)
        self._add_controls()
        self._add_import(scheduling)
        self._add_storage(scheduling)

    def solve(self) -> HighsAnswer:
        """Solve with the limits and binaries given so far."""
        return self._program.solve()

    def seek_least_violation(self) -> None:
        """From now on, allow each interval an excess over its limits, at a penalty that outweighs any cost."""
        self._program.set_bounds(self.excess, 0, np.inf)
        self._program.set_cost(self.excess, _PENALTY)

    def rule_out_overlap(self, where: np.ndarray) -> None:
        """Give each `[interval, battery]` of a mask that has none a binary, which is 1 to discharge and 0 to charge."""
        new = where & (self.discharging < 0)
        binary = self.discharging[new] = self._program.binaries(int(new.sum()))
        self._program.rows(binary.shape, [(1, self.discharge[new]), (-1, binary)], -np.inf, 0)
        self._program.rows(binary.shape, [(1, self.charge[new]), (1, binary)], -np.inf, 1)

    def add_tightest_limits(self, setting: np.ndarray, least_excess: np.ndarray | float) -> bool:
        """Add each interval's tightest limit of each kind, if its excess at these settings is above `least_excess`.

        Gives whether any was new.
        """
        excess = self._network.excess(self._within_ratings(setting))
        kinds, intervals = self._network.section.limits.kind, np.arange(len(excess))
        new = np.zeros_like(self._has_limit)
        for kind in np.unique(kinds):
            tightest = np.where(kinds == kind, excess, -np.inf).argmax(axis=1)
            new[intervals, tightest] = excess[intervals, tightest] > least_excess
        new &= ~self._has_limit
        self._free_reactive_power(np.flatnonzero(new.any(axis=1) & ~self._has_limit.any(axis=1)))
        is_flow = kinds >= LimitKind.CURRENT
        self._add_limits(new & is_flow, _TANGENTS)
        self._add_limits(new & ~is_flow, _TANGENTS[:1])  # a voltage's angle hardly moves
        self._has_limit |= new
        return bool(new.any())

    def _add_controls(self) -> None:
        """The settings, `[interval, unit]`, and what else is known of each unit."""
        controls = self._network.controls
        counts = [len(control.units) for control in controls]
        self._lowest = np.repeat([control.lowest for control in controls], counts)
        self._highest = np.repeat([control.highest for control in controls], counts)
        self._is_reactive = np.repeat([control.set_point.is_reactive for control in controls], counts)
        self._from_store = np.repeat([control.from_store for control in controls], counts)
        self._scale_mva = np.hstack([control.scale_mva[0] for control in controls])
        prices = [np.zeros(each.scale_mva[0].shape) if each.price is None else each.price[0] for each in controls]
        start = self._network.setting
        self.setting = self._program.variables(
            start.shape,
            np.where(self._is_reactive, start, self._lowest),
            np.where(self._is_reactive, start, self._highest),
            np.hstack(prices) * self._scale_mva * self._cost_scale,
        )
        columns = [(control.set_point, column) for control in controls for column in control.units.tolist()]
        unit_of = {column: unit for unit, column in enumerate(columns)}
        devices = self._problem.devices
        self._circled = np.flatnonzero(devices.active & devices.reactive)
        self._circled_p = np.array([unit_of[SetPoint.P_MW, device] for device in self._circled], dtype=int)
        self._circled_q = np.array([unit_of[SetPoint.Q_MVAR, device] for device in self._circled], dtype=int)

    def _add_import(self, scheduling: Scheduling) -> None:
        """The import, its limit, and all that is billed for it."""
        problem, network, program, scale = self._problem, self._network, self._program, self._cost_scale
        shape = (problem.intervals,)
        self.excess = program.variables(shape, _ALLOWED_EXCESS, _ALLOWED_EXCESS)
        import_mw = program.variables(shape, -np.inf, np.inf, problem.lowest_price[0] * scale)
        at_zero_mw = network.import_mw - (network.import_sensitivity * network.setting).sum(axis=1)
        program.rows(shape, [(1, import_mw), (-network.import_sensitivity, self.setting)], at_zero_mw, at_zero_mw)
        if np.isfinite(problem.max_import_mw):
            program.rows(shape, [(1, import_mw), (-1, self.excess)], -np.inf, problem.max_import_mw)
        if problem.export_price is not None:
            bought_mw = program.variables(shape, 0, np.inf, (problem.price - problem.export_price)[0] * scale)
            program.rows(shape, [(1, import_mw), (-1, bought_mw)], -np.inf, 0)
        peak_price = scheduling.peak_price[0] * scale
        peak_mw = program.variables(peak_price.shape, 0, np.inf, peak_price)
        peak, interval = np.nonzero(scheduling.peak_intervals)
        program.rows(peak.shape, [(1, import_mw[interval]), (-1, peak_mw[peak])], -np.inf, 0)

    def _add_storage(self, scheduling: Scheduling) -> None:
        """The energy balances and the daily limit, for each MW of rating. An activated state has no energy."""
        program, on_steps = self._program, scheduling.on_steps
        direction, bounds = scheduling.direction[0], store_bounds(scheduling)
        is_step = np.arange(len(direction))[:, None] % scheduling.stride == 0
        wear_price = 0.0 if scheduling.wear_price is None else scheduling.wear_price[0]
        wear_cost = wear_price * self._scale_mva[:, self._from_store] / scheduling.discharge_efficiency
        self.charge = program.variables(direction.shape, 0, is_step & (direction <= 0))
        self.discharge = program.variables(direction.shape, 0, is_step & (direction >= 0), wear_cost * self._cost_scale)
        self.discharging = np.full(direction.shape, -1, dtype=np.int32)  # its binary, or -1
        levels = self._add_levels(scheduling, bounds)
        before, after = levels[:, 0], levels[:, 1]

        stored_h = scheduling.step_h * scheduling.charge_efficiency
        drawn_h = scheduling.step_h / scheduling.discharge_efficiency
        net, charge, discharge = (
            self.setting[on_steps, self._from_store],
            self.charge[on_steps],
            self.discharge[on_steps],
        )
        program.rows(net.shape, [(1, net), (-1, discharge), (1, charge)], 0, 0)
        program.rows(net.shape, [(1, discharge), (1, charge)], -np.inf, 1)
        program.rows(net.shape, [(1, after), (-1, before), (-stored_h, charge), (drawn_h, discharge)], 0, 0)
        by_day = discharge.reshape(-1, scheduling.steps_per_day, net.shape[1]).swapaxes(1, 2)
        program.rows(by_day.shape[:2], [(drawn_h, by_day)], -np.inf, scheduling.daily_limit_h[0])
        # Without overlap, each direction alone must fit the store. Saying so spares HiGHS much of its search.
        program.rows(net.shape, [(1, before), (-drawn_h, discharge)], 0, np.inf)
        program.rows(net.shape, [(1, before), (stored_h, charge)], -np.inf, scheduling.usable_h[0])
        if scheduling.reserve:
            self._add_reserve(scheduling, scheduling.reserve, levels, bounds)

    def _add_levels(self, scheduling: Scheduling, bounds: StoreBounds) -> np.ndarray:
        """The stored energy at the start and the end of each step, `[step, edge, battery]`."""
        least_h, most_h = (np.vstack([each[0, :1, 0], each[0, :, 1]]) for each in (bounds.least_h, bounds.most_h))
        levels = self._program.variables(least_h.shape, least_h, most_h)
        before, after = levels[:-1].copy(), levels[1:]
        if cycle := scheduling.cycle_steps:
            before[::cycle] = after[cycle - 1 :: cycle]
        if scheduling.ends is Ends.GIVEN:
            ends_h = np.concatenate(scheduling.given_ends_h())
            self._program.set_bounds(levels[[0, -1]], ends_h, ends_h)
        return np.stack([before, after], axis=1)

    def _add_reserve(
        self, scheduling: Scheduling, offer: ReserveOffer, levels: np.ndarray, bounds: StoreBounds
    ) -> None:
        """What is sold in each block, the rows that make it deliverable, and the ties of the activated states."""
        program, on_steps = self._program, scheduling.on_steps
        rating_mw = self._scale_mva[0, self._from_store]
        by_product = []
        for product, price in zip(offer.products, offer.price[0, on_steps].T, strict=True):
            cost = -np.outer(price.reshape(-1, product.block_steps).sum(axis=1), rating_mw) * self._cost_scale
            by_product.append(program.variables(cost.shape, 0, np.inf, cost).repeat(product.block_steps, axis=0))
        sold = np.stack(by_product, axis=-1)  # [step, battery, product]
        net = self.setting[on_steps, self._from_store]
        for side in sides_of(offer.products):
            program.rows(net.shape, [(float(side), net), (power_weights(offer.products, side), sold)], -np.inf, 1)
            bound_h = (bounds.least_h if side is Side.UP else bounds.most_h)[0]
            for edge in (0, 1):
                held = (scheduling.reserve_energy_h(side), sold)
                program.rows(
                    net.shape, [(-float(side), levels[:, edge]), held], -np.inf, SPARE_H - side * bound_h[:, edge]
                )
        stays = ~self._is_reactive & ~self._from_store
        for offset, side in enumerate(scheduling.activated, start=1):
            activated, scheduled = self.setting[offset :: scheduling.stride], self.setting[on_steps]
            called = (-side * power_weights(offer.products, side), sold)
            program.rows(net.shape, [(1, activated[:, self._from_store]), (-1, net), called], 0, 0)
            if stays.any():
                program.rows(activated[:, stays].shape, [(1, activated[:, stays]), (-1, scheduled[:, stays])], 0, 0)

    def _active_share(self, setting: np.ndarray) -> np.ndarray:
        """The active power of the converters on a circle, `[interval, converter]`, as a share of their rating."""
        moved_mw = (self._scale_mva * setting)[:, self._circled_p]
        return (self._problem.p_mw[0][:, self._circled] + moved_mw) / self._problem.devices.rating_mva[self._circled]

    def _within_ratings(self, setting: np.ndarray) -> np.ndarray:
        """The settings with reactive power cut back to the headroom that active power leaves."""
        headroom = np.sqrt(np.maximum(1 - self._active_share(setting) ** 2, 0))
        within = setting.copy()
        within[:, self._circled_q] = np.clip(setting[:, self._circled_q], -headroom, headroom)
        return within

    def _free_reactive_power(self, intervals: np.ndarray) -> None:
        """Let reactive power move in these intervals, within tangents to each converter's circle."""
        reactive, start = self._is_reactive, self._network.setting
        self._program.set_bounds(self.setting[intervals][:, reactive], self._lowest[reactive], self._highest[reactive])
        at_zero = self._active_share(np.zeros(start.shape))[intervals]
        per_setting = self._active_share(np.ones(start.shape))[intervals] - at_zero
        apparent = (self._active_share(start) + 1j * start[:, self._circled_q])[intervals]
        normal = _TANGENTS[:, None, None] * np.exp(1j * np.angle(apparent))  # [tangent, interval, converter]
        p, q = (self.setting[intervals][:, units] for units in (self._circled_p, self._circled_q))
        terms = [(normal.real * per_setting, p), (normal.imag, q)]
        self._program.rows(normal.shape, terms, -np.inf, 1 - normal.real * at_zero)

    def _add_limits(self, wanted: np.ndarray, tangents: np.ndarray) -> None:
        """For a mask `[interval, limit]`: `Re(conj(normal) * phasor) <= bound + excess` for each tangent."""
        limits = self._network.section.limits
        interval, limit = np.nonzero(wanted)
        phasor, sensitivity = self._network.limited_phasor(interval, limit)
        at_zero = phasor - (sensitivity * self._network.setting[interval]).sum(axis=1)
        sign = np.where(limits.kind[limit] == LimitKind.MIN_VOLTAGE, -1, 1)
        turn = sign * np.conj(tangents[:, None] * np.exp(1j * np.angle(phasor)))  # [tangent, pair]
        terms = [((turn[..., None] * sensitivity).real, self.setting[interval]), (-1, self.excess[interval])]
        self._program.rows(turn.shape, terms, -np.inf, sign * limits.bound[limit] - (turn * at_zero).real)
