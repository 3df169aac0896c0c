import numpy as np
import pytest

from qiskit_mimo import QAM, random_links


@pytest.mark.parametrize("channels", [None, 30 * np.exp(1j * np.arange(30)).reshape(5, 2, 3)])
def test_measured_snr_is_the_requested_one(channels):
    links = random_links(20_000, QAM(64), 13, tx=3, rx=2, channels=channels, seed=1)
    signal = np.einsum("brt,bt->br", links.channel, links.symbols)
    snr = np.mean(np.abs(signal) ** 2) / np.mean(np.abs(links.received - signal) ** 2)
    assert 10 * np.log10(snr) == pytest.approx(13, abs=0.1)


def test_conventions():
    def noise(convention):
        return random_links(1, QAM(16), 10, tx=3, rx=2, snr_convention=convention).noise_variance

    assert [noise(name) for name in ("per_antenna", "EsN0", "EbN0")] == pytest.approx([3, 1, 0.25])


def test_kronecker_correlation():
    h = random_links(40_000, QAM(4), 10, tx=3, rx=3, correlation=0.7, seed=1).channel.reshape(-1, 9)
    side = 0.7 ** np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(h.T @ h.conj() / len(h), np.kron(side, side), atol=0.03)


def test_seed_fixes_the_draws():
    a, b, c = (random_links(3, QAM(4), 5, tx=2, rx=2, seed=s).received for s in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_too_many_links_are_refused():
    with pytest.raises(ValueError, match="count"):
        random_links(10**10, QAM(4), 5, tx=2, rx=2)
