import numpy as np
import pytest

from qiskit_mimo import QAM

ORDERS = [2, 4, 16, 64, 256, 1024, 4096]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("labeling", ["ieee80211", "3gpp", "matlab"])
def test_labels_round_trip_and_are_gray(order, labeling):
    qam = QAM(order, labeling)
    bits = qam.demodulate(qam.points + 0.9 - 0.9j)
    assert np.array_equal(bits @ (1 << np.arange(qam.bits_per_symbol))[::-1], np.arange(order))
    label_of = {point: label for label, point in enumerate(qam.points)}
    for point, label in label_of.items():
        for neighbour in {point + 2, point + 2j} & label_of.keys():
            assert (label ^ label_of[neighbour]).bit_count() == 1
    assert qam.energy == pytest.approx(np.mean(np.abs(qam.points) ** 2))
    assert np.mean(np.abs(QAM(order, labeling, True).points) ** 2) == pytest.approx(1)


def test_the_three_labelings():
    assert QAM(16).points[[0, 4, 8, 12]].tolist() == [-3 - 3j, -1 - 3j, 3 - 3j, 1 - 3j]
    assert QAM(16, "3gpp").points[[0, 2, 8, 10]].tolist() == [1 + 1j, 3 + 1j, -1 + 1j, -3 + 1j]
    assert np.array_equal(QAM(64, "matlab").points, QAM(64).points.conj())
    assert QAM(2).points.tolist() == [-1, 1]


@pytest.mark.parametrize("order", [4, 16, 64, 256])
def test_points_equal_sionna(sionna, order):
    np.testing.assert_allclose(QAM(order, "3gpp", True).points, sionna[f"points_qam{order}"])


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: QAM(8), "order"),
        (lambda: QAM(32), "order"),
        (lambda: QAM(16.5), "order"),
        (lambda: QAM(16, "lte"), "labeling"),
        (lambda: QAM(16).modulate([0, 1, 1]), "bits"),
        (lambda: QAM(4).modulate([0, 2]), "bits"),
        (lambda: QAM(4).demodulate([np.nan]), "symbols"),
    ],
)
def test_bad_input(call, name):
    with pytest.raises(ValueError, match=name):
        call()
