"""What release 0.4 stored still opens and resumes. That release wrote the samples."""

import json
import pickle
import shutil
import warnings

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

import qiskit_mimo as qm
from tests.helpers import SAMPLES
from tests.released import programs_0_4 as programs
from tests.released.programs_0_3 import problems, summary
from tests.released.resuming import as_json, check_sweep_resumes
from tests.runtime_api import Api
from tests.systems import needs_its_writers_qiskit

pytestmark = pytest.mark.filterwarnings("ignore:.* release 0.4 saw only a part")
RELEASE = SAMPLES / "release-0.4"
ANSWERS = json.loads((RELEASE / "answers.json").read_text())
JOURNALS = sorted(path.stem for path in RELEASE.glob("*.jsonl"))


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "stored")


@pytest.mark.parametrize(
    ("file", "program"),
    [
        ("library.csv", programs.library_sweep),
        ("own.csv", programs.own_sweep),
        ("command.csv", programs.command_sweep),
    ],
)
def test_sweeps_resume_and_extend_with_no_row_computed_again(stored, file, program):
    check_sweep_resumes(stored / file, program)


def test_our_own_objects_and_a_right_ansatz_need_no_assumption(stored):
    ours = {name: each for name, each in programs.library().items() if name != "function"}
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.filterwarnings("ignore", ".* takes no layers")
        programs.library_sweep(stored / "library.csv", detectors=ours)
        programs.solvers()["ansatz"].solve(problems(), journal=stored / "ansatz.jsonl")


@pytest.mark.parametrize("name", ["weighted", "with a circuit", "wrapped ansatz", "stated"])
def test_a_users_code_is_assumed_unchanged_until_it_is_stored_again(stored, name):
    def resume(trials):
        programs.own_sweep(stored / "own.csv", trials, {name: programs.own_objects()[name]})

    with pytest.warns(UserWarning, match="no angle which that release misread"):
        resume(6)
    with warnings.catch_warnings(action="error", category=UserWarning):
        resume(8)
    assert len(qm.load_sweep(stored / "own.csv").names) == len(programs.own_objects())


@pytest.mark.parametrize("name", ["interpolated", "divided"])
def test_a_run_of_a_misread_circuit_opens_and_is_not_continued(stored, name):
    out, solver = stored / "misread.csv", programs.misread()[name]
    before = {point.curve.key for point in qm.load_sweep(out)}
    with pytest.warns(UserWarning, match="misread some angles.*a separate curve is begun"):
        (point,) = programs.own_sweep(out, detectors={name: solver})
    assert point.curve.key not in before
    with pytest.warns(UserWarning, match="no angle which that release misread"):
        programs.own_sweep(out, detectors={f"wrapped {name}": programs.Wrapper(solver)})
    journal = stored / "misread" / f"{name}.jsonl"
    assert as_json(summary(qm.collect_journal(journal))) == ANSWERS[f"misread {name}"]
    with pytest.raises(ValueError, match=r"another ansatz \(release 0.4 stored it, and misread"):
        programs.misread(qm.FastSampler())[name].solve(problems()[:2], journal=journal)


def test_a_wrong_branch_and_a_solver_tuned_for_a_misread_circuit_are_refused(stored):
    solver = programs.misread()["branching"]
    with pytest.raises(ValueError, match="another circuit from numbers"):
        programs.own_sweep(stored / "misread.csv", detectors={"branching": solver})
    with pytest.raises(ValueError, match="misread some angles"):
        qm.load_solver(stored / "tuned-divided.json", ansatz=programs.divided)


@pytest.mark.parametrize("with_rows", [True, False])
@pytest.mark.parametrize("drift", [1, 6])
def test_a_sweep_on_a_device_pays_for_nothing_again(stored, with_rows, drift):
    api, out = Api("FakeGuadalupeV2"), stored / "device.csv" if with_rows else None
    for number, properties in enumerate(api.backend.target["cx"].values()):
        properties.error *= drift if number < 16 else 1
    assert programs.device_sweep(api.backend, stored / "device-jobs", out) == ANSWERS["device"]
    assert not api.jobs
    programs.device_sweep(api.backend, stored / "device-jobs", out, trials=6)
    assert len(api.jobs) == 2


@pytest.mark.parametrize("name", JOURNALS)
def test_a_finished_journal_opens_and_sends_nothing(stored, name):
    before = (journal := stored / f"{name}.jsonl").read_bytes()
    assert as_json(summary(qm.collect_journal(journal))) == ANSWERS[name]
    again = programs.solvers()[name].solve(problems(), journal=journal)
    assert as_json(summary(again)) == ANSWERS[name]
    assert journal.read_bytes() == before


@pytest.mark.parametrize("name", JOURNALS)
def test_an_unfinished_journal_runs_only_the_rest(stored, name):
    journal = stored / f"{name}.jsonl"
    header, *events = journal.read_text().splitlines(keepends=True)
    journal.write_text(kept := header + "".join(e for e in events if json.loads(e)["job"] == 0))
    again = programs.solvers()[name].solve(problems(), journal=journal)
    assert as_json(summary(again))[:2] == ANSWERS[name][:2]
    assert journal.read_text().startswith(kept)
    assert len(journal.read_text().splitlines()) == 1 + len(events)


@pytest.mark.parametrize("name", ["ansatz", "in-rotations", "twin", "function"])
def test_a_tuned_solver_has_the_chances_that_it_had(name):
    solver = qm.load_solver(RELEASE / f"tuned-{name}.json", **programs.to_tune()[name][1])
    np.testing.assert_allclose(programs.chances(solver), ANSWERS[f"tuned {name}"], atol=1e-4)


def test_a_solver_tuned_under_noise_compiles_as_it_did():
    solver = qm.load_solver(RELEASE / "tuned-noisy.json", **programs.to_tune()["noisy"][1])
    assert programs.gate_counts(solver) == ANSWERS["gates tuned"]


@pytest.mark.parametrize("name", ["lattice", "ansatz"])
@needs_its_writers_qiskit
def test_a_pickle_of_prepare_decodes_its_job(name):
    prepared = pickle.loads((RELEASE / f"prepared-{name}.pickle").read_bytes())
    result = []
    for array, width, metadata in ANSWERS[f"result {name}"]:
        bits = BitArray(np.array(array, np.uint8), width)
        data = DataBin(meas=bits, shape=bits.shape)
        result.append(SamplerPubResult(data, {"circuit_metadata": metadata}))
    for each in (prepared, pickle.loads(pickle.dumps(prepared))):
        assert as_json(summary(each.decode(result))) == ANSWERS[f"decoded {name}"]
        assert each.decode(qm.FastSampler(seed=1).run(each.pubs).result())
