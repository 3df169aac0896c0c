"""The control and the twin that a solver gives are fair, and noise never hides a lack of layers."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_mimo as qm
from benchmarks.own_ramp import ramp_of
from qiskit_mimo import LatticeQAOA, LinearRampQAOA, WindowQAOA
from qiskit_mimo.experiments import plots

each_solver = pytest.mark.parametrize("kind", [LatticeQAOA, WindowQAOA, LinearRampQAOA])
LINKS = qm.random_links(20, qm.QAM(4), 5, tx=2, rx=2, seed=1)


def very_noisy():
    return qm.FastSampler(FakeManilaV2(), noise_scale=8)


@each_solver
def test_a_solvers_control_keeps_its_budget_and_output_and_nothing_else(kind):
    shared = {"shots": 2, "seed": 7, "soft": True, "llr_clip": 3}
    for solver in (
        kind(**shared),
        kind(very_noisy(), reps=3, **shared),
        kind(**shared).pinned(),
        kind(ansatz=ramp_of(1), angles=[0.1, 0.2], **shared),
    ):
        assert solver.control() == kind.control(**shared)
        assert solver.control(shots=8) == kind.control(**shared | {"shots": 8})
    assert (kind.control().shots, kind.control().seed) == (kind().shots, None)


def test_a_control_keeps_the_levels_and_the_fields_of_a_subclass():
    @dataclass(frozen=True, kw_only=True)
    class Mine(WindowQAOA):
        label: str

    assert Mine(label="a", levels=4, shots=8).control() == Mine(
        label="a", levels=4, shots=8, reps=0
    )


@each_solver
def test_no_layers_is_the_control_and_so_is_its_twin(kind):
    bare, control = kind(reps=0, shots=16, seed=1), kind.control(shots=16, seed=1)
    assert bare.pinned() == control.pinned()
    assert replace(bare.mean_field().pinned().solver, seed=1) == control.pinned()


def test_no_layers_keeps_a_start_that_was_given():
    assert LinearRampQAOA(reps=0, warm_start=None).pinned().warm_start is None


@each_solver
def test_a_twin_keeps_given_constants_and_has_its_own_for_the_rest(kind):
    solver = kind(shots=16)
    assert solver.pinned().mean_field().pinned().solver == solver.pinned()
    assert solver.mean_field().pinned().solver != solver.pinned()
    assert solver.pinned() == kind(shots=16).pinned()
    given = {"ramps": (qm.LinearRamp(0.3, 0.2),)}
    if kind is not LinearRampQAOA:
        given = {"ramp": qm.LinearRamp(0.3, 0.2), "radii": (1, 2), "windows": 4}
    twin = replace(solver, reps=7, **given).mean_field().pinned().solver
    assert {name: getattr(twin, name) for name in given} == given
    assert twin.reps == 7


@each_solver
def test_a_twin_is_not_weakened_by_noise_that_it_never_meets(kind):
    found = [
        kind(sampler, shots=2, seed=1).mean_field().detect(*LINKS.observed).bits
        for sampler in (None, very_noisy())
    ]
    assert np.array_equal(*found)


@each_solver
def test_a_default_twin_misses_less_than_the_control(kind):
    solver = kind(shots=16)
    rivals = {"twin": solver.mean_field(), "control": solver.control()}
    result = qm.sweep(rivals, qm.QAM(16), 19, tx=4, rx=4, trials=4000, seed=45, progress=False)
    assert result.ratio("twin", "control", metric="misses").high < 1


def no_layer_warnings(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run()
    return result, sum("takes no layers" in str(each.message) for each in caught)


@each_solver
def test_a_solver_warns_once_when_noise_leaves_it_no_layers(kind):
    solver = kind(very_noisy(), shots=4)
    assert no_layer_warnings(lambda: [solver.detect(*LINKS.observed) for _ in range(2)])[1] == 1
    for quiet in (replace(solver, reps=0), replace(solver, reps=1), solver.control()):
        assert no_layer_warnings(lambda q=quiet: q.detect(*LINKS.observed))[1] == 0


def test_tables_and_figures_mark_a_solver_with_no_layers(tmp_path):
    solver = LinearRampQAOA(very_noisy(), shots=4)
    detectors = {"noisy": solver, "control": solver.control(), "twin": solver.mean_field()}
    link = {"tx": 2, "rx": 2, "trials": 20, "chunk": 5, "progress": False}
    out = tmp_path / "ser.csv"
    _, warned = no_layer_warnings(lambda: qm.sweep(detectors, qm.QAM(4), 5, out=out, **link))
    result = qm.load_sweep(out)
    assert (warned, sorted(result.names)) == (1, sorted(detectors))
    for form in ("markdown", "latex", "latex-wide"):
        assert result.table(form).count("layers)") == result.table(form).count("noisy") > 0
    for options in ({}, {"details": True}, {"x": "shots"}):
        legend = result.plot(plots.new_figure().subplots(), **options).get_legend()
        marked = [text.get_text() for text in legend.get_texts() if "no layers" in text.get_text()]
        assert [name.split()[0] for name in marked] == ["noisy"]


@pytest.mark.filterwarnings("ignore:.*takes no layers")
def test_a_scaling_study_marks_a_solver_with_no_layers():
    solver = LinearRampQAOA(very_noisy(), shots=4)
    solvers = {"noisy": solver, "control": solver.control()}
    study = qm.scaling(solvers, qm.QAM(4), 10, tx=[1, 2], trials=4, seed=1, progress=False)
    assert study.table().count("no layers") == study.table().count("noisy (no layers") == 1
    legend = study.plot(plots.new_figure().subplots()).get_legend()
    assert "no layers" in legend.get_texts()[0].get_text()
