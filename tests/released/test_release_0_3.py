"""What release 0.3 stored still opens and resumes. That release wrote the samples."""

import json
import pickle
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

import qiskit_mimo as qm
from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.detectors.qaoa.resume import stored_plans
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.records.record import resolved_in
from tests.experiments import own_objects
from tests.helpers import SAMPLES
from tests.released import programs_0_3 as programs
from tests.released.resuming import as_json, check_sweep_resumes
from tests.runtime_api import Api
from tests.systems import needs_its_writers_qiskit

pytestmark = pytest.mark.filterwarnings("ignore:.* release 0.3 saw only a part")
ANSWERS = json.loads((SAMPLES / "release-0.3" / "answers.json").read_text())
JOURNALS = sorted(path.stem for path in (SAMPLES / "release-0.3").glob("*.jsonl"))


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES / "release-0.3", tmp_path / "stored")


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


@pytest.mark.parametrize("name", list(programs.own_objects()))
def test_what_that_release_could_not_see_is_assumed_unchanged_until_it_is_stored(stored, name):
    def resume(trials):
        programs.own_sweep(stored / "own.csv", trials, {name: programs.own_objects()[name]})

    with pytest.warns(UserWarning, match="assuming that your own objects in it are unchanged"):
        resume(6)
    with warnings.catch_warnings(action="error", category=UserWarning):
        resume(8)
    assert len(qm.load_sweep(stored / "own.csv").names) == len(programs.own_objects())


def test_an_extended_curve_no_longer_answers_for_other_weights(stored):
    def key(weight, trials):
        detectors = {"weighted": programs.Weighted().fit(weight)}
        return next(iter(programs.own_sweep(stored / "own.csv", trials, detectors))).curve.key

    assert key(1.0, 6) != key(-1.0, 6)


def test_our_own_objects_need_no_assumption(stored):
    with warnings.catch_warnings(action="error", category=UserWarning):
        programs.library_sweep(stored / "library.csv")
        programs.solvers()["tiles"].solve(programs.problems(), journal=stored / "tiles.jsonl")


@pytest.mark.parametrize("name", ["own-sampler", "pass-manager"])
def test_a_journal_says_what_it_assumes(stored, name):
    with pytest.warns(UserWarning, match="assuming that your own objects in it are unchanged"):
        programs.solvers()[name].solve(programs.problems(), journal=stored / f"{name}.jsonl")


def test_what_that_release_could_not_walk_is_a_new_curve(stored, monkeypatch):
    monkeypatch.setattr("qiskit_mimo.records.released.walker._MOST_REVISITS", 100)
    for state in (own_objects.graph(6), own_objects.compiled(1)):
        detector = own_objects.Holder(state)
        programs.own_sweep(stored / "own.csv", detectors={"wrapped": programs.Wrapper(detector)})
    assert len(qm.load_sweep(stored / "own.csv").names) == len(programs.own_objects()) + 2


@pytest.mark.parametrize("with_rows", [True, False])
@pytest.mark.parametrize("drift", [1, 6])
def test_a_sweep_on_a_device_pays_for_nothing_again(stored, with_rows, drift):
    api, out = Api("FakeGuadalupeV2"), stored / "device.csv" if with_rows else None
    for number, properties in enumerate(api.backend.target["cx"].values()):
        properties.error *= drift if number < 16 else 1
    assert programs.device_sweep(api.backend, stored / "device-jobs", out) == ANSWERS["device"]
    assert not api.jobs
    programs.device_sweep(api.backend, stored / "device-jobs", out, trials=6)
    assert len(api.jobs) == 4  # One chunk: a job for each solver, and one for each of two stages.


@pytest.mark.parametrize("name", JOURNALS)
def test_a_finished_journal_opens_and_sends_nothing(stored, name):
    before = (journal := stored / f"{name}.jsonl").read_bytes()
    assert as_json(programs.summary(qm.collect_journal(journal))) == ANSWERS[name]
    again = programs.solvers()[name].solve(programs.problems(), journal=journal)
    assert as_json(programs.summary(again)) == ANSWERS[name]
    assert journal.read_bytes() == before


@pytest.mark.parametrize("name", JOURNALS)
def test_an_unfinished_journal_runs_only_the_rest(stored, name):
    journal = stored / f"{name}.jsonl"
    header, *events = journal.read_text().splitlines(keepends=True)
    journal.write_text(kept := header + "".join(e for e in events if json.loads(e)["job"] == 0))
    again = programs.solvers()[name].solve(programs.problems(), journal=journal)
    assert as_json(programs.summary(again))[:2] == ANSWERS[name][:2]
    assert journal.read_text().startswith(kept)
    assert len(journal.read_text().splitlines()) == 1 + len(events)


@pytest.mark.parametrize("name", JOURNALS)
def test_its_constants_and_its_method_still_give_its_windows(name):
    journal = Journal.read(SAMPLES / "release-0.3" / f"{name}.jsonl")
    pinned = Pinned(resolved_in(journal.header["run"]["record"], ""))
    pipeline = pipeline_of(programs.solvers()[name], pinned)
    for plan in stored_plans(journal):
        for field, value in vars(pipeline.plan(plan.links).windows).items():
            np.testing.assert_allclose(value, getattr(plan.windows, field), atol=1e-3)


def test_a_folder_of_block_journals_sends_nothing(stored):
    before = {path: path.read_bytes() for path in (stored / "blocks").iterdir()}
    assert programs.blocks(stored / "blocks") == ANSWERS["blocks"]
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.filterwarnings("ignore:.* was tuned under noise")
@pytest.mark.parametrize("name", programs.TUNED)
def test_a_tuned_solver_places_the_windows_that_it_did(name):
    solver = qm.load_solver(SAMPLES / "release-0.3" / f"tuned-{name}.json")
    for new, old in zip(programs.windows_of(solver), ANSWERS[f"tuned {name}"], strict=True):
        np.testing.assert_allclose(np.hstack(new), np.hstack(old), atol=1e-3)


@pytest.mark.filterwarnings("ignore:.* taken on trust")
@pytest.mark.parametrize("name", programs.TUNED)
@needs_its_writers_qiskit
def test_a_pickle_of_prepare_decodes_its_job(name):
    prepared = pickle.loads((SAMPLES / "release-0.3" / f"prepared-{name}.pickle").read_bytes())
    result = []
    for array, width, metadata in ANSWERS[f"result {name}"]:
        bits = BitArray(np.array(array, np.uint8), width)
        data = DataBin(meas=bits, shape=bits.shape)
        result.append(SamplerPubResult(data, {"circuit_metadata": metadata}))
    for each in (prepared, pickle.loads(pickle.dumps(prepared))):
        assert as_json(programs.summary(each.decode(result))) == ANSWERS[f"decoded {name}"]
        assert each.decode(qm.FastSampler(seed=1).run(each.pubs).result())


def test_naming_its_method_as_a_loaded_solver_does_changes_nothing(stored):
    solver = replace(programs.solvers()["lattice"], method=1)
    found = solver.solve(programs.problems(), journal=stored / "lattice.jsonl")
    assert as_json(programs.summary(found)) == ANSWERS["lattice"]
    wrapped, before = programs.own_objects()["wrapped"], (stored / "own.csv").read_bytes()
    wrapped.inner = replace(wrapped.inner, method=1)
    programs.own_sweep(stored / "own.csv", detectors={"wrapped": wrapped})
    assert (stored / "own.csv").read_bytes() == before
