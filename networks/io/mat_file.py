"""The variables of a MATLAB .mat file. SciPy trusts the sizes and types in it, so they are checked first."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from networks.errors import NetworkError
from networks.io.saved import MAX_UNPACKED_MB
from networks.model import pandapower_errors

_HEADER_BYTES, _TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_SPARSE_CLASS, _OPAQUE_CLASS = 5, 17
_NUMERIC_CLASSES, _COMPLEX_FLAG = range(6, 16), 0x800


def mat_variables(content: bytes) -> dict[str, Any]:
    """Structures become dictionaries."""
    from scipy.io import loadmat

    problem = "it is damaged, or not a MATLAB file of version 5 to 7"
    with pandapower_errors(problem, "Save it with save('case.mat', 'mpc', '-v7')."):
        order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
        left = int(MAX_UNPACKED_MB * 1e6)
        for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(data, left + 1)
                if (left := left - len(unpacked)) < 0:
                    raise NetworkError(f"unpacked, it is over the limit of {MAX_UNPACKED_MB} MB. Save the case alone.")
                ((kind, data),) = _elements(memoryview(unpacked), order)
            _check(kind, data, order)
        return dict(loadmat(io.BytesIO(content), simplify_cells=True))


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each data element."""
    start = 0
    while start < len(content):
        kind, length = struct.unpack_from(f"{order}II", content, start)
        if kind >> 16:  # up to four bytes stand inside the tag
            yield kind & 0xFFFF, content[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += _TAG_BYTES
            continue
        start += _TAG_BYTES
        if start + length > len(content):
            raise ValueError("a value runs past its end")
        yield kind, content[start : start + length]
        start += length + (0 if kind == _COMPRESSED else -length % _TAG_BYTES)


def _check(kind: int, data: memoryview, order: str) -> None:
    if kind in _PLAIN_TYPES or (kind == _MATRIX and not data):
        return
    if kind != _MATRIX:
        raise ValueError(f"unknown data type {kind}")
    (_, flags), (_, shape), *parts = _elements(data, order)
    flag_bits = struct.unpack_from(f"{order}I", flags)[0]
    matrix_class = flag_bits & 0xFF
    is_dense = matrix_class not in (_SPARSE_CLASS, _OPAQUE_CLASS)
    if is_dense and math.prod(struct.unpack(f"{order}{len(shape) // 4}I", shape)) > len(data):
        raise ValueError("a matrix is larger than its data")
    expected = 3 if flag_bits & _COMPLEX_FLAG else 2  # its name, its real part, and perhaps its imaginary part
    if matrix_class in _NUMERIC_CLASSES and [each in _PLAIN_TYPES for each, _ in parts] != [True] * expected:
        raise ValueError("a matrix lacks its numbers")
    for part in parts:
        _check(*part, order)
