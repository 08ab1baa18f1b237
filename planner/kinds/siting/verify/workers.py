"""Runs the tasks of an audit on all workers, within a time budget.

pandapower and Ipopt hold the interpreter lock, so more cores need more processes. A process takes seconds to start.
This one therefore works through the tasks at once, and others join it when they are ready.
"""

import gc
import math
import multiprocessing
import signal
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from importlib import import_module
from typing import Any

from planner.common.memory import return_freed_memory
from planner.common.own_process import load_module, take_over
from planner.common.progress import Progress

START_UP_SECONDS = 3.0  # of a process, with its imports
_MOST_SECONDS_ALONE = 9.0  # with less work, another process saves too little time to repay its memory
_MOST_SECONDS_ALONE_IN_A_RUN = 20.0  # where another core is drawing the page
_SECONDS_OF_A_LARGE_TASK = 2.0
_QUEUED_PER_PROCESS = 2  # so that it has work while this process is busy with a task of its own


class Task(ABC):
    """A piece of an audit."""

    seconds: float  # a rough estimate of its core time
    module: str  # what a process has to import for it

    @abstractmethod
    def work(self, deadline: float) -> Callable[[], Any]:
        """The slow part, which can be pickled. It may give None if it gave up at the deadline, a `time.time()`."""

    @abstractmethod
    def finish(self, outcome: Any) -> None:
        """Judge what the work gave. This always runs in the calling process."""

    @abstractmethod
    def skip(self) -> None:
        """Note that there was no time for it."""


def run_tasks(tasks: Sequence[Task], workers: int, progress: Progress, title: str, deadline: float = math.inf) -> None:
    """Finish or skip every task. They start in order, and none starts that is not expected to end by the deadline."""
    most_processes = 0 if multiprocessing.current_process().daemon else workers - 1  # a daemon may have no children
    with progress.task(title, sum(task.seconds for task in tasks)) as advance:
        queue = _Queue(tasks, deadline, advance)
        while queue.first_fits():
            if most_processes and (processes := min(most_processes, queue.processes_worth_starting())) > 0:
                _run_with_processes(queue, processes)
                most_processes = 0
            else:
                queue.run_here(queue.waiting.popleft())


class _Queue:
    """The waiting tasks. It learns how much slower than their estimates they are on this machine."""

    def __init__(self, tasks: Sequence[Task], deadline: float, advance: Callable[[float], None]) -> None:
        self.waiting = deque(tasks)
        self.deadline = deadline
        self._advance = advance
        self._estimated_seconds = self._spent_seconds = 1.0

    def first_fits(self) -> bool:
        """Skip tasks until the first that waits is expected to end by the deadline. False if none is left."""
        while self.waiting and not self._fits(self.waiting[0]):
            self.close(self.waiting.popleft(), None)
        return bool(self.waiting)

    def processes_worth_starting(self) -> int:
        """One for each `START_UP_SECONDS` of work beyond the first, unless this process will soon be done alone."""
        seconds_left = self.deadline - time.time()
        seconds = [self._expected_seconds(task) for task in self.waiting if self._fits(task)]
        most_seconds_alone = _MOST_SECONDS_ALONE_IN_A_RUN if math.isfinite(self.deadline) else _MOST_SECONDS_ALONE
        if seconds_left <= START_UP_SECONDS or sum(seconds) < min(seconds_left, most_seconds_alone):
            return 0
        return min(len(seconds), int(sum(seconds) / START_UP_SECONDS)) - 1

    def _expected_seconds(self, task: Task) -> float:
        return task.seconds * max(self._spent_seconds / self._estimated_seconds, 1)

    def _fits(self, task: Task) -> bool:
        return time.time() + self._expected_seconds(task) < self.deadline

    def run_here(self, task: Task) -> None:
        import_module(task.module)
        if task.seconds > _SECONDS_OF_A_LARGE_TASK:  # the model of the task before refers to itself, and so lingers
            gc.collect()
            return_freed_memory()
        started = time.monotonic()
        outcome = task.work(self.deadline)()
        self._spent_seconds += time.monotonic() - started
        self._estimated_seconds += task.seconds
        self.close(task, outcome)

    def close(self, task: Task, outcome: Any) -> None:
        if outcome is None:
            task.skip()
        else:
            task.finish(outcome)
        self._advance(task.seconds)


def _run_with_processes(queue: _Queue, processes: int) -> None:
    """Work until no task is left, or a process is lost. Its tasks then go back to the queue."""
    from joblib.externals.loky import ProcessPoolExecutor  # unlike multiprocessing, it never reruns the user's script

    modules = sorted({task.module for task in queue.waiting})
    pool = ProcessPoolExecutor(processes, initializer=_start_process, initargs=(modules,))
    running: dict[Future[Any], Task] = {}
    try:
        is_ready = pool.submit(int)
        while queue.waiting or running:
            for future in [future for future in running if future.done()]:
                outcome = future.result()
                queue.close(running.pop(future), outcome)
            while is_ready.done() and _has_room(len(running), len(queue.waiting), processes) and queue.first_fits():
                future = pool.submit(queue.waiting[0].work(queue.deadline))
                running[future] = queue.waiting.popleft()
            if queue.first_fits():
                queue.run_here(queue.waiting.popleft())
            elif running and not _wait_for_one(running, queue.deadline):
                break
    except BrokenExecutor:
        pass
    finally:
        pool.shutdown(kill_workers=True)
    queue.waiting.extend(running.values())


def _has_room(running: int, waiting: int, processes: int) -> bool:
    """Near the end, tasks are not queued up behind others, and the last is left for this process."""
    is_near_the_end = waiting <= _QUEUED_PER_PROCESS * processes
    return waiting > 1 and running < processes * (1 if is_near_the_end else _QUEUED_PER_PROCESS)


def _wait_for_one(running: dict[Future[Any], Task], deadline: float) -> bool:
    timeout = max(deadline - time.time(), 0) if math.isfinite(deadline) else None
    return bool(wait(running, timeout, FIRST_COMPLETED).done)


def _start_process(modules: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the calling process ends this one
    take_over()
    # Pyomo makes a lock when it is imported. With any other start method the lock has a name, and Python warns of a
    # leak when this process is killed. It starts no process itself.
    if "fork" in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method("fork", force=True)
    for module in modules:
        load_module(module)
