"""A stored run answers for a user's object only if that object is known to be the same."""

import os
import subprocess
import sys
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import CouplingMap, InstructionProperties, generate_preset_pass_manager
from qiskit_ibm_runtime import SamplerV2

import qiskit_mimo as qm
from qiskit_mimo.records import digests
from tests.experiments import own_objects
from tests.experiments.own_objects import Holder
from tests.experiments.test_records import MANILA, run
from tests.experiments.test_sweep import counts
from tests.fake_service import FolderService
from tests.helpers import one_problem
from tests.released.programs_0_3 import Weighted
from tests.runtime_api import Api

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "a.csv"


def keys(result):
    return {point.curve.key for point in result}


def test_any_change_is_another_curve_and_an_equal_object_resumes_in_another_process(out):
    first = keys(own_objects.sweep_all(out, 1))
    with pytest.warns(UserWarning, match="a random generator matches only"):
        assert not first & keys(own_objects.sweep_all(out, 2))
    stored = out.read_bytes()
    script = f"from tests.experiments.own_objects import *; sweep_all({str(out)!r}, 1)"
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    variables = os.environ | {"PYTHONHASHSEED": "7"}
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2], env=variables)
    assert out.read_bytes() == stored


@dataclass(frozen=True)
class Scaled(qm.LatticeQAOA):
    def fit(self, weight):
        object.__setattr__(self, "weight", weight)
        return self

    def detect(self, channel, received, *others):
        return super().detect(channel, received * self.weight, *others)


def with_class_array(weight):
    return type("Made", (Weighted,), {"weights": np.full(1, weight)})()


def with_default(weight):
    class Made:
        def detect(self, channel, received, qam, noise_variance=None, *, weight=weight):
            return qm.ZFDetector().detect(channel, received * weight, qam)

    return Made()


def with_tuned_for(weight):
    (detector := Weighted().fit(weight)).tuned_for = "my links"
    return detector


@pytest.mark.parametrize(
    "make",
    [
        lambda weight: Weighted().fit(weight),
        lambda weight: Scaled(shots=4).fit(weight),
        *(with_class_array, with_default, with_tuned_for),
    ],
)
def test_other_weights_give_the_rows_of_a_fresh_file(make, out):
    first, second = (counts(run(make(weight), out)) for weight in (1.0, -1.0))
    assert first != second == counts(run(make(-1.0)))
    stored = out.read_bytes()
    assert counts(run(make(1.0), out)) == first
    assert out.read_bytes() == stored


@dataclass
class Flipping(BaseSamplerV2):
    name: str = "flipping"

    def set(self, **state):
        vars(self).update({"mask": 0, "jobs": 0} | state)
        return self

    def run(self, pubs, *, shots=None):
        job, self.jobs = qm.FastSampler(seed=1).run(pubs, shots=shots), self.jobs + 1
        job.result()[0].data.meas.array[:] ^= self.mask
        return job


def test_a_journal_sees_what_a_dataclass_sampler_holds_beside_its_fields(journal):
    qm.WindowQAOA(Flipping().set(), shots=4).solve(one_problem(), journal=journal)
    with pytest.raises(ValueError, match=r"another sampler\.mask"):
        qm.WindowQAOA(Flipping().set(mask=3), shots=4).solve(one_problem(), journal=journal)


def test_a_sampler_that_counts_its_jobs_resumes_any_chunk_and_stage(tmp_path):
    def detector():
        return qm.BlockQAOA(qm.WindowQAOA(Flipping().set(), shots=4), 2)

    def detect(own):
        return own.detect(np.eye(2), [1, 1], qm.QAM(4), journal=tmp_path / "stages")

    run(detector(), tmp_path / "a.csv", trials=30, journal=tmp_path / "jobs")
    first = counts(run(detector(), tmp_path / "a.csv", journal=tmp_path / "jobs"))
    detect(detector())
    again = detector()
    assert counts(run(again, journal=tmp_path / "jobs")) == first
    detect(again)
    assert again.solver.sampler.jobs == 0


def test_a_sweep_refuses_to_pay_again_for_a_sampler_in_another_state(tmp_path):
    service, jobs = FolderService(tmp_path / "service"), tmp_path / "jobs"
    first = counts(run(qm.WindowQAOA(service, shots=1, reps=0), journal=jobs, workers=1))
    service.connection = "another"
    with pytest.raises(ValueError, match=r"sampler\.attributes\.connection.*paid for again"):
        run(qm.WindowQAOA(service, shots=1, reps=0), journal=jobs)
    with pytest.warns(UserWarning, match="continued all the same"):
        again = run(qm.WindowQAOA(service, shots=1, reps=0), journal=jobs, service=service)
    assert (counts(again), service.submitted) == (first, 2)


class Locked(Weighted):
    def __deepcopy__(self, memo):
        return self


@pytest.mark.parametrize("part", [threading.Lock, lambda: generate_preset_pass_manager(1, MANILA)])
def test_what_cannot_be_read_runs_says_so_and_never_matches(part, out):
    (detector := Locked().fit(1.0)).part = part()
    run(detector)
    with pytest.warns(UserWarning, match=r"cannot be resumed.*Locked\.part.*sweep_settings"):
        first, second = run(detector, out), run(detector, out)
    assert keys(first) != keys(second)
    detector.sweep_settings = {"weight": 1.0}
    assert keys(run(detector, out)) == keys(run(detector, out))


def test_a_sampler_that_cannot_be_read_is_never_paid_twice(out, journal):
    solver = qm.WindowQAOA(Flipping().set(lock=threading.Lock()), shots=4)
    for store in (lambda: run(solver, out), lambda: solver.solve(one_problem(), journal=journal)):
        with pytest.warns(UserWarning, match="cannot be resumed"):
            store()
        solver.sampler.jobs = 0
        with (
            warnings.catch_warnings(action="ignore"),
            pytest.raises(ValueError, match=r"lock.* be compared"),
        ):
            store()
        assert solver.sampler.jobs == 0


def test_an_object_that_answers_to_any_name_is_still_read(out):
    class Lenient(Holder):
        def __getattr__(self, name):
            if name.startswith("__"):
                raise AttributeError(name)

    assert keys(run(Lenient(1), out)) != keys(run(Lenient(2), out))


CODE = """
def helper(received):
    return received * {helper}
class Mine:
    def detect(self, channel, received, qam, noise_variance=None):
        return qm.ZFDetector().detect(channel, helper(received) * WEIGHT * {method}, qam)
"""


@pytest.mark.parametrize("edit", ["helper", "method", "WEIGHT"])
def test_other_code_reuses_the_rows_with_a_warning(edit, out):
    def detector(**edits):
        values = {"helper": 1, "method": 1, "WEIGHT": 1} | edits
        exec(CODE.format(**values), names := {"qm": qm, "__name__": "mine", **values})
        return names["Mine"]()

    first = keys(run(detector(), out))
    assert keys(run(detector(), out)) == first
    with pytest.warns(UserWarning, match="change in your code"):
        assert keys(run(detector(**{edit: 2}), out)) == first


def test_nothing_is_read_when_nothing_is_stored(monkeypatch):
    monkeypatch.setattr(digests.StateReader, "digest", lambda *_: pytest.fail("it was read"))
    first, second = (run(Holder([own_objects.compiled(1), own_objects.graph(6)])) for _ in "ab")
    assert len(qm.SweepResult([*first, *second]).names) == 2


def preset(coupling=CouplingMap.from_line, basis=("rz", "sx", "cx")):
    return generate_preset_pass_manager(
        1, coupling_map=coupling(5), basis_gates=list(basis), seed_transpiler=1
    )


def star(size):
    return CouplingMap([pair for k in range(1, size) for pair in ([0, k], [k, 0])])


@pytest.mark.parametrize("other", [{"coupling": star}, {"basis": ("rz", "sx", "cz")}])
def test_a_pass_manager_is_matched_by_what_it_compiles(other, out, journal):
    def solver(**options):
        sampler = qm.FastSampler.eagle()
        return qm.WindowQAOA(sampler, pass_manager=preset(**options), shots=4, reps=1, seed=1)

    first, second = run(solver(), out), run(solver(**other), out)
    assert counts(second) == counts(run(solver(**other)))
    assert keys(run(solver(), out)) == keys(first) != keys(second)
    for _ in "ab":
        solver().solve(one_problem(), journal=journal)
    with pytest.raises(ValueError, match="another pass_manager"):
        solver(**other).solve(one_problem(), journal=journal)


def test_a_pass_manager_may_follow_a_devices_calibration(journal):
    def solve():
        manager = generate_preset_pass_manager(2, api.backend, seed_transpiler=1)
        solver = qm.WindowQAOA(SamplerV2(api.backend), pass_manager=manager, shots=4, reps=1)
        solver.solve(one_problem(), journal=journal)

    api = Api("FakeGuadalupeV2")
    solve()
    for item in api.jobs[0].circuits[0].get_instructions("measure"):
        qubits = (api.jobs[0].circuits[0].find_bit(item.qubits[0]).index,)
        worse = InstructionProperties(1e-6, 0.4)
        api.backend.target.update_instruction_properties("measure", qubits, worse)
    with pytest.warns(UserWarning, match="new calibration"):
        solve()
    assert len(api.jobs) == 1
