"""A diagnosis has the right figures, names each fault, and finds none in a sound run."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2, FakeManilaV2

import qiskit_mimo as qm
from benchmarks import real_counts
from benchmarks.own_ramp import ramp_of
from qiskit_mimo.cli.arguments import main
from qiskit_mimo.experiments.diagnosis import diagnose, evidence, measures
from qiskit_mimo.experiments.diagnosis.estimates import Moments
from tests import stand_ins
from tests.helpers import SAMPLES, distribution, links
from tests.runtime_api import Api
from tests.stand_ins import Device

BACKEND = FakeGuadalupeV2()
MODEL = qm.FastSampler(BACKEND)
PROBLEMS = links(200, tx=4, snr=17).problems()
OWN = {"ansatz": ramp_of(2), "angles": (0.6, 0.7)}


def lattice(sampler, **settings):
    return qm.LatticeQAOA(sampler, **{"shots": 16, "qubits": 3, "reps": 2, "seed": 1} | settings)


def diagnosed(solver, journal, problems=PROBLEMS):
    solver.solve(problems, journal=journal)
    return qm.diagnose(journal)


def covers(estimate, truth):
    """Within twice the 95% interval, so that another processor's samples pass too."""
    return abs(estimate.value - truth) < estimate.high - estimate.low


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "run.jsonl"
    return path, diagnosed(lattice(Device(BACKEND, 2), tiles=3), path)


@pytest.mark.parametrize(
    "solver",
    [
        qm.LatticeQAOA(shots=6, windows=3, qubits=3),
        qm.LatticeQAOA(shots=3, qubits=3, **OWN),
        qm.WindowQAOA(shots=4, windows=2, reps=2),
        qm.LinearRampQAOA(shots=8, reps=2),
    ],
    ids=["lattice", "ansatz", "windows", "ramps"],
)
def test_every_row_equals_statevector_and_brute_force(solver):
    problems = links(3, snr=8).problems()
    results, expected = replace(solver, seed=1).solve(problems), []
    for problem, result in zip(problems, results, strict=True):
        ideal = np.array([distribution(circuit) for circuit in solver.circuits(problem)])
        ideal = ideal.reshape(len(result.windows), -1, ideal.shape[1]).mean(axis=1)
        for window, chances in zip(result.windows, ideal, strict=True):
            outcomes = np.arange(len(chances))
            costs = window.problem.cost(window.problem.decode(outcomes))
            bits = outcomes[:, None] >> np.arange(len(window.warm_start)) & 1
            start = np.where(bits, window.warm_start, 1 - window.warm_start).prod(axis=1)
            device = np.bincount(
                [int(k, 2) for k in window.samples], list(window.samples.values()), len(costs)
            )
            rows = np.array([device / device.sum(), chances, start, 0 * start + 1 / len(start)])
            ratios = (costs.mean() - rows @ costs) / (costs.mean() - costs.min())
            expected.append([rows[:, costs.argmin()], ratios])
    report = qm.diagnose(results)
    assert list(report.share) == ["device", "ideal", "start", "random"]
    found = [[each.value for each in measure.values()] for measure in (report.share, report.ratio)]
    np.testing.assert_allclose(found, np.mean(expected, axis=0), atol=2e-6)


def test_a_sound_run_has_no_fault_and_gives_its_scale(sound):
    _, report = sound
    share = {name: each.value for name, each in report.share.items()}
    assert (report.faults, report.notes, report.problems, report.shots) == ((), (), 200, 3200)
    assert sorted(share, key=share.get) == ["random", "start", "device", "model", "ideal"]
    assert covers(report.noise_scale, 2)
    assert covers(report.noise_scale_by_ratio, 2)
    kept = (share["device"] - share["start"]) / (share["ideal"] - share["start"])
    assert report.kept.low < report.kept.value == pytest.approx(kept)
    assert report.lead["start"].value == pytest.approx(share["device"] - share["start"])


def test_resources_and_qubits_are_those_of_the_circuits_that_were_sent(sound):
    solver, report = lattice(Device(BACKEND), tiles=3), sound[1]
    circuit, cost = solver.circuits(PROBLEMS[0])[0], solver.dry_run(PROBLEMS[0])
    measured = sorted(
        (circuit.find_bit(item.clbits[0]).index, circuit.find_bit(item.qubits[0]).index)
        for item in circuit.get_instructions("measure")
    )
    assert [qubit for tile in report.tiles for qubit in tile.qubits] == [q for _, q in measured]
    assert sum(tile.shots for tile in report.tiles) == report.shots
    assert report.resources[:5] == (3, 2, 3, circuit.count_ops()["cx"] // 3, circuit.depth())
    assert report.resources.duration == pytest.approx(circuit.estimate_duration(BACKEND.target))
    single = lattice(Device(BACKEND)).circuits(PROBLEMS[0])[0]
    assert cost.duration == pytest.approx(single.estimate_duration(BACKEND.target))
    assert f"{1e6 * cost.duration:.1f} us" in str(cost)
    assert qm.LatticeQAOA().dry_run(PROBLEMS[0]).duration is None


@pytest.mark.parametrize(
    ("fault", "tiles", "words"),
    [
        (stand_ins.random_bits, 1, "no better than random bits"),
        (stand_ins.random_bits, 3, "no better than random bits"),
        (stand_ins.all_zeros, 1, "only zeros"),
        (stand_ins.reverse_order, 1, "reverse order"),
        (stand_ins.reverse_order, 2, "no better than random bits"),
        (stand_ins.dead_tile, 3, "Tile 1, on qubits"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot have come")
def test_each_fault_is_named_with_a_model_and_without(fault, tiles, words, journal):
    results = lattice(Device(BACKEND, fault=fault), tiles=tiles).solve(PROBLEMS, journal=journal)
    for report in (qm.diagnose(journal), qm.diagnose(results)):
        assert words in report.faults[0]
        assert str(report).startswith("Fault: ")
        bad = [tile.number for tile in report.tiles if tile.is_bad]
        assert bad == ([1] if fault is stand_ins.dead_tile else [])


def test_a_run_that_keeps_only_its_start_or_fits_no_scale_is_told_so(journal):
    report = diagnosed(lattice(Device(BACKEND, 9), reps=5), journal)
    assert "no better than its start" in report.faults[0]
    results = lattice(Device(BACKEND, 40), reps=1).solve(PROBLEMS)
    report = qm.diagnose(results, model=MODEL)
    assert report.noise_scale is None
    assert "No scale of the noise model fits" in " ".join(report.faults)


@pytest.mark.parametrize("kind", [Device, qm.FastSampler], ids=["device", "simulator"])
def test_copies_of_a_circuit_are_told_apart_by_their_tiles(kind, journal):
    backend = FakeGuadalupeV2()
    solver = qm.LinearRampQAOA(kind(backend), shots=96, reps=1, tiles=3, seed=1)
    problems = links(40, tx=1, snr=20).problems()
    circuit = solver.circuits(problems[0])[0]
    last = max(circuit.get_instructions("measure"), key=lambda i: circuit.find_bit(i.clbits[0])[0])
    qubit = circuit.find_bit(last.qubits[0]).index
    results = solver.solve(problems, journal=journal)
    assert [r.samples for r in qm.collect_journal(journal)] == [r.samples for r in results]
    of_journal, of_results = qm.diagnose(journal), qm.diagnose(results, model=MODEL)
    assert qubit in of_journal.tiles[2].qubits
    assert of_journal.tiles == of_results.tiles
    assert covers(of_journal.noise_scale, 1)
    assert all(covers(tile.share["device"], tile.share["model"].value) for tile in of_journal.tiles)


@pytest.mark.parametrize(
    "solver",
    [
        qm.WindowQAOA(qm.FastSampler(BACKEND, noise_scale=0.5), shots=16, reps=2, tiles=2),
        qm.LatticeQAOA(Device(BACKEND, 0.5), shots=16, qubits=3, tiles=2, **OWN),
    ],
    ids=["windows", "ansatz"],
)
def test_other_solvers_give_their_scale(solver, journal):
    report = diagnosed(replace(solver, seed=1), journal, links(300, snr=12).problems())
    assert not report.faults
    assert covers(report.noise_scale, 0.5)


def test_a_prepared_run_keeps_its_tiles():
    prepared = lattice(None, backend=BACKEND, tiles=3).prepare(PROBLEMS)
    job = Device(BACKEND, fault=stand_ins.dead_tile).run(prepared.pubs)
    with pytest.warns(UserWarning, match="lacks the metadata"):
        report = qm.diagnose(prepared.decode(job.result()), model=MODEL)
    assert [tile.is_bad for tile in report.tiles] == [False, True, False]


def test_a_coherent_error_on_aer_is_more_noise_and_no_fault():
    reports = []
    for phase in (0, 0.3):
        solver = lattice(stand_ins.Coherent(FakeManilaV2(), phase, seed=1), windows=2, shots=256)
        model = qm.FastSampler(FakeManilaV2(), idle=False)
        reports.append(qm.diagnose(solver.solve(PROBLEMS), model=model))
    plain, coherent = reports
    assert covers(plain.noise_scale, 1)
    assert not plain.faults + coherent.faults
    assert 0 < coherent.kept.value < plain.kept.low
    assert coherent.noise_scale.low > plain.noise_scale.high


def test_wide_circuits_have_no_simulated_rows_and_the_same_others(monkeypatch):
    results = qm.LinearRampQAOA(MODEL, shots=64, reps=1, seed=1).solve(links(20).problems())
    whole = qm.diagnose(results, model=MODEL)
    monkeypatch.setattr(measures, "MOST_QUBITS", 7)
    wide = qm.diagnose(results, model=MODEL)
    assert list(wide.share) == ["device", "start", "random"]
    assert (wide.kept, wide.noise_scale) == (None, None)
    assert wide.share["device"] == pytest.approx(whole.share["device"])
    assert wide.ratio["device"] == pytest.approx(whole.ratio["device"])
    assert wide.ratio["start"].value == pytest.approx(whole.ratio["start"].value, abs=0.01)


def test_a_run_of_forty_qubits_says_why_rows_are_left_out():
    results = qm.LinearRampQAOA(shots=16).mean_field().solve(links(3, tx=10, snr=25).problems())
    report = qm.diagnose(results)
    assert "40 qubits are too wide to simulate" in report.notes[-1]
    assert report.ratio["device"].value > 0.9 > 0.1 > report.ratio["random"].value


def test_small_pieces_give_the_same_figures(sound, monkeypatch):
    monkeypatch.setattr(evidence, "_CIRCUITS_AT_ONCE", 1000)
    monkeypatch.setattr(measures, "_ENTRIES_AT_ONCE", 3000)
    path, whole = sound
    for again in (qm.diagnose(path), qm.diagnose(qm.collect_journal(path), model=MODEL)):
        for ours, theirs in zip((whole, *whole.tiles), (again, *again.tiles), strict=True):
            for row in ("device", "ideal", "start"):
                assert ours.share[row] == pytest.approx(theirs.share[row])
        assert covers(again.noise_scale, whole.noise_scale.value)


def test_intervals_cover_known_truths_at_their_level():
    rng, covered = np.random.default_rng(1), np.zeros(3)
    exact = [np.exp(-0.1 * scale) for scale in (3, 0, 1, 10, 99, 99, *measures.SCALES)]
    kept = (exact[0] - exact[3]) / (exact[1] - exact[3])
    for _ in range(200):
        moments = Moments()
        moments.add(exact * rng.uniform(0.5, 1.5, (50, 1)) + rng.normal(0, 0.05, (50, len(exact))))
        found = moments.estimate({"device": 1}), moments.kept(), moments.noise_scale()
        covered += [e.low <= t <= e.high for e, t in zip(found, (exact[0], kept, 3), strict=True)]
    assert 180 <= covered.min() <= covered.max() <= 198


def test_a_sweeps_folder_is_diagnosed_curve_by_curve(tmp_path):
    solvers = {
        "two": lattice(Device(BACKEND, 2)),
        "blocks": qm.BlockQAOA(lattice(Device(BACKEND)), 4),
    }
    link = {"tx": 3, "rx": 3, "trials": 40, "chunk": 20, "journal": tmp_path, "progress": False}
    qm.sweep(solvers, qm.QAM(16), [14, 18], seed=1, workers=1, **link)
    with pytest.raises(ValueError, match=r"several curves.*'two'"):
        qm.diagnose(tmp_path)
    report = qm.diagnose(tmp_path, name="two")
    assert report.problems == 80
    assert covers(report.noise_scale, 2)
    assert covers(qm.diagnose(tmp_path, name="blocks").noise_scale, 1)


def test_an_unfinished_run_on_the_service_and_a_new_process(journal, offline):
    api = Api("FakeGuadalupeV2", noisy=True)
    sampler = SamplerV2(api.backend)
    sampler.options.dynamical_decoupling.enable = True
    run = lattice(sampler, tiles=2, problems_per_job=30).submit(PROBLEMS[:60], journal=journal)
    with pytest.raises(ValueError, match="no samples yet"):
        qm.diagnose(journal)
    run.result()
    lines = journal.read_text().splitlines(keepends=True)
    entries = list(map(json.loads, lines))
    last = max(n for n, entry in enumerate(entries) if entry.get("event") == "collected")
    journal.write_text(text := "".join(lines[:last]))
    script = f"""
import sys, qiskit_mimo as qm
print(qm.diagnose({str(journal)!r}))
assert "qiskit_ibm_runtime" not in sys.modules
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert printed.strip() == str(report := qm.diagnose(journal)).strip()
    assert "30 more problems have no samples" in printed
    assert "twirling and decoupling" in printed
    assert covers(report.noise_scale, 1)
    assert journal.read_text() == text


@pytest.mark.parametrize(
    "path",
    [
        "journal-v1.jsonl",
        "release-0.2/tiles.jsonl",
        "release-0.3/tiles.jsonl",
        "release-0.4/tiles.jsonl",
        "release-0.4/ansatz.jsonl",
    ],
)
def test_journals_of_earlier_releases_take_a_model(path):
    alone, modelled = qm.diagnose(SAMPLES / path), qm.diagnose(SAMPLES / path, model=MODEL)
    assert list(alone.share) == ["device", "ideal", "start", "random"]
    assert "give model=" in " ".join(alone.notes)
    assert alone.resources.two_qubit_gates is None
    assert modelled.share["device"] == alone.share["device"]
    assert modelled.share["model"].value > modelled.share["random"].value
    assert "The model assumes" in " ".join(modelled.notes)
    assert modelled.resources.tiles == (1 if path == "journal-v1.jsonl" else 2)


def test_tables_rows_and_the_plot_hold_the_same_figures(sound):
    _, report = sound
    for format in ("markdown", "latex"):
        table = report.table(format)
        assert all(str(each) in table for each in (*report.share.values(), report.noise_scale))
    assert report.table("latex").isascii()
    lines = report.plot(size=(3.45, 2.6)).get_lines()
    for row, line in zip(report.rows(), lines, strict=True):
        costs, shares = line.get_data()
        assert shares[0] == pytest.approx(row["share"]) == report.share[row["row"]].value
        assert (np.diff(shares) >= 0).all()
    mean_excess = np.trapezoid(1 - lines[1].get_ydata(), costs)
    assert 1 - mean_excess == pytest.approx(report.ratio["ideal"].value, abs=0.01)


def test_a_long_diagnosis_shows_its_progress(sound, monkeypatch, capsys):
    monkeypatch.setattr(diagnose, "_QUIET_SECONDS", 0)
    for progress in (False, True):
        qm.diagnose(sound[0], progress=progress)
        assert ("problem" in capsys.readouterr().err) == progress


def test_the_command(sound, tmp_path, capsys):
    path, report = sound
    assert main(["diagnose", str(path), "--plot", str(tmp_path / "run.pdf")]) == 0
    assert capsys.readouterr().out.startswith(str(report))
    assert (tmp_path / "run.pdf").stat().st_size
    old = SAMPLES / "release-0.4" / "tiles.jsonl"
    assert main(["diagnose", str(old), "--noise", "guadalupe", "--table", "latex"]) == 0
    assert "noise model & " in capsys.readouterr().out
    assert main(["diagnose", str(tmp_path / "none.jsonl")]) == 1


def test_one_problem_has_no_interval_and_no_fault():
    report = qm.diagnose(lattice(MODEL).solve(PROBLEMS[0]), model=MODEL)
    assert (report.share["device"][1:], report.faults) == ((0, 1), ())
    assert report.noise_scale[1:] == (0, np.inf)
    assert "too small to tell" in str(report)


def test_bad_input_is_named(sound, tmp_path):
    path, _ = sound
    shutil.copy(path, tmp_path)
    lattice(MODEL, shots=4).solve(PROBLEMS[:2], journal=tmp_path / "other.jsonl")
    for run, options, cause in [
        (tmp_path, {}, "differ in .*shots"),
        (PROBLEMS[:2], {}, "run must be"),
        ([], {}, "run must be"),
        (path, {"name": "x"}, "sweep's folder"),
        (path, {"model": BACKEND}, "model must be a FastSampler"),
        (path, {"model": StatevectorSampler()}, "model must be a FastSampler"),
        (path, {"model": qm.FastSampler()}, "model has no noise"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qm.diagnose(run, **options)


def test_the_noise_model_is_near_the_real_fez(reference_data, fez):
    data = dict(np.load(reference_data / "device_fez_5q.npz"))
    gates, device, model = real_counts.kept(data, 0, fez, [1])
    assert gates == 90
    assert device.mean() == pytest.approx(model.mean(), abs=0.1)
