import numpy as np
import pytest

from qiskit_mimo import QAM, BMBCDWarmStart, GaussianSoftBits, MIMODetectionProblem, SigmoidSoftBits
from tests.helpers import all_costs, links, one_problem


def sdp(problem):
    import cvxpy as cp

    h, y = problem.channel, problem.received
    m, z = np.block([[h.real, -h.imag], [h.imag, h.real]]), np.r_[y.real, y.imag]
    q = np.block([[m.T @ m, -(m.T @ z)[:, None]], [-(m.T @ z)[None], np.zeros((1, 1))]])
    x, top = cp.Variable(q.shape, PSD=True), (np.sqrt(problem.qam.order) - 1) ** 2
    bounds = [cp.diag(x)[:-1] >= 1, cp.diag(x)[:-1] <= top, x[-1, -1] == 1]
    return cp.Problem(cp.Minimize(cp.trace(q @ x)), bounds).solve(cp.CLARABEL), x.value[:-1, -1]


@pytest.mark.parametrize(
    ("tx", "rx", "order", "snr"),
    [
        (1, 1, 16, 5),
        (2, 2, 4, 0),
        (3, 2, 16, 20),
        (4, 4, 16, 19),
        (4, 4, 256, 35),
        (8, 8, 64, 10),
        (16, 16, 16, 19),
    ],
)
def test_objective_is_the_sdp_optimum(tx, rx, order, snr):
    for problem in links(4, tx, rx, order, snr).problems():
        relaxation = BMBCDWarmStart().relax(problem)
        assert relaxation.converged
        assert relaxation.objective == pytest.approx(sdp(problem)[0], rel=1e-4)


def test_estimate_is_the_last_column_and_bounds_the_ml_cost():
    problem = one_problem(tx=2, rx=4, snr=8)
    relaxation = BMBCDWarmStart(seed=5, tolerance=1e-13).relax(problem)
    estimate = np.r_[relaxation.estimate.real, relaxation.estimate.imag]
    np.testing.assert_allclose(estimate, sdp(problem)[1], atol=2e-3)
    least = all_costs(problem.channel, problem.received, problem.qam)[1].min()
    assert relaxation.objective + np.linalg.norm(problem.received) ** 2 <= least + 1e-9


def test_cap_and_rank_take_effect():
    problem = one_problem(tx=4, snr=5)
    capped = BMBCDWarmStart(max_iterations=2).relax(problem)
    assert (capped.converged, capped.iterations) == (False, 2)
    assert (
        BMBCDWarmStart(rank=1).relax(problem).objective > BMBCDWarmStart().relax(problem).objective
    )


@pytest.mark.parametrize("rule", [GaussianSoftBits(), SigmoidSoftBits()])
@pytest.mark.parametrize("order", [2, 4, 16, 64, 256, 1024, 4096])
def test_noiseless_start_decodes_to_every_level(rule, order):
    qam = QAM(order, "3gpp", unit_energy=True)
    levels = np.unique(qam.points.real)
    for symbol in levels if order == 2 else levels + 1j * np.roll(levels, 1):
        problem = MIMODetectionProblem([[2j]], [2j * symbol], qam, 0)
        x = BMBCDWarmStart(soft_bits=rule).probabilities(problem)
        assert problem.decode(int((x > 0.5) @ (1 << np.arange(len(x))))) == pytest.approx([symbol])


def test_sigmoid_is_the_papers_formula():
    problem = one_problem()
    provider = BMBCDWarmStart(soft_bits=SigmoidSoftBits(0.7, 0.05))
    estimate = provider.relax(problem).estimate
    r = np.r_[estimate.real, estimate.imag]
    expected = 1 / (1 + np.exp(np.c_[-r, np.abs(r) - 2] / 0.7))
    np.testing.assert_allclose(provider.probabilities(problem), expected.ravel().clip(0.05, 0.95))


def test_gaussian_is_the_documented_formula():
    problem = one_problem(snr=10)
    provider = BMBCDWarmStart(soft_bits=GaussianSoftBits(3, 0.2, 0, 0.5))
    estimate, h = provider.relax(problem).estimate, problem.channel
    v = np.diag(np.linalg.inv(h.conj().T @ h / (problem.noise_variance / 2) + np.eye(2) / 5)).real
    v = np.r_[v, v][:, None]
    centre = np.r_[estimate.real, estimate.imag][:, None] * (1 + 0.5 * np.sqrt(v / 5))
    weights = np.exp(-((np.array([-3, -1, 1, 3]) - centre) ** 2) / (2 * (3 * v + 0.2)))
    expected = weights @ [[0, 0], [0, 1], [1, 1], [1, 0]] / weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(provider.probabilities(problem), expected.ravel())


@pytest.mark.parametrize(
    ("kind", "setting"),
    [
        (BMBCDWarmStart, {"rank": 0}),
        (BMBCDWarmStart, {"tolerance": -1}),
        (BMBCDWarmStart, {"seed": -1}),
        (BMBCDWarmStart, {"soft_bits": "paper"}),
        (SigmoidSoftBits, {"temperature": 0}),
        (GaussianSoftBits, {"clip": 0.6}),
    ],
)
def test_bad_settings(kind, setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        kind(**setting)
