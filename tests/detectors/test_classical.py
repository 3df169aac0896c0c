import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_mimo import (
    QAM,
    BMBCDWarmStart,
    EPDetector,
    KBestDetector,
    MLDetector,
    MMSEDetector,
    SDRDetector,
    ZFDetector,
)
from tests.helpers import all_costs, costs_of, links, miss_rate, sionna_cases


def test_decisions_and_llrs_equal_sionna(sionna):
    for fields, observed in sionna_cases(sionna):
        for detector, name in (
            (MLDetector(), "ml"),
            (MMSEDetector(), "lmmse"),
            (ZFDetector(), "zf"),
        ):
            expected = observed[2].points[fields[f"{name}_index"]]
            np.testing.assert_allclose(detector.detect(*observed).symbols, expected)
        for clip in (20, 1e9):
            found = MLDetector(soft=True, llr_clip=clip).detect(*observed)
            np.testing.assert_allclose(
                found.llrs, fields["llr_maxlog"].clip(-clip, clip), atol=1e-8
            )
            assert np.array_equal(found.bits, fields["ml_bits"])


def test_zero_forcing_gives_the_stored_ber(reference_data):
    data = np.load(reference_data / "mindspore_mld_64x64.npz")
    for i in data["ids"]:
        qam = QAM(2 ** int(data[f"i{i}_num_bits_per_symbol"]), "3gpp", True)
        bits = ZFDetector().detect(data[f"i{i}_H"], data[f"i{i}_y"], qam).bits
        assert (bits != data[f"i{i}_bits"]).mean() == pytest.approx(data[f"i{i}_ZF_ber"])


@given(
    st.sampled_from([(5, 2), (3, 4), (3, 16), (2, 64), (1, 1024)]),
    st.integers(1, 4),
    st.floats(-10, 30),
    st.sampled_from(["ieee80211", "3gpp", "matlab"]),
    st.integers(0, 999),
)
def test_ml_and_exhaustive_k_best_equal_brute_force(shape, rx, snr, labeling, seed):
    batch = links(1, shape[0], rx, shape[1], snr, seed, labeling=labeling)
    vectors, costs = all_costs(batch.channel[0], batch.received[0], batch.qam)
    ones, each = batch.qam.demodulate(vectors) == 1, costs[:, None, None]
    gaps = np.where(ones, np.inf, each).min(axis=0) - np.where(ones, each, np.inf).min(axis=0)
    for detector in (MLDetector(soft=True), KBestDetector(k=4096, soft=True)):
        found = detector.detect(*batch.observed)
        assert costs_of(batch, found.symbols)[0] == pytest.approx(costs.min())
        expected = (gaps / batch.noise_variance).clip(-20, 20)
        np.testing.assert_allclose(found.llrs[0], expected, atol=1e-6)


def test_ml_is_exact_when_columns_are_dependent():
    batch = links(30, tx=3, snr=10)
    batch.channel[:15, :, 2] = 2j * batch.channel[:15, :, 0]
    batch.channel[15:, :, 1] = 0
    least = [all_costs(h, y, batch.qam)[1].min() for h, y in zip(*batch.observed[:2], strict=True)]
    np.testing.assert_allclose(costs_of(batch, MLDetector().detect(*batch.observed).symbols), least)


def test_the_work_limit_raises():
    with pytest.raises(RuntimeError, match="max_nodes=1,000"):
        MLDetector(max_nodes=1000).detect(*links(tx=16, snr=0).observed)


@pytest.mark.parametrize("kind", [MMSEDetector, EPDetector])
def test_single_antenna_llrs_are_the_exact_posterior(kind):
    batch = links(20, tx=1, rx=2, snr=6, labeling="3gpp", unit_energy=True)
    llrs, ones = (
        kind(soft=True).detect(*batch.observed).llrs,
        batch.qam.demodulate(batch.qam.points),
    )
    for h, y, found in zip(batch.channel, batch.received, llrs, strict=True):
        weights = np.exp(-all_costs(h, y, batch.qam)[1] / batch.noise_variance)
        exact = np.log(weights @ ones) - np.log(weights @ (1 - ones))
        np.testing.assert_allclose(found[0], exact.clip(-20, 20), atol=1e-6)


def test_one_pass_of_ep_is_mmse():
    observed = links(50, tx=4, snr=12).observed
    ep, mmse = EPDetector(iterations=1, soft=True), MMSEDetector(soft=True)
    np.testing.assert_allclose(ep.detect(*observed).llrs, mmse.detect(*observed).llrs, atol=1e-8)


def test_detectors_rank_as_known():
    batch = links(3000, tx=4, snr=19)
    ml = MLDetector().detect(*batch.observed).symbols
    ranked = KBestDetector(), EPDetector(), SDRDetector(), MMSEDetector(), ZFDetector()
    misses = [miss_rate(detector.detect(*batch.observed).symbols, ml) for detector in ranked]
    assert misses == sorted(misses)
    assert misses[0] < 0.01


def test_sdr_slices_the_relaxation():
    batch = links(10, tx=3, snr=10)
    estimates = [BMBCDWarmStart().relax(problem).estimate for problem in batch.problems()]
    assert np.array_equal(
        SDRDetector().detect(*batch.observed).bits, batch.qam.demodulate(estimates)
    )
