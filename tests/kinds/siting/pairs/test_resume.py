"""Studies with every feature give the same costs on a cluster, and after an interruption."""

import shutil
from itertools import count

import numpy as np
import pytest

import planner
from planner.common.progress import Progress
from planner.kinds.options import RunOptions
from planner.kinds.siting import run as siting
from planner.kinds.siting.operation import ledger, pool
from tools.release_results import KEPT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def only_the_costs(monkeypatch):
    """The tables and the audit come after all saved and distributed work."""
    monkeypatch.setattr(siting, "siting_record", lambda answer, *_: answer.costs.matrix)
    monkeypatch.setattr(ledger, "_SECONDS_PER_TASK", 0)


def costs_of(file, **options):
    matrix = siting.run(planner.load(file), RunOptions("batch", 1, Progress(), **options))
    return matrix.alternatives, matrix.operating.tobytes(), np.asarray(matrix.reasons).tolist()


@pytest.mark.parametrize("name", ["timing", "outages", "controls", "owner", "three_phases", "opendss"])
def test_a_cluster_and_an_interruption_change_nothing(name, client, tmp_path, monkeypatch):
    files = tmp_path / "study"
    files.mkdir()
    for file in KEPT.glob("*.*"):
        shutil.copy(file, files)
    study = files / f"{name}.toml"
    operated, operate = [], pool.operate
    monkeypatch.setattr(pool, "operate", lambda *task: operated.append(1) or operate(*task))
    undisturbed = costs_of(study)
    tasks = len(operated)

    # Once the pool is open, the study's files are gone, as they are for a worker on another machine.
    open_pool, asked, nthreads = siting.open_pool, [], client.nthreads
    with monkeypatch.context() as patch:
        patch.setattr(siting, "open_pool", lambda options: files.rename(tmp_path / "away") and open_pool(options))
        patch.setattr(client, "nthreads", lambda: asked.append(1) or nthreads())
        assert costs_of(study, client=client) == undisturbed
    assert len(asked) == 1
    assert len(operated) == tasks
    (tmp_path / "away").rename(files)

    saves, save = count(1), ledger.Store.save

    def save_half(*arguments):
        save(*arguments)
        if next(saves) == tasks // 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ledger.Store, "save", save_half)
        costs_of(study, work_folder=tmp_path)
    operated.clear()
    assert costs_of(study, work_folder=tmp_path) == undisturbed
    assert 0 < len(operated) <= tasks - tasks // 2
