"""A dimod sampler is given its shots and its seed, and gains nothing from reads beyond them."""

import warnings

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler

import qiskit_mimo as qm

LINKS = qm.random_links(60, qm.QAM(4), 10, tx=2, rx=2, seed=1)
SOLVER = qm.LinearRampQAOA(shots=2)


class Coins(dimod.Sampler):
    """Tosses coins, and returns a fixed number of reads with the best first."""

    parameters = properties = property(lambda self: {})

    def __init__(self, reads=2, dtype=np.int8):
        self.reads, self.dtype, self.keywords = reads, dtype, []

    def sample(self, bqm, seed=None, **keywords):
        self.keywords.append(keywords)
        bits = np.random.default_rng(seed).integers(2, size=(self.reads, bqm.num_variables))
        energies = bqm.binary.energies((bits, range(bqm.num_variables)))
        order = np.argsort(energies)
        samples = bits[order].astype(self.dtype), range(bqm.num_variables)
        return dimod.SampleSet.from_samples(samples, "BINARY", energies[order])


def bits_of(sampler, **options):
    return qm.IsingDetector(sampler, SOLVER, seed=1, **options).detect(*LINKS.observed).bits


def test_surplus_reads_are_worth_no_more_than_the_shots():
    with pytest.warns(UserWarning, match="more reads than"):
        found = bits_of(Coins(reads=200))
    missed = (found != qm.MLDetector().detect(*LINKS.observed).bits).any(axis=(1, 2))
    assert missed.mean() == pytest.approx((15 / 16) ** 2, abs=0.13)


@pytest.mark.parametrize("dtype", [np.uint8, bool, np.uint32, float])
def test_binary_samples_of_any_type_are_decoded_alike(dtype):
    assert np.array_equal(bits_of(Coins(dtype=dtype)), bits_of(Coins()))


@pytest.mark.parametrize(
    "sampler", [dimod.RandomSampler(), dimod.TrackingComposite(dimod.RandomSampler())]
)
def test_a_seed_reaches_a_sampler_that_takes_one_without_listing_it(sampler):
    assert "seed" not in sampler.parameters
    assert np.array_equal(bits_of(sampler), bits_of(sampler))


def test_a_seed_that_reaches_no_sampler_gets_a_warning():
    with pytest.warns(UserWarning, match="seed cannot fix the samples of SimulatedAnnealing"):
        qm.IsingDetector(dimod.SimulatedAnnealingSampler(), SOLVER, seed=1)
    with warnings.catch_warnings(action="error"):
        qm.IsingDetector(dimod.SimulatedAnnealingSampler(), SOLVER)
        bits_of(dimod.ExactSolver())


def test_options_reach_a_sampler_that_takes_them_without_listing_them():
    bits_of(sampler := Coins(), options={"sweeps": 3})
    assert sampler.keywords[0] == {"sweeps": 3}
    with pytest.raises(ValueError, match="the detector's seed"):
        bits_of(sampler, options={"seed": 3})
    with pytest.raises(ValueError, match="a key of options"):
        bits_of(dimod.RandomSampler(), options={"sweeps": 3})


class Paid(dimod.Sampler):
    """Anneals as a remote sampler would, and keeps the size of each call."""

    properties = property(lambda self: {})
    parameters = property(lambda self: {"seed": []} | ({"num_reads": []} if self.reads else {}))

    def __init__(self, reads):
        self.reads, self.sizes = reads, []

    def sample(self, bqm, **keywords):
        self.sizes.append(bqm.num_variables)
        return SimulatedAnnealingSampler().sample(bqm, num_sweeps=30, **keywords)


@pytest.mark.parametrize(
    ("reads", "most", "calls"),
    [(True, None, 40), (False, None, 120), (True, 50, 4), (False, 50, 10), (True, 1000, 1)],
)
def test_a_paid_sampler_gets_windows_together_and_its_calls_are_announced(reads, most, calls):
    sampler, some = Paid(reads), qm.random_links(20, qm.QAM(16), 20, tx=2, rx=2, seed=1)
    solver = qm.LatticeQAOA(shots=6, windows=2)
    detector = qm.IsingDetector(sampler, solver, max_variables=most, seed=1)
    assert (detector.dry_run(some.problems()).jobs, sampler.sizes) == (calls, [])
    with warnings.catch_warnings(record=True, action="always") as warned:
        results = detector.solve(some.problems())
    announced = [f"called about {calls} times" in str(each.message) for each in warned]
    assert announced == [True] * (calls > 1)
    assert (len(sampler.sizes), {result.shots for result in results}) == (calls, {6})
    assert max(sampler.sizes) <= (most or 4)
    best = qm.MLDetector().detect(*some.observed).symbols
    assert sum((r.symbols == x).all() for r, x in zip(results, best, strict=True)) >= 18


def test_a_size_that_cannot_be_honoured_is_refused():
    for sampler, most, cause in [
        (dimod.ExactSolver(), 8, "exact solver"),
        (lambda *_: None, 8, "is for a dimod sampler"),
        (Paid(True), 3, "one window has 4"),
        (Paid(True), 0, "max_variables must"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qm.IsingDetector(sampler, SOLVER, max_variables=most).detect(*LINKS.observed)
