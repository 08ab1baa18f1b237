"""Tasks run here or in other processes, and none starts that cannot meet the deadline."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from planner.common.progress import Progress
from planner.kinds.siting.verify.workers import Task, run_tasks


class WhichProcess(Task):
    module = "os"

    def __init__(self, seconds):
        self.seconds = seconds
        self.outcome = None

    def work(self, deadline):
        return os.getpid

    def finish(self, outcome):
        self.outcome = outcome

    def skip(self):
        self.outcome = "skipped"


def test_little_work_starts_no_process_and_a_task_too_long_is_passed_over():
    tasks = [WhichProcess(seconds) for seconds in (0.1, 1e4, 0.1)]
    run_tasks(tasks, 8, Progress(), "", time.time() + 600)
    assert [task.outcome for task in tasks] == [os.getpid(), "skipped", os.getpid()]


SCRIPT = """
import functools, os, time
from planner.common.progress import Progress
from planner.kinds.siting.verify.workers import run_tasks
from tests.kinds.siting.verify.test_workers import WhichProcess
print("started", flush=True)
own, others = os.getpid(), []

def whose(wait):
    if os.getpid() == own:
        time.sleep(wait)
    elif {dies}:
        os._exit(1)
    return os.getpid()

class Slow(WhichProcess):
    def work(self, deadline):
        return functools.partial(whose, 0 if any(task.outcome not in (None, own) for task in tasks) else {wait})

tasks = [Slow(1) for _ in range(60)]
run_tasks(tasks, 2, Progress(), "")
print(len({{task.outcome for task in tasks}}), all(isinstance(task.outcome, int) for task in tasks))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("dies", "wait", "processes"), [(False, 1, 2), (True, 0.1, 1)])
def test_processes_share_the_work_of_an_unguarded_script_and_may_be_lost(tmp_path, dies, wait, processes):
    (tmp_path / "script.py").write_text(SCRIPT.format(dies=dies, wait=wait))
    root = str(Path(__file__).parents[4])
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, env=os.environ | {"PYTHONPATH": root}
    )
    assert done.stdout.split() == ["started", str(processes), "True"], done.stderr
