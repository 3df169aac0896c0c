import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import erfc

import qiskit_mimo as qm
from qiskit_mimo.detectors.qaoa.engine import engine_of
from qiskit_mimo.experiments.sweeps.pickled_once import pickled_once, unpacked
from tests.systems import needs_process_pools, needs_signals

DETECTORS = {"mmse": qm.MMSEDetector(), "qaoa": qm.LinearRampQAOA(shots=8)}


def run(detectors=None, **changes):
    settings = {"snr_db": [-2, 14], "tx": 2, "rx": 2, "trials": 1100, "seed": 1, "progress": False}
    return qm.sweep(detectors or DETECTORS, **({"qam": qm.QAM(16)} | settings | changes))


def counts(result):
    return {(p.curve.detector, p.snr_db): replace(p.counts, seconds=0) for p in result}


@pytest.fixture(scope="module")
def expected():
    return counts(run(workers=1))


class Guess:
    """A user's detector, which also scribbles on its input."""

    def __init__(self, symbol=1 + 1j):
        self._symbol = symbol

    def detect(self, channel, received, qam, noise_variance=None):
        received[:] = 0
        return SimpleNamespace(symbols=np.full((len(channel), channel.shape[2]), self._symbol))


class Slow:
    def detect(self, *observed):
        time.sleep(0.1)
        return qm.ZFDetector().detect(*observed)


@pytest.mark.parametrize("order", [2, 4, 16, 64])
def test_awgn_matches_the_closed_form(order):
    link = {"tx": 1, "rx": 1, "channels": [[1]], "snr_convention": "EbN0", "chunk": 10_000}
    for point in run([qm.MLDetector()], qam=qm.QAM(order), snr_db=[0, 6], trials=50_000, **link):
        ebn0, size = 10 ** (point.snr_db / 10), np.sqrt(order)
        axis = (1 - 1 / size) * erfc(np.sqrt(1.5 * np.log2(order) * ebn0 / (order - 1)))
        exact = erfc(np.sqrt(ebn0)) / 2 if order == 2 else 1 - (1 - axis) ** 2
        assert point.ser.value == pytest.approx(
            exact, abs=3.3 * np.sqrt(exact * (1 - exact) / 50_000)
        )
        if order <= 4:
            assert point.ber.value == pytest.approx(erfc(np.sqrt(ebn0)) / 2, rel=0.25)


def test_own_detectors_see_the_same_instances_and_cannot_spoil_them(expected):
    result = run({"guess": Guess(), **DETECTORS, "ml": qm.MLDetector()})
    assert counts(result).items() >= expected.items()
    guess = result["guess"][0]
    assert (guess.ser.value, guess.ber.value) == pytest.approx((15 / 16, 0.5), abs=0.02)
    assert [point.misses.value for point in result["ml"]] == [0, 0]
    assert "SNR per receive antenna" in result.table()


@needs_process_pools
def test_counts_do_not_depend_on_how_the_work_is_cut(expected):
    assert counts(run(workers=3, chunk=137, snr_db=[14, -2])) == expected
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert counts(run(executor=pool)) == expected
    assert counts(run(seed=2)) != expected


@pytest.mark.parametrize("max_errors", [None, 150])
def test_quick_chunks_share_a_trip_and_leave_the_same_rows(max_errors, tmp_path):
    class Counting(ThreadPoolExecutor):
        trips = 0

        def submit(self, *arguments):
            self.trips += 1
            return super().submit(*arguments)

    def rows(out, **where):
        run({"zf": qm.ZFDetector()}, out=out, trials=333, chunk=70)
        both = {"zf": qm.ZFDetector(), "mmse": qm.MMSEDetector()}
        found = run(both, out=out, chunk=10, max_errors=max_errors, workers=1, **where)
        return counts(found), counts(qm.load_sweep(out)), out.read_bytes().count(b"\n")

    with Counting(1) as pool:
        assert rows(tmp_path / "shared.csv", executor=pool) == rows(tmp_path / "alone.csv")
    assert pool.trips < 110


def wait_for_rows(path, rows):
    deadline = time.monotonic() + 120
    while not path.exists() or path.read_bytes().count(b"\n") <= rows:
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
@needs_signals
def test_dask_with_a_worker_killed(expected, tmp_path):
    from distributed import Client, LocalCluster

    out, rows_at_kill = tmp_path / "ser.csv", []
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def kill():
            wait_for_rows(out, 9)
            os.kill(victim, signal.SIGKILL)
            rows_at_kill.append(out.read_bytes().count(b"\n"))

        killer = threading.Thread(target=kill)
        killer.start()
        result = run({**DETECTORS, "slow": Slow()}, executor=client, out=out, chunk=50)
        killer.join()
    assert rows_at_kill[0] < out.read_bytes().count(b"\n") / 2
    assert counts(result).items() >= expected.items()


@needs_signals
def test_sigkill_and_resume(expected, tmp_path):
    out = tmp_path / "ser.csv"
    script = f"""
from tests.experiments.test_sweep import *
run(DETECTORS | {{"slow": Slow()}}, out={str(out)!r}, chunk=50, workers=1)
"""
    with subprocess.Popen([sys.executable, "-c", script]) as process:
        wait_for_rows(out, 9)
        with pytest.raises(BlockingIOError, match="another run"):
            run(out=out)
        process.kill()
    stored = out.read_bytes()
    assert 0 < qm.load_sweep(out)["qaoa"][0].counts.trials < 1100
    assert counts(run(out=out)) == expected
    assert out.read_bytes().startswith(stored)
    assert counts(qm.load_sweep(out)).items() >= expected.items()


def test_a_higher_limit_extends_and_a_repeat_adds_nothing(expected, tmp_path):
    out = tmp_path / "ser.csv"
    run(out=out, trials=333)
    assert counts(run(out=out)) == expected
    stored = out.read_bytes()
    assert counts(run(out=out)) == counts(qm.load_sweep(out)) == expected
    assert out.read_bytes() == stored


def test_stopping_at_errors_does_not_depend_on_workers_or_history(tmp_path):
    out, settings = tmp_path / "ser.csv", {"max_errors": 300, "trials": 5000, "chunk": 100}
    direct = run(workers=1, **settings)
    run(out=out, **(settings | {"trials": 250}))
    assert (
        counts(run(out=out, workers=4, **settings)) == counts(direct) == counts(qm.load_sweep(out))
    )
    low, high = direct["qaoa"]
    assert low.counts.trials == 400 < high.counts.trials < 5000
    assert 300 <= high.counts.vector_errors < 400


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"rx": 3},
        {"correlation": 0.5},
        {"channels": np.ones((2, 2))},
        {"snr_convention": "EsN0"},
        {"qam": qm.QAM(16, "3gpp")},
        {"detectors": {"qaoa": qm.LinearRampQAOA(shots=10)}},
        {"detectors": {"qaoa": Guess()}},
    ],
)
def test_a_changed_setting_never_mixes(change, tmp_path):
    out, base = tmp_path / "ser.csv", {"detectors": {"qaoa": DETECTORS["qaoa"]}, "trials": 60}
    run(out=out, **base)
    assert counts(run(out=out, **(base | change))) == counts(run(**(base | change)))
    assert [point.counts.trials for point in qm.load_sweep(out)] == [60] * 4


def test_exceptions_and_wrong_outputs_are_never_swallowed():
    class Broken:
        def detect(self, *observed):
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        run({"broken": Broken()})
    assert "'broken' at -2 dB" in caught.value.__notes__[0]
    for symbol, cause in ((0.3, "not points"), (np.nan, "NaN")):
        with pytest.raises(ValueError, match=cause):
            run([Guess(symbol)])


@pytest.mark.parametrize(
    "change",
    [
        {"trials": 0},
        {"snr_db": []},
        {"snr_db": [np.inf]},
        {"snr_convention": "dB"},
        {"max_errors": 0},
        {"workers": 0},
        {"detectors": [qm.MLDetector]},
        {"executor": 2},
        {"correlation": 2},
    ],
)
def test_bad_settings_leave_no_file(change, tmp_path):
    with pytest.raises(ValueError, match=next(iter(change))):
        run(out=tmp_path / "ser.csv", **change)
    assert not list(tmp_path.iterdir())


def test_a_worker_unpacks_a_simulated_device_once():
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    solver = qm.LatticeQAOA(qm.FastSampler(FakeManilaV2()), shots=4, seed=1)
    sent = pickle.dumps(pickled_once(solver, engine_of(solver)))
    first, second = (unpacked(pickle.loads(sent)) for _ in range(2))
    assert first is second is not solver
    observed = qm.random_links(50, qm.QAM(16), 10, tx=2, rx=2, seed=1).observed
    assert np.array_equal(first.detect(*observed).bits, solver.detect(*observed).bits)
