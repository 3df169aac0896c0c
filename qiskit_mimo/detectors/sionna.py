"""Our detectors in the form of Sionna's."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_mimo.model import checks
from qiskit_mimo.model.constellation import QAM


class SionnaDetector:
    """Any detector as a drop-in for Sionna 2's, alone or inside its OFDM detectors.

    It uses Sionna's constellation: 3GPP labels and unit energy. It needs the ``sionna`` extra. No
    gradient flows through it. LLRs are clipped to the detector's ``llr_clip``, which is 20 by
    default. Sionna's own ML detector does not clip; ``llr_clip=numpy.inf`` matches it.

    Args:
        detector: One of ours. It is made soft if the output needs that.
        num_bits_per_symbol: The bits of a symbol, k = log₂(order).
        output: ``"bit"`` or ``"symbol"``. Our detectors know bits, so symbol logits are those of
            independent bits, and a prior on symbols is reduced to its bits' marginals.
        hard_out: Give bits, or the indices of symbols, instead of LLRs or logits.
        extrinsic: Leave each bit's own prior out of soft output, as a decoder needs and as Sionna's
            MMSE-PIC detector does. The default is the posterior, as its ML detector gives.

    >>> import qiskit_mimo as qm
    >>> detector = qm.SionnaDetector(qm.LatticeQAOA(seed=1), 4)  # doctest: +SKIP
    >>> llrs = detector(y, h, s)  # doctest: +SKIP
    """

    def __init__(
        self,
        detector: Any,
        num_bits_per_symbol: int,
        *,
        output: str = "bit",
        hard_out: bool = False,
        extrinsic: bool = False,
    ) -> None:
        checks.import_extra("torch", "sionna")
        if isinstance(detector, type) or not callable(getattr(detector, "detect", None)):
            raise ValueError(f"detector must be an object with detect, got {detector!r}")
        bits = checks.integer("num_bits_per_symbol", num_bits_per_symbol, 1, 12)
        if bits > 1 and bits % 2:
            raise ValueError(f"num_bits_per_symbol must be 1 or even, got {bits}")
        if not hard_out and not hasattr(detector, "soft"):
            raise ValueError(f"{type(detector).__name__} gives no LLRs: set hard_out=True")
        self._detector = detector if hard_out or detector.soft else replace(detector, soft=True)
        self._qam = QAM(2**bits, "3gpp", unit_energy=True)
        self._labels = self._qam.demodulate(self._qam.points)
        self._by_symbol = checks.choice("output", output, ("bit", "symbol")) == "symbol"
        self._hard = bool(hard_out)
        self._extrinsic = bool(extrinsic)

    def __call__(self, y: Any, h: Any, s: Any, prior: Any = None) -> Any:
        """Detect, and return a tensor on ``y``'s device and of its precision.

        Args:
            y: The received vectors, (..., Nr).
            h: The channel matrices, (..., Nr, Nt).
            s: The noise covariance, (..., Nr, Nr).
            prior: LLRs (..., Nt, k), or for symbol output logits (..., Nt, 2**k).

        Returns:
            LLRs or bits (..., Nt, k); for symbols, logits (..., Nt, 2**k) or int32 (..., Nt).
        """
        torch = checks.import_extra("torch", "sionna")
        given = {} if prior is None else {"prior": self._bit_prior(prior)}
        # y goes as a column, or with one receive antenna its last axis could be taken for one.
        detection = self._detector.detect(h, y[..., None], self._qam, noise_covariance=s, **given)
        like = torch.as_tensor(y)
        dtype = like.real.dtype
        if self._hard and self._by_symbol:
            place_values = (1 << np.arange(detection.bits.shape[-1]))[::-1]
            values = detection.bits @ place_values
            dtype = torch.int32
        elif self._hard:
            values = detection.bits
        else:
            values = detection.extrinsic_llrs if self._extrinsic else detection.llrs
            if self._by_symbol:
                # A bit has ln P = −ln(1 + exp(the LLR against it)), and a symbol their sum.
                against = values[..., None, :] * (1 - 2 * self._labels)
                values = -np.logaddexp(0, against).sum(axis=-1)
        return torch.as_tensor(values, dtype=dtype, device=like.device)

    def _bit_prior(self, prior: ArrayLike) -> ArrayLike:
        """The prior as LLRs (..., Nt, k). Logits of symbols give the marginals of their bits."""
        if not self._by_symbol:
            return prior
        logits = checks.numeric_array("prior", prior, real=True).astype(float)
        if logits.shape[-1:] != (self._qam.order,):
            raise ValueError(
                f"prior must have shape (..., Nt, {self._qam.order}), got {logits.shape}"
            )
        log_sum = np.logaddexp.reduce
        llrs = [
            log_sum(logits[..., is_one], -1) - log_sum(logits[..., ~is_one], -1)
            for is_one in self._labels.T == 1
        ]
        return np.stack(llrs, axis=-1)
