"""Results from made-up cash flows, and what tests need to look at their pages."""

import base64
import html
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandapower
import pytest

import planner
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import Ownership, Stream
from planner.registry import KINDS
from planner.report.page import render_page
from planner.result import Result
from planner.results.build import build_result

NAMES = ["</script><script>alert(1)</script>", "=1+1", 'Müller "Süd", 1', r"$\x$ and $y", "_hidden", "北京 & Co"]


def matrix_of(labels, operating, investment, futures=None, probabilities=None, rate=0.0, **more):
    """`operating` is `[alternative, future, year]`; the investment is paid in year 1 and is all battery price."""
    operating, investment = np.array(operating, dtype=float), np.array(investment, dtype=float)[:, None]
    _, count, years = operating.shape
    priced = investment[..., None] * (np.arange(years) == 0)
    return CostMatrix(
        labels,
        futures or [f"F{number + 1}" for number in range(count)],
        np.array(probabilities or [1 / count] * count),
        operating,
        Ownership(investment, {Stream.BATTERY: priced}),
        rate,
        np.where(np.isnan(operating).any(axis=2), "line 3 is overloaded", "").astype(object),
        **more,
    )


def result_of(matrix, currency="EUR", name="Study", **more):
    study = planner.example("facility").replace(
        {
            "name": name,
            "currency": currency,
            "storage.cost_per_kwh": 200,
            "horizon.years": matrix.operating.shape[2],
            "horizon.discount_rate": matrix.discount_rate,
        }
    )
    return Result._of(build_result(study, matrix, matrix.decide(0), **more))


def from_totals(totals, **more):
    """A result with these total costs by alternative, a list over the futures each."""
    return result_of(matrix_of(list(totals), np.array(list(totals.values()))[..., None], [0] * len(totals), **more))


def random_matrix(alternatives, futures, years=3, seed=0, **more):
    """Larger batteries save more in some futures only, so the winner moves with the probabilities."""
    generator = np.random.default_rng(seed)
    size = np.linspace(0, 1, alternatives)
    gain = np.sqrt(size)[:, None] * generator.uniform(2e4, 9e4, futures) * generator.uniform(0.9, 1, (alternatives, 1))
    operating = np.repeat((1e6 - gain)[..., None], years, axis=2)
    labels = ["none", *(f"{row}kWh" for row in range(1, alternatives))]
    return matrix_of(labels, operating, 4e4 * years * size, **more)


def awkward_result():
    labels = ["none", *NAMES]
    matrix = replace(random_matrix(len(labels), 3), alternatives=labels, futures=NAMES[:3])
    return result_of(matrix, NAMES[3], NAMES[0], findings=NAMES, warnings=NAMES, notes=NAMES)


@pytest.fixture
def frame_only(monkeypatch):
    """Made-up results lack the tables of a real kind, so their pages have the common frame alone."""
    frame = replace(KINDS["facility"].report, sections=lambda result: [])
    monkeypatch.setattr("planner.kinds.facility.report.REPORT", frame)


def feeder_study(names=("source", "a", "b", "c"), **changes):
    """A line of four buses without coordinates, whose first cable carries 2.2 MVA."""
    net = pandapower.create_empty_network()
    buses = [pandapower.create_bus(net, 20, name=name) for name in names]
    pandapower.create_ext_grid(net, buses[0])
    for bus, name in zip(buses[1:], names[1:], strict=True):
        pandapower.create_line_from_parameters(net, bus - 1, bus, 2, 0.3, 0.1, 0, 0.0635, name=name)
        pandapower.create_load(net, bus, 0.6)
    day = {"name": names[1], "count": 365, "price": [20, 60, 200, 90], "profiles": {"load": [0.4, 0.8, 1.0, 0.7]}}
    study = {
        "kind": "siting",
        "network": {"source": net},
        "horizon": {"years": 4, "discount_rate": 0.05},
        "storage": {"duration_h": 6, "charge_efficiency": 0.95, "discharge_efficiency": 0.95, "cost_per_kwh": 60},
        "alternatives": {"buses": [1, 3], "sizes_mw": [0.5, 2.5]},
        "loads": [{"profile": "load"}],
        "days": [day],
        "futures": [{"name": names[2], "load_scale": 0.9}, {"name": names[3]}],
    }
    return planner.load(study | changes)


def figure_texts(page):
    """The texts of each figure of a page, by name. Parsing fails unless the drawing is well formed."""
    drawings = re.findall(r'id="figure-(\w+)"><img src="data:image/svg\+xml;base64,([^"]+)"', page)
    return {
        name: [
            each.text for each in ElementTree.fromstring(base64.b64decode(html.unescape(data))).findall(".//{*}text")
        ]
        for name, data in drawings
    }


def page_of(result):
    return render_page(result, KINDS[result.summary["kind"]].report)
