"""The samples of a run, with where they were taken, from its journals or from its results."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_mimo.detectors.qaoa.decoding import Sampled
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.result import QAOAResult, sampled_of
from qiskit_mimo.detectors.qaoa.resume import stored_plans
from qiskit_mimo.execution.batch import CircuitBatch, Origin, Samples
from qiskit_mimo.execution.device.counts import collected_parts
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.experiments.storage.journals import curve_key
from qiskit_mimo.model import checks
from qiskit_mimo.records.description import differences

# So many circuits are measured at once, which bounds the memory.
_CIRCUITS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Evidence:
    """Some problems whose circuits have one shape and one setup.

    Attributes:
        plans: Their plans, which hold the problems of ``batch`` in turn.
        samples: Those of each *slot*, which is one copy of one circuit.
        tiles: The solver's argument of that name, for a run whose origin has no setup.
    """

    plans: Sequence[Plan]
    batch: CircuitBatch
    samples: Samples
    origin: Origin
    tiles: int | str


class Run:
    """What a user gave to be diagnosed.

    Attributes:
        problems: How many problems it has. For several journals that is estimated until the last
            has been read.
        missing: How many of those read so far have no samples.
        has_calibrations: Whether a noise model may be made from the setups.
    """

    def __init__(self, given: Any, name: str | None) -> None:
        is_single = isinstance(given, str) or not isinstance(given, Iterable)
        listed: list[Any] = [given] if is_single else list(given)
        self._results = [each for each in listed if isinstance(each, QAOAResult)]
        self.problems, self.missing = len(listed), sum(each is None for each in listed)
        self.has_calibrations = not self._results
        self._paths: list[Path] = []
        if listed and all(isinstance(each, str | PathLike) for each in listed):
            self._paths = [path for each in listed for path in _journals_in(Path(each), name)]
        elif not self._results or len(self._results) + self.missing < len(listed):
            raise ValueError(
                "run must be a journal, a folder of journals, or the results that solve returned; "
                f"got {given!r:.60}"
            )
        elif name is not None:
            raise ValueError(
                "name chooses a curve in a sweep's folder, so it cannot go with results"
            )

    def __iter__(self) -> Iterator[Evidence]:
        return self._of_journals() if self._paths else self._of_results()

    def _of_results(self) -> Iterator[Evidence]:
        alike: dict[tuple[object, ...], list[tuple[Sampled, CircuitBatch]]] = {}
        for result in self._results:
            sampled = sampled_of(result)
            batch, origin = sampled.plan.workload.batch, sampled.origin
            angles = batch.gammas.tobytes(), batch.betas.tobytes(), batch.angles
            key = batch.shape.key, angles, origin.setup, _slots(sampled).end.size, result.shots
            alike.setdefault(key, []).append((sampled, batch))
            if len(alike[key]) * batch.per_problem >= _CIRCUITS_AT_ONCE:
                yield _joined(alike.pop(key))
        yield from map(_joined, alike.values())

    def _of_journals(self) -> Iterator[Evidence]:
        """One journal is in memory at a time."""
        first: tuple[Path, Any] | None = None
        read = 0
        for number, path in enumerate(self._paths, 1):
            journal = Journal.read(path, may_be_empty=len(self._paths) > 1)
            if not journal.header:
                continue
            plans, run = stored_plans(journal), journal.header["run"]
            asked = run.get("record", run)["asked"]
            first = first or (path, asked)
            _check_alike(first, (path, asked))
            workloads = [plan.workload for plan in plans]
            parts = collected_parts(journal, workloads)
            del journal, run
            read += sum(map(len, plans))
            self.problems = read * len(self._paths) // number
            self.missing += sum(map(len, plans)) - sum(len(part.samples.end) for part in parts)
            for part in parts:
                plan = plans[part.workload][part.rows]
                batch = workloads[part.workload].batch[part.rows]
                samples = part.origin.by_slot or part.samples
                whole = Evidence([plan], batch, samples, part.origin, asked.get("tiles", 1))
                yield from _in_pieces(whole)


def _slots(sampled: Sampled) -> Samples:
    return sampled.origin.by_slot or sampled.samples


def _joined(alike: Sequence[tuple[Sampled, CircuitBatch]]) -> Evidence:
    """The results of single problems as one batch."""
    each, batches = zip(*alike, strict=True)
    costs = np.concatenate([batch.hamiltonian.coefficients for batch in batches])
    batch = replace(
        batches[0],
        hamiltonian=replace(batches[0].hamiltonian, coefficients=costs),
        start=np.concatenate([batch.start for batch in batches]),
        mixer=np.concatenate([batch.mixer for batch in batches]),
    )
    tables = [table for sampled in each for table in _slots(sampled).tables()]
    samples = Samples.from_counts(tables, len(tables) // len(each))
    origin = each[0].origin
    if origin.first_tiles is not None:
        first_tiles = np.concatenate([sampled.origin.first_tiles for sampled in each])
        origin = origin._replace(first_tiles=first_tiles)
    return Evidence([sampled.plan for sampled in each], batch, samples, origin, origin.tiles)


def _in_pieces(whole: Evidence) -> Iterator[Evidence]:
    """The evidence of one plan, in pieces of a bounded number of circuits."""
    (plan,), origin = whole.plans, whole.origin
    step = max(_CIRCUITS_AT_ONCE // whole.samples.end.shape[1], 1)
    for first in range(0, len(plan), step):
        rows = slice(first, first + step)
        if whole.origin.first_tiles is not None:
            origin = origin._replace(first_tiles=whole.origin.first_tiles[rows])
        samples = whole.samples.of(rows).packed()
        yield Evidence([plan[rows]], whole.batch[rows], samples, origin, whole.tiles)


def _journals_in(path: Path, name: str | None) -> list[Path]:
    """A journal, those in a folder, or in a sweep's folder those of one curve."""
    if not path.exists():
        raise FileNotFoundError(f"run: {path} does not exist")
    files = sorted(path.rglob("*.jsonl")) if path.is_dir() else [path]
    if not files:
        raise ValueError(
            f"run: {path} is a folder with no journals in it. A sweep keeps none for FastSampler, "
            "so rehearse with solve"
        )
    by_key = itertools.groupby(files, lambda file: _key_within(path, file))
    curves = {key: list(journals) for key, journals in by_key if key is not None}
    if not curves:
        if name is not None:
            raise ValueError(f"name chooses a curve in a sweep's folder, and {path} is none")
        return files
    names = {key: _curve_name(path, key) for key in curves}
    repeated = len(set(names.values())) < len(names)
    keys = {f"{each} ({key[:7]})" if repeated else each: key for key, each in names.items()}
    if name is None and len(keys) > 1:
        raise ValueError(f"{path} holds several curves, so give one as name: {list(keys)}")
    return curves[keys[checks.choice("name", next(iter(keys)) if name is None else name, keys)]]


def _key_within(folder: Path, file: Path) -> str | None:
    return None if folder == file else curve_key(file.relative_to(folder).parts[0])


def _curve_name(folder: Path, key: str) -> str:
    """The name in a curve's record. Release 0.2 stored none, so its curves go by their keys."""
    path = folder / f"{key}.json"
    try:
        return json.loads(path.read_bytes())["asked"]["name"] if path.exists() else key
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"run holds {path}, which is damaged") from None


def _check_alike(first: tuple[Path, Any], other: tuple[Path, Any]) -> None:
    """Refuse to pool the journals of two solvers or devices, each given with what it asked for."""
    changed = [name for name, _ in differences(first[1], other[1]) if not name.endswith("seed")]
    # A sampler of the user's own may count its jobs.
    if changed := [name for name in changed if not name.startswith("sampler.attributes")]:
        raise ValueError(
            f"run holds {first[0]} and {other[0]}, which differ in {', '.join(changed)}; "
            "diagnose them one at a time"
        )
