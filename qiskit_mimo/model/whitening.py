"""Turn coloured noise into white noise of the same mean power."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Complexes, Floats, Integers
from qiskit_mimo.native.threads import spans

# Single precision leaves a computed covariance this far from a true one, relative to its size.
_ROUNDING = 1e-4
# A direction with no noise counts as having this share of the strongest direction's.
_FLOOR = 1e-9
_NUMBERS_AT_ONCE = 2**18


def whitening(covariance: ArrayLike, rx: int, shape: tuple[int, ...]) -> tuple[Complexes, Floats]:
    """W, broadcast to (*shape, Nr, Nr), and N0, the mean of the diagonal: W·C·Wᴴ = N0·I."""
    given = checks.finite_array("noise_covariance", covariance, may_be_empty=True)
    batch = given.shape[:-2]
    lengths = zip(batch[::-1], shape[::-1], strict=False)
    if (
        given.shape[-2:] != (rx, rx)
        or len(batch) > len(shape)
        or any(length not in (1, wanted) for length, wanted in lengths)
    ):
        raise ValueError(
            f"noise_covariance must broadcast to {(*shape, rx, rx)}, got shape {given.shape}; "
            "a variance for each antenna goes on its diagonal"
        )
    flat = given.reshape(-1, rx, rx)
    precision = float(np.finfo(given.dtype if given.dtype.kind in "fc" else float).eps)
    whitener = np.empty(flat.shape, complex)
    power = np.empty(len(flat))
    singular = []
    for rows in spans(len(flat), _NUMBERS_AT_ONCE // rx**2):
        places = np.arange(rows.start, rows.stop)
        whitener[rows], power[rows], is_singular = _whitened(flat[rows], precision, places, batch)
        singular += places[is_singular][:1].tolist()
    if singular:
        warnings.warn(
            f"{_name(singular[0], batch)} is singular, so some directions count as free of noise. "
            "If it is an estimate from too few pilots, it needs diagonal loading: add a multiple "
            "of the identity, such as the thermal noise",
            stacklevel=4,
        )
    return np.broadcast_to(whitener.reshape(given.shape), (*shape, rx, rx)), power.reshape(batch)


def _name(place: int, batch: tuple[int, ...]) -> str:
    """How a message names the matrix at a flat ``place``, such as ``noise_covariance[2, 0]``."""
    index = [int(i) for i in np.unravel_index(place, batch)]
    return f"noise_covariance{index}" if index else "noise_covariance"


def _whitened(
    given: NDArray[Any], precision: float, places: Integers, batch: tuple[int, ...]
) -> tuple[NDArray[Any], Floats, NDArray[np.bool_]]:
    """Check the covariances ``given`` (B, Nr, Nr), and whiten them.

    ``precision`` is the machine epsilon of the user's array. ``places`` (B,) are the matrices' flat
    positions in its ``batch`` shape, for messages.

    Returns:
        W (B, Nr, Nr), N0 (B,), and which matrices (B,) deserve a warning: those with more
        noiseless directions than they have antennas with no noise.
    """

    def require(holds: NDArray[Any], among: Integers, what: str) -> None:
        if not holds.all():
            raise ValueError(f"{_name(among[holds.argmin()], batch)} is not {what}")

    c = given.astype(complex)
    rx = given.shape[1]
    diagonal = np.einsum("bii->bi", c).real.copy()
    silent = diagonal <= 0
    largest = np.abs(c).max(axis=(1, 2))

    # Entry (i, j) is judged against √(Cᵢᵢ·Cⱼⱼ), so that weak antennas count as much as strong ones.
    fallback = np.where(largest > 0, largest, 1)
    deviation = np.sqrt(np.where(silent, fallback[:, None], diagonal))
    scale = deviation[:, :, None] * deviation[:, None]
    hermitian = (np.abs(c - c.conj().mT) <= _ROUNDING * scale).all(axis=(1, 2))
    require(hermitian, places, "Hermitian")
    c = (c + c.conj().mT) / 2
    # Written so that N0·I gives N0 and I exactly.
    power = (diagonal[:, 0] + (diagonal - diagonal[:, :1]).mean(axis=1)).clip(0)

    # Cholesky needs a positive definite matrix, so any that may not be one is mended.
    doubtful = np.linalg.eigvalsh(c / scale)[:, 0] <= max(4 * rx * precision, 1e-14)
    is_singular = np.zeros(len(c), bool)
    c[doubtful & (largest == 0)] = np.eye(rx)
    mended = doubtful & (largest > 0)
    if mended.any():
        values, vectors = np.linalg.eigh(c[mended])
        require(values[:, 0] >= -_ROUNDING * values[:, -1], places[mended], "positive semidefinite")
        values, noiseless = _without_rounding(values, precision)
        c[mended] = (vectors * values[:, None]) @ vectors.conj().mT
        is_singular[mended] = noiseless > silent[mended].sum(axis=1)

    unit = np.ascontiguousarray(c).view(float) / np.where(power > 0, power, 1)[:, None, None]
    return np.linalg.inv(np.linalg.cholesky(unit.view(complex))), power, is_singular


def _without_rounding(values: Floats, precision: float) -> tuple[Floats, Integers]:
    """Give one positive value to those of the rising eigenvalues (B, Nr) that rounding hides.

    Left unequal, they would favour some directions for no reason. They get their mean if that
    stands out from the rounding error, and otherwise count as noiseless. None gets less than
    ``_FLOOR`` times the greatest.

    Returns:
        The new eigenvalues (B, Nr), and the number of noiseless ones (B,).
    """
    top = values[:, -1:]
    # A negative eigenvalue shows that the error is at least its size.
    error = np.maximum(np.maximum(precision, _FLOOR / 10) * top, -values[:, :1])
    hidden = values <= 10 * error
    count = hidden.sum(axis=1, keepdims=True)
    mean = (values * hidden).sum(axis=1, keepdims=True) / np.maximum(count, 1)
    common = np.where(mean > error, mean, 0)
    noiseless = np.where(common == 0, count, 0)[:, 0]
    return np.where(hidden, np.maximum(common, _FLOOR * top), values), noiseless
