"""Whether the layers' gain survives a coherent error, from Aer's density matrix.

Every CZ gives the state 11 a further phase, on top of the untwirled FakeFez noise model with idle
decay. With gate twirling, each window runs one random circuit from Runtime's client.
"""

import os
import sys

from qiskit_mimo.detectors.qaoa.engine import pipeline_of

sys.path.append(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))

from typing import Any

import numpy as np
from common import print_table, run_studies
from qiskit.quantum_info import SuperOp
from qiskit_ibm_runtime import SamplerOptions
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from qiskit_ibm_runtime.fake_provider import FakeFez

import qiskit_mimo as qm
from qiskit_mimo.experiments.tables import with_margin
from qiskit_mimo.experiments.tuner.fitting import Case
from qiskit_mimo.model.links import checked_links
from tests.twirled import device_distribution


def twirled(circuit: Any, values: Any, backend: Any) -> tuple[Any, Any]:
    """The circuit that the client sends, and one random set of its angles for each row."""
    options = SamplerOptions(twirling={"enable_gates": True})
    (item,) = prepare([(circuit, values)], options, 1, backend=backend)[0].items
    each = (item.samplex.sample(item.samplex_arguments[n], 1, rng=n) for n in range(len(values)))
    return item.circuit, np.concatenate([own["parameter_values"] for own in each]).astype(float)


def phases() -> None:
    """Misses in percent at 4×4 16-QAM, 19 dB and 16 shots. It takes half an hour."""
    backend = FakeFez()
    links = qm.random_links(400_000, qm.QAM(16), 19, tx=4, rx=4, seed=1)
    everything, control = (
        Case.of(checked_links(links)),
        pipeline_of(qm.LatticeQAOA.control(shots=16)),
    )
    size = everything.links.size
    usual = qm.LatticeQAOA(backend=backend, shots=16)

    def cell(case: Case, unseen: Any) -> str:
        shares = 100 * case.weights * unseen.prod(axis=1)
        return with_margin(shares.sum(), 1.96 * np.sqrt(shares @ shares))

    print("control:", cell(everything, everything.unseen(control, control.designer.settings(size))))
    rng, rows = np.random.default_rng(1), []
    case = everything.thinned(
        pipeline_of(usual), pipeline_of(usual).designer.settings(size), 3000, rng
    )
    for twirl in (False, True):
        plan = pipeline_of(usual).plan(case.links)
        batch, windows = plan.workload.batch, plan.windows
        steps = np.arange(2**batch.num_qubits)[:, None] >> np.arange(batch.num_qubits) & 1
        ranks = (windows.origin[:, :, None] + steps @ windows.directions).clip(0, 3)
        hits = (ranks == np.concatenate(case.best)[:, None, None]).all(axis=3)
        held = hits.any(axis=2)
        template = pipeline_of(usual).compiler.template(batch.shape)
        circuit, values = template.circuit, template.values(batch)[held.ravel()]
        if twirl:
            circuit, values = twirled(circuit, values, backend)
        rows.append(["on" if twirl else "off"])
        for phase in (0, 0.02, 0.05):
            found = device_distribution(
                circuit, backend, shape=SuperOp, values=values, cz_phase=phase
            )
            unseen = np.ones(held.shape)
            unseen[held] -= (found * hits[held]).sum(axis=1)
            rows[-1].append(cell(case, unseen))
    print_table(["gate twirling", "0", "0.02", "0.05"], rows)


if __name__ == "__main__":
    run_studies(__doc__, phases)
