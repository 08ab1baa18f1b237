"""Seeded random circuits against OpenDSS."""

from dataclasses import replace

import numpy as np
import pytest

from networks.errors import NetworkError
from networks.io.opendss.network import network_of, open_script
from networks.io.opendss.reading import read_script
from networks.io.opendss.replay import replay
from networks.three_phase.circuit import Wiring
from networks.three_phase.convert import grid_from_circuit
from networks.three_phase.network import OperatingPoints
from solvers.common.status import Status
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.unconstrained import positions_at_rest
from solvers.opf.problem.problems import Devices, Problems
from solvers.opf.relay_flows import flow_at_rest
from solvers.opf.relay_rule import solve_at_rest
from tests.networks.three_phase.compare import assert_matches
from tests.solvers.opf.regulated import section_and_load

pytest.importorskip("dss")

FEEDER = """
New Circuit.test basekv=12.47 pu=1.02 mvasc3=80 mvasc1=70
New Linecode.main r1=0.3 x1=0.6 r0=0.7 x0=1.9 units=mi normamps=400
New Linecode.strong r1=0.1 x1=0.3 r0=0.3 x0=0.9 units=km normamps=600
New Line.head bus1=sourcebus bus2=a linecode=main length=3000 units=ft
New Transformer.reg buses=[a b] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=122 band=4 ptratio=60 ctprim=200 r=2 x=4 ptphase=2
New Line.trunk bus1=b bus2=c linecode=main length=4
New Line.lateral phases=1 bus1=c.2 bus2=d.2 r1=0.5 x1=0.5
New Transformer.service phases=1 windings=3 buses=[d.2 house.1.0 house.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.4
New Transformer.delta buses=[c works] conns=[delta delta] kvs=[12.47 4.16] kvas=[900 900] xhl=4
New RegControl.works transformer=delta winding=2 vreg=120 band=5 ptratio=34.67 bus=mill.1.2
New Line.mill bus1=works bus2=mill r1=0.1 x1=0.1 c1=300 c0=300 normamps=200
New Transformer.street buses=[c lv.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] kvas=[300 300] xhl=4
New Reactor.earthing phases=1 bus1=lv.4 r=2 x=0
New Line.spare bus1=c bus2=island linecode=main
New Load.island bus1=island kv=12.47
Open Line.spare 1
New Capacitor.one bus1=c kv=12.47 kvar=[150 150] numsteps=2 kvar=[150 150]
New CapControl.one capacitor=one element=line.trunk type=kvar on=200 off=-100 voltoverride=y vmin=116 vmax=125
New Capacitor.two bus1=c kv=12.47 kvar=100 conn=delta
New CapControl.two capacitor=two element=line.trunk terminal=2 type=voltage ptratio=104 on=118 off=122
New Capacitor.three bus1=a kv=12.47 kvar=100
New CapControl.three capacitor=three element=line.head type=current ctratio=1 on=70 off=40
New Generator.engine bus1=c kv=12.47 kw=200 pf=0.9 vmaxpu=1.01
New PVSystem.roof phases=1 bus1=d.2 kv=7.2 pmpp=100 kva=80 pf=-0.95
New Storage.store bus1=mill kv=4.16 conn=delta kwrated=40 kva=50 state=discharging
"""
PLACES = (
    "bus1=c kv=12.47 kw=300",
    "bus1=c kv=12.47 conn=delta kw=300",
    "phases=1 bus1=c.3.1 kv=12.47 conn=delta kw=200",
    "phases=1 bus1=d.2 kv=7.2 kw=150",
    "phases=2 bus1=house.1.2 kv=0.208 kw=15",
    "phases=1 bus1=mill.1.2 kv=4.16 conn=delta kw=200",
    "phases=1 bus1=lv.1.4 kv=0.277 kw=30",
)
BASES = "Set VoltageBases=[12.47 4.16 .48 .208] loadmult=0.9 genmult=0.8\nCalcVoltageBases\n"
SITES = ("c", "c.2", "mill", "mill.1.3", "house", "lv")


def random_script(generator):
    models = generator.permutation([1, 2, 3, 4, 5, 8, 8])
    loads = [
        f"New Load.l{number} {place} pf={generator.uniform(0.85, 1):.3f} model={model} cvrwatts=0.8 cvrvars=3 "
        f"zipv=[.2 .3 .5 .6 .1 .3 0] {'vminpu=0.7 vmaxpu=1.3' if model in (3, 4) else 'vminpu=0.98'}\n"
        for number, (place, model) in enumerate(zip(PLACES, models, strict=True))
    ]
    return FEEDER + "".join(loads) + BASES


def read(tmp_path, text):
    """In this process, which is quicker."""
    (tmp_path / "master.dss").write_text(text, encoding="utf-8")
    return network_of(*read_script(tmp_path / "master.dss"))


def random_points(circuit, generator, count=6):
    powers_mva = OperatingPoints.as_saved(circuit).injection_mva * generator.uniform(-0.2, 1.5, (count, 1))
    site_mva = generator.uniform(-0.02, 0.02, (count, len(SITES), 2)) @ [1, 1j]
    site_mva[0] = 1j * site_mva[0].imag
    ranges = [(10, 23) if len(one.setting) > 3 else (0, len(one.setting)) for one in circuit.regulators]
    return OperatingPoints(powers_mva, SITES, site_mva, generator.integers(*np.transpose(ranges), (count, len(ranges))))


def solved_by_plain_opendss(text):
    """The import in MW, with no screen and no replayer."""
    from dss import DSS

    engine = DSS.NewContext()
    engine.Text.Commands(text + "\nSet controlmode=off tolerance=1e-10 maxiterations=100\nSolve")
    return -engine.ActiveCircuit.TotalPower[0] / 1000


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_match(tmp_path, seed):
    generator = np.random.default_rng(seed)
    text = random_script(generator)
    network = read(tmp_path, text)
    circuit = network.circuit
    assert len(circuit.regulators) == 5
    as_saved = replay(circuit, network.script, OperatingPoints.as_saved(circuit))
    assert as_saved.import_mw[0] == pytest.approx(solved_by_plain_opendss(text), rel=1e-6)
    points = replace(random_points(circuit, generator), load_model="file" if seed else "constant_power")
    replayed = replay(circuit, network.script, points)
    assert_matches(circuit, points, replayed, 1e-6)
    assert solved_by_plain_opendss(network.interval_text(points, 1)) == pytest.approx(replayed.import_mw[1], rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_a_delta_zone_without_capacitance_has_a_power_flow(tmp_path, seed):
    generator = np.random.default_rng(seed)
    network = read(tmp_path, random_script(generator).replace("c1=300 c0=300", "c1=0 c0=0"))
    points = random_points(network.circuit, generator)
    replayed = replay(network.circuit, network.script, points)
    assert_matches(network.circuit, points, replayed, 1e-6, adrift=("works", "mill"))


IN_SERIES = """
New Circuit.test basekv=12.47 mvasc3=200 mvasc1=210
New Line.near bus1=sourcebus bus2=a r1=0.3 x1=0.6
New Line.far bus1=a bus2=b r1=0.3 x1=0.6
New Load.works bus1=b kv=12.47 kw=900 kvar=200
New Capacitor.a bus1=a kv=12.47 kvar=300 states=[0]
New Capacitor.b bus1=b kv=12.47 kvar=300 states=[0]
New CapControl.a capacitor=a element=line.near type=kvar on=150 off=-225 delay={} delayoff={}
New CapControl.b capacitor=b element=line.near type=kvar on=150 off=-225 delay=60 delayoff=60
Set VoltageBases=[12.47]
CalcVoltageBases
"""


@pytest.mark.parametrize(("delays_s", "at_rest"), [((30, 90), [1, 0]), ((90, 30), [0, 1]), ((60, 60), None)])
def test_capacitors_that_chase_each_other_take_turns_by_their_delays(tmp_path, delays_s, at_rest):
    """One is right for the load, and two are too many. OpenDSS ends in the same positions, or at none."""
    grid = grid_from_circuit(read(tmp_path, IN_SERIES.format(*delays_s)).circuit)
    section, load_mva = section_and_load(grid)
    flow = flow_at_rest(section, load_mva)
    solved = read(tmp_path, IN_SERIES.format(*delays_s) + "Solve").circuit
    assert flow.rests == bool(at_rest) == (not any("did not come to rest" in note for note in solved.notes))
    if at_rest:
        assert flow.position.tolist() == at_rest == [regulator.saved for regulator in solved.regulators]
        assert positions_at_rest(section, load_mva[None], np.zeros((1, 2), dtype=int)).tolist() == [at_rest]
        none = Devices(np.zeros(0, dtype=int), np.zeros(0), *np.zeros((3, 0), dtype=bool))
        idle = np.zeros((1, 1, 0))
        problems = Problems(section, none, load_mva[None, None], idle, np.ones((1, 1)), idle)
        solution = solve_at_rest(problems, lambda part, _: solve_constrained(part), None, [problems.positions()])
        assert (solution.status[0], solution.position[0, 0].tolist()) == (Status.OPTIMAL, at_rest)


def test_wiring_ratings_and_sites(tmp_path):
    circuit = read(tmp_path, random_script(np.random.default_rng(0))).circuit
    wiring = {name: bus.wiring for name, bus in circuit.buses.items() if bus.wiring != Wiring.EARTHED}
    assert wiring == {"house": Wiring.SPLIT_PHASE, "works": Wiring.FLOATING, "mill": Wiring.FLOATING}
    grid = grid_from_circuit(circuit)
    assert {"bus mill phases 1-2", "bus lv neutral"} <= set(grid.node_label)
    assert grid.min_vm_pu[circuit.buses["lv"].neutral] == 0
    assert "line trunk phase 2" in grid.ends.label
    assert any("400 A" in note and note.endswith(": line lateral.") for note in grid.notes)
    assert any("load island" in note for note in grid.notes)
    for site, message in (("mill.1", "Name two phases"), ("d.1", "phases are 2"), ("hose", "mean 'house'")):
        with pytest.raises(NetworkError, match=message):
            grid_from_circuit(circuit, sites=[site])


def test_upgrades_equal_a_script_that_has_them(tmp_path):
    generator = np.random.default_rng(1)
    text = random_script(generator)
    network = read(tmp_path, text)
    upgrades = [
        {"lines": ["Head"], "add_parallel": 1},
        {"lines": ["trunk"], "std_type": "strong"},
        {"trafos": ["delta"], "sn_mva": 1.8},
    ]
    stronger = network.reinforced(upgrades)
    by_hand = """New Line.second bus1=sourcebus bus2=a linecode=main length=3000 units=ft
    Edit Line.trunk linecode=strong units=km length=6.437376
    Edit Transformer.delta kvas=[1800 1800]"""
    assert solved_by_plain_opendss(stronger.text()) == pytest.approx(solved_by_plain_opendss(text + by_hand), rel=1e-7)
    assert grid_from_circuit(stronger.circuit).ends.label == grid_from_circuit(network.circuit).ends.label
    assert [stronger.circuit.branches[name].rating_ka[0] for name in ("line.head", "line.trunk")] == [0.8, 0.6]
    points = random_points(stronger.circuit, generator)
    assert_matches(stronger.circuit, points, replay(stronger.circuit, stronger.script, points), 1e-6)


@pytest.mark.slow
def test_the_kept_script_reads_back_in_a_child_process(tmp_path):
    shape = "New Loadshape.day npts=3 interval=8 mult=[100 400 200] useactual=yes\nLoad.l0.daily=day\n"
    network = read(tmp_path, random_script(np.random.default_rng(2)) + shape + "Set maxcontroliter=50\nSolve\n")
    (tmp_path / "kept.dss").write_text(network.text(), encoding="utf-8")
    again = open_script(tmp_path / "kept.dss")
    assert [one.saved for one in again.circuit.regulators] == [one.saved for one in network.circuit.regulators]
    points = OperatingPoints.as_saved(again.circuit)
    assert_matches(network.circuit, OperatingPoints.as_saved(network.circuit), again.replay(points), 1e-6)
