import numpy as np
import pytest
from scipy.stats import binomtest

from qiskit_mimo.experiments.statistics import ErrorCounts, binomial_rate, clustered_rate


@pytest.mark.parametrize(("events", "trials"), [(0, 1), (0, 500), (3, 40), (17, 90), (40, 40)])
def test_independent_events_give_clopper_pearson(events, trials):
    expected = binomtest(events, trials).proportion_ci()
    assert binomial_rate(events, trials)[1:] == pytest.approx(tuple(expected))


@pytest.mark.parametrize(("burst", "within"), [(0.05, 0.8), (1, 0.02), (0.004, 0.6), (0.01, 0.2)])
def test_intervals_cover_correlated_errors(burst, within):
    rng, covered, naive = np.random.default_rng(1), 0, 0
    for _ in range(1500):
        errors = (rng.random(500) < burst) * rng.binomial(8, within, 500)
        rate = clustered_rate(errors.sum(), errors @ errors, 500, 8)
        plain = binomial_rate(errors.sum(), 4000)
        covered += rate.low <= burst * within <= rate.high
        naive += plain.low <= burst * within <= plain.high
    assert covered / 1500 > 0.94
    assert (naive / 1500 < 0.92) == (burst < 1)


def test_no_errors_show_the_bound_of_one_trial_a_vector():
    assert str(clustered_rate(0, 0, 1000, 16)) == "< 0.0037"


def test_counts_add():
    wrong = np.random.default_rng(1).random((50, 3, 4)) < 0.1
    whole = ErrorCounts.of(wrong[:20], 1, 0.5) + ErrorCounts.of(wrong[20:], 2, 0.25)
    assert whole == ErrorCounts.of(wrong, 3, 0.75)
    assert (whole + ErrorCounts(ml_misses=None)).ml_misses is None
