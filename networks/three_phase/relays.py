"""A circuit's regulators as the relays of a `Grid`."""

import numpy as np

from networks.ports import EARTH
from networks.relays import ReactiveBand, Relay
from networks.three_phase.circuit import Circuit, Regulator


def relay_of(circuit: Circuit, regulator: Regulator, end_conductors: np.ndarray) -> Relay:
    """`end_conductors` is the circuit's conductor for each of the grid's branch ends."""
    branch, sensor, reactive = circuit.branches[regulator.branch], regulator.sensor, regulator.reactive
    watched = [circuit.branches[name].nodes for name in (sensor.branch, reactive and reactive.branch) if name]
    terminals = np.setdiff1d(np.concatenate([branch.nodes, sensor.nodes, *watched]), [EARTH])

    def in_kv(nodes: np.ndarray) -> np.ndarray:
        """`[node, terminal]`: times the terminals' voltages in pu, those of these nodes in kV."""
        return (nodes[:, None] == terminals) * circuit.base_kv[terminals]

    own_kv = in_kv(branch.nodes)
    change_ka = (regulator.admittance_s - branch.admittance_s) @ own_kv  # [position, conductor, terminal]
    own_conductor = end_conductors - circuit.first_conductor[branch.name]
    ends = np.flatnonzero((own_conductor >= 0) & (own_conductor < len(branch.nodes)))
    rated = own_conductor[ends]

    measure = np.tile(sensor.per_kv @ in_kv(sensor.nodes), (len(regulator.setting), 1)).astype(complex)
    if sensor.branch:
        measured = circuit.branches[sensor.branch]
        admittance_s = regulator.admittance_s if measured is branch else measured.admittance_s
        measure += sensor.per_ka @ admittance_s @ in_kv(measured.nodes)

    band = None
    if reactive:
        measured = circuit.branches[reactive.branch]
        measured_kv = in_kv(measured.nodes)
        admittance = measured_kv[reactive.conductors].T @ measured.admittance_s[reactive.conductors] @ measured_kv
        band = ReactiveBand(admittance, reactive.lower_mvar, reactive.upper_mvar)

    return Relay(
        label=regulator.label,
        table=(branch.table,),
        index=np.array([branch.index]),
        setting=regulator.setting[:, None],
        saved=regulator.saved,
        terminals=terminals,
        admittance_change=own_kv.T @ change_ka,
        ends=ends,
        end_change=change_ka[:, rated] * circuit.base_kv[branch.nodes[rated], None],
        measure=measure,
        lower_pu=regulator.lower,
        upper_pu=regulator.upper,
        raising=regulator.raising,
        reactive=band,
        delay_s=regulator.delay_s,
    )
