"""A dimod sampler is given its shots and its seed, and gains nothing from reads beyond them."""

import warnings

import dimod
import numpy as np
import pytest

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
