"""The variables of a MATLAB .mat file. SciPy trusts the sizes and types in it, so they are checked first.

After its header the file is a run of data elements. Each has a tag, which gives its type and length, and then its data.
A matrix is an element that holds further ones: its flags, its shape, its name and its values.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

from networks.errors import NetworkError
from networks.io.saved import MAX_UNPACKED_MB
from networks.model import pandapower_errors

_HEADER_BYTES = 128
_TAG_BYTES = 8
_WORD_BYTES = 4
_LITTLE_ENDIAN_MARK = b"IM"  # the header's last two bytes

# The types of data elements.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # numbers and text

# A matrix's flags.
_CLASS_MASK, _COMPLEX_FLAG = 0xFF, 0x800
_SPARSE_CLASS, _OPAQUE_CLASS = 5, 17
_NUMERIC_CLASSES = range(6, 16)


def mat_variables(content: bytes) -> dict[str, Any]:
    """The file's variables by name. Structures become dictionaries."""
    from scipy.io import loadmat

    problem = "it is damaged, or not a MATLAB file of version 5 to 7"
    with pandapower_errors(problem, "Save it with save('case.mat', 'mpc', '-v7')."):
        _check_file(content)
        return dict(loadmat(io.BytesIO(content), simplify_cells=True))


def _check_file(content: bytes) -> None:
    byte_order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == _LITTLE_ENDIAN_MARK else ">"
    bytes_allowed = int(MAX_UNPACKED_MB * 1e6)
    for data_type, data in _elements(memoryview(content)[_HEADER_BYTES:], byte_order):
        if data_type == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, bytes_allowed + 1)
            bytes_allowed -= len(unpacked)
            if bytes_allowed < 0:
                raise NetworkError(f"unpacked, it is over the limit of {MAX_UNPACKED_MB} MB. Save the case alone.")
            ((data_type, data),) = _elements(memoryview(unpacked), byte_order)
        _check_element(data_type, data, byte_order)


def _elements(content: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the data of each element."""
    start = 0
    while start < len(content):
        first_word, length = struct.unpack_from(f"{byte_order}II", content, start)
        small_length, data_type = divmod(first_word, 1 << 16)
        if small_length:  # up to four bytes of data stand in the tag's second word
            data_start = start + _WORD_BYTES
            yield data_type, content[data_start : data_start + min(small_length, _WORD_BYTES)]
            start += _TAG_BYTES
            continue
        data_start = start + _TAG_BYTES
        if data_start + length > len(content):
            raise ValueError("a value runs past its end")
        yield data_type, content[data_start : data_start + length]
        padding = 0 if data_type == _COMPRESSED else -length % _TAG_BYTES
        start = data_start + length + padding


def _check_element(data_type: int, data: memoryview, byte_order: str) -> None:
    if data_type in _PLAIN_TYPES or (data_type == _MATRIX and not data):
        return
    if data_type != _MATRIX:
        raise ValueError(f"unknown data type {data_type}")
    (_, flag_data), (_, shape_data), *parts = _elements(data, byte_order)
    (flags,) = struct.unpack_from(f"{byte_order}I", flag_data)
    matrix_class = flags & _CLASS_MASK

    if matrix_class not in (_SPARSE_CLASS, _OPAQUE_CLASS):
        shape = struct.unpack(f"{byte_order}{len(shape_data) // _WORD_BYTES}I", shape_data)
        if math.prod(shape) > len(data):
            raise ValueError("a matrix is larger than its data")
    if matrix_class in _NUMERIC_CLASSES:
        expected_parts = 3 if flags & _COMPLEX_FLAG else 2  # its name, its real part, and perhaps its imaginary part
        if len(parts) != expected_parts or any(part_type not in _PLAIN_TYPES for part_type, _ in parts):
            raise ValueError("a matrix lacks its numbers")
    for part_type, part_data in parts:
        _check_element(part_type, part_data, byte_order)
