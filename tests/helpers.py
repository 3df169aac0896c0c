"""References that share no code with what they check."""

import itertools
import re
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from scipy.stats import chisquare

from qiskit_mimo import QAM, random_links


class Clock:
    """Takes the place of the ``time`` module where the package waits for a service."""

    now = 0

    def sleep(self, seconds):
        self.now += seconds


SAMPLES = Path(__file__).parent / "samples"
CLOCK = Clock()


def as_earlier(journal):
    """A journal's bytes as version 4, which has no checksums, so that a test can edit them."""
    unchecked = re.sub(rb', "check": "\w+"', b"", journal)
    return unchecked.replace(b'"version": 5', b'"version": 4', 1)


def links(count=1, tx=2, rx=None, order=16, snr=18, seed=1, **qam):
    return random_links(count, QAM(order, **qam), snr, tx=tx, rx=rx or tx, seed=seed)


def one_problem(**settings):
    return links(**settings).problems()[0]


def all_costs(channel, received, qam):
    """Every symbol vector, and its cost."""
    vectors = np.array(list(itertools.product(qam.points, repeat=channel.shape[1])))
    return vectors, (np.abs(received - vectors @ channel.T) ** 2).sum(axis=1)


def brute_force(problem):
    vectors, costs = all_costs(problem.channel, problem.received, problem.qam)
    return vectors[costs.argmin()]


def samples(results):
    return [result.samples for result in results]


def costs_of(batch, symbols):
    sent = np.einsum("brt,bt->br", batch.channel, symbols)
    return (np.abs(batch.received - sent) ** 2).sum(axis=1)


def miss_rate(symbols, ml):
    return (~np.isclose(symbols, ml)).any(axis=-1).mean()


def distribution(circuit):
    """The exact distribution of a measured circuit's clbits, however wide its backend."""
    active = sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})
    small, measured = QuantumCircuit(len(active)), {}
    for item in circuit.data:
        wires = [active.index(circuit.find_bit(q).index) for q in item.qubits]
        if item.name == "measure":
            measured[circuit.find_bit(item.clbits[0]).index] = wires[0]
        else:
            small.append(item.operation, wires)
    return Statevector(small).probabilities([measured[c] for c in range(circuit.num_clbits)])


def frequencies(result):
    counts = np.zeros(2 ** len(result.bitstring))
    for bitstring, count in result.samples.items():
        counts[int(bitstring, 2)] = count
    return counts / result.shots


def sionna_cases(data):
    for case in data["cases"]:
        fields = {key[len(case) + 1 :]: data[key] for key in data if key.startswith(f"{case}_")}
        qam = QAM(int(case.rpartition("qam")[2]), "3gpp", unit_energy=True)
        yield fields, (fields["H"], fields["y"], qam, fields["noise_var"])


def histogram(bits):
    """The counts of every outcome of a BitArray."""
    outcomes = bits.array @ (1 << 8 * np.arange(bits.array.shape[-1]))[::-1]
    return np.bincount(outcomes, minlength=2**bits.num_bits)


def fits(counts, probabilities):
    """Whether counts are within sampling error of a distribution, by a chi-squared test."""
    expected = probabilities / probabilities.sum() * counts.sum()
    common = expected > 5
    observed, expected = (np.r_[a[common], a[~common].sum() + 5] for a in (counts, expected))
    return chisquare(observed, expected).pvalue > 1e-4
