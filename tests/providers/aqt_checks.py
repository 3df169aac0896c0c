"""AQT's offline simulator."""

import pytest
from qiskit_aqt_provider import AQTProvider
from qiskit_aqt_provider.primitives import AQTSampler

import qiskit_mimo as qm
from tests.helpers import links
from tests.providers.agreement import SOLVERS, check_distribution

pytestmark = pytest.mark.usefixtures("offline")


@pytest.mark.parametrize("solver", SOLVERS, ids=["lattice", "ramps"])
def test_samples_have_our_simulators_distribution(solver, journal):
    backend = AQTProvider().offline.ideal()
    check_distribution(solver, AQTSampler(backend=backend), backend, journal)


def test_the_defaults_are_cautious_and_its_jobs_are_counted():
    solver = qm.LatticeQAOA(AQTSampler(backend=AQTProvider().offline.ideal()), shots=16)
    with pytest.warns(UserWarning, match="states no gate errors"):
        cost = solver.dry_run(links(100, tx=4).problems())
    assert (cost.jobs, cost.qubits, cost.two_qubit_gates) == (32, 3, 3 * cost.reps)
