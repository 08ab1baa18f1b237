import pytest

import planner
from planner.cli import scaffold
from planner.common.errors import InputError
from planner.examples import example_names
from planner.kinds.siting.inputs.feeder import resolve_feeder
from tests.validation.cases import load_case


def test_init_writes_a_study_for_a_file_and_never_overwrites(tmp_path):
    files, _ = scaffold.network_files(str(load_case("generators").source))
    scaffold.write_new(tmp_path, files)
    assert resolve_feeder(planner.load(tmp_path / "study.toml")).power_mva.shape[:2] == (2, 24)
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        scaffold.write_new(tmp_path, files)
    assert (tmp_path / "study.toml").read_text() == "mine"


@pytest.mark.parametrize("name", example_names())
def test_init_copies_examples(tmp_path, name):
    scaffold.write_new(tmp_path, scaffold.example_files(name))
    assert planner.load(tmp_path / "study.toml").name == planner.example(name).name
