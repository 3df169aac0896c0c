"""Speed and memory, beside peers in the same run. Needs the ``bench`` extra and an idle machine."""

import os

# Before any library starts its threads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", QULACS_NUM_THREADS="1")

import tempfile
from functools import partial
from time import sleep
from typing import Any

import cvxpy as cp
import numba
import numpy as np
import peers
from common import (
    circuits_of,
    links,
    medians,
    milliseconds,
    noisy,
    peak_megabytes,
    print_table,
    python,
    run_studies,
    seconds,
)
from own_circuit import as_function
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_mimo as qm
from qiskit_mimo.execution.simulator import statevector
from qiskit_mimo.experiments.tables import two_digits
from qiskit_mimo.native.scratch import aligned_zeros
from qiskit_mimo.native.simd import load, splat, store, total
from qiskit_mimo.native.threads import single_threaded

SOLVER = qm.LinearRampQAOA(seed=1)
FIRST_DETECTION = """
import qiskit_mimo as qm
links = qm.random_links(1, qm.QAM(16), 19, tx={size}, rx={size}, seed=1)
qm.{solver}(seed=1).detect(*links.observed)
"""


@numba.njit
def multiply_add(rounds: int, one: np.float32) -> float:
    """8 · 16 · ``rounds`` multiply-adds that wait for nothing but each other."""
    x = splat(one)
    a, b, c, d, e, f, g, h = x, x + 1, x + 2, x + 3, x + 4, x + 5, x + 6, x + 7
    for _ in range(rounds):
        a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
        e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
    return total(a + b + c + d + e + f + g + h)


@numba.njit
def stream(state: Any, one: np.float32, passes: int) -> None:
    """Read and write a state ``passes`` times."""
    for _ in range(passes):
        for at in range(0, len(state), 16):
            store(state, at, load(state, at) * one)


def floors(qubits: int) -> dict[str, float]:
    """The least time for ten layers: their rotations' multiply-adds, or one pass each."""
    state, one = aligned_zeros(2 << qubits, np.float32), np.float32(1)
    state[:], passes = 1, 2 ** (24 - qubits)
    found = medians(
        {"add": partial(multiply_add, 10**6, one), "pass": partial(stream, state, one, passes)}, 9
    )
    per_operation = found["add"] / (128 * 10**6)
    return {
        "multiply-add": 10 * qubits * len(state) * per_operation,
        "memory": 10 * found["pass"] / passes,
    }


def simulators(only: int | None = None) -> None:
    """A whole detection here, against the two circuits alone on each peer."""
    timings, details, chosen = [], [], {}
    for size, ours, theirs, rounds in (
        (2, 4000, 40, 9),
        (3, 500, 10, 9),
        (4, 50, 1, 41),
        (5, 3, 1, 5),
        (6, 1, 1, 3),
    ):
        batch, qubits = links(ours, size), 4 * size
        if only not in (None, qubits):
            continue
        circuits = circuits_of(SOLVER, batch.problems()[:theirs])
        expected, calls = statevector.probabilities(circuits[:1])[0, 0], {}
        for peer, candidates in peers.setups(qubits).items():
            if qubits <= 20:  # At 24 qubits a search would take an hour; the last winner stands.
                loaded = {name: load(circuits).run for name, load in candidates.items()}
                found = medians(loaded, 3 if qubits < 20 else 1)
                chosen[peer] = min(found, key=found.get)
            ready = candidates[chosen[peer]](circuits)
            error = np.abs(np.abs(ready.first_state()) ** 2 - expected).sum()
            if error > 1e-3:
                raise SystemExit(f"{peer} disagrees at {qubits} qubits by {error:g}")
            calls[peer] = ready.run
            details.append([qubits, peer, peers.PRECISION[peer], chosen[peer], f"{error:.0e}"])
        alone = [(h, y, *batch.observed[2:]) for h, y in zip(*batch.observed[:2], strict=True)][:50]
        # Untimed: after a peer's long turn, memory is slow to touch. See ``pauses``.
        calls["waking"] = partial(SOLVER.detect, *alone[0])
        calls["batch"] = partial(SOLVER.detect, *batch.observed)
        calls["alone"] = lambda alone=alone: [SOLVER.detect(*one) for one in alone]
        with single_threaded():
            calls["batch"]()
            found = medians(calls, rounds)
        del found["waking"]
        each, single = found.pop("batch") / ours, found.pop("alone") / len(alone)
        kind, least = max(floors(qubits).items(), key=lambda pair: pair[1])
        cells = [
            f"{milliseconds(t)} ({two_digits(t / each)}×, {two_digits(t / single)}×)"
            for t in (both / theirs for both in found.values())
        ]
        timings.append(
            [
                qubits,
                milliseconds(each),
                milliseconds(single),
                *cells,
                f"{two_digits(each / least)}× {kind}",
            ]
        )
    print_table(
        ["qubits", "ours, in a batch", "ours, one call", *peers.PRECISION, "over the floor"],
        timings,
    )
    print()
    print_table(["qubits", "peer", "precision", "fastest set-up", "difference from ours"], details)


def sixteen() -> None:
    """The 16-qubit row alone. Run it several times, for the range between runs."""
    simulators(16)


def eight() -> None:
    """The 8-qubit row alone, where a call's fixed cost shows."""
    simulators(8)


def small() -> None:
    """``WindowQAOA`` beside ``LinearRampQAOA`` on small links, both at their defaults."""
    rows = []
    for size, order, count in ((2, 16, 1000), (4, 4, 1000), (8, 4, 20), (4, 16, 50)):
        observed = links(count, size, order).observed
        calls = {"ours": partial(qm.WindowQAOA(seed=1).detect, *observed)}
        with single_threaded():
            ours, peer = medians(calls | {"peer": partial(SOLVER.detect, *observed)}, 7).values()
        times = (milliseconds(1e3 * time / count) for time in (ours, peer))
        rows.append([f"{size}x{size}, order {order}", *times, two_digits(ours / peer)])
    print_table(["link", "`WindowQAOA`, µs", "`LinearRampQAOA`, µs", "ratio"], rows)


def dask() -> None:
    """A noisy sweep of 40,000 trials on one Dask worker, beside one thread."""
    from distributed import Client

    solvers = [qm.LatticeQAOA(noisy(), shots=16, seed=1)]
    link = {"tx": 4, "rx": 4, "trials": 40_000, "progress": False}
    sweep = partial(qm.sweep, solvers, qm.QAM(16), 19, **link)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        calls = {"thread": partial(sweep, workers=1), "Dask": partial(sweep, executor=client)}
        ours, theirs = medians(calls, 5).values()
    print_table(
        ["one thread, s", "Dask, s", "ratio"], [map(two_digits, (ours, theirs, theirs / ours))]
    )


def detectors() -> None:
    """Microseconds for one 4×4 instance, in a batch on one thread. Samplers take 256 shots."""
    ramp = qm.LinearRampQAOA(shots=256, seed=1)
    named = {
        "sphere decoder": qm.MLDetector(),
        "K-best, 16": qm.KBestDetector(),
        "Klein": qm.KleinDetector(seed=1),
        "`WindowQAOA.control`": qm.WindowQAOA.control(shots=256, seed=1),
        "`WindowQAOA`": qm.WindowQAOA(shots=256, seed=1),
        "`WindowQAOA`, FakeFez noise model": qm.WindowQAOA(noisy(), shots=256, seed=1),
        "`LinearRampQAOA`": ramp,
    }
    columns = []
    for order, snr, few in ((16, 19, 300), (64, 26, 1)):
        h, y, *rest = qm.random_links(300, qm.QAM(order), snr, tx=4, rx=4, seed=4).observed
        counts = {name: few if each is ramp else 300 for name, each in named.items()}
        calls = {n: partial(named[n].detect, h[:k], y[:k], *rest) for n, k in counts.items()}
        with single_threaded():
            found = medians(calls, 9)
        columns.append([milliseconds(1e3 * found[name] / k) for name, k in counts.items()])
    print_table(["detector", "16-QAM", "64-QAM"], zip(named, *columns, strict=True))


def lattice() -> None:
    """The lattice detectors beside those that they replace, for one 4×4 instance in a batch."""
    ours, classical = qm.LatticeQAOA(noisy(), shots=16, seed=1), qm.LatticeDetector(16, seed=1)
    windows = partial(qm.WindowQAOA, noisy(), shots=128, seed=1)
    pairs = {
        "`LatticeQAOA`, 16 shots | `WindowQAOA`, 128 shots": (ours, windows()),
        "the same | that with 32 windows and 2 layers": (ours, windows(windows=32, reps=2)),
        "`LatticeDetector(16)` | `KleinDetector(64)`": (classical, qm.KleinDetector(64, seed=1)),
    }
    observed, rows = links(2000, 4).observed, []
    for names, pair in pairs.items():
        calls = {str(k): partial(each.detect, *observed) for k, each in enumerate(pair)}
        with single_threaded():
            own, peer = medians(calls, 15).values()
        times = (milliseconds(1e3 * time / 2000) for time in (own, peer))
        rows.append([*names.split(" | "), *times, two_digits(peer / own)])
    print_table(["detector", "peer", "µs", "peer's µs", "ratio"], rows)


def large() -> None:
    """``LatticeQAOA`` at 64×64 beside EP, and soft output as the samples grow tenfold."""
    observed, small = links(200, 64).observed, links(4, 4).observed
    both = qm.LatticeQAOA(noisy(), seed=1), qm.EPDetector()
    soft = (qm.LatticeDetector(count, 1, soft=True) for count in (100_000, 10_000))
    beside_peers(
        {
            "`LatticeQAOA`, 64×64 | EP": (*(partial(d.detect, *observed) for d in both), 200),
            "100,000 soft samples | 10,000": (*(partial(d.detect, *small) for d in soft), 4),
        }
    )


def own() -> None:
    """A user's circuit beside ours, and Parameter expressions beside plain Parameters."""
    ours, observed = qm.LatticeQAOA(noisy(), shots=16, seed=1), links(4000, 4).observed
    size, sampler = 3 + 4 * 6, qm.FastSampler(seed=1)
    values = np.random.default_rng(1).uniform(0, 1, (20_000, size))

    def sample(angle: Any) -> Any:
        p, circuit = ParameterVector("p", size), QuantumCircuit(3)
        for k in range(size):
            if k < 3 or k % 6 < 3:
                circuit.ry(angle(p[k], p[k - 1]), k % 3)
            else:
                circuit.rzz(angle(p[k], p[k - 1]), k % 3, (k + 1) % 3)
        return partial(sampler.run, [(circuit.measure_all(inplace=False), values)], shots=1)

    pairs = {
        "our ramp as an `ansatz`, FakeFez noise model | the built-in solver": (
            *(partial(each.detect, *observed) for each in (as_function(ours), ours)),
            4000,
        ),
        "`FastSampler`, products and arcsines | plain Parameters": (
            sample(lambda a, b: 2 * b * (a**0.5).arcsin()),
            sample(lambda a, _: a),
            len(values),
        ),
    }
    beside_peers(pairs)


def twins() -> None:
    """The twins, and our share of an ``IsingDetector``, beside the solver without noise."""
    pairs = {}

    def drawn_before(solver: Any) -> Any:
        """A sampler that takes no time, and whose samples differ as a real one's do."""
        kept = {}

        def sampler(windows: Any, shots: int, rng: Any) -> Any:
            shape = (len(windows.start), shots, windows.start.shape[1])
            if shape not in kept:
                kept[shape] = rng.random(shape) < windows.start[:, None]
            return kept[shape]

        return qm.IsingDetector(sampler, solver)

    for kind, count in {qm.LatticeQAOA: 4000, qm.WindowQAOA: 1000, qm.LinearRampQAOA: 100}.items():
        solver, name, observed = kind(shots=16, seed=1), kind.__name__, links(count, 4).observed
        for what, ours in (
            ("twin", solver.mean_field()),
            ("`IsingDetector`, our share", drawn_before(solver)),
        ):
            calls = (partial(each.detect, *observed) for each in (ours, solver))
            pairs[f"{what} | `{name}`, no noise"] = (*calls, count)
    beside_peers(pairs)


def beside_peers(pairs: dict[str, tuple[Any, Any, int]]) -> None:
    """Print the microseconds for each of so many items, in a call and in that of its peer."""
    rows = []
    for names, (call, peer, count) in pairs.items():
        with single_threaded():
            times = medians({"call": call, "peer": peer}, 9).values()
        first, second = (1e3 * time / count for time in times)
        rows.append(
            [*names.split(" | "), *map(milliseconds, (first, second)), two_digits(first / second)]
        )
    print_table(["what runs", "peer", "µs", "peer's µs", "times the peer's"], rows)


def cores() -> None:
    """Two threads against one."""
    rows = []
    one_ramp = qm.LinearRampQAOA(seed=1, ramps=[0.25])
    for size, count, solver in ((2, 40_000, SOLVER), (4, 500, SOLVER), (6, 1, one_ramp)):
        observed = links(count, size).observed

        def detect(threads: int, observed: Any = observed, solver: Any = solver) -> Any:
            numba.set_num_threads(threads)
            return solver.detect(*observed).bits

        same = np.array_equal(detect(1), detect(2))
        found = medians({"one": partial(detect, 1), "two": partial(detect, 2)}, 21)
        rows.append(
            [
                f"{size}x{size}, " + ("in a batch" if count > 1 else "one circuit"),
                *(two_digits(count / t) for t in found.values()),
                two_digits(found["one"] / found["two"]),
                same,
            ]
        )
    print_table(["link", "per second, one thread", "two threads", "ratio", "same answers"], rows)


def pauses() -> None:
    """One 24-qubit detection on one thread, at once after another and after a pause."""
    observed, rows = links(1, 6).observed, []
    with single_threaded():
        SOLVER.detect(*observed)
        for pause in (0, 6):
            times = []
            for _ in range(5):
                sleep(pause)
                before = os.times()
                SOLVER.detect(*observed)
                times.append(np.subtract(os.times()[:2], before[:2]))
            rows.append([pause, *(f"{t:.2f}" for t in np.median(times, axis=0))])
    print_table(["pause, s", "our code, s", "the system, s"], rows)


def semidefinite_program(problem: qm.MIMODetectionProblem) -> cp.Problem:
    """The relaxation, for CVXPY."""
    h, y = problem.channel, problem.received
    m, z = np.block([[h.real, -h.imag], [h.imag, h.real]]), np.r_[y.real, y.imag]
    extended = np.c_[m, -z]
    q = extended.T @ extended
    q[-1, -1] = 0
    x = cp.Variable(q.shape, PSD=True)
    bounds = [cp.diag(x)[:-1] >= 1, cp.diag(x)[:-1] <= 9, x[-1, -1] == 1]
    return cp.Problem(cp.Minimize(cp.trace(q @ x)), bounds)


def relaxation() -> None:
    """BM-BCD against CVXPY with Clarabel, whose tolerance is loosened to BM-BCD's accuracy."""
    provider, rows = qm.BMBCDWarmStart(), []
    loose = {"tol_gap_rel": 1e-5, "tol_gap_abs": 1e-5, "tol_feas": 1e-5, "max_threads": 1}
    for size in (4, 8, 16, 32, 64, 128):
        ours, theirs = [], []
        for problem in links(9, size).problems():
            found = provider.relax(problem)
            ours.append([seconds(partial(provider.relax, problem)), found.iterations])
            if size <= 32:
                exact, program = (
                    semidefinite_program(problem).solve(cp.CLARABEL),
                    semidefinite_program(problem),
                )
                errors = np.abs(
                    np.array([found.objective, program.solve(cp.CLARABEL, **loose)]) / exact - 1
                )
                theirs.append([program.solver_stats.solve_time, *errors])
        time, sweeps = np.median(ours, axis=0)
        cells = ["-"] * 4
        if theirs:
            peer, worst = np.median(theirs, axis=0)[0], np.max(theirs, axis=0)[1:]
            cells = [
                milliseconds(peer),
                two_digits(peer / time),
                *(f"{error:.0e}" for error in worst),
            ]
        rows.append([f"{size}x{size}", f"{sweeps:.0f}", milliseconds(time), *cells])
    print_table(
        [
            "link",
            "sweeps",
            "BM-BCD ms",
            "Clarabel ms",
            "ratio",
            "BM-BCD's error",
            "Clarabel's error",
        ],
        rows,
    )


def startup() -> None:
    """The import and a first detection with ``LatticeQAOA``, in a new process."""
    first = FIRST_DETECTION.format(solver="LatticeQAOA", size=4)
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, and an editable one must be allowed to keep it.
        run = partial(python, NUMBA_CACHE_DIR=cache, PYTHONDONTWRITEBYTECODE="")
        calls = {"ours": partial(run, first), "peer": partial(run, "import qiskit, numba")}
        cold = seconds(calls["ours"])
        found = medians(calls, 15)
    rows = [
        ["`import qiskit, numba`", two_digits(found["peer"]), "1"],
        [
            "import and a 4x4 detection, warm cache",
            two_digits(found["ours"]),
            two_digits(found["ours"] / found["peer"]),
        ],
        ["the same with an empty cache", f"{cold:.0f}", "-"],
    ]
    print_table(["process", "seconds", "ratio"], rows)


def memory() -> None:
    """Peak memory of a large state, and of a sweep as its trials grow."""
    sweep = """
import os, tempfile, qiskit_mimo as qm
with tempfile.TemporaryDirectory() as folder:
    detectors = [qm.MLDetector(), qm.MMSEDetector(), qm.LinearRampQAOA()]
    out = os.path.join(folder, "ser.csv")
    qm.sweep(detectors, qm.QAM(16), [10, 20], tx=2, rx=2, trials={0}, out=out, progress=False)
"""
    python(sweep.format(1))  # Compiling takes memory of its own.
    widest = FIRST_DETECTION.format(solver="LinearRampQAOA", size=6)
    programs = {"a 24-qubit detection on two threads": widest}
    programs |= {f"a 2x2 sweep of {n:,} trials a point": sweep.format(n) for n in (30_000, 300_000)}
    solve = """
import qiskit_mimo as qm
qm.WindowQAOA().solve(qm.random_links({0}, qm.QAM(16), 19, tx=4, rx=4, seed=1).problems())
"""
    programs |= {f"`WindowQAOA().solve` of {n:,} at 4x4": solve.format(n) for n in (10, 10_000)}
    print_table(
        ["process", "peak MB"],
        ([name, f"{peak_megabytes(code):.0f}"] for name, code in programs.items()),
    )


def precision() -> None:
    """The total error of the probabilities against ``Statevector``, at 16 qubits."""
    (problem,), rows = links(1, 4).problems(), []
    for reps, ramp in ((5, (0.25, 0.27)), (50, (0.25, 0.27)), (5, (1e5, 100)), (50, (40, 3))):
        solver = qm.LinearRampQAOA(reps=reps, ramps=[ramp])
        exact = Statevector(solver.circuits(problem)[0].remove_final_measurements(inplace=False))
        ours = statevector.probabilities(circuits_of(solver, [problem]))[0, 0]
        rows.append(
            [
                reps,
                *(f"{angle:g}" for angle in ramp),
                f"{np.abs(ours - exact.probabilities()).sum():.0e}",
            ]
        )
    print_table(["layers", "Δγ", "Δβ", "total error"], rows)


if __name__ == "__main__":
    run_studies(
        __doc__,
        simulators,
        sixteen,
        eight,
        small,
        dask,
        detectors,
        lattice,
        large,
        own,
        twins,
        cores,
        pauses,
        relaxation,
        startup,
        memory,
        precision,
    )
