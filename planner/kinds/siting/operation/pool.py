"""Where tasks run: on this machine's cores, or on a Dask cluster."""

import gc
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from queue import SimpleQueue
from typing import Any

from planner.common.errors import InputError
from planner.common.own_process import is_own_process
from planner.kinds.options import RunOptions
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.store import code_digest
from planner.kinds.siting.operation.years import Assets, OperatedYears, operate

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_THREADS_EXPECTED = 16  # of a cluster whose workers have yet to join

Task = tuple[Conditions, Sequence[Assets]]
Runner = Callable[[Iterable[Task]], Iterator[tuple[Task, list[OperatedYears]]]]


@contextmanager
def open_pool(options: RunOptions) -> Iterator[Runner]:
    """Yields a function that runs tasks and gives each with how its assets fare, in any order."""
    with ExitStack() as stack:
        _collect_garbage_seldom(stack)
        if options.client is not None:
            yield _dask_runner(options, stack)
            return
        # The kernels release the interpreter lock, so threads use all cores with nothing to start or copy.
        threads = ThreadPoolExecutor(options.workers)
        stack.callback(threads.shutdown, cancel_futures=True)
        yield _runner(lambda task: threads.submit(operate, *task), depth=3 * options.workers)


def _collect_garbage_seldom(stack: ExitStack) -> None:
    """All threads wait while Python collects, and a full collection would scan every imported library."""
    # The command has frozen its libraries, and so may any other caller. Python 3.12 itself starts with hundreds.
    if not is_own_process() and gc.get_freeze_count() < 1000:
        gc.freeze()
        stack.callback(gc.unfreeze)
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and max(usual[0], _OBJECTS_BETWEEN_COLLECTIONS), *usual[1:])
    stack.callback(gc.set_threshold, *usual)


def _runner(submit: Callable[[Task], Any], depth: int) -> Runner:
    """Keeps only a few tasks under way, so that memory does not grow with the job."""

    def run(tasks: Iterable[Task]) -> Iterator[tuple[Task, list[OperatedYears]]]:
        waiting = iter(tasks)
        running: dict[Any, Task] = {}
        finished: SimpleQueue[Any] = SimpleQueue()
        while True:
            for task in islice(waiting, depth - len(running)):
                running[future := submit(task)] = task
                future.add_done_callback(finished.put)
            if not running:
                return
            future = finished.get()
            yield running.pop(future), future.result()

    return run


def _dask_runner(options: RunOptions, stack: ExitStack) -> Runner:
    try:
        import distributed
    except ImportError:
        raise InputError('A scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    client = options.client
    if isinstance(client, str):
        try:
            client = stack.enter_context(distributed.Client(client, timeout=15, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {client} ({error}). Check the address.") from None
    elif not isinstance(client, distributed.Client):
        raise InputError(f"The scheduler is a {type(client).__name__}. Give a Dask client, or a scheduler's address.")
    threads = sum(client.nthreads().values())
    if not threads:
        options.progress.say("The Dask scheduler has no worker. Waiting for one to join.")
    remote: dict[Conditions, Any] = {}

    def submit(task: Task) -> Any:
        conditions, assets = task
        if conditions not in remote:
            # A task, unlike scattered data, can be run again when its worker is lost.
            remote[conditions] = client.submit(_unpickled, pickle.dumps(conditions), code_digest(), pure=False)
        return client.submit(_operate_remotely, remote[conditions], pickle.dumps(assets), code_digest(), pure=False)

    def run(tasks: Iterable[Task]) -> Iterator[tuple[Task, list[OperatedYears]]]:
        try:
            yield from _runner(submit, depth=4 * (threads or _THREADS_EXPECTED))(tasks)
        except (CancelledError, distributed.CancelledError, distributed.KilledWorker, OSError, ImportError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"The Dask cluster failed ({type(error).__name__}: {cause}). Check that it runs, and that its workers "
                "have memory and this release of storage-planner. A run with a result folder resumes where it stopped."
            ) from None

    return run


def _unpickled(content: bytes, digest: str) -> Any:
    if digest != code_digest():
        raise InputError("A Dask worker has another release of storage-planner. Install the same one everywhere.")
    return pickle.loads(content)


def _operate_remotely(conditions: Conditions, assets: bytes, digest: str) -> list[OperatedYears]:
    return operate(conditions, _unpickled(assets, digest))
