"""One small network in three forms, and the plain study that the features are added to.

Two transformers feed a busbar. A trunk leads on to a village and a spur to a town, and a tie from the busbar to the
town is open. With the usual growth, the trunk is overloaded at the evening peak of the last year of the future "high".
"""

import copy
from functools import cache

import pandapower as pp

from networks.model import empty_network

RATING_KA = 0.28  # 9.7 MVA
PRICE = [30, 60, 160, 90]
PROFILES = {"home": [0.4, 0.3, 1.0, 0.6], "night": [1, 0, 0, 0], "sun": [0, 1, 0, 0.1]}
SCRIPT = """
new circuit.town basekv=110 pu=1.0 bus1=supply mvasc3=3000 mvasc1=3000
new transformer.main buses=(supply busbar) conns=(delta wye) kvs=(110 20) kvas=(20000 20000) xhl=8 %loadloss=0.4
new regcontrol.main transformer=main winding=2 vreg=102 band=2 ptratio=115.47
new capacitor.bank bus1=town kv=20 kvar=500 states=[0]
new linecode.cable nphases=3 r1=0.2 x1=0.12 r0=0.8 x0=0.4 units=km normamps=280
new line.trunk bus1=busbar bus2=village linecode=cable length=3 units=km
new line.spur bus1=village bus2=town linecode=cable length=2 units=km
new capcontrol.bank capacitor=bank element=line.spur terminal=2 type=voltage ptratio=115.47 on=101.5 off=105
new load.works bus1=busbar kv=20 kw=3000 pf=1
new load.village bus1=village kv=20 kw=3000 kvar=500
new load.town bus1=town kv=20 kw=4900 kvar=800 model=5
new load.street phases=1 bus1=town.2 kv=11.547 kw=50 pf=1
new generator.farm bus1=village kv=20 kw=4500 pf=1
set voltagebases=[110 20]
calcvoltagebases
"""


@cache
def _network(phases):
    net = empty_network()
    names = ["supply", "busbar", "village", "town"]
    supply, busbar, village, town = pp.create_buses(net, 4, [110, 20, 20, 20], name=names)
    pp.create_ext_grid(net, supply, s_sc_max_mva=3000, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    taps = {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_step_percent": 1.25}
    taps |= {"tap_pos": 0, "tap_neutral": 0, "tap_min": -8, "tap_max": 8}
    zero = {"vk0_percent": 8, "vkr0_percent": 0.4, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, supply, busbar, 10, 110, 20, 0.4, 8, 0, 0, 150, name="main", parallel=2, vector_group="Dyn", **taps, **zero
    )
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.4, "c0_nf_per_km": 0}
    for name, start, end, km in (("trunk", busbar, village, 3), ("spur", village, town, 2), ("tie", busbar, town, 4)):
        line = pp.create_line_from_parameters(net, start, end, km, 0.2, 0.12, 0, RATING_KA, name=name, **zero)
        pp.create_switch(net, end, line, "l", closed=name != "tie")
    pp.create_load(net, busbar, 3, name="works")
    pp.create_load(net, village, 3, 0.5, name="village")
    pp.create_sgen(net, village, 4.5, name="farm")
    if phases == 3:
        pp.create_load(net, town, 4.9, 0.8, name="town")
        pp.create_asymmetric_load(net, town, p_b_mw=0.05, name="street")
    else:
        pp.create_load(net, town, 5, 0.8, name="town", const_i_p_percent=100)
        pp.create_shunt(net, town, q_mvar=-0.5, step=0, max_step=2, name="bank")
    return net


def network(phases=1):
    return copy.deepcopy(_network(phases))


def plain_study():
    """Batteries are so cheap that one always wins, and shows what each feature does to it."""
    return {
        "kind": "siting",
        "network": {"source": network(), "load_model": "constant_power", "tap_control": "fixed"},
        "loads": [{"match": "works", "profile": "night"}, {"match": "*", "profile": "home"}],
        "existing_generators": [{"match": "farm", "profile": "sun"}],
        "days": [{"name": "day", "count": 365, "months": [7], "price": PRICE, "profiles": PROFILES}],
        "futures": [{"name": "low", "load_growth": 0.0}, {"name": "high", "load_growth": 0.22}],
        "horizon": {"years": 2, "discount_rate": 0.05},
        "storage": {"duration_h": 6, "charge_efficiency": 0.95, "discharge_efficiency": 0.95, "cost_per_kwh": 0.02},
        "alternatives": {"buses": ["town"], "sizes_mw": [1.5, 3]},
        "audit": {"budget_s": 600},  # so that a busy machine leaves nothing out
    }
