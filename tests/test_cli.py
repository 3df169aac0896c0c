import io
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

import qiskit_mimo as qm
from qiskit_mimo.cli.arguments import main
from qiskit_mimo.cli.detectors import DETECTORS
from qiskit_mimo.experiments.paper import STUDIES
from tests.helpers import links

SWEEP = "sweep --tx 2 --rx 2 --qam 16 --trials 3 --quiet --snr"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    batch = links(7, snr=40)
    np.savez("data.npz", H=batch.channel, y=batch.received, noise_var=0.002, bits=batch.bits)
    return tmp_path


def test_sweep_then_plot(folder):
    line = (
        "sweep --tx 2 --rx 2 --qam 16 --snr 10:22:4 --detectors ml,mmse,qaoa --trials 2000 "
        "--seed 1 --out ser.csv --plot ser.png"
    )
    command = [sys.executable, "-m", "qiskit_mimo", *line.split()]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    result = qm.load_sweep("ser.csv")
    assert [point.snr_db for point in result["qaoa"]] == [10, 14, 18, 22]
    assert str(result["mmse"][2].ser) in printed
    assert main(["plot", "ser.csv", "--out", "ber.pdf", "--metric", "ber", "--curve", "ml"]) == 0
    assert (folder / "ser.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "ber.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("text", "snrs"),
    [
        ("-8:2:5", [-8, -3, 2]),
        ("-3,-.5", [-3, -0.5]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("2:-2:-4", [-2, 2]),
    ],
)
def test_snr_forms(text, snrs):
    assert main(f"{SWEEP} {text} --detectors zf --out ser.csv".split()) == 0
    assert [point.snr_db for point in qm.load_sweep("ser.csv")] == snrs


def test_every_detector_name_and_measured_channels():
    names = ",".join(DETECTORS)
    assert (
        main(f"{SWEEP} 10 --detectors {names} --shots 8 --channels data.npz --out ser.csv".split())
        == 0
    )
    result = qm.load_sweep("ser.csv")
    assert result.names == list(DETECTORS)
    assert result["ml"][0].curve.channel == "given (7 matrices)"


def test_detect_saves_llrs_for_matlab(capsys):
    assert main(["detect", "data.npz", "--qam", "16", "--soft", "--out", "result.mat"]) == 0
    assert "SER 0 (0 of 14)" in capsys.readouterr().out
    assert np.array_equal(loadmat("result.mat")["llrs"] > 0, np.load("data.npz")["bits"])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SWEEP} 1:5:0", "--snr"),
        (f"{SWEEP} 5:1", "--snr"),
        (f"{SWEEP} nan", "NaN"),
        (f"{SWEEP} 5 --qam 32", "order"),
        (f"{SWEEP} 5 --detectors ml,magic", "magic"),
        pytest.param(f"{SWEEP} 5 --tx 16", "BlockQAOA", marks=pytest.mark.slow),
        (f"{SWEEP} 5 --out nowhere/ser.csv", "folder"),
        (f"{SWEEP} 5 --out data.npz", "not a sweep file"),
        (f"{SWEEP} 5 --plot ser.doc", "--plot"),
        (f"{SWEEP} 5 --out ser.PNG", "--plot ser.PNG"),
        (f"{SWEEP} 5 --trials 10.000", "whole number"),
        (f"{SWEEP} 5 --qam 8psk", "qpsk"),
        ("sweep --qam 4 --snr 5", "tx"),
        ("plot missing.csv", "missing.csv"),
        ("detect data.npz --qam 64", "4 bits a symbol"),
        ("detect data.npz --qam 16 --out data.npz", "overwrite"),
        ("detect data.npz --qam 16 --axes xyz", "axes"),
        ("", "required"),
    ],
)
def test_a_mistake_gives_one_line(line, cause, capsys, folder):
    before = (folder / "data.npz").read_bytes()
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(line.split()))
    (message,) = capsys.readouterr().err.splitlines()
    assert caught.value.code in (1, 2)
    assert cause in message
    assert (folder / "data.npz").read_bytes() == before


def test_reproduce_writes_every_table_and_figure(folder):
    assert main(["reproduce", "--quick", "--trials", "1"]) == 0
    made = {path.name for path in (folder / "results" / "quick").iterdir()}
    figures = {"ser_2x2.png", "ser_4x4.png", "landscapes.png", "convergence.png"}
    assert made >= figures | {f"{study}.md" for study in STUDIES}


@pytest.mark.parametrize("noise", ["eagle", "fez --noise-scale 5", "FakeManilaV2 --noise-scale 2"])
def test_noise_reaches_the_circuits(noise, capsys):
    line = "sweep --tx 1 --rx 1 --qam 16 --snr 40 --trials 500 --quiet --out ser.csv --shots 2"
    for flag in ("", f"--noise {noise}"):
        assert main(f"{line} --detectors ml,qaoa --reps 5 {flag}".split()) == 0
    result = qm.load_sweep("ser.csv")
    _, clean, noisy = (result[name][0].counts.vector_errors for name in result.names)
    assert noisy > clean + 10
    assert (
        main(f"detect data.npz --qam 16 --noise {noise.replace('Manila', 'Guadalupe')}".split())
        == 0
    )
    assert capsys.readouterr().out.count("noise model") == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--noise brisban", "such as brisbane"),
        ("--noise 0.1", "--noise-var"),
        ("--noise eagle --detector ml", "no circuit"),
        ("--noise-scale 2", "needs --noise"),
    ],
)
def test_bad_noise_flags(flags, cause, capsys):
    assert main(f"detect data.npz --qam 16 {flags}".split()) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "status", "advice"),
    [
        ("0:2:20", 2, "0:20:2"),
        ("10:2:20", 2, "10:20:2"),
        ("5:5:25", 2, "5:25:5"),
        ("-10:2:10", 0, "-10:10:2"),
    ],
)
def test_a_range_in_matlabs_order(text, status, advice, capsys):
    with pytest.raises(SystemExit) as caught:
        sys.exit(main(f"{SWEEP} {text} --detectors zf".split()))
    assert caught.value.code == status
    assert f"write {advice}" in capsys.readouterr().err
    assert main(f"{SWEEP} {advice} --detectors zf".split()) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("flags", "order", "trials"),
    [
        ("--qam 16QAM --trials 1e2", 16, 100),
        ("--qam qpsk --trials 1,000 --labeling MATLAB --metric BER", 4, 1000),
        ("--qam BPSK --trials 1_000 --snr-convention Eb/N0 --detectors ZF", 2, 1000),
        ("--qam qam-64 --trials 2.5E1 --labeling 3GPP", 64, 25),
    ],
)
def test_ordinary_spellings(flags, order, trials):
    assert main(f"{SWEEP} 5 --detectors zf --out a.csv {flags}".split()) == 0
    (point,) = qm.load_sweep("a.csv")
    assert (point.curve.order, point.counts.trials) == (order, trials)


def test_llrs_are_printed_without_a_file(capsys):
    assert main(["detect", "data.npz", "--qam", "16", "--soft"]) == 0
    assert "-20." in capsys.readouterr().out.partition("LLRs")[2]


def test_the_lattice_rivals_have_equal_budgets():
    names = "lattice", "lattice-control", "lattice-classical"
    solver, control, classical = (DETECTORS[name]() for name in names)
    assert solver.shots == control.shots == classical.samples


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_an_output_that_lacks_a_letter_escapes_it(encoding, monkeypatch):
    link = {"tx": 1, "rx": 1, "trials": 10, "progress": False, "out": "ser.csv"}
    qm.sweep({"Δγ = 0.25": qm.ZFDetector()}, qm.QAM(4), 5, **link)
    monkeypatch.setattr(sys, "stdout", output := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["plot", "ser.csv"]) == 0
    assert rb"\u0394\u03b3 = 0.25" in output.buffer.getvalue()
    with pytest.raises(SystemExit, match="0"):
        main(["sweep", "--help"])
