"""Programs that store something. Release 0.4 ran them once, and the tests run them again."""

import numpy as np
from dwave.samplers import SimulatedAnnealingSampler
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import qiskit_mimo as qm
from qiskit_mimo.cli.arguments import main
from tests.helpers import links
from tests.released.programs_0_2 import LINK, Wrapper
from tests.released.programs_0_3 import (
    OwnSampler,
    Renamed,
    Stated,
    Weighted,
    pass_manager,
    problems,
)

ANNEALING = {"num_sweeps": 5, "beta_range": (0.1, 5)}


def layers(cost, start, gammas, betas):
    circuit = QuantumCircuit(cost.num_qubits)
    circuit.append(qm.WarmStartState(start), circuit.qubits)
    for gamma, beta in zip(gammas, betas, strict=True):
        circuit.append(qm.CostLayer(cost, gamma), circuit.qubits)
        circuit.append(qm.WarmStartMixer(start, beta), circuit.qubits)
    return circuit


def ramp(cost, start, angles):
    return layers(cost, start, [angles[0] / 2, angles[0]], [angles[1], angles[1] / 2])


def entangling(cost, start, angles):
    circuit = layers(cost, start, angles[:1], -angles[1:] / 2)
    for qubit in range(cost.num_qubits - 1):
        circuit.rxx(angles[0] * (2 * start[qubit] - 1) - 0.1, qubit, qubit + 1)
        circuit.ry((angles[1] * abs(cost.coeffs[qubit])).sin() ** 2, qubit)
    return circuit


def in_rotations(cost, start, angles):
    """Three cost layers, which release 0.4 counted as one."""
    circuit = QuantumCircuit(cost.num_qubits)
    circuit.append(qm.WarmStartState(start), circuit.qubits)
    for _ in range(3):
        for row, weight in zip(cost.paulis.z, cost.coeffs, strict=True):
            qubits = np.flatnonzero(row).tolist()
            rotation = circuit.rz if len(qubits) == 1 else circuit.rzz
            rotation(2 * angles[0] * weight, *qubits)
        circuit.append(qm.WarmStartMixer(start, angles[1]), circuit.qubits)
    return circuit


def interpolated(cost, start, angles):
    """Release 0.4 took one of the two angles at random in the first layer and in the last."""
    gammas = [(1 - t) * angles[0] + t * angles[1] for t in (0, 0.5, 1)]
    return layers(cost, start, gammas, [0.3, 0.2, 0.1])


def divided(cost, start, angles):
    """Release 0.4 multiplied by the second factor of the divisor."""
    return layers(cost, start, [-0.1 / (-angles[0] * angles[1])], [0.3])


def branching(cost, start, angles):
    """Release 0.4 took the first branch, whatever the angle was."""
    return layers(cost, start, [angles[0]], [0.3 if angles[1] != 0 else 0.9 + angles[1]])


def from_the_start(windows, shots, rng):
    count, qubits = windows.start.shape
    return rng.random((count, shots, qubits)) < windows.start[:, None]


def own(ansatz, kind=qm.LatticeQAOA, angles=(0.4, 0.5), **settings):
    return kind(ansatz=ansatz, angles=angles, **{"shots": 8} | settings)


def library():
    noisy = qm.FastSampler(FakeGuadalupeV2())
    lattice = qm.LatticeQAOA(shots=8, qubits=3)
    return {
        "lattice": qm.LatticeQAOA(shots=16),
        "noisy lattice": qm.LatticeQAOA(noisy, shots=16),
        "noisy windows": qm.WindowQAOA(noisy, shots=16),
        "noisy ramps": qm.LinearRampQAOA(noisy, shots=16),
        "tiles": qm.LatticeQAOA(noisy, shots=16, tiles="auto"),
        "blocks": qm.BlockQAOA(qm.LatticeQAOA(noisy, shots=16), block_qubits=4),
        "classical": qm.LatticeDetector(4),
        "no layers": qm.LinearRampQAOA(shots=16, reps=0),
        "ramp control": qm.LinearRampQAOA.control(shots=16),
        "lattice twin": qm.LatticeQAOA(shots=16).mean_field(),
        "noisy twin": qm.LatticeQAOA(noisy, shots=16).mean_field(),
        "windows twin": qm.WindowQAOA(shots=16).mean_field(),
        "ramps twin": qm.LinearRampQAOA(shots=16).mean_field(),
        "ansatz": own(ramp),
        "noisy ansatz": own(ramp, sampler=noisy, tiles=2),
        "entangling": own(entangling, qm.LinearRampQAOA),
        "in rotations": own(in_rotations, qm.WindowQAOA),
        "function": qm.IsingDetector(from_the_start, lattice),
        "annealing": qm.IsingDetector(SimulatedAnnealingSampler(), lattice, options=ANNEALING),
    }


def library_sweep(out, trials=4, detectors=None):
    link = {"tx": 2, "rx": 2, "pilots": 4, "correlation": (0.3, 0.5), "trials": trials, "out": out}
    return qm.sweep(detectors or library(), qm.QAM(16), [8, 14], **link, **LINK)


class WithCircuit(Weighted):
    """A user's detector that holds a circuit with an expression."""

    def __init__(self):
        self.circuit = QuantumCircuit(1)
        self.circuit.ry(2 * Parameter("a") + Parameter("b"), 0)
        self.fit(1.0)


def own_objects():
    backend = FakeGuadalupeV2()
    compiled = {"pass_manager": pass_manager(backend), "shots": 4}
    return {
        "weighted": Weighted().fit(1.0),
        "with a circuit": WithCircuit(),
        "wrapped": Wrapper(qm.LatticeQAOA(qm.FastSampler(backend), shots=8, seed=1)),
        "wrapped ansatz": Wrapper(own(ramp, seed=1)),
        "stated": Stated(qm.MMSEDetector()),
        "subclass": Renamed(shots=8),
        "own sampler": qm.LatticeQAOA(OwnSampler(), shots=4),
        "pass manager": qm.LatticeQAOA(qm.FastSampler(backend), **compiled),
        "compiled ansatz": own(ramp, sampler=qm.FastSampler(backend), **compiled),
    }


def own_sweep(out, trials=4, detectors=None):
    link = {"tx": 2, "rx": 2, "csi_error_db": -20, "trials": trials, "out": out}
    return qm.sweep(detectors or own_objects(), qm.QAM(16), 14, **link, **LINK)


def misread(sampler=None):
    """Solvers whose circuits release 0.4 got wrong."""
    return {
        "interpolated": own(interpolated, sampler=sampler, seed=1),
        "divided": own(divided, sampler=sampler, seed=1),
        "branching": own(branching, angles=(0.4, 0), sampler=sampler, seed=1),
    }


def command_sweep(out, trials=4):
    names = "ml,lattice,lattice-control,lattice-mean-field,lattice-annealing,control"
    words = f"sweep --tx 2 --rx 2 --qam 16 --snr 10 --detectors {names} --shots 8 --quiet"
    more = ["--noise", "guadalupe", "--pilots", "4", "--trials", str(trials)]
    assert main([*words.split(), *more, "--out", str(out)]) == 0


def device_sweep(backend, journal, out=None, trials=4):
    """On a device of the stand-in service, whose calibration may have drifted since."""
    detectors = {
        "tiles": qm.LatticeQAOA(SamplerV2(backend), shots=4, tiles=2),
        "ansatz": own(entangling, sampler=SamplerV2(backend), shots=4),
    }
    link = {"tx": 2, "rx": 2, "pilots": 4, "trials": trials, "journal": journal, "out": out}
    result = qm.sweep(detectors, qm.QAM(16), 12, **link, **LINK)
    return [[point.counts.trials, point.counts.bit_errors] for point in result]


def solvers():
    """By the name of a journal."""
    backend, shared = FakeGuadalupeV2(), {"shots": 8, "problems_per_job": 2, "seed": 1}
    noisy = qm.FastSampler(backend)
    return {
        "lattice": qm.LatticeQAOA(noisy, **shared),
        "tiles": qm.LatticeQAOA(noisy, tiles=2, **shared),
        "no-layers": qm.LinearRampQAOA(qm.FastSampler(), reps=0, **shared),
        "ansatz": own(entangling, sampler=noisy, tiles=2, **shared),
        "in-rotations": own(in_rotations, sampler=qm.FastSampler(), **shared),
        "own-sampler": own(ramp, sampler=OwnSampler(), **shared),
        "pass-manager": qm.LatticeQAOA(noisy, pass_manager=pass_manager(backend), **shared),
    }


def prepared():
    """By the name of a pickle."""
    backend = FakeGuadalupeV2()
    return {
        "lattice": qm.LatticeQAOA(backend=backend, shots=8, tiles=2).prepare(problems()),
        "ansatz": own(entangling, backend=backend, soft=True).prepare(problems()[:-1]),
    }


def to_tune():
    """By the name of a solver's file, what was tuned and what ``load_solver`` needs."""
    noisy, settings = qm.FastSampler(FakeGuadalupeV2()), {"shots": 2, "qubits": 3}
    return {
        "noisy": (qm.LatticeQAOA(noisy, reps=2, **settings), {"sampler": noisy}),
        "ansatz": (own(entangling, **settings), {"ansatz": entangling}),
        "in-rotations": (own(in_rotations, **settings), {"ansatz": in_rotations}),
        "twin": (qm.WindowQAOA(shots=2).mean_field(), {}),
        "function": (qm.IsingDetector(from_the_start, qm.LatticeQAOA(**settings)), {}),
        "divided": (own(divided, **settings), {"ansatz": divided}),
    }


def chances(solver):
    """For some links, the chance of the ML vector, which the circuits decide and no seed does."""
    return qm.success_probability(solver, links(5, snr=10), seed=1)


def gate_counts(solver):
    """The two-qubit gates and the depth of a solver's circuit."""
    report = solver.dry_run(links(1, tx=4).problems())
    return [report.two_qubit_gates, report.depth]
