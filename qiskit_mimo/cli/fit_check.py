"""Notice when a file was misread, and name the usual other reading that fits."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_mimo.detectors.classical.kbest import KBestDetector
from qiskit_mimo.detectors.fit import ROUNDING, Fit, examined, fit_of
from qiskit_mimo.files import layouts
from qiskit_mimo.files.layouts import Array
from qiskit_mimo.files.recordings import Contents
from qiskit_mimo.files.sent import symbols_of
from qiskit_mimo.model.batch import Inputs, LinkBatch
from qiskit_mimo.model.constellation import LABELINGS, ORDERS, QAM, Constellations

# Among readings that fit alike, each changed flag costs this many nats.
_NATS_A_CHANGE = 2.0


def constellations(orders: Sequence[int], labeling: str, unit_energy: bool) -> Constellations:
    """What ``--qam`` stands for: one constellation, or one for each stream."""
    qams = [QAM(order, labeling, unit_energy) for order in orders]
    return qams[0] if len(qams) == 1 else qams


class Reading(NamedTuple):
    """The flags that say what a file's numbers mean."""

    axes: str
    conjugate: bool
    split_power: bool
    orders: tuple[int, ...]
    unit_energy: bool

    def adjusted(self, channel: Array) -> Array:
        """H as these flags change it."""
        channel = channel.conj() if self.conjugate else channel
        return channel / np.sqrt(channel.shape[-1]) if self.split_power else channel

    def changes(self, other: "Reading") -> dict[str, str]:
        """What is different in ``other``, in words, and how to ask for it."""
        switches = {
            "the sign of H's imaginary part": ("--conjugate", self.conjugate, other.conjugate),
            "the power of an antenna": ("--split-power", self.split_power, other.split_power),
            "the constellation's scale": (
                "--unit-energy",
                self.unit_energy,
                other.unit_energy,
            ),
        }
        changes = {}
        if other.axes != self.axes:
            changes["the order of H's axes"] = f"--axes {other.axes}"
        if other.orders != self.orders:
            changes["the constellation's order"] = f"--qam {other.orders[0]}"
        for what, (flag, old, new) in switches.items():
            if old != new:
                changes[what] = flag if new else f"no {flag}"
        return changes


def fit_warning(contents: Contents, given: Reading, inputs: Inputs) -> str | None:
    """What is probably wrong with ``given``, which made ``inputs``; or None."""
    links = examined(inputs)
    ours = fit_of(links)
    # Other layouts cannot be whitened alike, so all are compared as they stand in the file.
    plain = ours if inputs.whitener is None else fit_of(examined(replace(inputs, whitener=None)))
    if given.orders == (2,):
        message = _turned_bpsk(inputs, plain)
        if message:
            return message
    better = []
    for reading, other in _other_readings(contents, given):
        fit = fit_of(other)
        if fit.leads(plain):
            changes = given.changes(reading)
            score = fit.saving - _NATS_A_CHANGE * len(changes) / fit.entries
            better.append((score, changes))
    if better:
        changes = max(better, key=lambda pair: pair[0])[1]
        verb = "is" if len(changes) == 1 else "are"
        flags = " with ".join(changes.values())
        return f"{' and '.join(changes)} {verb} probably wrong: {flags} fits the data"
    if _far_above_the_noise(links, ours):
        return (
            "the residuals are far above the noise variance, and no usual other reading fits; "
            "check the variance, and that H and y have one scale and belong together"
        )
    return None


def _other_readings(contents: Contents, given: Reading) -> Iterator[tuple[Reading, LinkBatch]]:
    """Each usual reading but ``given``, with some of the file's links as it reads them.

    Only those are given whose mean power of Hx is about the power that y shows.
    """
    seen: list[tuple[Array, Array]] = []
    # With an order for each stream, no other orders are tried.
    all_orders = [(order,) for order in ORDERS] if len(given.orders) == 1 else [given.orders]
    off_on = (False, True)
    for axes in dict.fromkeys([given.axes, *sorted(layouts.LAYOUTS)]):
        try:
            channel, received = layouts.reading(contents.h, contents.y, axes)
        except ValueError:
            continue
        if not layouts.plausible(channel) or len(given.orders) not in (1, channel.shape[-1]):
            continue
        links = examined(Inputs.checked(channel, received, QAM(4), None))
        arrays = links.channel, links.received
        if any(all(map(np.array_equal, arrays, earlier)) for earlier in seen):
            continue
        seen.append(arrays)
        heard = np.sum(np.abs(links.received / links.gain[:, None]) ** 2)
        for flags in itertools.product(off_on, off_on, all_orders, off_on):
            reading = Reading(axes, *flags)
            channel = reading.adjusted(links.channel)
            energies = [
                QAM(order, unit_energy=reading.unit_energy).energy for order in reading.orders
            ]
            sent = np.sum(np.abs(channel / links.gain[:, None, None]) ** 2 * energies)
            usual = reading.unit_energy or not reading.split_power
            if reading != given and usual and 0.5 * sent < heard < 2.5 * sent:
                qam = constellations(reading.orders, LABELINGS[0], reading.unit_energy)
                yield reading, Inputs.checked(channel, links.received, qam, None).links(slice(None))


def _turned_bpsk(inputs: Inputs, ours: Fit) -> str | None:
    """A warning if the file holds 5G's BPSK or π/2-BPSK. ``ours`` is the fit of our real BPSK.

    Both look like QPSK, but each symbol keeps to one diagonal: always the same, or each in turn.
    """
    places = layouts.some_vectors(inputs.shape)
    arrays = inputs.channel[places], inputs.received[places]
    quadrature = Inputs.checked(*arrays, QAM(4, unit_energy=True), None)
    if not layouts.plausible(arrays[0]) or not fit_of(examined(quadrature)).leads(ours):
        return None
    symbols = KBestDetector().detect(*arrays, quadrature.qam).symbols
    diagonal = np.sign(symbols.real * symbols.imag)
    clear = max(0.7, 4 / np.sqrt(diagonal.size))
    advice = 'Turn H as the manual says under "BPSK in 5G", and keep --qam 2'
    if abs(diagonal.mean()) > clear:
        return f"the symbols lie on a diagonal, as 5G's BPSK does, and ours is real. {advice}"
    if not inputs.shape:
        return None
    tx = symbols.shape[1]
    streams = np.arange(tx)
    for place in places:
        index = place[:, None]
        # The diagonal may alternate by vector along this axis, by symbol, or by stream.
        for count in (index, index * tx + streams, streams):
            if abs((diagonal * (-1) ** count).mean()) > clear:
                return f"the symbols turn by π/2 each, as 5G's π/2-BPSK does. {advice}"
    return None


def _far_above_the_noise(links: LinkBatch, fit: Fit) -> bool:
    """Whether most residuals ‖y − Hx‖² are many times the Nr·N0 that noise alone would leave."""
    if links.noise_variance is None:
        return False
    floor = ROUNDING * np.sum(np.abs(links.received) ** 2, axis=1)
    expected = np.maximum(links.channel.shape[1] * links.noise_variance, floor)
    return bool(np.mean(fit.residuals > (5 + 10 / fit.entries) * expected) > 0.5)


def best_reading(symbols: Array, sent: Array, qam: QAM) -> tuple[Array, str | None]:
    """The sent bits (..., Nt, k) in the order that clearly fits, and a warning if it is another."""
    batch = sent.shape[:-2]
    tx, k = sent.shape[-2:]
    orders = {
        "": sent,
        "each vector's bits as (k, Nt)": sent.reshape(*batch, k, tx).swapaxes(-1, -2),
        "each symbol's bits in reverse": sent[..., ::-1],
        "the bits of one antenna after another": np.moveaxis(sent.reshape(tx, *batch, k), 0, -2),
    }
    some = layouts.some_vectors(batch)
    errors = {
        (labeling, order): np.count_nonzero(
            replace(qam, labeling=labeling).demodulate(symbols[some]) != bits[some]
        )
        for order, bits in orders.items()
        for labeling in (qam.labeling, *LABELINGS)
    }
    labeling, order = min(errors, key=errors.__getitem__)
    ours = errors[qam.labeling, ""]
    if ours - errors[labeling, order] <= max(ours / 2, 3 * np.sqrt(ours)):
        return sent, None
    hints = []
    if labeling != qam.labeling:
        hints.append(f"--labeling {labeling} fits")
    if order:
        hints.append(f"the file seems to hold {order}, so they are read that way")
    return orders[order], f"far fewer bits are wrong under another reading: {', and '.join(hints)}"


def chance_warning(symbols: Array, sent: Array, inputs: Inputs) -> str | None:
    """A warning if the detected symbols explain y, and the sent bits do worse than x = 0."""
    qams = inputs.streams.qams if inputs.streams else [inputs.qam] * inputs.size.tx
    some = layouts.some_vectors(inputs.shape)
    channel, received = inputs.channel[some], inputs.received[some]
    stated = symbols_of(sent.reshape(*inputs.shape, -1)[some], qams)

    def residual(x: Array) -> np.floating:
        return np.linalg.norm(received - np.einsum("brt,bt->br", channel, x)) ** 2

    power = np.linalg.norm(received) ** 2
    if received.size < 16 or not 4 * residual(symbols[some]) < power < residual(stated) / 1.2:
        return None
    return (
        "the detection fits y, but what the file says was sent does not, so the error rates mean "
        "nothing. It may be scrambled, interleaved, in another order, or from another run"
    )
