"""Circuits for FakeFez, and accuracy under its noise model. No device is used."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from common import links, medians, misses, noisy, print_table, run_studies
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import generate_preset_pass_manager
from qiskit.transpiler.passes import HLSConfig
from qiskit_ibm_runtime.fake_provider import FakeFez

import qiskit_mimo as qm
from qiskit_mimo import LinearRampQAOA
from qiskit_mimo.experiments.statistics import percent
from qiskit_mimo.experiments.tables import two_digits


def ansatz(
    problem: qm.MIMODetectionProblem, ramp: Any, *, evolution: bool = False
) -> QuantumCircuit:
    """The measured five-layer ansatz, with ``PauliEvolutionGate`` as the cost layer if asked."""
    logical = qm.warm_start_ansatz(problem, qm.BMBCDWarmStart().probabilities(problem), ramp)
    circuit = logical.copy_empty_like()
    for item in logical.data:
        gate = item.operation
        if evolution and isinstance(gate, qm.CostLayer):
            gate = PauliEvolutionGate(gate.operator, gate.params[0])
        circuit.append(gate, item.qubits)
    circuit.measure_all()
    return circuit


def gates() -> None:
    """CZ gates and duration at five layers."""
    backend, ramp, rows = FakeFez(), qm.LinearRamp(0.25, 0.27), []
    for size, order in ((2, 16), (2, 64), (3, 16), (4, 16)):
        (problem,) = links(1, size, order).problems()
        managers = [
            generate_preset_pass_manager(3, backend, seed_transpiler=seed) for seed in range(5)
        ]
        generic = [manager.run(ansatz(problem, ramp, evolution=True)) for manager in managers]
        config = HLSConfig(mimo_cost=["twine"])
        plugin = generate_preset_pass_manager(3, backend, hls_config=config, seed_transpiler=0)
        circuits = (
            min(generic, key=lambda circuit: circuit.count_ops()["cz"]),
            plugin.run(ansatz(problem, ramp)),
            LinearRampQAOA(backend=backend, reps=5).circuits(problem)[0],
        )
        cells = [
            f"{c.count_ops()['cz']:,} CZ, {c.estimate_duration(backend.target, 'u'):.0f} µs"
            for c in circuits
        ]
        rows.append([f"{size}x{size} {order}-QAM", *cells])
    print_table(
        ["link", "level 3 on `PauliEvolutionGate`", "level 3 with the plugin", "`backend=`"], rows
    )


def preparation() -> None:
    """Preparing 1,000 2×2 problems, against transpiling each one."""
    backend, ramp = FakeFez(), LinearRampQAOA().pinned().ramps[0]
    problems = links(1000, 2).problems()
    manager = generate_preset_pass_manager(2, backend, seed_transpiler=0)
    logical = [ansatz(problem, ramp) for problem in problems]

    class Stop(qm.NoisySampler):
        """Coerces the pubs as a sampler would, and runs nothing."""

        def run(self, pubs: Any, *, shots: int | None = None) -> Any:
            """Return a job that is only an id."""
            for pub in pubs:
                SamplerPub.coerce(pub, shots)
            return SimpleNamespace(job_id=lambda: "none")

    def bind_each() -> None:
        solver = LinearRampQAOA(backend=backend, reps=5)
        for problem in problems:
            solver.circuits(problem)

    found = medians(
        {
            "transpiling one circuit for each problem, level 2": lambda: [
                manager.run(c) for c in logical
            ],
            "`submit`: one template and an array of angles": lambda: LinearRampQAOA(
                Stop(backend), reps=5
            ).submit(problems),
            "`circuits` for each problem": bind_each,
        },
        1,
    )
    slowest = next(iter(found.values()))
    print_table(
        ["way", "seconds", "ratio"],
        ([name, two_digits(t), two_digits(slowest / t)] for name, t in found.items()),
    )


def network() -> None:
    """One layer's CZ gates, duration and fidelity, with the general network and with the best."""
    problems = {size: links(1, size).problems()[0] for size in (2, 4)}
    layers = {f"{n} qubits": (qm.LatticeQAOA(qubits=n), problems[4]) for n in range(2, 9)}
    layers["`WindowQAOA`, 4x4"] = qm.WindowQAOA(), problems[4]
    layers["2x2 16-QAM"] = LinearRampQAOA(), problems[2]
    backend, rows = FakeFez(), []
    for name, (solver, problem) in layers.items():
        cells = []
        for method in (2, 3):
            one_layer = replace(solver, backend=backend, reps=1, method=method)
            cost, circuit = one_layer.dry_run(problem), one_layer.circuits(problem)[0]
            duration = circuit.estimate_duration(backend.target, "u")
            cells.append(
                f"{cost.two_qubit_gates} CZ, {duration:.1f} µs, {cost.expected_fidelity:.3f}"
            )
        rows.append([name, *cells])
    print_table(["one layer", "general network", "as chosen"], rows)


def tiles() -> None:
    """1,000 4×4 problems at 16 shots, with the misses of 100,000 under the FakeFez noise model."""
    problems, rows = links(1000, 4).problems(), []
    for setting in (1, 4, "auto"):
        solver = qm.LatticeQAOA(noisy(), shots=16, tiles=setting)
        cost, rate = solver.dry_run(problems), misses({"solver": solver}, trials=100_000)["solver"]
        figures = f"{cost.expected_fidelity:.2f}", cost.executions, f"{cost.qpu_seconds:.1f}"
        rows.append([setting, cost.tiles, f"{cost.qubits}, {cost.reps}", *figures, percent(rate)])
    header = ["lines", "qubits, layers", "mean fidelity", "executions", "QPU seconds", "misses, %"]
    print_table(["`tiles`", *header], rows)


def journal() -> None:
    """The time of a run with a journal, on a sampler that takes none."""
    solver = LinearRampQAOA(qm.FastSampler(seed=1), shots=64, reps=1, problems_per_job=1)

    def run(problems: Any) -> None:
        with tempfile.TemporaryDirectory() as folder:
            solver.solve(problems, journal=Path(folder, "run.jsonl"))

    batches = {n: links(n, 2).problems() for n in (30, 300, 3000)}
    found = medians({n: partial(run, problems) for n, problems in batches.items()}, 3)
    print_table(["jobs", "seconds"], ([n, two_digits(t)] for n, t in found.items()))


if __name__ == "__main__":
    run_studies(__doc__, gates, preparation, network, tiles, journal)
