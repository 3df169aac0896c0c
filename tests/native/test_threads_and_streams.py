import numba
import numpy as np
import pytest

import qiskit_mimo as qm
from qiskit_mimo.native.streams import instance_keys, random_word
from qiskit_mimo.native.threads import run_parallel, thread_count
from tests.helpers import links


def test_stream_is_splitmix64():
    word = numba.njit(lambda counter: random_word(np.uint64(0), counter))
    assert [word(0), word(1)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_keys_follow_rows_and_repeats_differ():
    rows = np.random.default_rng(1).normal(size=(6, 4))
    keys = instance_keys(3, rows)
    assert np.array_equal(instance_keys(3, rows[::-1].copy()), keys[::-1])
    assert not set(keys) & set(instance_keys(4, rows))
    assert len(set(instance_keys(3, np.ones((5, 4))))) == 5


@pytest.mark.parametrize("count", [1, 2, 17, 1000])
def test_every_item_is_done_once(count):
    done = np.zeros(count, int)
    run_parallel(lambda rows: np.add(done[rows], 1, out=done[rows]), count, 1e9)
    assert (done == 1).all()


@pytest.mark.parametrize("count", [-1, 0])
def test_a_thread_count_that_another_package_has_set_means_all_cores(count, monkeypatch):
    observed, solver = links(30, tx=4).observed, qm.LinearRampQAOA(shots=8, seed=1)
    expected = solver.detect(*observed).bits
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
    assert thread_count() >= 1
    assert np.array_equal(solver.detect(*observed).bits, expected)


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_parallel(lambda rows: 1 / (rows.stop - 100), 100, 1e9)
