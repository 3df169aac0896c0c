"""What release 0.2 stored still opens and resumes. That release wrote the samples."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from scipy.special import expit

import qiskit_mimo as qm
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.hamiltonian import detection_support
from qiskit_mimo.records.released import unrecorded
from tests.fake_service import FolderService
from tests.helpers import SAMPLES
from tests.released import programs_0_2 as programs
from tests.released.resuming import as_json, check_sweep_resumes
from tests.runtime_api import Api

pytestmark = pytest.mark.filterwarnings("ignore:the curve .* kept no record")
ANSWERS = json.loads((SAMPLES / "release-0.2" / "answers.json").read_text())
JOURNALS = ["windows", "wide", "control", "ramp-control", "tiles"]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES / "release-0.2", tmp_path / "stored")


@pytest.mark.parametrize(
    ("file", "program"),
    [
        ("library.csv", programs.library_sweep),
        ("control.csv", programs.control_sweep),
        ("tiles.csv", programs.tiled_sweep),
        ("command.csv", programs.command_sweep),
    ],
)
def test_sweeps_resume_and_extend_with_no_row_computed_again(stored, file, program):
    check_sweep_resumes(stored / file, program)


def test_a_stored_control_does_not_answer_for_its_solver_nor_for_other_noise(stored):
    def sweep(name, solver, out=None):
        (point,) = qm.sweep(
            {name: solver}, qm.QAM(4), 2, tx=3, rx=3, trials=4, out=out, **programs.LINK
        )
        return point.curve.key

    out, noisy = stored / "library.csv", qm.FastSampler(FakeGuadalupeV2())
    keys = {point.curve.key for point in qm.load_sweep(out)}
    (control,) = qm.load_sweep(stored / "control.csv")
    (layers,) = programs.control_sweep(stored / "control.csv", make=qm.WindowQAOA)
    assert layers.curve.key != control.curve.key
    assert sweep("window control", qm.WindowQAOA(shots=32), out) not in keys
    assert sweep("windows", qm.WindowQAOA(shots=32, widening=1), out) not in keys
    with pytest.warns(UserWarning, match="calibration of fake_guadalupe was the same"):
        assert sweep("noisy windows", qm.WindowQAOA(noisy, shots=32), out) in keys
    louder = qm.FastSampler(FakeGuadalupeV2(), noise_scale=8, seed=1)
    with pytest.raises(ValueError, match=r"another sampler\.noise"):
        replace(programs.solvers(None)["tiles"], sampler=louder).solve(
            programs.problems_with_priors(), journal=stored / "tiles.jsonl"
        )


@pytest.mark.parametrize("with_rows", [True, False])
@pytest.mark.parametrize("drift", [1, 6])
def test_a_sweep_on_a_device_pays_for_nothing_again(stored, with_rows, drift):
    api, out = Api("FakeGuadalupeV2"), stored / "device.csv" if with_rows else None
    for properties in api.backend.target["cx"].values():
        properties.error *= drift
    assert programs.device_sweep(api.backend, stored / "device-jobs", out) == ANSWERS["device"]
    assert not api.jobs
    programs.device_sweep(api.backend, stored / "device-jobs", out, trials=6)
    assert len(api.jobs) == 3  # One chunk: a job for the windows, and one for each of two stages.


def check_results(results, name, columns=(0, 1, 2, 3)):
    """All is as in 0.2, but for the LLRs of problems with a prior, which are nearer to ML's."""
    rows, problems = as_json(programs.summary(results)), programs.problems_with_priors()
    errors = np.zeros(2)
    for problem, new, old in zip(problems, rows, ANSWERS[name], strict=True):
        assert [new[k] for k in columns] == [old[k] for k in columns]
        if problem.prior is None:
            assert new[4] == old[4]
            continue
        link = problem.channel, problem.received, problem.qam, problem.noise_variance
        exact = qm.MLDetector(soft=True).detect(*link, prior=problem.prior).llrs
        errors += [np.abs(expit(row[4][0]) - expit(exact)).sum() for row in (new, old)]
    assert errors[0] < errors[1]


@pytest.mark.filterwarnings("ignore:journal .* has starts")
@pytest.mark.parametrize("name", JOURNALS)
def test_a_finished_journal_opens_and_sends_nothing(stored, tmp_path, name):
    service, journal = FolderService(tmp_path / "empty"), stored / f"{name}.jsonl"
    before = journal.read_bytes()
    check_results(qm.collect_journal(journal), name)
    again = programs.solvers(service)[name].solve(programs.problems_with_priors(), journal=journal)
    check_results(again, name)
    assert (service.submitted, journal.read_bytes()) == (0, before)


@pytest.mark.filterwarnings("ignore:journal .* has starts")
@pytest.mark.parametrize("name", JOURNALS[:-1])
def test_an_unfinished_journal_sends_the_circuits_that_it_planned(stored, tmp_path, name):
    service, journal = FolderService(tmp_path / "empty"), stored / f"{name}.jsonl"
    header, *events = journal.read_text().splitlines(keepends=True)
    first_job = [line for line in events if json.loads(line)["job"] == 0]
    journal.write_text(header + "".join(first_job).replace("job0", "paid"))
    again = programs.solvers(service)[name].solve(programs.problems_with_priors(), journal=journal)
    check_results(again, name, columns=(0, 1, 2))
    assert service.submitted == 2


@pytest.mark.parametrize("scale", [0.1, 1, 5])
@pytest.mark.parametrize("size", [(1, 2), (1, 4), (1, 16), (2, 4), (2, 16), (6, 4)])
def test_the_depth_that_a_compiled_layer_gave_is_among_those_tried(size, scale, fez):
    size = LinkSize(size[0], qm.QAM(size[1]))
    for backend in (fez, FakeGuadalupeV2()):
        solver = qm.LinearRampQAOA(qm.FastSampler(backend, noise_scale=scale), shots=16)
        one_layer = Shape(detection_support(*size), 1, short_networks=False)
        layer = pipeline_of(solver).compiler.fidelity(one_layer, readout=False)
        tried = [choices for choices, _ in unrecorded._choices(vars(solver), backend, [size])]
        assert [unrecorded._choice_of_0_2(vars(solver), layer)] in tried
