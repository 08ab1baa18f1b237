import base64
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import planner
from planner.common.topics import Topic
from planner.report.names import PlanNames
from planner.report.page import _image
from planner.report.style import new_figure
from tests.kinds.siting.studies import small_result
from tests.report.results import NAMES, awkward_result, feeder_study, frame_only, from_totals, random_matrix, result_of  # noqa: F401

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    # Without one on the PATH, playwright takes the one that `playwright install chromium` fetched.
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=installed)


@contextmanager
def opened(browser, result, folder):
    """The page from its file. Any console message, dialog, broken image or other request fails the test."""
    result.save(folder)
    page, problems, address = browser.new_page(), [], (folder / "report.html").as_uri()
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda problem: problems.append(str(problem)))
    page.on("request", lambda request: request.url.startswith((address, "data:")) or problems.append(request.url))
    page.goto(address)
    yield page
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    assert not problems
    page.close()


def winners_on(page):
    return [page.text_content(f"#by-{criterion}") for criterion in ("expected-cost", "minimax-regret")]


def move_sliders(page, result, moves):
    """Checks the page against `planner.decide` after each move, and gives the winners seen."""
    chances, seen = np.array(list(result.summary["probabilities"].values())), set()
    names = PlanNames(result)
    assert winners_on(page) == [names(result.best["expected_cost"]), names(result.best["minimax_regret"])]
    for future, percent in moves:
        page.locator("#sliders input").nth(future).fill(str(percent))
        chances[future] = 0
        chances *= (1 - percent / 100) / chances.sum()
        chances[future] = percent / 100
        decision = planner.decide(result.costs, chances)
        assert winners_on(page) == [names(decision.best["expected_cost"]), names(decision.best["minimax_regret"])]
        shown = page.locator("#ranked td:nth-child(3)").all_text_contents()
        expected = decision.ranking["expected_cost"][: len(shown)]
        above_least = (expected - expected.min()).tolist()
        assert [float(each.replace(",", "")) for each in shown] == pytest.approx(above_least, rel=5e-3, abs=1e-6)
        seen.update(winners_on(page))
    return seen


@pytest.mark.usefixtures("frame_only")
def test_a_slider_gives_the_winner_that_decide_gives(browser, tmp_path):
    result = result_of(random_matrix(300, 4, probabilities=[0.1, 0.2, 0.3, 0.4]))
    with opened(browser, result, tmp_path) as page:
        assert len(move_sliders(page, result, [(0, 90), (2, 75), (1, 0), (3, 100)])) > 3
        page.click("#reset")
        assert winners_on(page)[0] == PlanNames(result)(result.best["expected_cost"])


@pytest.mark.usefixtures("frame_only")
def test_ties_are_settled_as_decide_settles_them(browser, tmp_path):
    result = from_totals({"none": [1, 9], "dominating": [1, 8], "twin": [1, 8], "other": [5, 0]})
    with opened(browser, result, tmp_path) as page:
        assert move_sliders(page, result, [(0, 100)]) == {"dominating"}


def test_the_page_of_a_siting_study_works_sorts_and_prints(browser, tmp_path):
    result = small_result()
    with opened(browser, result, tmp_path) as page:
        move_sliders(page, result, [(0, 5), (1, 10)])
        table = page.locator("#assumptions table.sortable").last
        for descending in (False, True):
            table.get_by_role("button", name="Investment").click()
            amounts = [float(each.replace(",", "")) for each in table.locator("td:nth-child(3)").all_text_contents()]
            assert len(set(amounts)) > 2 and amounts == sorted(amounts, reverse=descending)
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 672, "height": 1000})  # A4 less its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 672


@pytest.mark.usefixtures("frame_only")
def test_names_stay_text_in_the_browser(browser, tmp_path):
    result = awkward_result()
    with opened(browser, result, tmp_path) as page:
        move_sliders(page, result, [(0, 80)])
        assert page.title() == NAMES[0]
        assert page.locator("#sliders span").all_text_contents() == NAMES[:3]
        assert set(page.locator("#ranked td:nth-child(2)").all_text_contents()) == {"building nothing", *NAMES}


def futures_with_loads(*scales):
    return [{"name": f"future {number}", "load_scale": scale} for number, scale in enumerate(scales, 1)]


def relieving_study(*load_scales):
    """The first cable is overloaded from a load scale of 1.22 on, and a battery can relieve it."""
    return feeder_study(futures=futures_with_loads(*load_scales)).replace({"storage.dispatch": "network"})


def with_many_doubts(result):
    doubts = [
        f"Doubt {number} is this. {'It takes some words to explain. ' * (2 + number % 7)}" for number in range(24)
    ]
    findings = {
        "findings": result.summary["findings"] + doubts[12:],
        "finding_topics": result.summary["finding_topics"] + ["decision"] * 12,
    }
    return replace(result, summary=result.summary | findings | {"warnings": doubts[:12]})


STORIES = {
    "one future": lambda: planner.run(relieving_study(1.3), workers=1),
    "nine futures": lambda: planner.run(relieving_study(*np.linspace(0.9, 1.3, 9).tolist()), workers=1),
    "many warnings": lambda: with_many_doubts(planner.run(relieving_study(0.9, 1.3), workers=1)),
    "no need": lambda: planner.run(relieving_study(0.5), workers=1),
    "no feasible plan": lambda: planner.run(relieving_study(3), workers=1),
    **{
        f"released {folder.name}": lambda folder=folder: planner.load_result(folder)
        for folder in sorted(Path(__file__).parents[1].glob("release/format_1/*/"))
        if (folder / "summary.json").exists()
    },
}


def pages_of(pdf):
    return len(re.findall(rb"/Type\s*/Page\b", pdf))


def empty_panels(image_address):
    """How many panels of a drawing hold nothing but their frame, their axes and text."""
    if not image_address.startswith("data:image/svg"):
        return 0  # only a drawing that is too full becomes pixels
    drawing = ElementTree.fromstring(base64.b64decode(image_address.partition(",")[2]))
    panels = [group for group in drawing.iterfind(".//{*}g") if group.get("id", "").startswith("axes_")]
    # Matplotlib clips data to its panel. Grid lines are clipped too, but belong to an axis.
    return sum(
        not any(
            mark.get("clip-path") or mark.tag.endswith("image")
            for child in panel
            if not child.get("id", "").startswith("matplotlib.axis")
            for mark in child.iter()
        )
        for panel in panels
    )


def test_an_empty_panel_is_noticed():
    figure, (full, _) = new_figure(columns=2)
    full.plot([0, 1])
    assert empty_panels(_image(figure, "half")) == 1


@pytest.mark.parametrize("story", STORIES)
def test_the_page_tells_the_story_in_order_and_prints(browser, tmp_path, story):
    result = STORIES[story]()
    assert bool(result.summary["feasible"]) == (story != "no feasible plan")
    with opened(browser, result, tmp_path) as page:
        chapters = page.eval_on_selector_all("body > section[id]", "(all) => all.map((each) => each.id)")
        assert chapters == [topic for topic in Topic if topic in chapters]
        assert chapters[0] == "decision" and chapters[-1] == "assumptions"
        if not story.startswith("released"):
            assert ("risk" in chapters) == (story in ("nine futures", "many warnings"))
            assert (page.locator("#sliders input").count() == 9) == (story == "nine futures")
            assert "need" in chapters
        if story == "many warnings":
            assert sorted(map(int, re.findall(r"Doubt (\d+) is", page.inner_text("body")))) == list(range(24))
        if story == "no need":
            assert page.locator("#answer > p").first.get_attribute("class") == "no-need"
        assert not re.search(r"\b(nan|inf|None)\b", page.inner_text("body").replace("None of", "").replace("None:", ""))
        for figure in page.locator("figure[id]").all():
            assert not empty_panels(figure.locator("img").get_attribute("src")), figure.get_attribute("id")

        whole = pages_of(page.pdf(prefer_css_page_size=True))
        page.add_style_tag(content="section[id]:not(#decision, #need, #options), aside, footer { display: none; }")
        opening = pages_of(page.pdf(prefer_css_page_size=True))
        assert 1 <= opening <= 2 and opening < whole <= 12
