"""A user's subclass of one of our detectors behaves in a sweep as it does outside one."""

import pickle
import threading
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from qiskit_ibm_runtime import SamplerV2

import qiskit_mimo as qm
from tests.experiments.test_records import MANILA, run
from tests.experiments.test_sweep import counts
from tests.runtime_api import Api

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Pickling(qm.LatticeQAOA):
    def detect(self, *observed):
        assert type(self) is Pickling
        return qm.LatticeQAOA.detect(pickle.loads(pickle.dumps(self)), *observed)


@pytest.mark.parametrize("sampler", [None, qm.FastSampler(MANILA)])
def test_a_subclass_may_pickle_itself(sampler):
    assert counts(run(Pickling(sampler, shots=8))) == counts(run(qm.LatticeQAOA(sampler, shots=8)))


class Remembering:
    def detect(self, channel, received, *others):
        self.calls.append(len(channel))
        return super().detect(channel, received / len(self.calls), *others)


@pytest.mark.parametrize("kind", [qm.ZFDetector, qm.LatticeQAOA])
def test_each_chunk_gets_its_own_copy(kind):
    @dataclass(frozen=True)
    class Mine(Remembering, kind):
        calls: list = field(default_factory=list)

    assert counts(run(mine := Mine())) == counts(run(kind()))
    assert mine.calls == []


def test_a_subclass_that_cannot_be_copied_is_shared_with_a_warning():
    class Locked(qm.ZFDetector):
        pass

    (detector := Locked()).lock = threading.Lock()
    with pytest.warns(UserWarning, match="the chunks share it"):
        assert counts(run(detector)) == counts(run(qm.ZFDetector()))


def cheapest(rounds, channel, received):
    costs = [np.abs(received - np.einsum("brt,bt->br", channel, x)) ** 2 for x in rounds]
    best = np.sum(costs, axis=2).argmin(axis=0)
    return qm.Detection(np.array(rounds)[best, np.arange(len(best))], None)


def by_detect(detector, kind, channel, received, *others):
    return kind.detect(detector, channel, received, *others).symbols


def by_solve(detector, kind, channel, received, *others):
    each = zip(channel, received, strict=True)
    return [detector.solve(qm.MIMODetectionProblem(h, y, *others)).symbols for h, y in each]


def by_a_copy(detector, kind, *observed):
    return by_detect(replace(detector), kind, *observed)


@pytest.mark.parametrize(
    ("kind", "settings", "one_round"),
    [
        (qm.LinearRampQAOA, {"shots": 2}, by_detect),
        (qm.LinearRampQAOA, {"shots": 2}, by_solve),
        (qm.LinearRampQAOA, {"shots": 2, "seed": 5}, by_a_copy),
        (qm.BlockQAOA, {"solver": qm.LinearRampQAOA(shots=2), "block_qubits": 4}, by_detect),
        (qm.KleinDetector, {"samples": 1}, by_detect),
    ],
)
def test_each_further_call_draws_a_fresh_stream(kind, settings, one_round):
    def best_of(count, **changes):
        class Rounds(kind):
            def detect(self, *observed):
                rounds = [one_round(self, kind, *observed) for _ in range(count)]
                return cheapest(rounds, *observed[:2])

        return run(Rounds(**settings), trials=200, **{"chunk": 100} | changes)

    (once,), (four_times,) = best_of(1), best_of(4)
    assert counts([once]) == counts(run(kind(**settings), trials=200))
    assert four_times.counts.ml_misses < 0.8 * once.counts.ml_misses
    assert counts([four_times]) == counts(best_of(4, chunk=70, workers=1))


def test_the_jobs_of_a_copy_that_a_subclass_makes_are_recorded(tmp_path):
    class Copying(qm.LatticeQAOA):
        def detect(self, *observed):
            return qm.LatticeQAOA.detect(replace(self, shots=1, reps=1), *observed)

    api = Api("FakeManilaV2")
    for _ in "ab":
        run(Copying(SamplerV2(api.backend)), journal=tmp_path, trials=5)
    assert len(api.jobs) == 1
