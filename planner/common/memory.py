"""Handing freed memory back to the system between the phases of a run."""

import ctypes
import sys


def return_freed_memory() -> None:
    """Linux's C library keeps what each thread has freed for that thread, so a later phase would come on top of it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
