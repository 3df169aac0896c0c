"""Our detectors inside Sionna, against its own. `make test-sionna` installs what this needs."""

from pathlib import Path

import numpy as np
import pytest

import qiskit_mimo as qm

phy = pytest.importorskip("sionna.phy")
torch = pytest.importorskip("torch")

EXACT = qm.MLDetector(soft=True, llr_clip=np.inf)
DOUBLE = {"precision": "double"}


def scene(bits, shape=(6, 5), tx=2, rx=3):
    """y, h, s and a prior, as tensors."""
    rng = np.random.default_rng(bits)

    def normal(*sizes):
        return rng.normal(0, 0.5**0.5, (*shape, *sizes, 2)) @ [1, 1j]

    h, mix = normal(rx, tx), normal(rx, rx)
    s = 0.1 * mix @ mix.conj().swapaxes(-1, -2) + 0.05 * np.eye(rx)
    x = rng.choice(qm.QAM(2**bits, "3gpp", True).points, (*shape, tx, 1))
    y = (h @ x + np.linalg.cholesky(s) @ normal(rx, 1))[..., 0]
    return [torch.as_tensor(a) for a in (y, h, s, rng.normal(0, 2, (*shape, tx, bits)))]


def theirs(bits, output="bit", tx=2, **options):
    return phy.mimo.MaximumLikelihoodDetector(
        output, "maxlog", tx, "qam", bits, **DOUBLE, **options
    )


@pytest.mark.parametrize("bits", [2, 4, 6])
@pytest.mark.parametrize("count", [3, 4], ids=["plain", "prior"])
@pytest.mark.parametrize(("tx", "rx"), [(2, 3), (2, 2), (1, 1)])
def test_ml_equals_sionnas(bits, count, tx, rx):
    given = scene(bits, tx=tx, rx=rx)[:count]
    for hard in (False, True):
        found = qm.SionnaDetector(EXACT, bits, hard_out=hard)(*given)
        expected = theirs(bits, tx=tx, hard_out=hard)(*given)
        torch.testing.assert_close(found, expected, atol=1e-6, rtol=0)


def test_extrinsic_output_equals_sionnas_mmse_pic():
    given = scene(4)
    pic = phy.mimo.MMSEPICDetector("bit", "app", 1, "qam", 4, **DOUBLE)
    found = qm.SionnaDetector(qm.MMSEDetector(llr_clip=np.inf), 4, extrinsic=True)(*given)
    # Its variance is that of a complex symbol, and ours that of each axis.
    assert np.corrcoef(found.ravel(), pic(*given).ravel())[0, 1] > 0.97
    posterior = qm.SionnaDetector(qm.MMSEDetector(llr_clip=np.inf), 4)(*given)
    torch.testing.assert_close(posterior - given[3], found)


def test_symbol_output():
    *given, prior = scene(4)
    logits = phy.mapping.LLRs2SymbolLogits(4, **DOUBLE)
    found = qm.SionnaDetector(EXACT, 4, output="symbol", hard_out=True)(*given, logits(prior))
    torch.testing.assert_close(found, theirs(4, "symbol", hard_out=True)(*given, logits(prior)))
    soft = qm.SionnaDetector(EXACT, 4, output="symbol")(*given, logits(prior))
    torch.testing.assert_close(soft, logits(theirs(4)(*given, prior)), atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "detector",
    [qm.KBestDetector(), qm.LinearRampQAOA(seed=1), qm.WindowQAOA(shots=256, seed=1)],
    ids=lambda d: type(d).__name__,
)
def test_single_precision_stays_single(detector):
    y, h, s, prior = scene(4)
    single = [*(a.to(torch.complex64) for a in (y, h, s)), prior.float().requires_grad_()]
    found = qm.SionnaDetector(detector, 4)(*single)
    assert (found.dtype, found.device) == (torch.float32, y.device)
    assert ((found > 0) == (theirs(4)(y, h, s, prior) > 0)).float().mean() > 0.99


@pytest.mark.parametrize("output", ["bit", "symbol"])
@pytest.mark.parametrize("with_prior", [False, True])
def test_inside_the_ofdm_detectors(output, with_prior):
    phy.config.seed = 1
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(4, 12, 30e3, num_tx=2, **pilots, **DOUBLE)
    streams = phy.mimo.StreamManagement(np.ones((1, 2), int), 1)
    sent = phy.mapping.QAMSource(4, **DOUBLE)([3, 2, 1, grid.num_data_symbols])
    fading = phy.channel.RayleighBlockFading(1, 3, 2, 1, **DOUBLE)
    noise = torch.tensor(0.05, dtype=torch.float64)
    channel = phy.channel.OFDMChannel(fading, grid, **DOUBLE)
    y = channel(phy.ofdm.ResourceGridMapper(grid, **DOUBLE)(sent), noise)
    h, error = phy.ofdm.LSChannelEstimator(grid, **DOUBLE)(y, noise)
    prior = np.random.default_rng(1).normal(0, 2, (3, 2, 1, grid.num_data_symbols, 4))
    prior, hard = torch.as_tensor(prior), output == "symbol"
    prior = phy.mapping.LLRs2SymbolLogits(4, **DOUBLE)(prior) if hard else prior.flatten(3)

    def through(detector):
        if with_prior:
            outer = phy.ofdm.OFDMDetectorWithPrior(
                detector, output, grid, streams, "qam", 4, **DOUBLE
            )
            return outer(y, h, prior, error, noise)
        return phy.ofdm.OFDMDetector(detector, output, grid, streams, **DOUBLE)(y, h, error, noise)

    found = through(qm.SionnaDetector(EXACT, 4, output=output, hard_out=hard))
    expected = through(theirs(4, output, hard_out=hard))
    torch.testing.assert_close(found, expected, atol=1e-6, rtol=0)


def test_a_detector_without_llrs_gives_hard_output_only():
    with pytest.raises(ValueError, match="hard_out"):
        qm.SionnaDetector(qm.SDRDetector(), 4)
    assert qm.SionnaDetector(qm.SDRDetector(), 4, hard_out=True)(*scene(4)[:3]).shape[-1] == 4


def test_the_tutorial_runs_and_draws_its_curves():
    import nbclient
    import nbformat

    notebook = nbformat.read(Path(__file__).parents[2] / "tutorials/6_coded_ofdm_link.ipynb", 4)
    notebook.cells.append(
        nbformat.v4.new_code_cell(
            "rates = np.mean(list(failed.values()), axis=(1, 3))\n"
            "assert (rates[:, -1] < rates[:, 0]).all() and rates[3, 0] < rates[0, 0]"
        )
    )
    nbclient.NotebookClient(notebook).execute()
    assert "image/png" in notebook.cells[-3].outputs[0].data
