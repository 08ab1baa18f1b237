"""However a study is run, cut short or resumed, it gives the same costs.csv."""

import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

import planner
from planner.examples import example_path
from planner.kinds.siting.operation import ledger, pool
from tests.kinds.siting.studies import costs_table, model_of, small

needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture
def operated(monkeypatch):
    """Counts the assets that are really operated, in tasks of one."""
    counts, honest = [], pool.operate
    monkeypatch.setattr(ledger, "_SECONDS_PER_TASK", 0)
    monkeypatch.setattr(
        pool, "operate", lambda conditions, assets: counts.append(len(assets)) or honest(conditions, assets)
    )
    return counts


def costs_csv(folder):
    return (folder / "costs.csv").read_bytes()


@pytest.mark.slow
def test_workers_and_an_interruption_change_nothing(tmp_path, monkeypatch):
    planner.run(small(), out=tmp_path / "one", workers=1)
    planner.run(small(), out=tmp_path / "two", workers=2)
    assert costs_csv(tmp_path / "one") == costs_csv(tmp_path / "two")

    calls, honest = [], pool.operate

    def interrupted(conditions, assets):
        calls.append(len(assets))
        if len(calls) == 15:
            raise KeyboardInterrupt
        return honest(conditions, assets)

    monkeypatch.setattr(ledger, "_SECONDS_PER_TASK", 0)
    monkeypatch.setattr(pool, "operate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        planner.run(small(), out=tmp_path / "cut", workers=1)
    assert not (tmp_path / "cut" / "costs.csv").exists()
    before = len(calls)
    planner.run(small(), out=tmp_path / "cut", workers=1)
    assert 0 < len(calls) - before < 24 - 10
    assert costs_csv(tmp_path / "cut") == costs_csv(tmp_path / "one")


@pytest.mark.slow
def test_money_and_probabilities_reuse_all_work(tmp_path, operated):
    planner.run(small(), out=tmp_path)
    operated.clear()
    changes = {
        "storage.cost_per_kwh": 90,
        "horizon.discount_rate": 0.08,
        "futures.low.probability": 0.1,
        "futures.high.probability": 0.9,
    }
    reused = planner.run(small(changes), out=tmp_path)
    assert not operated
    assert reused.costs.equals(planner.run(small(changes)).costs)


@pytest.mark.parametrize(
    "change",
    [
        {"futures.low.load_scale": 0.7001},
        {"network.max_loading_percent": 99},
        {"days.winter.price.4": 61.0},
        {"days.summer.count": 182},
        {"storage.charge_efficiency": 0.94},
        {"generators.pv8.p_mw": 4.9},
        {"horizon.price_growth": 0.02},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_input_never_reuses_stale_work(tmp_path, change):
    from planner.results.folder import claim_folder

    work = claim_folder(tmp_path)
    assert solved_costs(small(change), work).equals(solved_costs(small(change), None))
    assert solved_costs(small(), work).equals(solved_costs(small(), None))
    assert not solved_costs(small(), work).equals(solved_costs(small(change), work))


def solved_costs(study, work_folder):
    return costs_table(model_of(study), work_folder=work_folder)


def test_damaged_work_is_named(tmp_path):
    (tmp_path / ".planner").mkdir()
    (tmp_path / ".planner" / "work.sqlite").write_text("not a database" * 100)
    with pytest.raises(planner.InputError, match=r"work\.sqlite.*delete this file"):
        planner.run(small(), out=tmp_path)


def saved_tasks(folder):
    try:
        with closing(sqlite3.connect(f"file:{folder / '.planner' / 'work.sqlite'}?mode=ro", uri=True)) as database:
            return database.execute("SELECT count(*) FROM operated").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


RUN = [sys.executable, "-m", "planner", "run", "study.toml", "--out"]


def stop_after_saving(how, folder):
    """Start the command, and send it the signal as soon as it has saved some work."""
    process = subprocess.Popen(
        [*RUN, folder.name, "--workers", "1"],  # so that it is still solving on a machine with many cores
        cwd=folder.parent,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not saved_tasks(folder):
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(how)
    assert "Traceback" not in process.communicate()[1]
    assert not (folder / "costs.csv").exists()


@pytest.mark.slow
@needs_posix
def test_the_command_resumes_after_ctrl_c_and_after_a_kill(tmp_path):
    text = example_path("cigre_growth").read_text(encoding="utf-8")
    text = text.replace("[1, 2, 3, 7, 10, 11, 13, 14]", "[1, 2, 7, 13]").replace("[0.25, 0.5, 2.5,", "[0.5, 2.5,")
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    subprocess.run([*RUN, "whole"], cwd=tmp_path, check=True, capture_output=True)
    for how in (signal.SIGINT, signal.SIGTERM):
        folder = tmp_path / how.name
        stop_after_saving(how, folder)
        saved_before = saved_tasks(folder)
        resumed = subprocess.run([*RUN, folder.name], cwd=tmp_path, check=True, capture_output=True, text=True)
        assert "Reusing" in resumed.stderr
        assert saved_tasks(folder) > saved_before, "the signal must come while there is work left"
        assert costs_csv(folder) == costs_csv(tmp_path / "whole")


@pytest.mark.slow
@needs_posix
def test_dask_with_a_worker_killed_midway(tmp_path, monkeypatch):
    import os

    import distributed

    study = planner.example("cigre")
    planner.run(study, out=tmp_path / "local")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        victim, saves, honest = next(iter(client.run(os.getpid).values())), [], ledger.Store.save

        def save_and_kill(*arguments):
            saves.append(honest(*arguments))
            if len(saves) == 5:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(ledger.Store, "save", save_and_kill)
        planner.run(study, out=tmp_path / "address", scheduler=cluster.scheduler_address)
        assert len(saves) > 10
        assert victim not in client.run(os.getpid).values()
        planner.run(study, out=tmp_path / "client", scheduler=client)
    assert costs_csv(tmp_path / "address") == costs_csv(tmp_path / "client") == costs_csv(tmp_path / "local")


@pytest.mark.slow
def test_a_cluster_that_fails_is_explained(tmp_path, monkeypatch):
    import distributed

    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        with monkeypatch.context() as patch, pytest.raises(planner.InputError, match="another release"):
            patch.setattr(pool, "code_digest", lambda: "older")
            planner.run(small(), scheduler=cluster.scheduler_address)
        with pytest.raises(planner.InputError, match="Give a Dask client"):
            planner.run(small(), scheduler=cluster)
        monkeypatch.setattr(ledger, "_SECONDS_PER_TASK", 0)
        monkeypatch.setattr(ledger.Store, "save", lambda *_: cluster.close())
        with pytest.raises(planner.InputError, match=r"Dask cluster failed.*resumes"):
            planner.run(small(), out=tmp_path, scheduler=cluster.scheduler_address)
