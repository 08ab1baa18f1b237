"""Our engine's power flow at the operating points that a replayer is given."""

import numpy as np

from networks.relays import measured_pu, next_steps
from networks.sections import split
from networks.three_phase.convert import grid_from_circuit
from solvers.opf.batch.flow import flow_and_import


def assert_matches(circuit, points, theirs, tolerance, adrift=()):
    """`adrift` are the buses of a zone with no path to earth. Only the voltages between its nodes are compared."""
    grid = grid_from_circuit(circuit, load_model=points.load_model, sites=points.sites)
    (section,) = split(grid, whole=True)
    fed_mva = np.zeros((len(points.injection_mva), section.port_count), dtype=complex)
    section.feed(fed_mva, section.local(grid.injections.feeds), points.injection_mva)
    if points.sites:
        section.feed(fed_mva, section.local(np.array([grid.node_of_bus[s] for s in points.sites])), points.site_mva)
    position = np.array([points.positions(circuit, interval) for interval in range(len(fed_mva))], dtype=int)
    voltage_pu, import_mw = flow_and_import(section, fed_mva, position)

    nodes = list(circuit.conductor_of_node)
    ours_pu = voltage_pu[:, np.argsort(section.nodes)[nodes]]
    error_pu = ours_pu - theirs.voltage_pu[:, nodes]
    if adrift:
        in_zone = np.array([circuit.conductor_of_node[node][0].name in adrift for node in nodes])
        error_pu[:, in_zone] -= error_pu[:, in_zone].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(error_pu, 0, atol=tolerance, equal_nan=False)
    np.testing.assert_allclose(import_mw, theirs.import_mw, rtol=tolerance, atol=tolerance / 10)
    limits = section.limits
    loading = limits.values(voltage_pu, position)[:, limits.is_flow]
    expected = theirs.loading_percent(circuit)[:, limits.source[limits.is_flow]] / 100
    np.testing.assert_allclose(loading, expected, atol=20 * tolerance)
    steps = next_steps(section.relays, measured_pu(section.relays, voltage_pu, position), position)
    np.testing.assert_array_equal(steps == 0, theirs.is_resting)
