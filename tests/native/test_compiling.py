import numba
import numpy as np
import pytest
from numba.core.types.functions import BaseFunction

from qiskit_mimo.native.compiler import dispatcher
from qiskit_mimo.native.scratch import aligned_zeros


def allocate(rows):
    return (
        aligned_zeros(rows),
        aligned_zeros((2, rows, 3), np.complex128),
        aligned_zeros(0, np.int8),
    )


@pytest.mark.parametrize("function", [allocate, dispatcher(allocate, {}, inlined=False)])
def test_scratch_is_numpys_zeros_on_a_cache_line(function):
    for rows in (1, 7, 7, 100):  # A size that comes twice is likely to get used memory.
        expected = np.zeros(rows), np.zeros((2, rows, 3), complex), np.zeros(0, np.int8)
        for ours, plain in zip(function(rows), expected, strict=True):
            np.testing.assert_array_equal(ours, plain, strict=True)
            assert not ours.size or (ours.strides, ours.ctypes.data % 64) == (plain.strides, 0)
            ours += 1


def test_scratch_that_cannot_be_had_is_a_memory_error():
    with pytest.raises(MemoryError):
        dispatcher(allocate, {}, inlined=False)(2**50)


def test_numba_is_left_as_it_was_even_after_a_failure():
    before = BaseFunction.get_call_type
    add = dispatcher(lambda a, b: a + b, {}, inlined=False)
    assert [type(add(1, 2)), type(add(1, 2.0)), type(add(1, 2j))] == [int, float, complex]
    with pytest.raises(numba.TypingError):
        add(1, (2,))
    assert BaseFunction.get_call_type is before
