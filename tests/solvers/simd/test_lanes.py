"""The compiled operations on lanes against the plain ones, and the checks that the plain ones make."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from solvers.simd import compiled, plain
from solvers.simd.checked import checked
from solvers.simd.lanes import WIDTH, from_lanes, scratch, to_lanes


def every_operation(lanes):
    """A function that writes what each operation of one implementation gives into 10 real and 5 complex items."""

    def run(real_inputs, complex_inputs, memory):
        a, b = lanes.reals(real_inputs)[0], lanes.reals(real_inputs)[1]
        u, v = lanes.complexes(complex_inputs)[0], lanes.complexes(complex_inputs)[1]
        out, rest = lanes.take_reals(lanes.reals(memory), 10)
        complex_out, _ = lanes.take_complexes(rest, 5)
        same_as_a = a
        a += 1.0
        out[0] = (a - same_as_a * b) / -b
        out[1] = lanes.larger(a, b)
        out[2] = lanes.smaller(b, a)
        out[3] = lanes.sqrt(abs(a)) + lanes.spread(2)
        out[4] = lanes.dot(u, v) + lanes.squared(u)
        out[5] = lanes.real(u) * lanes.imag(v)
        out[6] = lanes.where(((a < b) | lanes.only_lane(3)) & ~(b > 1.0), 1, b)
        out[7] = lanes.where(lanes.all_lanes() & ~lanes.no_lanes(), lanes.lane(b, 5), 0.0)
        out[8] = 1.0 if lanes.any_lane(lanes.only_lane(WIDTH - 1)) else 0.0
        out[9] = 1.0 if lanes.any_lane(lanes.no_lanes()) else 0.0
        complex_out[0] = u * lanes.conj(v) - b
        complex_out[1] = b - u * (1 + 2j)
        complex_out[2] = lanes.join(b, 3.0) / b
        lanes.part(complex_out, 3, 2)[0] = lanes.where(a > b, u, 1j)
        lanes.part(complex_out, 3, 2)[1] = -v + lanes.spread(2j)

    return run


def test_each_compiled_operation_does_what_the_plain_one_does():
    machine_code = numba.njit(every_operation(compiled), error_model="numpy")
    generator = np.random.default_rng(0)
    for _ in range(20):
        real_inputs = generator.normal(size=(2, WIDTH))
        real_inputs[0, generator.integers(WIDTH)] = np.nan
        complex_inputs = generator.normal(size=(4, WIDTH))
        ours, expected = np.full((2, 20, WIDTH), 99.0)
        machine_code(real_inputs, complex_inputs, ours)
        every_operation(plain)(real_inputs, complex_inputs, expected)
        assert (expected != 99).all()
        np.testing.assert_allclose(ours, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("problems", [1, WIDTH, 2 * WIDTH + 3])
def test_values_come_back_from_lanes_as_they_went_in(problems):
    values = np.random.default_rng(problems).normal(size=(problems, 5))
    in_lanes = to_lanes(values)
    np.testing.assert_array_equal(in_lanes[-1, :, -1], values[-1])
    np.testing.assert_array_equal(from_lanes(in_lanes, problems), values)


def test_scratch_is_aligned_to_a_cache_line():
    for items in range(1, 9):
        memory = scratch(items)
        assert (memory.size, memory.ctypes.data % 64) == (items * WIDTH, 0)


@pytest.mark.parametrize("index", [-1, 2])
def test_a_row_does_not_reach_into_its_neighbours(index):
    memory = np.zeros((9, WIDTH))
    _, rest = plain.take_reals(plain.reals(memory), 2)
    middle, _ = plain.take_complexes(rest, 2)
    for row in (middle, plain.part(plain.complexes(memory[:8]), 1, 2)):
        with pytest.raises(IndexError, match="outside a row of 2"):
            row[index] = 1j
        with pytest.raises(IndexError, match="outside a row of 2"):
            row[index]
    assert not memory.any()


def test_a_row_cannot_be_carved_from_too_little_memory():
    memory = plain.reals(np.zeros((3, WIDTH)))
    with pytest.raises(IndexError, match="do not fit"):
        plain.take_complexes(memory, 2)
    with pytest.raises(IndexError, match="do not fit"):
        plain.part(memory, -1, 2)


def test_a_row_refuses_what_the_compiled_one_would_misread():
    with pytest.raises(TypeError, match="contiguous"):
        plain.reals(np.zeros((4, WIDTH))[::2])
    with pytest.raises(TypeError, match="only real values"):
        plain.reals(np.zeros((1, WIDTH)))[0] = 1j


def test_arrays_in_a_kernels_arguments_refuse_negative_indices_and_share_their_memory():
    class Arguments(NamedTuple):
        table: np.ndarray

    original = np.zeros((2, 3))
    ((table,),) = checked((Arguments(original),))
    table[1][2] = 5.0
    assert original[1, 2] == table.sum() == 5.0
    assert np.isscalar(table.sum())
    for read in (lambda: table[-1], lambda: table[0, np.int64(-1)], lambda: table[0][-1]):
        with pytest.raises(IndexError, match="negative"):
            read()
