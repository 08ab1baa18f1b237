import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import planner
from tests.kinds.siting.studies import small_result
from tests.report.results import NAMES, awkward_result, frame_only, from_totals, random_matrix, result_of  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("frame_only")]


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
    assert winners_on(page) == [result.best["expected_cost"], result.best["minimax_regret"]]
    for future, percent in moves:
        page.locator("#sliders input").nth(future).fill(str(percent))
        chances[future] = 0
        chances *= (1 - percent / 100) / chances.sum()
        chances[future] = percent / 100
        decision = planner.decide(result.costs, chances)
        assert winners_on(page) == [decision.best["expected_cost"], decision.best["minimax_regret"]]
        shown = page.locator("#ranked td:nth-child(3)").all_text_contents()
        expected = decision.ranking["expected_cost"][: len(shown)].tolist()
        assert [float(each.replace(",", "")) for each in shown] == pytest.approx(expected, abs=0.5)
        seen.update(winners_on(page))
    return seen


def test_a_slider_gives_the_winner_that_decide_gives(browser, tmp_path):
    result = result_of(random_matrix(300, 4, probabilities=[0.1, 0.2, 0.3, 0.4]))
    with opened(browser, result, tmp_path) as page:
        assert len(move_sliders(page, result, [(0, 90), (2, 75), (1, 0), (3, 100)])) > 3
        page.click("#reset")
        assert winners_on(page)[0] == result.best["expected_cost"]


def test_ties_are_settled_as_decide_settles_them(browser, tmp_path):
    result = from_totals({"none": [1, 9], "dominating": [1, 8], "twin": [1, 8], "other": [5, 0]})
    with opened(browser, result, tmp_path) as page:
        assert move_sliders(page, result, [(0, 100)]) == {"dominating"}


def test_the_page_of_a_siting_study_works_sorts_and_prints(browser, tmp_path):
    result = small_result()
    with opened(browser, result, tmp_path) as page:
        move_sliders(page, result, [(0, 5), (1, 10)])
        table = page.locator("table.sortable").first
        for descending in (False, True):
            table.get_by_role("button", name="Investment").click()
            amounts = [float(each.replace(",", "")) for each in table.locator("td:nth-child(3)").all_text_contents()]
            assert len(set(amounts)) > 2 and amounts == sorted(amounts, reverse=descending)
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 672, "height": 1000})  # A4 less its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 672


def test_names_stay_text_in_the_browser(browser, tmp_path):
    result = awkward_result()
    with opened(browser, result, tmp_path) as page:
        move_sliders(page, result, [(0, 80)])
        assert page.title() == NAMES[0]
        assert page.locator("#sliders span").all_text_contents() == NAMES[:3]
        assert set(page.locator("#ranked td:nth-child(2)").all_text_contents()) == {"none", *NAMES}
