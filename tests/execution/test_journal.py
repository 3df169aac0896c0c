import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from qiskit_mimo import (
    QAM,
    BlockQAOA,
    FastSampler,
    JobError,
    LinearRampQAOA,
    MIMODetectionProblem,
    WindowQAOA,
    collect_journal,
)
from qiskit_mimo.detectors.qaoa import defaults
from qiskit_mimo.execution.append_only import AppendOnlyFile
from qiskit_mimo.execution.device import runtime
from tests.fake_service import FolderService
from tests.helpers import as_earlier, links
from tests.systems import needs_signals

PROBLEMS = links(5, order=4, snr=3).problems() + links(2, tx=1, snr=8).problems()


def solver_for(service, **settings):
    return LinearRampQAOA(service, **({"shots": 8, "reps": 1, "problems_per_job": 2} | settings))


def samples(results):
    return [None if r is None else (r.bitstring, r.samples) for r in results]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(runtime, "RETRY_SECONDS", (0,))


@pytest.fixture
def service(tmp_path):
    return FolderService(tmp_path / "service")


@pytest.fixture
def expected(tmp_path):
    return samples(solver_for(FolderService(tmp_path / "other")).solve(PROBLEMS))


@pytest.mark.filterwarnings("ignore:a run ended while submitting", "ignore:journal .*die_at")
@pytest.mark.parametrize("die_at", [2, None])
@needs_signals
def test_a_killed_run_resumes_with_no_job_sent_twice(service, journal, expected, die_at):
    script = f"""
import os
from tests.execution.test_journal import *
service = FolderService({str(service.folder)!r}, {die_at})
solver_for(service).submit(PROBLEMS, journal={str(journal)!r})
os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == -9
    assert service.submitted == (die_at or 4)
    assert (
        samples(solver_for(service).solve(PROBLEMS, journal=journal, service=service)) == expected
    )
    assert service.submitted == 4


def test_a_journal_decodes_alone_and_then_needs_no_service(service, journal, expected):
    run = solver_for(service).submit(PROBLEMS, journal=journal)
    assert run.job_ids == ["job0", "job1", "job2", "job3"]
    with pytest.raises(JobError, match="service="):
        collect_journal(journal)
    assert samples(collect_journal(journal, service)) == expected
    assert samples(collect_journal(journal)) == expected


@pytest.mark.parametrize(("status", "resent"), [("ERROR", 1), ("CANCELLED", 1), ("RUNNING", 0)])
def test_a_bad_job_keeps_the_others(service, journal, expected, status, resent):
    marker = service.folder / "job1.status"
    marker.write_text(status)
    with pytest.raises(JobError, match="job1") as caught:
        solver_for(service).solve(PROBLEMS, journal=journal)
    assert caught.value.job_ids == ["job1"]
    assert samples(caught.value.results) == [*expected[:2], None, None, *expected[4:]]
    marker.unlink()
    assert (
        samples(solver_for(service).solve(PROBLEMS, journal=journal, service=service)) == expected
    )
    assert service.submitted == 4 + resent


def test_detect_also_keeps_what_was_paid_for(service):
    (service.folder / "job0.status").write_text("ERROR")
    with pytest.raises(JobError, match=r"job0.*\.results") as caught:
        solver_for(service).detect(*links(3, order=4).observed)
    assert [result is None for result in caught.value.results] == [True, True, False]


def test_a_lost_job_is_sent_again_only_when_abandoned(service, journal, expected):
    solver = solver_for(service)
    solver.submit(PROBLEMS, journal=journal)
    (service.folder / "job0.npz").write_bytes(b"")
    with pytest.raises(JobError):
        solver.solve(PROBLEMS, journal=journal, service=service)
    assert service.submitted == 4
    assert (
        samples(solver.solve(PROBLEMS, journal=journal, service=service, abandon=["job0"]))
        == expected
    )


def test_other_problems_or_settings_are_refused(service, journal):
    solver_for(service).submit(PROBLEMS[:2], journal=journal)
    before = journal.read_bytes()
    for problems, settings, cause in [
        (PROBLEMS[1:3], {}, "other problems"),
        (PROBLEMS[:1], {}, "other problems"),
        (PROBLEMS[:2], {"shots": 16}, "shots=8"),
        (PROBLEMS[:2], {"warm_start": None}, "warm_start"),
    ]:
        with pytest.raises(ValueError, match=cause):
            solver_for(service, **settings).solve(problems, journal=journal, service=service)
    assert (journal.read_bytes(), service.submitted) == (before, 1)


def test_new_defaults_do_not_split_a_run(service, journal, expected, monkeypatch):
    solver_for(service).submit(PROBLEMS, journal=journal)
    monkeypatch.setattr(defaults, "tuned", lambda *_, old=defaults.tuned: old(9))
    results = solver_for(service).solve(
        PROBLEMS, journal=journal, service=service, abandon=["job0"]
    )
    assert samples(results) == expected


def test_a_torn_last_line_is_dropped_and_damage_is_named(service, journal, expected):
    solver_for(service).solve(PROBLEMS, journal=journal)
    whole = journal.read_bytes()
    lines = [json.dumps(json.loads(line), sort_keys=True).encode() for line in whole.splitlines()]
    for variant in (whole[:-1], whole[:-20], b"\xef\xbb\xbf" + b"\r\n".join(lines)):
        journal.write_bytes(variant)
        assert samples(collect_journal(journal, service)) == expected
        assert samples(collect_journal(journal)) == expected
    for variant, cause in [
        (whole.replace(b'"submitted"', b'"sub', 1), "line 3"),
        (whole.replace(b'"version": 5', b'"version": 9'), "version 9"),
        (b"my notes", "not a qiskit-mimo"),
        (b"notes on my qiskit-mimo journal", "line 1"),
        (as_earlier(whole).replace(b'"labeling"', b'"labels"'), "damaged header"),
    ]:
        journal.write_bytes(variant)
        with pytest.raises(ValueError, match=cause):
            solver_for(service).solve(PROBLEMS, journal=journal)
        assert journal.read_bytes() == variant


def test_a_journal_is_read_once_however_many_jobs_it_has(service, journal, monkeypatch):
    sizes, read = [], AppendOnlyFile.read
    monkeypatch.setattr(AppendOnlyFile, "read", lambda *a: sizes.append(len(d := read(*a))) or d)
    solver_for(service, problems_per_job=1).solve(PROBLEMS * 5, journal=journal)
    assert sum(sizes) < journal.stat().st_size


def test_two_collectors_see_each_others_work(service, journal, expected):
    run = solver_for(service).submit(PROBLEMS, journal=journal)
    solver_for(service).solve(PROBLEMS, journal=journal, service=service, abandon=["job2"])
    assert samples(run.result()) == samples(collect_journal(journal)) == expected


def test_a_second_writer_is_refused(service, journal):
    with AppendOnlyFile(journal), pytest.raises(BlockingIOError, match="another run"):
        solver_for(service).submit(PROBLEMS, journal=journal)
    assert service.submitted == 0


def test_a_journal_is_plain_json_with_no_secret(service, journal):
    service.token = "hunter2"
    solver_for(service).solve(PROBLEMS, journal=journal)
    assert "hunter2" not in journal.read_text()
    assert len([json.loads(line) for line in journal.read_text().splitlines()]) == 13


def test_blocks_resume_stage_by_stage(service, tmp_path):
    detector = BlockQAOA(LinearRampQAOA(service, shots=16, reps=1), block_qubits=4, candidates=2)
    observed, options = (
        links(3, tx=3).observed,
        {"journal": tmp_path / "stages", "service": service},
    )
    (service.folder / "job1.status").write_text("ERROR")
    with pytest.raises(JobError):
        detector.detect(*observed, **options)
    resumed = detector.detect(*observed, **options)
    assert service.submitted == 4
    assert np.array_equal(resumed.symbols, detector.detect(*observed).symbols)


def test_version_1_sample_opens(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "journal-v1.jsonl", tmp_path)
    first, second = collect_journal(path)
    assert first.symbols.tolist() == [3 + 1j, -1 + 3j]
    assert first.cost == pytest.approx(0.17)
    assert (first.shots, first.reps, first.job_id) == (16, 2, "job0")
    assert second.bits.tolist() == [[0, 1]]


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_sample_with_a_record_opens_and_resumes(version, tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / f"samples/journal-v{version}.jsonl", tmp_path)
    problem = MIMODetectionProblem([[1, 0.4], [0.3j, 1]], [9.4 + 3.8j, -3.3 + 9.7j], QAM(256), 0.1)
    again = WindowQAOA(FastSampler(), shots=16, seed=1).solve(problem, journal=path)
    assert again.symbols.tolist() == [11 + 1j, -3 + 7j]
    assert again.samples == collect_journal(path).samples
    assert again.job_id == json.loads(Path(path).read_text().splitlines()[-1])["id"]


def test_version_2_sample_opens(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "samples" / "journal-v2.jsonl", tmp_path)
    first, second = collect_journal(path)
    assert first.symbols.tolist() == [11 + 1j, -3 + 7j]
    assert (first.shots, len(first.windows), first.job_id, second.job_id) == (16, 4, "job2", "job1")
