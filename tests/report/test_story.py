"""The order of the story, the bridge of the money, the digits, and the command's 25 lines."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

from planner.appraisal.cash_flows import cash_flows_table
from planner.appraisal.streams import Stream
from planner.common.topics import Topic, about
from planner.report.answer import answer
from planner.report.money import bridge_of, money
from planner.report.names import PlanNames
from planner.report.settings import effective_settings
from planner.report.terminal import printed, wrapped
from tests.report.results import frame_only, from_totals, matrix_of, page_of, result_of  # noqa: F401


def simple_matrix():
    return matrix_of(["none", "a"], [[[5000]], [[3000]]], [0, 500])


def lines_printed(result, path="results/study/report.html", columns=80):
    """As a terminal shows them. It breaks the warnings itself, in the middle of a word."""
    text = printed(result, path)
    lines = [*(line for each in (*text.answer, *text.closing) for line in wrapped(each, columns)), *text.warnings]
    return [line[start : start + columns] for line in lines for start in range(0, len(line) or 1, columns)]


@pytest.mark.usefixtures("frame_only")
def test_each_finding_stands_in_its_own_chapter():
    topics = [topic for topic in Topic if topic not in (Topic.RISK, Topic.PLAN)]
    result = result_of(simple_matrix(), findings=[about(topic, [f"On {topic}."])[0] for topic in reversed(topics)])
    assert {type(finding) for finding in result.summary["findings"]} == {str}
    chapters = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', html.unescape(page_of(result)), re.DOTALL))
    assert list(chapters) == topics
    assert all(re.findall(r"On (\w+)\.", text) == [topic] for topic, text in chapters.items())


def test_that_there_is_no_need_comes_first():
    result = result_of(simple_matrix(), findings=about(Topic.NEED, ["No need."]), details={"has_need": False})
    assert answer(result)[:2] == lines_printed(result)[:2] == ["No need.", "Build a."]


def test_the_bridge_has_the_differences_and_adds_up_to_the_saving():
    bill, trading = np.full((2, 3), 1e9), np.array([[-900.0] * 3, [-300.0] * 3])
    matrix = matrix_of(["none", "a"], [bill, bill + trading], [0, 1000], probabilities=[0.75, 0.25], rate=0.1)
    streams = {"none": {Stream.ENERGY: bill}, "a": {Stream.ENERGY: bill, Stream.TRADING: trading}}
    result = result_of(matrix, tables={"cash_flows": cash_flows_table(matrix, streams)})
    assert list(bridge_of(result).savings.index) == ["investment", "trading"]
    bars = result.plot_money().axes[0].containers[0]
    earned = 750 * (1 + 1 / 1.1 + 1 / 1.21)
    assert bars.datavalues == pytest.approx([-1000, earned, result.ranking["saving"][0]])
    assert [bar.get_x() for bar in bars] == pytest.approx([0, -1000, 0])


def test_where_nothing_is_built_the_bridge_shows_why_the_best_battery_loses():
    bridge = bridge_of(result_of(matrix_of(["none", "a"], [[[5000]], [[4000]]], [0, 8000])))
    assert bridge.plan == "a" and bridge.savings["F1"].tolist() == [-8000, 1000]
    assert bridge_of(from_totals({"none": [np.nan], "a": [1], "b": [2]})) is None


def test_amounts_have_three_digits_and_the_summary_keeps_all():
    finding = "In year 2031, 1,234 MWh earn between -12,345 and 367,829 EUR, or 12.34 EUR each, or 1,234 EURO."
    result = result_of(matrix_of(["none", "a"], [[[9e6]], [[7_654_321]]], [0, 111_111]), findings=[finding])
    assert "The investment is 111,000 EUR. Net of all its costs, it saves an expected 1,230,000 EUR" in repr(result)
    assert answer(result)[-1] == finding.replace("12,345", "12,300").replace("367,829", "368,000")
    assert result.summary["findings"] == [finding]


def test_a_winner_that_is_not_proven_is_only_the_best_found():
    result = result_of(simple_matrix(), details={"proven": False, "possible_alternatives": 9000})
    assert "It is the cheapest found among the 9,000 alternatives" in repr(result)


def test_labels_become_words():
    names = PlanNames(from_totals({"1MW@1": [1], "1MW@12": [2], "1MW/4h@1:year3+upgrade:T": [3]}))
    assert names.within("1MW@1 beats 1MW@12, not 11MW@1.") == "The chosen plan beats “1 MW at bus 12”, not 11MW@1."
    assert names("1MW/4h@1:year3+upgrade:T") == "1 MW for 4 h at bus 1 in year 3 and the upgrade 'T' when needed"
    assert names("1MW@1+later") == "1 MW at bus 1, with more ordered later" and names("1500kWh") == "1,500 kWh"
    waiting = PlanNames(from_totals({"later": [1], "1MW@1": [2]}))
    assert waiting("later") == "waiting" and waiting.within("1MW@1 pays later.") == "“1 MW at bus 1” pays later."


def test_an_upgrades_name_is_never_quoted_inside_a_quote():
    names = PlanNames(from_totals({"1MW@1": [1], "upgrade:T:year2": [2], "1MW@2+upgrade:T": [3]}))
    assert names.within("upgrade:T:year2 beats 1MW@2+upgrade:T.") == (
        "The upgrade 'T' in year 2 beats the plan with 1 MW at bus 2 and the upgrade 'T' when needed."
    )


def test_no_label_of_the_bridge_crosses_the_line_at_zero():
    figure = money(result_of(matrix_of(["none", "a"], [[[500_000]], [[63_000]]], [0, 459_000])))
    figure.draw_without_rendering()
    (axes,) = figure.axes
    zero = axes.transData.transform((0, 0))[0]
    assert "+437,000" in [text.get_text() for text in axes.texts]
    assert not any(text.get_window_extent().containsx(zero) for text in axes.texts)


def test_long_cautions_do_not_crowd_out_that_the_criteria_disagree():
    plain = from_totals({"none": [9e3, 9e3], "bold": [1e3, 5e3], "safe": [3e3, 3.5e3]})
    doubts = [f"Doubt {number} matters: {'word ' * 40}end." for number in range(6)]
    changes = {"findings": doubts, "finding_topics": ["decision"] * len(doubts)}
    lines = lines_printed(replace(plain, summary=plain.summary | changes))
    text = " ".join(" ".join(lines).split())
    assert len(lines) <= 25 and "The criteria disagree" in text and "(the report says more)" in text
    assert doubts[0] in text and "- Doubt 5 matters." in lines
    assert "says more" not in " ".join(lines_printed(plain))


def test_only_settings_with_an_effect_are_listed():
    result = result_of(simple_matrix())
    study = result.summary["study"] | {"site": {"max_export_kw": 0}}
    study["storage"] = study["storage"] | {"replacement_cost_per_kwh": 0}
    settings = effective_settings(replace(result, summary=result.summary | {"study": study}))
    assert settings["storage"]["cost_per_kwh"] == 200 and settings["site"] == {"max_export_kw": 0}
    assert settings["storage"]["replacement_cost_per_kwh"] == 0
    assert "cost_per_site" not in settings["storage"] and not {"cvar_tail_share", "seed", "series"} & set(settings)


def test_the_command_prints_at_most_25_lines_and_counts_what_it_leaves_out():
    generator, plain = np.random.default_rng(0), result_of(simple_matrix())

    def sentences(most):
        lengths = [generator.integers(1, 25, generator.integers(1, 60)) for _ in range(generator.integers(most))]
        return [" ".join("x" * length for length in each) for each in lengths]

    for _ in range(40):
        doubts, warnings = sentences(8), sentences(8)
        changes = {
            "findings": ["The need is this.", *doubts],
            "finding_topics": ["need", *["decision"] * len(doubts)],
            "warnings": warnings,
            "notes": ["A note."],
        }
        result = replace(plain, summary=plain.summary | changes)
        lines = lines_printed(result, "p" * generator.integers(1, 200))
        assert len(lines) <= 25 and lines[0] == "Build a." and "The need is this." in lines
        assert len(lines_printed(result, columns=120)) <= 25 and "A note." not in lines
        left_out = re.search(r"(\d+) more WARNING", " ".join(lines))
        shown = sum(line.startswith("WARNING") for line in lines)
        assert shown + (int(left_out[1]) if left_out else 0) == len(warnings) and bool(shown) == bool(warnings)


def test_a_warning_keeps_the_lines_that_it_gives_to_copy():
    warning = "Add these lines:\n[[tap_changers]]\ntrafos = [114]"
    assert printed(result_of(simple_matrix(), warnings=[warning]), "report.html").warnings == [f"WARNING: {warning}"]
