import numba
import numpy as np
import pytest

from qiskit_mimo.native import scratch, simd
from qiskit_mimo.native.scratch import aligned_zeros
from tests.test_processes import python


def allocate(rows):
    return (
        aligned_zeros(rows),
        aligned_zeros((2, rows, 3), np.complex128),
        aligned_zeros(0, np.int8),
    )


@pytest.mark.parametrize("function", [allocate, numba.njit(allocate)])
def test_scratch_is_numpys_zeros_on_a_cache_line(function):
    for rows in (1, 7, 7, 100):  # A size that comes twice is likely to get used memory.
        expected = np.zeros(rows), np.zeros((2, rows, 3), complex), np.zeros(0, np.int8)
        for ours, plain in zip(function(rows), expected, strict=True):
            np.testing.assert_array_equal(ours, plain, strict=True)
            assert not ours.size or (ours.strides, ours.ctypes.data % 64) == (plain.strides, 0)
            ours += 1


def test_scratch_needs_no_private_hook():
    assert scratch._can_allocate_directly()
    python("""
from tests.native.test_compiling import *
scratch._can_allocate_directly, scratch.cgutils = lambda: False, None
test_scratch_is_numpys_zeros_on_a_cache_line(numba.njit(allocate))
""")


def test_scratch_that_cannot_be_had_is_a_memory_error():
    with pytest.raises(MemoryError):
        numba.njit(allocate)(2**50)


def test_python_can_call_a_helper():
    assert [simd.parity(7), simd.parity(6), simd.lowest_bit(40)] == [1, 0, 3]
    with pytest.raises(numba.TypingError):
        simd.parity("seven")
    with pytest.raises(NotImplementedError):
        simd.bit_count(7)
