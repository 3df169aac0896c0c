"""A detection problem as a QUBO, for Qiskit's optimization packages."""

import numpy as np

from qiskit_mimo.model.batch import LinkBatch, LinkSize
from qiskit_mimo.model.checks import Floats, Integers


def binary_digits(size: LinkSize) -> tuple[Integers, Integers]:
    """The lowest rank of each axis, and the matrix (D, n) of what each binary digit adds."""
    axis = np.repeat(np.arange(size.axes), size.widths)
    weights = 1 << np.concatenate([np.arange(width)[::-1] for width in size.widths])
    lowest = np.zeros(size.axes, int) if size.streams is None else size.streams.lowest
    on_axis = np.arange(size.axes)[:, None] == axis
    return lowest, np.where(on_axis, weights, 0)


def binary_objective(links: LinkBatch) -> tuple[float, Floats, Floats]:
    """The constant, linear and quadratic parts of the first link's cost, in plain binary digits."""
    lowest, digits = binary_digits(links.size)
    scale = links.gain[0] ** 2
    # For the digits b, the normalised cost is ‖target − matrix·b‖².
    matrix = 2 * links.matrix[0] @ digits
    target = links.target[0] - links.matrix[0] @ links.axes.levels[lowest]
    constant = target @ target
    linear = -2 * target @ matrix
    quadratic = matrix.T @ matrix
    if links.priors is not None:
        # A Gray bit g costs max(pull, 0) − pull·g. The first of an axis is its first digit, and
        # each later one is bᵢ xor bᵢ₋₁ = bᵢ + bᵢ₋₁ − 2·bᵢ·bᵢ₋₁.
        pulls = links.labels.own_qubits(links.priors.pulls[0], 0)
        axis = digits.argmax(axis=0)
        later = 1 + np.flatnonzero(np.diff(axis) == 0)
        constant += pulls.clip(0).sum()
        linear -= pulls
        linear[later - 1] -= pulls[later]
        quadratic[later - 1, later] += 2 * pulls[later]
    return float(constant * scale), linear * scale, quadratic * scale
