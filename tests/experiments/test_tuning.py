import json
import os
import signal
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit_ibm_runtime import SamplerV2

import qiskit_mimo as qm
from qiskit_mimo import FastSampler, LatticeQAOA, LinearRampQAOA, WindowQAOA
from qiskit_mimo.cli import main
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.experiments.tuner import tuning
from qiskit_mimo.experiments.tuner.fitting import Case, constants, fit, with_constants
from qiskit_mimo.model.links import checked_links
from tests.detectors.test_windows import misses
from tests.helpers import links, one_problem
from tests.runtime_api import Api
from tests.systems import needs_signals

LINKS, OTHERS = links(1500, snr=14), links(8000, snr=14, seed=2)
SAMPLE = Path(__file__).parents[1] / "samples" / "solver-v1.json"


def tune(solver, batch=LINKS):
    return qm.tune(solver, batch, seed=1, progress=False)


@pytest.fixture(scope="module")
def tuned():
    return tune(LatticeQAOA(shots=2, reps=2, ramp=(2.5, 0.05), radii=(4, 4), seed=1))


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("kind", [LatticeQAOA, WindowQAOA, LinearRampQAOA])
def test_the_chance_of_a_miss_is_the_rate_of_misses(kind, noisy):
    solver = kind(FastSampler.eagle() if noisy else None, shots=4, reps=1, seed=1)
    case = Case.of(checked_links(OTHERS))
    settings, rng = pipeline_of(solver).designer.settings(case.links.size), np.random.default_rng(1)
    expected = case.miss_rate(pipeline_of(solver), settings)
    assert misses(solver, OTHERS) == pytest.approx(
        expected, abs=4 * np.sqrt(expected / len(OTHERS))
    )
    hard = case.thinned(pipeline_of(solver), settings, 1500, rng)
    assert len(hard.links) < 1700
    assert hard.miss_rate(pipeline_of(solver), settings) == pytest.approx(expected, rel=0.15)


def test_the_fit_finds_a_known_optimum_and_keeps_signs():
    settings = pipeline_of(LinearRampQAOA.paper()).designer.settings(None)
    free = constants(LinearRampQAOA, settings)
    wanted = {path: each.value * 1.7 for path, each in free.items()}

    def values(trial):
        return {path: each.value for path, each in constants(LinearRampQAOA, trial).items()}

    def distance(trial):
        return 1 + sum(np.log(value / wanted[path]) ** 2 for path, value in values(trial).items())

    assert values(fit(distance, settings, free, 200)) == pytest.approx(wanted, rel=0.05)


def test_from_poor_constants_it_reaches_the_defaults(tuned):
    assert tuned.after.high < tuned.before.low
    assert tuned.solver == tuned.solver.pinned()
    assert misses(tuned.solver, OTHERS) < 1.1 * misses(LatticeQAOA(shots=2, reps=2, seed=1), OTHERS)


def test_it_tunes_a_control_on_measured_channels():
    channels = qm.random_links(20, qm.QAM(4), 0, tx=2, rx=2, correlation=0.95, seed=1).channel
    batch = qm.random_links(900, qm.QAM(16), 25, channels=40 * channels, seed=1)
    found = tune(LinearRampQAOA.control(shots=8), batch)
    assert found.solver.reps == 0
    assert found.after.value < found.before.value


def test_a_fit_that_does_worse_on_held_out_links_is_dropped(monkeypatch):
    def spoil(pipeline, given, *_):
        return with_constants(given, dict.fromkeys(constants(WindowQAOA, given), 0.002))

    monkeypatch.setattr(tuning, "_fitted", spoil)
    found = tune(solver := WindowQAOA(shots=4))
    assert (found.solver, found.after) == (solver.pinned(), found.before)


def test_it_never_sees_what_was_sent_and_follows_its_seed():
    solver, batch = LatticeQAOA.control(shots=2), links(300, snr=10)
    assert tune(solver, batch) == tune(solver, replace(batch, symbols=None, bits=None))


@needs_signals
def test_it_shows_progress_and_stops_on_ctrl_c(capsys, request):
    # A process that was started in the background ignores the signal.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    tune(LatticeQAOA.control(shots=2), links(300))  # Nothing is left to compile.
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        qm.tune(LatticeQAOA.control(shots=256), OTHERS)
    assert "evaluation" in capsys.readouterr().err


def test_what_cannot_be_tuned_is_refused_before_any_work():
    api = Api("FakeManilaV2")
    for solver, batch, cause in [
        (LatticeQAOA(SamplerV2(api.backend)), LINKS, r"FastSampler\(backend\)"),
        (qm.BlockQAOA(), LINKS, "solver must be"),
        (LinearRampQAOA(decision="most_frequent"), LINKS, "decision"),
        (LinearRampQAOA(reps=0, warm_start=None), LINKS, "no constants"),
        (LinearRampQAOA(), links(300, tx=8), "32 qubits"),
        (LatticeQAOA(), links(10), "at least 300"),
        (LatticeQAOA(), LINKS.problems()[:2], "links must be"),
    ]:
        with pytest.raises(ValueError, match=cause):
            tune(solver, batch)
    assert not api.jobs


def test_a_saved_solver_loads_and_runs_from_the_command(tuned, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tuned.save("Mine.json")
    assert qm.load_solver("Mine.json") == tuned.solver
    link = "--tx 2 --rx 2 --qam 16 --snr 14 --trials 500 --seed 1 --quiet --out a.csv"
    assert main(f"sweep {link} --detectors Mine.json --noise eagle".split()) == 0
    solver = qm.load_solver("Mine.json", FastSampler.eagle())
    (expected,) = qm.sweep([solver], qm.QAM(16), 14, tx=2, rx=2, trials=500, seed=1, progress=False)
    assert qm.load_sweep("a.csv")["Mine.json"][0].counts.bit_errors == expected.counts.bit_errors


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_sample_opens(encoding, tmp_path):
    (path := tmp_path / "a.json").write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    with pytest.warns(UserWarning, match="tuned under noise"):
        solver = qm.load_solver(path, seed=1)
    assert (solver.qubits, solver.ramp, solver.radii) == (3, qm.LinearRamp(0.6, 0.7), (1.2, 0.7))
    assert solver.solve(one_problem()).shots == 16


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 9}, "upgrade"),
        ({"method": 99}, "upgrade"),
        ({"format": "notes"}, "not a solver's file"),
        ({"class": "os.system"}, "damaged"),
        ({"arguments": {"shots": -1}}, "damaged.*shots"),
    ],
)
def test_bad_files(change, cause, tmp_path):
    (path := tmp_path / "a.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(ValueError, match=cause):
        qm.load_solver(path)


@pytest.mark.parametrize("snr", [19, 60])
def test_too_few_misses_keep_the_given_constants_and_say_so(snr):
    few, solver = qm.random_links(300, qm.QAM(16), snr, tx=3, rx=3, seed=1), qm.LatticeQAOA(shots=8)
    with pytest.warns(UserWarning, match="too few misses"):
        tuning = qm.tune(solver, few, seed=1, progress=False)
    assert tuning.solver == solver.pinned(few.problems()[0])
    assert tuning.before == tuning.after
    assert "0000" not in str(tuning).splitlines()[0]


def test_the_links_that_are_reported_decide_nothing(monkeypatch):
    from qiskit_mimo.experiments.tuner import tuning

    seen, of = [], Case.of
    monkeypatch.setattr(Case, "of", lambda links: seen.append(of(links)) or seen[-1])
    monkeypatch.setattr(tuning, "_clearly_fewer", lambda *_: True)
    monkeypatch.setattr(tuning, "_fitted", lambda _, given, *__: given | {"radii": (9.0, 9.0)})
    links = qm.random_links(400, qm.QAM(16), 15, tx=2, rx=2, seed=1)
    found = qm.tune(qm.LatticeQAOA(shots=4), links, seed=1, progress=False)
    assert found.after.value > 2 * found.before.value
    assert len({y.tobytes() for case in seen for y in case.links.received}) == 400


def test_the_fit_keeps_a_start_near_a_bound_that_nothing_beats():
    free = constants(qm.LatticeQAOA, start := {"share": 0.98, "radii": (1.0, 1.0)})
    assert fit(lambda tried: 0.5 if tried == start else 1.0, start, free, 12) == start
