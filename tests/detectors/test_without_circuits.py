"""The mean field, and other samplers on a solver's windows."""

import itertools
from dataclasses import replace

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector
from scipy.linalg import expm

import qiskit_mimo as qm
from benchmarks.own_ramp import ramp_of
from qiskit_mimo import IsingDetector, LatticeQAOA, LinearRampQAOA, WindowQAOA
from qiskit_mimo.cli.arguments import main
from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.execution.simulator import mean_field
from qiskit_mimo.model.hamiltonian import IsingBatch
from tests.experiments.test_records import MANILA, run
from tests.experiments.test_sweep import counts
from tests.helpers import (
    brute_force,
    distribution,
    fits,
    frequencies,
    links,
    miss_rate,
    one_problem,
)

SOLVERS = [LinearRampQAOA, WindowQAOA, LatticeQAOA]
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


def plain_mean_field(terms, weights, start, mixer, gammas, betas):
    """Two amplitudes for each qubit, and the field as a difference of mean costs."""
    states = [np.sqrt([1 - p, p]) for p in start]
    for gamma, beta in zip(gammas, betas, strict=True):
        means = np.array([np.vdot(state, Z @ state).real for state in states])
        for qubit, x in enumerate(mixer):
            others = [np.where(np.arange(len(means)) == qubit, s, means) for s in (1, -1)]
            up, down = (weights @ np.where(terms, each, 1).prod(axis=1) for each in others)
            axis = 2 * np.sqrt(x * (1 - x)) * X + (1 - 2 * x) * Z
            phases = np.exp(-1j * gamma * np.array([up, down]))
            states[qubit] = expm(1j * beta * axis) @ (phases * states[qubit])
    return [abs(state[1]) ** 2 for state in states]


@given(st.integers(1, 6), st.integers(0, 4), st.booleans(), st.integers(0, 2**32))
def test_the_kernel_equals_plain_numpy_and_without_couplings_qiskit(size, reps, coupled, seed):
    rng = np.random.default_rng(seed)
    terms = np.eye(size, dtype=bool)
    terms = np.vstack([terms, terms | (rng.random((size, size)) < 0.5)]) if coupled else terms
    weights, (start, mixer) = rng.normal(size=(1, len(terms))), rng.random((2, 1, size))
    gammas, betas = rng.normal(size=(2, 2, reps))
    costs = IsingBatch(terms, weights)
    found = mean_field.marginals(CircuitBatch(costs, start, mixer, gammas, betas))
    for ones, *angles in zip(found, gammas, betas, strict=True):
        expected = plain_mean_field(terms, weights[0], start[0], mixer[0], *angles)
        np.testing.assert_allclose(ones, expected, atol=1e-9)
    if not coupled or size == 1:
        state = Statevector(qm.WarmStartState(start[0]))
        for gamma, beta in zip(gammas[0], betas[0], strict=True):
            state = state.evolve(qm.CostLayer(costs.operator(), gamma))
            state = state.evolve(qm.WarmStartMixer(mixer[0], beta))
        expected = [state.probabilities([qubit])[1] for qubit in range(size)]
        np.testing.assert_allclose(found[0], expected, atol=1e-9)


@pytest.mark.parametrize(("channel", "order"), [([[0.8]], 2), (np.diag([1, 0.5j]), 4)])
def test_without_couplings_the_twin_samples_the_circuits_state(channel, order):
    problem = qm.MIMODetectionProblem(channel, [0.1 + 0.2j] * len(channel), qm.QAM(order), 1)
    solver = LinearRampQAOA(ramps=[(0.9, 0.4)], shots=20_000, seed=1)
    found = frequencies(solver.pinned().mean_field().solve(problem))
    assert fits(20_000 * found, distribution(solver.circuits(problem)[0]))
    assert not fits(20_000 * found, distribution(replace(solver, reps=0).circuits(problem)[0]))


def from_the_start(windows, shots, rng):
    start = windows.start[:, None]
    return rng.random((len(start), shots, start.shape[2])) < start


def cheapest(windows, shots, rng):
    bits = np.array([*itertools.product((0, 1), repeat=windows.terms.shape[1])])
    costs = windows.weights @ (1 - 2 * (windows.terms @ bits.T % 2))
    return bits[costs.argmin(axis=1), None].repeat(shots, axis=1)


def annealed(solver, **options):
    usual = {"num_sweeps": 20, "beta_range": (0.1, 5)}
    return IsingDetector(SimulatedAnnealingSampler(), solver, options=usual | options)


@pytest.mark.parametrize("kind", SOLVERS)
def test_the_twins_exact_chance_is_its_share_of_hits(kind):
    batch, twin = (
        links(6, snr=12),
        kind(shots=4096, seed=1, **{"windows": 4} if kind != LinearRampQAOA else {}).mean_field(),
    )
    hits = []
    for problem in batch.problems():
        found, best = twin.solve(problem).samples, brute_force(problem)
        hits.append(sum(n for bits, n in found.items() if np.allclose(problem.decode(bits), best)))
    np.testing.assert_allclose(
        qm.success_probability(twin, batch), np.array(hits) / 4096, atol=0.03
    )


@pytest.mark.parametrize("kind", [LinearRampQAOA, WindowQAOA])
@pytest.mark.parametrize(
    "make", [lambda s: s.mean_field(), lambda s: IsingDetector(from_the_start, s)]
)
def test_any_width(kind, make):
    batch = links(3, tx=34, rx=60, order=4 if kind is WindowQAOA else 16, snr=30)
    detector = make(kind(shots=64, reps=1, soft=True, seed=1))
    found = detector.detect(*batch.observed)
    np.testing.assert_allclose(found.symbols, batch.symbols)
    assert np.array_equal(found.llrs > 0, batch.bits)
    result = detector.solve(batch.problems()[0])
    window = result.windows[result.window]
    assert window.problem.num_qubits > 63
    assert sum(result.samples.values()) == result.shots == 64
    assert np.isclose(window.decode(list(window.samples)), result.symbols).all(axis=1).any()
    exact = qm.success_probability(make(kind(shots=64, reps=0, seed=1)), batch, shots=4096)
    tossed = IsingDetector(from_the_start, kind(shots=64, reps=0, seed=2))
    np.testing.assert_allclose(exact, qm.success_probability(tossed, batch, shots=4096), atol=0.04)


@pytest.mark.parametrize("order", [4, 16])
def test_the_documented_cost_has_the_ml_vector_as_its_minimum(order):
    batch, prior = links(20, order=order, snr=5), np.random.default_rng(1).normal(size=(20, 2, 1))
    prior = {"prior": prior.repeat(order.bit_length() - 1, axis=2)}
    samplers = [cheapest] + [dimod.ExactSolver()] * (order == 4)
    priors = [{}] + [prior] * (order == 4)  # A cost holds the whole prior only at QPSK.
    for sampler, given_prior in itertools.product(samplers, priors):
        found = IsingDetector(sampler, LinearRampQAOA(shots=2)).detect(
            *batch.observed, **given_prior
        )
        assert np.array_equal(
            found.bits, qm.MLDetector().detect(*batch.observed, **given_prior).bits
        )


def test_annealing_and_the_twin_beat_the_control_and_coins_miss_often():
    def coins(windows, shots, rng):
        return rng.integers(0, 2, (len(windows.start), shots, windows.start.shape[1]))

    batch, solver = links(3000, tx=4, snr=16), LatticeQAOA(shots=8, qubits=4, seed=1)
    ml = qm.MLDetector().detect(*batch.observed).symbols
    detectors = annealed(solver), solver.mean_field(), LatticeQAOA.control(shots=8, seed=1)
    detectors += (IsingDetector(coins, solver),)
    annealing, twin, control, tossed = (
        miss_rate(d.detect(*batch.observed).symbols, ml) for d in detectors
    )
    assert max(annealing, twin) < 0.75 * control
    assert tossed > 0.4


MAKERS = [lambda s: s.mean_field(), lambda s: IsingDetector(from_the_start, s), annealed]


@pytest.mark.parametrize("make", MAKERS)
def test_seeds_sweeps_blocks_and_scaling(make, tmp_path):
    def found(seed):
        return make(LatticeQAOA(shots=2, seed=seed)).detect(*links(300, snr=0).observed).bits

    assert np.array_equal(found(1), found(1))
    assert not np.array_equal(found(1), found(2))
    solver, out = LatticeQAOA(shots=2), tmp_path / "a.csv"
    for each in (solver, qm.BlockQAOA(solver, 2, 1)):
        run(each, out)
    for each in (make(solver), qm.BlockQAOA(make(solver), 2, 1)):
        run(each, out, trials=30)
        assert counts(run(each, out)) == counts(run(each, workers=1))
    stored = qm.load_sweep(out)
    assert [point.counts.trials for point in stored] == [60] * 4
    labels = [text.get_text() for text in stored.plot(details=True).get_legend().get_texts()]
    assert labels[2].endswith("(2 shots, classical)")
    assert labels[3].endswith("(2 shots a block, classical)")
    batch = links(5, tx=4, snr=35)
    blocks = qm.BlockQAOA(make(LatticeQAOA()), 4, seed=1).detect(*batch.observed)
    np.testing.assert_allclose(blocks.symbols, batch.symbols)
    study = qm.scaling({"a": make(solver)}, qm.QAM(4), 10, [2, 3], 10, seed=1, progress=False)
    assert (study["a"].median < 30).all()


def test_other_options_are_another_curve(tmp_path):
    for sweeps in (1, 20, 1):
        run(annealed(LatticeQAOA(shots=2), num_sweeps=sweeps), tmp_path / "a.csv")
    assert len(qm.load_sweep(tmp_path / "a.csv").names) == 2


@pytest.mark.parametrize("make", MAKERS[:2])
def test_tune_fits_them(make, tmp_path):
    poor = make(LatticeQAOA(shots=4, reps=2, ramp=(2.5, 1.5), floor=5))
    tuning = qm.tune(poor, links(1200, snr=16), seed=1, progress=False)
    assert type(tuning.solver) is type(poor)
    assert tuning.after.high < tuning.before.low
    tuning.save(tmp_path / "a.json")
    loaded = qm.load_solver(tmp_path / "a.json")
    assert tuning.solver in (loaded, make(loaded) if type(loaded) is LatticeQAOA else None)


def test_a_twin_follows_a_pinned_solver_and_prints_as_a_call():
    solver = LatticeQAOA(qm.FastSampler(MANILA), shots=4, soft=True, llr_clip=3, seed=1)
    solver = solver.pinned(one_problem())
    ours, twin = (each.solve(one_problem()) for each in (solver, solver.mean_field()))
    assert [w.warm_start.tolist() for w in twin.windows] == [
        w.warm_start.tolist() for w in ours.windows
    ]
    assert (twin.reps, twin.expected_fidelity, abs(twin.llrs).max()) == (ours.reps, None, 3)
    pinned = LatticeQAOA(seed=1).mean_field().pinned()
    assert eval(str(pinned), {"qm": qm}) == pinned
    assert run(solver.mean_field(), dry_run=True).jobs == 0


class Remote(dimod.Sampler):
    """A sampler that we know nothing of. It gives one sample a call, as bits and in reverse."""

    parameters = properties = property(lambda self: {})

    def __init__(self):
        self.sizes = []

    def sample(self, bqm):
        self.sizes.append(bqm.num_variables)
        best = dimod.ExactSolver().sample(bqm.binary).first.sample
        backward = dict(sorted(best.items(), reverse=True))
        return dimod.SampleSet.from_samples(backward, "BINARY", 0, sort_labels=False)


def test_an_unknown_dimod_sampler_gets_single_windows_and_counts_as_paid(tmp_path):
    batch, detector = links(2, order=4), IsingDetector(Remote(), LinearRampQAOA(shots=4))
    found = detector.detect(*batch.observed)
    assert np.array_equal(found.bits, qm.MLDetector().detect(*batch.observed).bits)
    assert detector.sampler.sizes == [4] * 8
    with pytest.raises(ValueError, match="may cost money"):
        qm.tune(detector, links(300))
    windowed = IsingDetector(Remote(), LatticeQAOA(shots=1))
    with pytest.warns(UserWarning, match="not counted"):
        assert run(windowed, dry_run=True).uncounted == ("curve",)
    assert not windowed.sampler.sizes
    with pytest.warns(UserWarning, match="not recorded"):
        run(windowed, journal=tmp_path, trials=2)


def test_batches_are_bounded(monkeypatch):
    monkeypatch.setattr("qiskit_mimo.execution.classical_runners._NUMBERS_AT_ONCE", 1000)
    sizes = []

    def watched(windows, shots, rng):
        sizes.append(len(windows.start))
        windows.start[:] = 0
        return cheapest(windows, shots, rng)

    result = IsingDetector(watched, LatticeQAOA(shots=8)).solve(links(30).problems())[0]
    assert (max(sizes), sum(sizes), result.warm_start.any()) == (64, 240, True)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda s: IsingDetector(lambda *a: cheapest(*a)[:, 0], s), r"shape .* \(2, 1, 4\)"),
        (lambda s: IsingDetector(lambda *a: 1 - 2 * cheapest(*a), s), "a spin s is the bit"),
        (lambda s: IsingDetector(lambda *a: cheapest(*a) + np.nan, s), "0 or 1, got nan"),
        (lambda s: IsingDetector(lambda *a: None, s), "sampler's bits"),
        (lambda s: IsingDetector(SimulatedAnnealingSampler, s), "an instance of a dimod"),
        (lambda s: IsingDetector(qm.FastSampler(), s), "sampler must be"),
        (lambda s: IsingDetector(cheapest, qm.MLDetector()), "solver must be"),
        (lambda s: IsingDetector(cheapest, s, options={"a": 1}), "options is for a dimod"),
        (lambda s: annealed(s, sweeps=1), "a key of options"),
        (lambda s: annealed(s, num_reads=1), "the solver's shots"),
        (lambda s: annealed(LinearRampQAOA()), "order 4.*to_quadratic_program"),
        (lambda s: replace(s, ansatz=ramp_of(1)).mean_field(), "solver has an ansatz"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(ValueError, match=cause):
        make(LatticeQAOA(shots=2)).detect(*links().observed)


def test_the_command_offers_both(capsys):
    names = (
        "lattice-mean-field,lattice-annealing,qaoa-mean-field,window-mean-field,window-annealing"
    )
    for verb in ("sweep --tx 2 --rx 2", "scaling --tx 1,2 --max-shots 16"):
        words = f"{verb} --qam 16 --snr 20 --trials 5 --shots 4 --quiet --detectors {names}"
        assert main(words.split()) == 0
        assert capsys.readouterr().out.count("-mean-field") >= 3
