"""This checkout beside a release: the same seeded answers, and the time that they take.

It needs the git history. The two versions run in processes of their own, and take turns.
"""

import json
import operator
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from common import print_table, run_studies

from qiskit_mimo.experiments.statistics import binomial_rate, percent

RELEASE = "6aad157"
ROOT = Path(__file__).parents[1]
WORKER = """
import json, sys, timeit, numba, qiskit_mimo as qm
from dataclasses import replace
from qiskit import QuantumCircuit
from qiskit_ibm_runtime.fake_provider import FakeFez
numba.set_num_threads(1)
fez = qm.FastSampler(FakeFez())
def links(count, size, order=16):
    return qm.random_links(count, qm.QAM(order), 19, tx=size, rx=size, seed=1)
def with_its_method(solver):
    inner = getattr(solver, "solver", None)
    if inner is not None:
        return replace(solver, solver=with_its_method(inner))
    return replace(solver, method=2) if hasattr(solver, "method") else solver
def ramp(cost, start, angles):
    circuit = QuantumCircuit(cost.num_qubits)
    circuit.append(qm.WarmStartState(start), circuit.qubits)
    circuit.append(qm.CostLayer(cost, angles[0] / 2), circuit.qubits)
    circuit.append(qm.WarmStartMixer(start, angles[1]), circuit.qubits)
    return circuit
def coins(windows, shots, rng):
    count, qubits = windows.start.shape
    return rng.random((count, shots, qubits)) < windows.start[:, None]
def answers(solver, count):
    solver = with_its_method(solver)
    found = solver.detect(*links(count, 4).observed)
    return [[bits.tolist(), llrs.tolist()] for bits, llrs in zip(found.bits, found.llrs)]
def missed(solver, count):
    observed = links(count, 4).observed
    ml = qm.MLDetector().detect(*observed).symbols
    return int((solver.detect(*observed).symbols != ml).any(axis=1).sum())
def first_call(observed):
    return timeit.timeit(lambda: qm.LatticeQAOA(shots=16, seed=1).detect(*observed), number=1)
def seconds(solver, observed, calls):
    solver.detect(*observed)
    return timeit.timeit(lambda: solver.detect(*observed), number=calls) / calls
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
"""


@cache
def release_folder() -> tempfile.TemporaryDirectory[str]:
    """The release's source, which is removed when this script ends."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "qiskit_mimo"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


@contextmanager
def versions(**environment: str) -> Iterator[Any]:
    """A function that evaluates an expression under the release, and then under this checkout."""
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        pipes["env"] = os.environ | environment
        workers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", WORKER], cwd=cwd, **pipes))
            for cwd in (release_folder().name, ROOT)
        ]

        def ask(worker: Any, expression: str) -> Any:
            print(expression, file=worker.stdin)
            return json.loads(worker.stdout.readline())

        if ask(workers[0], "qm.__file__") == ask(workers[1], "qm.__file__"):
            raise SystemExit("both processes imported the same code")
        yield lambda expression: [ask(worker, expression) for worker in workers]


def answers() -> None:
    """How many 4×4 instances get exactly the same bits and LLRs, under its method."""
    solvers = {
        f"{solver}, seed=1, soft=True)": 1000
        for solver in (
            *(f"{kind}QAOA(None" for kind in ("LinearRamp", "Window", "Lattice")),
            *(f"{kind}QAOA(fez, shots=16" for kind in ("LinearRamp", "Window", "Lattice")),
            *(f"{kind}QAOA.control(shots=64" for kind in ("LinearRamp", "Window", "Lattice")),
            "LinearRampQAOA(shots=32, decision='expectation'",
            "LinearRampQAOA.paper('wslr-w'",
            "WindowQAOA(shots=4, levels=4",
            "LatticeQAOA(fez, shots=16, tiles=4",
            "BlockQAOA(None, 8",
            "BlockQAOA(qm.LatticeQAOA(fez, shots=16), 4",
            "VariationalQAOA(reps=1, max_evaluations=3",
            "LatticeDetector(16",
            "KleinDetector(64",
            "LatticeQAOA(fez, shots=16, ansatz=ramp, angles=[1, 0.5]",
            "IsingDetector(coins, qm.LatticeQAOA(shots=16)",
        )
    }
    for kind in ("LinearRamp", "Window", "Lattice"):
        solvers[f"{kind}QAOA(shots=16, seed=1, soft=True).pinned().mean_field()"] = 1000
    with versions() as evaluate:
        found = {name: evaluate(f"answers(qm.{name}, {n})") for name, n in solvers.items()}
    rows = [[name, len(a), sum(map(operator.eq, a, b))] for name, (a, b) in found.items()]
    print_table(["solver", "instances", "equal"], rows)


def first() -> None:
    """The seconds of the first ``LatticeQAOA`` call with an empty cache: the median of five."""
    rows = []
    for size in (2, 4):
        call, times = f"first_call(links(1, {size}).observed)", []
        for _ in range(5):
            with (
                tempfile.TemporaryDirectory() as empty,
                versions(NUMBA_CACHE_DIR=empty) as evaluate,
            ):
                times.append(evaluate(call))
        then, now = map(statistics.median, zip(*times, strict=True))
        rows.append([f"{size}x{size}", f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"])
    print_table(["link", "release", "now", "ratio"], rows)


def misses() -> None:
    """Misses of the ML vector at 4×4, in percent, on the same instances."""
    solvers = {
        **{f"LinearRampQAOA(seed=1, shots={n})": 10_000 for n in (8, 64, 2048)},
        "LinearRampQAOA(seed=1, shots=256, reps=1)": 10_000,
        "LinearRampQAOA(fez, seed=1, shots=64)": 4000,
        **{f"LinearRampQAOA.control(seed=1, shots={n})": 40_000 for n in (64, 8192)},
        "WindowQAOA(seed=1, shots=16)": 40_000,
        "WindowQAOA(seed=1)": 20_000,
        "WindowQAOA(seed=1, shots=16, levels=4)": 2000,
        "WindowQAOA(fez, seed=1, shots=64)": 40_000,
        "WindowQAOA.control(seed=1, shots=64)": 40_000,
        "WindowQAOA.control(seed=1, shots=64, levels=4)": 40_000,
        "BlockQAOA(qm.WindowQAOA(fez, shots=16), 4, seed=1)": 10_000,
    }
    with versions() as evaluate:
        rows = [
            [name, *(percent(binomial_rate(k, n)) for k in evaluate(f"missed(qm.{name}, {n})"))]
            for name, n in solvers.items()
        ]
    print_table(["solver", RELEASE, "now"], rows)


def speed() -> None:
    """Microseconds for one detection on one thread. A ratio above 1 is a gain."""
    cases = [  # The solver and its arguments, the batch, the antennas, the order and the calls.
        ("LinearRampQAOA(shots=2048", 4000, 2, 16, 1),
        ("LinearRampQAOA(shots=256", 4000, 2, 16, 1),
        ("LinearRampQAOA(shots=16", 4000, 4, 4, 1),
        ("LinearRampQAOA(shots=2048", 1000, 3, 16, 1),
        ("LinearRampQAOA(shots=2048", 100, 4, 16, 1),
        ("LinearRampQAOA(shots=2048", 1, 2, 16, 200),
        ("LinearRampQAOA(shots=2048", 1, 4, 16, 60),
        ("WindowQAOA(shots=256, windows=64", 500, 4, 16, 1),
        ("WindowQAOA(fez, reps=2, shots=256, windows=64", 500, 4, 16, 1),
        ("WindowQAOA.control(shots=256, windows=64", 2000, 4, 16, 1),
        ("WindowQAOA(shots=256, windows=64", 1, 4, 16, 100),
        ("LatticeQAOA(shots=16", 2000, 4, 16, 1),
        ("LatticeQAOA(fez, shots=16", 4000, 4, 16, 1),
        ("LatticeQAOA(fez, shots=16", 1, 4, 16, 100),
        ("LatticeDetector(16", 4000, 4, 16, 1),
        ("KleinDetector(64", 2000, 4, 16, 1),
    ]
    # Whether glibc gives freed pages back depends on a process's past, and moves a time by a sixth.
    kept = {"MALLOC_TRIM_THRESHOLD_": str(2**31), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
    rows, times = [], {case: [] for case in cases}
    for _ in range(9):  # One process can be a tenth slower than the next for all its life.
        with versions(**kept) as evaluate:
            for (solver, count, size, order, calls), own in times.items():
                evaluate(f"(solver := qm.{solver}, seed=1)).seed")
                call = f"seconds(solver, links({count}, {size}, {order}).observed, {calls})"
                own += [evaluate(call) for _ in range(3)]
    for (solver, count, size, order, _), own in times.items():
        each = [f"{1e6 * statistics.median(t) / count:.3g}" for t in zip(*own, strict=True)]
        low, middle, high = statistics.quantiles([old / new for old, new in own])
        name = f"{solver}), {count} of {size}x{size} order {order}"
        rows.append([name, *each, f"{middle:.2f} [{low:.2f}, {high:.2f}]"])
    print_table(["case", RELEASE, "now", "ratio, with quartiles"], rows)


if __name__ == "__main__":
    run_studies(__doc__, answers, first, misses, speed)
