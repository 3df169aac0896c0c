"""Tune the solvers' defaults with the fit behind ``qm.tune``, and write ``tuned.json``.

Each fit starts from today's default. Seeds from 9000 up are used here and for nothing else.
"""

import itertools
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import run_studies
from filelock import FileLock
from qiskit.quantum_info import SparsePauliOp

import qiskit_mimo as qm
from qiskit_mimo.circuit.schedules import angle_table
from qiskit_mimo.detectors.qaoa import tuned
from qiskit_mimo.detectors.qaoa.defaults import general_ramps
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.detectors.qaoa.on_windows import MeanField
from qiskit_mimo.execution.batch import CircuitBatch
from qiskit_mimo.execution.simulator import statevector
from qiskit_mimo.experiments.tuner.fitting import Case, constants, fit
from qiskit_mimo.model.batch import LinkSize
from qiskit_mimo.model.hamiltonian import IsingBatch, normalized
from qiskit_mimo.model.links import checked_links
from qiskit_mimo.records.record import Settings

# An ensemble that is already this good has no more say.
GOOD_ENOUGH = 2e-4
# The usual solver starts where ``BMBCDWarmStart()`` does, so only its ramps are fitted.
SOFT_BITS = ("spread", "floor", "clip", "stretch")
PAIRS = {"radii": ("first_radius", "other_radius"), "edge": ("margin", "rebound")}


class Ensemble(NamedTuple):
    """Square links, their say in a fit, how many are drawn, and how many hard ones are kept."""

    tx: int
    order: int
    snr_db: float
    weight: float
    drawn: int
    kept: int
    correlation: float = 0

    def case(self, seed: int) -> Case:
        """The links, with their ML vectors."""
        shape = {"tx": self.tx, "rx": self.tx, "correlation": self.correlation}
        links = qm.random_links(self.drawn, qm.QAM(self.order), self.snr_db, **shape, seed=seed)
        return Case.of(checked_links(links))


LATTICE_LINKS = [
    Ensemble(4, 16, 19, 3, 80_000, 1800),
    Ensemble(8, 16, 19, 1.5, 15_000, 500),
    Ensemble(4, 16, 24, 1, 10_000, 400, correlation=0.85),
    Ensemble(4, 256, 32, 1, 15_000, 400),
]
# By the levels of a window.
WINDOW_LINKS = {
    2: [
        Ensemble(4, 16, 19, 3, 80_000, 1200),
        Ensemble(4, 16, 14, 1, 15_000, 400),
        Ensemble(4, 256, 32, 1, 15_000, 400),
    ],
    4: [Ensemble(3, 64, 24, 1, 6000, 150), Ensemble(3, 256, 30, 1, 6000, 150)],
}
RAMP_LINKS = [
    Ensemble(4, 16, 21, 3, 20_000, 400),
    Ensemble(4, 16, 16, 2, 6000, 250),
    Ensemble(3, 16, 18, 1, 20_000, 500),
    Ensemble(2, 64, 23, 1, 20_000, 500),
    Ensemble(7, 4, 12, 1, 10_000, 250),
]


def rows(
    make: Callable[..., Any], ensembles: Sequence[Ensemble], groups: Iterable[list[dict[str, int]]]
) -> Iterable[dict[str, Any]]:
    """Fit the solver that ``make`` gives for each row. A group has its first row's hard links."""
    pools = [ensemble.case(9300 + number) for number, ensemble in enumerate(ensembles)]
    size, weights = pools[0].links.size, [ensemble.weight for ensemble in ensembles]
    for group in groups:
        first, rng = pipeline_of(make(**group[0])), np.random.default_rng(9000)
        # Many windows cost time, and miss few links.
        fewer = max(group[0].get("windows", 1) / 32, 1) ** 0.5
        cases = [
            pool.thinned(first, first.designer.settings(size), round(ensemble.kept / fewer), rng)
            for pool, ensemble in zip(pools, ensembles, strict=True)
        ]
        for row in group:
            pipeline = pipeline_of(detector := make(**row))

            def miss_rate(
                settings: Settings, pipeline: Any = pipeline, cases: Any = cases
            ) -> float:
                rates = np.array([case.miss_rate(pipeline, settings) for case in cases])
                mean = np.exp(np.average(np.log(rates + GOOD_ENOUGH), weights=weights))
                return float(mean - 0.99 * GOOD_ENOUGH)

            start, held = pipeline.designer.settings(size), ["clip"] * ("windows" in row)
            fixed = []
            if isinstance(detector, MeanField):
                start = min(twin_starts(detector.solver, start, size), key=miss_rate)
            elif row["reps"] == 5 and row.get("shots", 0) >= 256:
                fixed = list(SOFT_BITS)
                start |= {"warm_start": qm.BMBCDWarmStart()}
            every = constants(kind := type(pipeline.designer.solver), start)
            free = {path: each for path, each in every.items() if path[-1] not in held + fixed}
            found = fit(miss_rate, start, free, 8 * len(every))
            before, after = miss_rate(start), miss_rate(found)
            print(f"{row}: {before:.3%} to {after:.3%}", flush=True)
            yield {
                "for": row,
                "constants": named(kind, found, held),
                "misses": float(f"{after:.3g}"),
            }


def twin_starts(solver: Any, today: Settings, size: LinkSize) -> Iterable[Settings]:
    """Today's constants, and many ramps from the circuits' start and from the control's.

    A twin's misses have several valleys, and the circuits' own ramp may lie in a poor one.
    """
    yield today
    for reps in (solver.reps, 0):
        theirs = pipeline_of(replace(solver, reps=reps)).designer.settings(size)
        for gamma, beta in itertools.product((0.03, 0.08, 0.2, 0.5, 1.2), (0.12, 0.3, 0.7)):
            one = qm.LinearRamp(gamma, beta)
            ramps = {"ramp": one} if "ramp" in today else {"ramps": (one, one)}
            yield theirs | ramps | {"reps": solver.reps}


def named(kind: type, settings: Settings, held: Sequence[str]) -> dict[str, float]:
    """The constants under the names of ``tuned.json``."""

    def name_of(path: tuple[Any, ...]) -> str:
        if path[0] == "ramps":
            return f"{('first', 'other')[path[1]]}_{path[-1]}"
        return PAIRS[path[0]][path[1]] if path[0] in PAIRS else path[-1]

    names = {name_of(path): each.value for path, each in constants(kind, settings).items()}
    return {name: value for name, value in sorted(names.items()) if name not in held}


def store(solver: str, found: Iterable[dict[str, Any]]) -> None:
    """Replace one solver's rows, one on each line."""
    ordered = sorted(found, key=lambda row: list(row["for"].values()))
    with FileLock(lock := tuned.FILE.with_suffix(".lock")):
        everything = json.loads(tuned.FILE.read_text("utf-8")) | {solver: ordered}
        parts = (
            f'"{name}": [\n' + ",\n".join(map(json.dumps, own)) + "\n]"
            for name, own in everything.items()
        )
        tuned.FILE.write_text("{\n" + ",\n".join(parts) + "\n}\n", "utf-8")
        lock.unlink()


def windowed(kind: Any) -> Callable[..., Any]:
    """Makes the solver of a row that has windows."""
    return lambda windows, shots_each, **rest: kind(
        windows=windows, shots=windows * shots_each, **rest
    )


def lattice() -> None:
    """``LatticeQAOA`` and its control, by depth, qubits, windows and shots for each."""
    widths = {(16, 1): (4, 2, 3, 6, 8), (64, 1): (4, 3), (256, 1): (4,), (4, 1): (4,)}
    widths |= {(1, 16): (4, 2, 8), (8, 8): (4,)}
    groups = [
        [
            {"reps": reps, "qubits": qubits, "windows": windows, "shots_each": each}
            for qubits in own
            for reps in (1, 0, 2, 3, 4, 5)
        ]
        for (windows, each), own in widths.items()
    ]
    store("LatticeQAOA", rows(windowed(qm.LatticeQAOA), LATTICE_LINKS, groups))


def many_shots() -> None:
    """``LatticeQAOA`` and its control with a few windows of 100 shots each."""
    groups = [
        [{"reps": reps, "qubits": qubits, "windows": windows} for reps in (5, 0, 1, 2, 3, 4)]
        for windows in (1, 4)
        for qubits in (3, 5, 8)
    ]
    make = partial(windowed(qm.LatticeQAOA), shots_each=100)
    store("LatticeQAOA many shots", rows(make, LATTICE_LINKS, groups))


def window() -> None:
    """``WindowQAOA`` and its control, by levels, depth, windows and shots for each."""
    budgets = {
        2: [(4, 1), (16, 1), (64, 1), (64, 4), (256, 1), (256, 8), (8, 16)],
        4: [(4, 4), (16, 1), (16, 32)],
    }
    found = []
    for levels, own in budgets.items():
        depths = dict.fromkeys(own, (1, 0, 2, 3, 4, 5)) | {(1024 if levels == 2 else 256, 1): (0,)}
        groups = [
            [{"levels": levels, "reps": p, "windows": windows, "shots_each": each} for p in reps]
            for (windows, each), reps in depths.items()
        ]
        found += rows(windowed(qm.WindowQAOA), WINDOW_LINKS[levels], groups)
    store("WindowQAOA", found)


def ramp() -> None:
    """``LinearRampQAOA`` and its control, by depth and shots."""
    budgets = (4, 16, 64, 256, 1024)
    layers = [
        [{"reps": reps, "shots": shots} for reps in range(1, 11 if shots == 256 else 6)]
        for shots in budgets
    ]
    none = [[{"reps": 0, "shots": shots}] for shots in (*budgets, 4096)]
    # With no layers a link costs so little that all of them are kept.
    whole = [ensemble._replace(kept=ensemble.drawn) for ensemble in RAMP_LINKS]
    controls = rows(lambda reps, shots: qm.LinearRampQAOA.control(shots=shots), whole, none)
    store("LinearRampQAOA", [*controls, *rows(qm.LinearRampQAOA, RAMP_LINKS, layers)])


def twin_of(make: Callable[..., Any]) -> Callable[..., Any]:
    """Makes the twin of the solver that ``make`` gives."""
    return lambda **row: make(**row).mean_field()


def lattice_twin() -> None:
    """The twin of ``LatticeQAOA``."""
    groups = [
        [
            {"reps": reps, "qubits": qubits, "windows": windows, "shots_each": each}
            for qubits in (8, 3)
            for reps in (5, 1, 2, 3)
        ]
        for windows, each in [(4, 1), (16, 1), (64, 1), (1, 16)]
    ]
    store("LatticeQAOA twin", rows(twin_of(windowed(qm.LatticeQAOA)), LATTICE_LINKS, groups))


def window_twin() -> None:
    """The twin of ``WindowQAOA``."""
    budgets = {2: [(4, 1), (16, 1), (64, 1), (256, 1), (8, 16)], 4: [(4, 4), (16, 1), (64, 1)]}
    found = []
    for levels, own in budgets.items():
        groups = [
            [
                {"levels": levels, "reps": reps, "windows": windows, "shots_each": each}
                for reps in (5, 1, 2, 3, 10)
            ]
            for windows, each in own
        ]
        found += rows(twin_of(windowed(qm.WindowQAOA)), WINDOW_LINKS[levels], groups)
    store("WindowQAOA twin", found)


def ramp_twin() -> None:
    """The twin of ``LinearRampQAOA``. Its misses are frequent, so few links can be left out."""
    ensembles = [ensemble._replace(drawn=6000, kept=1500) for ensemble in RAMP_LINKS]
    groups = [
        [{"reps": reps, "shots": shots} for reps in (5, 1, 2, 3, 10)]
        for shots in (4, 16, 64, 256, 2048)
    ]
    store("LinearRampQAOA twin", rows(twin_of(qm.LinearRampQAOA), ensembles, groups))


def operators() -> None:
    """The ramp for other operators: MaxCut, spin glasses and detection QUBOs."""
    rng, drawn, cases = np.random.default_rng(9200), [], []
    for size in (8, 11, 14) * 12:
        pairs = [pair for pair in itertools.combinations(range(size), 2) if rng.random() < 0.5]
        cut = [("ZZ", pair, rng.uniform(1, 10)) for pair in pairs]
        glass = [("ZZ", pair, rng.normal()) for pair in pairs]
        glass += [("Z", [qubit], rng.normal()) for qubit in range(size)]
        drawn += [SparsePauliOp.from_sparse_list(terms, size) for terms in (cut, glass)]
    problems = qm.random_links(24, qm.QAM(16), 18, tx=2, rx=2, seed=9201).problems()
    for operator in drawn + [problem.to_quadratic_program().to_ising()[0] for problem in problems]:
        values = operator.to_matrix(sparse=True).diagonal().real
        terms = normalized(IsingBatch.from_operator(operator)[0], "local_field", None)
        cases.append((terms, np.flatnonzero(values < values.min() + 1e-9)[None]))

    def miss_rate(settings: Settings) -> float:
        """That of one shot, from the geometric mean of the chances of an optimum."""
        angles, chances = angle_table((settings["ramp"],), 5), []
        for terms, best in cases:
            uniform = np.full((1, terms.num_qubits), 0.5)
            circuits = CircuitBatch(terms, uniform, uniform, *angles)
            chances.append(statevector.probabilities(circuits, best).sum())
        return float(1 - np.exp(np.log(chances).mean()))

    start = {"ramp": general_ramps()[0]}
    found = fit(miss_rate, start, constants(qm.WindowQAOA, start), 40)
    print(f"{miss_rate(start):.3%} to {miss_rate(found):.3%}")
    row = {
        "for": {"reps": 5},
        "constants": named(qm.WindowQAOA, found, ()),
        "misses": round(miss_rate(found), 3),
    }
    store("any operator", [row])


if __name__ == "__main__":
    run_studies(
        __doc__, lattice, many_shots, window, ramp, lattice_twin, window_twin, ramp_twin, operators
    )
