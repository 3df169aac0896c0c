"""A sweep runs a user's own code, and says which jobs it cannot count or record."""

import numpy as np
import pytest
from qiskit_ibm_runtime import SamplerV2

import qiskit_mimo as qm
from tests.experiments.test_records import MANILA, run
from tests.experiments.test_sweep import counts
from tests.released.programs_0_2 import Wrapper
from tests.runtime_api import Api

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Negated:
    def detect(self, channel, received, *others):
        super().detect(channel, received, *others)
        return super().detect(channel, -received, *others)


class NegatedSolver(Negated, qm.LatticeQAOA):
    pass


class NegatedBlocks(Negated, qm.BlockQAOA):
    pass


class Solving(qm.LatticeQAOA):
    def detect(self, channel, received, *others):
        each = zip(channel, -received, strict=True)
        results = self.solve([qm.MIMODetectionProblem(h, y, *others) for h, y in each])
        return qm.Detection(np.array([result.symbols for result in results]), None)


@pytest.mark.parametrize(
    ("make", "jobs"),
    [
        (lambda sampler: NegatedSolver(sampler, shots=2, reps=1), 2),
        (lambda sampler: Solving(sampler, shots=2, reps=1), 1),
        (lambda sampler: NegatedBlocks(qm.LatticeQAOA(sampler, shots=2, reps=1), 2, 1), 4),
    ],
)
def test_a_subclasss_own_detect_runs_and_its_jobs_are_recorded(make, jobs, tmp_path):
    api = Api("FakeManilaV2")
    (point,) = first = run(make(SamplerV2(api.backend)), journal=tmp_path, trials=30)
    assert point.ser.value > 0.9
    assert counts(run(make(SamplerV2(api.backend)), journal=tmp_path, trials=30)) == counts(first)
    assert len(api.jobs) == len(qm.read_bill(tmp_path).jobs) == jobs


def test_a_solver_inside_a_users_detector_is_named_in_a_warning_and_in_the_report(tmp_path):
    solver = qm.LatticeQAOA(qm.FastSampler(MANILA), shots=2, reps=1)
    detectors = {"ours": solver, "zf": qm.ZFDetector(), "mine": Wrapper(solver), "own": Solving()}
    link = {"tx": 2, "rx": 2, "trials": 4, "progress": False}
    with pytest.warns(UserWarning, match="in 'mine', 'own'. .* not counted"):
        report = qm.sweep(detectors, qm.QAM(4), 10, dry_run=True, **link)
    assert (report.jobs, report.uncounted) == (1, ("mine", "own"))
    assert "Not counted: any jobs that your own code sends in 'mine', 'own'" in str(report)
    object.__setattr__(hiding := Solving(), "inner", SamplerV2(Api("FakeManilaV2").backend))
    with pytest.warns(UserWarning, match="in 'mine', 'hiding'. .* not recorded in journal"):
        qm.sweep(detectors | {"hiding": hiding}, qm.QAM(4), 10, journal=tmp_path, **link)
    assert "Not counted" not in str(run(solver, dry_run=True))
