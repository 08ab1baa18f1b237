"""How lanes lie in memory.

Problems are solved in blocks of `WIDTH`, one in each lane. The lanes are the last axis of a float array, so that one
item of all problems in a block is one vector. A complex item is its real lanes followed by its imaginary lanes.
"""

import math

import numpy as np

from solvers.simd.jit import PLAIN_PYTHON

WIDTH = 8

_FLOAT_BYTES = 8
_CACHE_LINE_BYTES = 64


def to_lanes(values: np.ndarray) -> np.ndarray:
    """Rearrange `[problem, ...]` as `[block, item, lane]`. The last block is filled up with its last problem."""
    rows = values.reshape(len(values), values[0].size)
    if np.iscomplexobj(rows):
        rows = np.ascontiguousarray(rows, dtype=complex).view(float)
    full_blocks, left_over = divmod(len(rows), WIDTH)
    lanes = np.empty((math.ceil(len(rows) / WIDTH), rows.shape[1], WIDTH))
    lanes[:full_blocks] = rows[: full_blocks * WIDTH].reshape(full_blocks, WIDTH, rows.shape[1]).transpose(0, 2, 1)
    if left_over:
        lanes[-1] = rows[np.minimum(full_blocks * WIDTH + np.arange(WIDTH), len(rows) - 1)].T
    return lanes


def from_lanes(values: np.ndarray, problems: int) -> np.ndarray:
    """Rearrange `[block, item, lane]` as `[problem, item]`, without the lanes that only fill up the last block."""
    blocks, items, _ = values.shape
    return values.transpose(0, 2, 1).reshape(blocks * WIDTH, items)[:problems]


def scratch(items: int) -> np.ndarray:
    """Uninitialised memory for this many real items, aligned to a cache line. A complex item counts twice.

    In plain Python it is filled with NaN, so that a value that is used before it is written spoils the result.
    """
    raw = np.empty(items * WIDTH + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    if PLAIN_PYTHON:
        raw.fill(np.nan)
    address = raw.__array_interface__["data"][0]
    start = (-address % _CACHE_LINE_BYTES) // _FLOAT_BYTES
    return raw[start : start + items * WIDTH]
