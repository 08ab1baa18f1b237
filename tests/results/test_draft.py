"""What is drawn from a draft is what the complete record would give."""

import pickle
from dataclasses import replace

import pandas as pd
import pytest

from planner.kinds.options import RunOptions
from planner.registry import KINDS
from planner.report.page import early_images, render_page
from planner.results.draft import NotYetKnown, draft_of
from planner.results.record import Record
from tests.kinds.siting.audit.studies import cable_study


@pytest.mark.parametrize(
    "ask",
    [
        lambda draft: "years" in draft.tables,
        lambda draft: draft.tables.get("years"),
        lambda draft: list(draft.tables),
        lambda draft: bool(draft.summary["warnings"]),
        lambda draft: draft.summary["details"].get("calendar"),
        lambda draft: draft.costs["total_cost"],
    ],
)
def test_a_draft_does_not_pass_off_what_comes_later_as_absent(ask):
    ranked = Record(pd.DataFrame(), pd.DataFrame(), {"name": "town", "warnings": [], "details": {}})
    draft = pickle.loads(pickle.dumps(draft_of(ranked, {"units": pd.DataFrame({"bus": [7]})})))
    assert (draft.summary["name"], draft.tables["units"]["bus"][0]) == ("town", 7)
    with pytest.raises(NotYetKnown):
        ask(draft)


@pytest.mark.slow
def test_the_early_figures_of_a_siting_run_are_those_of_its_page():
    kind, drafts, images = KINDS["siting"], [], {}
    futures = [{"name": "low", "load_scale": 0.8}, {"name": "high"}]
    study = cable_study({"alternatives.sizes_mw": [0.5, 1, 20], "futures": futures})
    render_page(kind.commands.run(study, RunOptions(on_draft=drafts.append)), kind.report, images)
    (draft,) = drafts
    early = early_images(draft, replace(kind.report, early_figures=tuple(images)))
    assert set(early) >= set(kind.report.early_figures)
    assert early == {name: images[name] for name in early}
