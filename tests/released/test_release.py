"""What release 0.1 offered and stored still works. That release wrote the samples."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import qiskit_mimo as qm
from qiskit_mimo.cli.arguments import _parser
from qiskit_mimo.cli.detectors import DETECTORS
from tests.fake_service import FolderService
from tests.released import interface, programs

SAMPLES = Path(__file__).parents[1] / "samples" / "release-0.1"
RELEASED = json.loads((SAMPLES / "interface.json").read_text())
ANSWERS = json.loads((SAMPLES / "answers.json").read_text())


@pytest.fixture(scope="module")
def current():
    return interface.describe(_parser(), DETECTORS)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "stored")


def takes_every_old_call(old, new):
    """Positions, names and defaults are kept, and whatever is new is optional."""
    positional = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(positional)] == positional
        and all(argument in new for argument in old)
        and all(default is not None or "VAR" in kind for _, kind, default in added)
    )


@pytest.mark.parametrize(
    ("group", "name"),
    [(group, name) for group in ("names", "returned") for name in RELEASED[group]],
)
def test_names_arguments_and_attributes(current, group, name):
    now = current[group][name]
    for member, arguments in RELEASED[group][name].items():
        assert member in now
        assert arguments is None or takes_every_old_call(arguments, now[member]), member


@pytest.mark.parametrize("verb", RELEASED["flags"])
def test_command_flags(current, verb):
    old, new = RELEASED["flags"][verb], current["flags"][verb]
    for flag, was in old.items():
        assert (new[flag]["takes_value"], new[flag]["default"]) == (
            was["takes_value"],
            was["default"],
        )
        assert set(was["choices"]) <= set(new[flag]["choices"]), flag
    assert all(old[flag]["required"] for flag in new if new[flag]["required"])
    assert set(RELEASED["detectors"]) <= set(current["detectors"])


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
    path = stored / file
    before, names = path.read_bytes(), qm.load_sweep(path).names
    program(path)
    assert path.read_bytes() == before
    program(path, trials=6)
    extended = qm.load_sweep(path)
    assert path.read_bytes().startswith(before)
    assert extended.names == names
    assert {point.counts.trials for point in extended} == {6}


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


def as_json(value):
    return json.loads(json.dumps(value))
