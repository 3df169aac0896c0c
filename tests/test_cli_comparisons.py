"""The command explains its detectors, warns of unfair pairs, and sweeps lists of settings."""

import pytest

import qiskit_mimo as qm
from qiskit_mimo.cli import main
from qiskit_mimo.cli.detectors import DETECTORS

SWEEP = "sweep --tx 2 --rx 2 --qam 4 --snr 5 --trials 4 --quiet --workers 1"


@pytest.mark.parametrize("verb", ["sweep", "detect", "scaling"])
def test_help_has_a_line_for_each_detector_and_shows_defaults(verb, capsys):
    with pytest.raises(SystemExit):
        main([verb, "--help"])
    text = capsys.readouterr().out
    lines = [line.split() for line in text.partition("default budgets:\n")[2].splitlines()]
    assert {words[0] for words in lines if len(words) > 1} == {*DETECTORS, "FILE.json"}
    assert "--seed SEED (default: 0)" in " ".join(text.split())


@pytest.mark.parametrize(
    ("names", "unfair"),
    [
        ("lattice,control", True),
        ("lattice,lattice-control,qaoa-mean-field", True),
        ("window,lattice-control", True),
        ("lattice,lattice-control,lattice-mean-field", False),
        ("lattice,qaoa,control", False),
        ("ml,control", False),
    ],
)
def test_a_control_beside_only_another_solver_gets_a_warning(names, unfair, capsys):
    assert main(f"{SWEEP} --shots 4 --detectors {names}".split()) == 0
    assert ("says nothing of what the layers add" in capsys.readouterr().err) == unfair


@pytest.mark.parametrize("lists", ["--reps 1,2 --shots 2,4", "--reps 1:2 --shots 2 4"])
def test_lists_of_reps_and_shots(lists, tmp_path):
    out = tmp_path / "ser.csv"
    words = f"{SWEEP} --detectors ml,lattice,lattice-control {lists}".split()
    assert main([*words, "--out", str(out)]) == 0
    rows = qm.load_sweep(out).rows()
    assert sorted((r["detector"], r.get("reps"), r.get("shots"), r["trials"]) for r in rows) == [
        *(("lattice", reps, shots, 4) for reps in (1, 2) for shots in (2, 4)),
        *(("lattice-control", 0, shots, 4) for shots in (2, 4)),
        ("ml", None, None, 4),
    ]
    assert main(["plot", str(out), "--x", "shots", "--table", "latex-wide"]) == 0


@pytest.mark.parametrize(("text", "shots", "warns"), [("1,024", 1024, 0), ("1,256", 1256, 1)])
def test_thousands_stay_one_number(text, shots, warns, tmp_path, capsys):
    out = tmp_path / "ser.csv"
    assert main([*f"{SWEEP} --detectors qaoa --shots {text} --out".split(), str(out)]) == 0
    assert [row["shots"] for row in qm.load_sweep(out).rows()] == [shots]
    assert capsys.readouterr().err.count("for a list, write") == warns
