"""What release 0.1 stored still opens and resumes. That release wrote the samples."""

import json
import shutil
import sys

import pytest

import qiskit_mimo as qm
from tests.fake_service import FolderService
from tests.helpers import SAMPLES
from tests.released import programs_0_1 as programs
from tests.released.resuming import as_json, check_sweep_resumes

pytestmark = pytest.mark.filterwarnings("ignore:the curve .* kept no record")
ANSWERS = json.loads((SAMPLES / "release-0.1" / "answers.json").read_text())


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES / "release-0.1", tmp_path / "stored")


@pytest.mark.parametrize(
    ("file", "program"),
    [
        ("library.csv", programs.library_sweep),
        ("command.csv", programs.command_sweep),
        ("eagle-python3.11.csv", programs.eagle_sweep),
        pytest.param(
            "eagle-python3.13.csv",
            programs.eagle_sweep,
            marks=pytest.mark.skipif(
                sys.version_info < (3, 12), reason="written by a later Python"
            ),
        ),
    ],
)
def test_sweeps_resume_and_extend_with_no_row_computed_again(stored, file, program):
    check_sweep_resumes(stored / file, program)


def test_a_finished_journal_opens_and_sends_nothing(stored, tmp_path):
    service, journal = FolderService(tmp_path / "empty"), stored / "finished.jsonl"
    assert as_json(programs.summary(qm.collect_journal(journal))) == ANSWERS["solve"]
    assert as_json(programs.solve(service, journal)) == ANSWERS["solve"]
    assert service.submitted == 0


def test_a_half_submitted_journal_sends_only_the_rest(stored):
    service = FolderService(stored / "service")
    assert service.submitted == 2
    with pytest.warns(UserWarning, match="while submitting"):
        assert as_json(programs.solve(service, stored / "half-submitted.jsonl")) == ANSWERS["solve"]
    assert service.submitted == 4


@pytest.mark.parametrize("missing", [0, 1])
def test_a_folder_of_block_journals_sends_only_missing_stages(stored, tmp_path, missing):
    service = FolderService(tmp_path / "empty")
    if missing:
        (stored / "blocks" / "stage-3.jsonl").unlink()
    assert programs.blocks(service, stored / "blocks") == ANSWERS["blocks"]
    assert service.submitted == missing
