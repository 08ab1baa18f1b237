"""A second Python process, for work that holds the interpreter lock and so cannot use a second core in a thread.

It is started afresh on every system. Unlike `multiprocessing`, it never runs the user's script again, and it needs no
third process to keep watch. It only ever saves time: where it fails, the caller does the work itself.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

from planner.common.own_process import take_over

_DONE = b"."
_BYTES_OF_A_LENGTH = 8
_ONE_CORE = {"OPENBLAS_NUM_THREADS": "1"}  # or numpy starts threads that take the caller's core while they wait


class SpareProcess:
    """Calls functions in another process, one after the other. It ends with `close`, or when this process does."""

    def __init__(self) -> None:
        self._messenger = ThreadPoolExecutor(1)
        self._process: subprocess.Popen[bytes] | None = None
        with suppress(OSError):
            self._process = subprocess.Popen(
                [sys.executable or "", "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | _ONE_CORE,
            )

    def submit(self, function: Callable[..., object], *arguments: Any) -> Future[bool]:
        """Whether the call succeeded. What it returns is dropped, and after a failure no later call succeeds."""
        return self._messenger.submit(self._call, pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))

    def _call(self, message: bytes) -> bool:
        process = self._process
        if process is None or process.stdin is None or process.stdout is None or process.poll() is not None:
            return False
        try:
            process.stdin.write(len(message).to_bytes(_BYTES_OF_A_LENGTH))
            process.stdin.write(message)
            process.stdin.flush()
            return process.stdout.read(len(_DONE)) == _DONE
        except OSError:
            return False

    def close(self) -> None:
        """End the process, whatever it is doing."""
        if self._process:
            self._process.kill()
        self._messenger.shutdown(cancel_futures=True)
        if self._process:
            with suppress(OSError), self._process:  # closes the pipes, and waits
                pass


def _serve() -> None:
    """The spare process itself. Any error ends it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the caller decides
    take_over()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    nowhere = os.open(os.devnull, os.O_RDWR)
    for standard_stream in (0, 1):  # so that no library reads or writes the pipes
        os.dup2(nowhere, standard_stream)
    messages: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive, args=(requests, messages), daemon=True).start()
    try:
        while True:
            function, arguments = pickle.loads(messages.get())
            function(*arguments)
            replies.write(_DONE)
    finally:
        os._exit(1)


def _receive(requests: BinaryIO, messages: SimpleQueue[bytes]) -> None:
    """The pipe closes when the caller ends, even if it is killed. This process then ends at once."""
    while length := int.from_bytes(requests.read(_BYTES_OF_A_LENGTH)):
        messages.put(requests.read(length))
    os._exit(0)


if __name__ == "__main__":
    _serve()
