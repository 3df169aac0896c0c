"""Braket's local backend, IQM's fakes, and IonQ's native gates."""

from dataclasses import replace

import numpy as np
import pytest
from iqm.qiskit_iqm import IQMFakeAdonis, IQMFakeApollo
from iqm.qiskit_iqm.fake_backends.fake_deneb import IQMFakeDeneb
from qiskit.primitives import BackendSamplerV2
from qiskit_braket_provider import BraketLocalBackend, BraketSampler
from qiskit_ionq.ionq_backend import IonQBackend

import qiskit_mimo as qm
from tests.helpers import distribution, links, miss_rate
from tests.providers.agreement import PROBLEM, SOLVERS, check_distribution, counts_sampler

pytestmark = [
    pytest.mark.usefixtures("offline"),
    pytest.mark.filterwarnings("ignore:.* states no gate errors"),
]


@pytest.mark.parametrize("solver", SOLVERS, ids=["lattice", "ramps"])
def test_braket_has_our_simulators_distribution(solver, journal):
    backend = BraketLocalBackend()
    check_distribution(solver, BraketSampler(backend), backend, journal)


@pytest.mark.parametrize(
    ("kind", "solver", "order"),
    [
        (IQMFakeApollo, qm.LatticeQAOA(shots=8), 16),
        (IQMFakeAdonis, qm.LatticeQAOA(shots=8), 16),
        (IQMFakeApollo, qm.LinearRampQAOA(shots=16, reps=1), 4),
    ],
)
def test_under_iqms_noise_it_misses_about_as_often_as_our_simulator(kind, solver, order, journal):
    # IQM's fakes take no seed, so there must be enough links that chance cannot fail this.
    some = links(300, order=order, snr=15)
    on_device = replace(solver, sampler=counts_sampler(kind()))
    found = [result.symbols for result in on_device.solve(some.problems(), journal=journal)]
    ours = replace(on_device.pinned(some.problems()[0]), sampler=None, seed=1)
    best = qm.MLDetector().detect(*some.observed).symbols
    assert miss_rate(found, best) <= miss_rate(ours.detect(*some.observed).symbols, best) + 0.06
    report = qm.diagnose(journal)
    assert report.resources.two_qubit_gates <= 15
    assert report.lead["random"].low > 0.1


def test_iqms_fakes_give_no_memory_and_a_resonator_is_refused():
    problems = links(10).problems()
    with pytest.warns(UserWarning, match="cannot have come from.*all zeros"):
        qm.LatticeQAOA(BackendSamplerV2(backend=IQMFakeAdonis()), shots=4).solve(problems)
    with pytest.raises(ValueError, match="resonator"):
        qm.LatticeQAOA(backend=IQMFakeDeneb()).dry_run(problems)


@pytest.mark.parametrize("solver", SOLVERS, ids=["lattice", "ramps"])
@pytest.mark.parametrize(("name", "gate", "each"), [("forte-1", "zz", 1), ("aria-1", "ms", 2)])
def test_ionqs_native_gates_make_our_circuit(solver, name, gate, each):
    # Its subclasses would ask the service for the number of qubits.
    described = {"description": "", "gateset": "native", "num_qubits": 25, "simulator": False}
    backend = IonQBackend(provider=None, name=f"ionq_qpu.{name}", **described)
    native, ours = (s.circuits(PROBLEM)[0] for s in (replace(solver, backend=backend), solver))
    assert set(native.count_ops()) <= set(backend.target)
    assert native.count_ops()[gate] == each * ours.count_ops()["rzz"]
    np.testing.assert_allclose(distribution(native), distribution(ours), atol=1e-8)
