"""A second run says when a user's code has changed, and never pays twice for an accident."""

import importlib
import json
import subprocess
import sys
import warnings
from pathlib import Path

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2
from qiskit_ibm_runtime import SamplerV2

import qiskit_mimo as qm
from tests.experiments.own_objects import Holder
from tests.experiments.test_own_objects import keys
from tests.experiments.test_records import run
from tests.helpers import one_problem
from tests.released.programs_0_2 import Wrapper
from tests.released.programs_0_4 import layers, own, ramp
from tests.runtime_api import Api

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CONFIG = """
GAIN, UNUSED = {GAIN}, {UNUSED}
class Helper:
    def __init__(self):
        self.gain = {initial}
"""
DETECTOR = """
import qiskit_mimo as qm
import lab.config
from lab import config
from lab.config import Helper
class Mine:
    def __init__(self):
        self.module, self.kind = {held}
    def detect(self, channel, received, qam, noise_variance=None):
        {line}
        return qm.ZFDetector().detect(channel, received * gain, qam)
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "a.csv"


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Makes a detector from a user's package, as a new process would import it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (package := tmp_path / "lab").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
            del sys.modules[name]

    def make(line, held="None, None", **edits):
        values = {"GAIN": 1, "UNUSED": 1, "initial": 1} | edits
        for name in ("config", "late"):
            (package / f"{name}.py").write_text(CONFIG.format(**values))
        (package / "detector.py").write_text(DETECTOR.format(line=line, held=held))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("lab.detector").Mine()

    yield make
    forget()


@pytest.mark.parametrize(
    ("line", "edit"),
    [
        ("gain = config.GAIN", "GAIN"),
        ("gain = lab.config.GAIN", "GAIN"),
        ("gain = getattr(config, 'GAIN')", "GAIN"),
        ("from lab.late import GAIN as gain", "GAIN"),
        ("from . import late; gain = late.GAIN", "GAIN"),
        ("import lab.late as late; gain = late.Helper().gain", "initial"),
        ("gain = Helper().gain", "initial"),
        ("gain = self.kind().gain", "initial"),
    ],
)
def test_a_change_in_the_users_other_modules_is_warned_of(line, edit, anew, out):
    held = "None, Helper" if "self" in line else "None, None"
    first = keys(run(anew(line, held), out))
    assert keys(run(anew(line, held, UNUSED=2), out)) == first
    with pytest.warns(UserWarning, match="change in your code"):
        run(anew(line, held, **{edit: 2}), out)


def test_a_samplers_module_is_read_for_a_journal_too(anew, journal):
    class Scaled(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            from lab import config

            return qm.FastSampler(seed=config.GAIN).run(pubs, shots=shots)

    anew("gain = 1")
    qm.LatticeQAOA(Scaled(), shots=2).solve(one_problem(), journal=journal)
    anew("gain = 1", GAIN=2)
    with pytest.warns(UserWarning, match="change in your code"):
        qm.LatticeQAOA(Scaled(), shots=2).solve(one_problem(), journal=journal)


def test_progress_says_how_many_rows_were_reused(out, capsys):
    run(qm.ZFDetector(), out, progress=True)
    assert "eused" not in capsys.readouterr().err
    run(qm.ZFDetector(), out, progress=True, trials=90)
    assert "Reused 2 stored rows" in capsys.readouterr().err
    run(qm.ZFDetector(), out)
    assert not capsys.readouterr().err


def test_two_expressions_that_print_alike_are_two_curves(out):
    def holding(make):
        (circuit := QuantumCircuit(1)).ry(make(*map(Parameter, "abc")), 0)
        return Holder(circuit)

    def first(a, b, c):
        return a / (-b * c)

    assert keys(run(holding(first), out)) == keys(run(holding(first), out))
    assert keys(run(holding(first), out)) != keys(run(holding(lambda a, b, c: a / -b * c), out))


class Counting(BaseSamplerV2):
    def __init__(self, inner):
        self.inner, self.jobs = inner, 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        return self.inner.run(pubs, shots=shots)


class Annealer(dimod.Sampler):
    parameters, properties = {"num_reads": []}, {}

    def __init__(self):
        self.jobs = 0

    def sample(self, model, num_reads=1, seed=None):
        self.jobs += 1
        return dimod.RandomSampler().sample(model, num_reads=num_reads, seed=seed)


@pytest.mark.parametrize("kind", ["qiskit", "dimod"])
def test_a_sampler_that_counts_its_jobs_is_not_paid_twice(kind, out):
    def made():
        if kind == "dimod":
            return qm.IsingDetector(Annealer(), qm.LatticeQAOA(shots=1), max_variables=99)
        return qm.LatticeQAOA(Counting(qm.FastSampler()), shots=1)

    run(used := made(), out, trials=4)
    jobs = used.sampler.jobs
    with pytest.raises(ValueError, match=r"sampler\.attributes\.jobs.*paid for again"):
        run(used, out, trials=4)
    run(fresh := made(), out, trials=4)
    assert (used.sampler.jobs, fresh.sampler.jobs) == (jobs, 0)


def test_a_paid_solver_inside_a_users_detector_is_not_paid_twice(out):
    detector = Wrapper(qm.LatticeQAOA(Counting(qm.FastSampler()), shots=1, seed=1))
    run(detector, out, trials=4)
    detector.inner.sampler.jobs = 5
    with pytest.raises(ValueError, match=r"attributes\.inner.*paid for again"):
        run(detector, out, trials=4)


@pytest.mark.parametrize("store", ["out", "journal"])
def test_a_rewritten_ansatz_resumes_and_another_one_stops(store, tmp_path):
    def sweep(beta):
        def ansatz(cost, start, angles):
            return layers(cost, start, [angles[0]], [beta(angles)])

        solver = own(ansatz, sampler=SamplerV2(api.backend), shots=1)
        return keys(run(solver, trials=2, **{store: tmp_path / "stored"}))

    api = Api("FakeManilaV2")
    first = sweep(lambda a: -a[1] / 2 * np.cos(a[0]))
    assert sweep(lambda a: np.cos(-a[0]) * (-0.5 * a[1])) == first
    with pytest.raises(ValueError, match=r"circuits that ansatz builds.*paid for again"):
        sweep(lambda a: -a[1] / 2 * np.cos(a[0]) + 1e-5)
    assert len(api.jobs) == 1


def drawing(windows, shots, rng):
    return rand(len(windows.start), shots, windows.start.shape[1]) < 0.5


rand = np.random.rand


def unchanged_sweep(out):
    solver = qm.LatticeQAOA(shots=1)
    detectors = {
        "annealing": qm.IsingDetector(SimulatedAnnealingSampler(), solver),
        "global stream": qm.IsingDetector(drawing, solver),
        "wrapped ansatz": Wrapper(own(ramp, seed=1)),
    }
    qm.sweep(detectors, qm.QAM(4), 10, tx=1, rx=1, trials=2, out=out, progress=False)


def test_unchanged_code_resumes_in_another_process_without_a_warning(out):
    unchanged_sweep(out)
    stored = out.read_bytes()
    script = f"from {__name__} import *; unchanged_sweep({json.dumps(str(out))})"
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    assert out.read_bytes() == stored


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_an_unseeded_generator_is_named_when_it_begins_a_new_curve(make, out):
    run(Holder({"rng": make()}), out)
    with pytest.warns(UserWarning, match=r"attributes\.state \(a random generator.*separate curve"):
        run(Holder({"rng": make()}), out)
    with warnings.catch_warnings(action="ignore"):
        seeded = keys(run(Holder({"rng": make(1)}), out))
    assert keys(run(Holder({"rng": make(1)}), out)) == seeded
