"""Keep a sweep's rows, in memory and optionally in a file."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qiskit_mimo.execution.append_only import AppendOnlyFile
from qiskit_mimo.experiments.results import Curve, SweepPoint, SweepResult
from qiskit_mimo.experiments.statistics import ErrorCounts
from qiskit_mimo.experiments.storage.csv_format import Dialect, Row, parse
from qiskit_mimo.model.checks import PathLike


class Store:
    """The rows that were already stored, by point, and a way to add more."""

    def __init__(self, rows: Iterable[Row] = (), name: object = None) -> None:
        self.file: AppendOnlyFile | None = None
        self.dialect = Dialect()
        rows = list(rows)
        # Rows with the same key are one curve, though they may differ in their notes or in having
        # a record. The first with a record stands for all, or else the first.
        distinct = dict.fromkeys(row.curve for row in rows)
        self.curves = sorted(distinct, key=lambda curve: not curve.record)
        self._by_key = {curve.key: curve for curve in reversed(self.curves)}
        points: dict[tuple[Curve, float], dict[tuple[int, int], Row]] = defaultdict(dict)
        for row in rows:
            # A repeated row counts once: files may be joined, and ML misses counted later.
            by_span = points[self._by_key[row.curve.key], row.snr_db]
            span = row.first_trial, row.stop
            has_misses = row.counts.ml_misses is not None
            if span not in by_span or (has_misses and by_span[span].counts.ml_misses is None):
                by_span[span] = row
        self.points = {
            point: [by_span[span] for span in sorted(by_span)] for point, by_span in points.items()
        }
        for (curve, snr), ordered in self.points.items():
            if any(a.stop > b.first_trial for a, b in itertools.pairwise(ordered)):
                raise ValueError(
                    f"{name} has overlapping trials for {curve.detector} at {snr:g} dB"
                )

    def rows(self, key: str, snr_db: float) -> list[Row]:
        """The stored rows of one point, by first trial."""
        return self.points.get((self._by_key[key], snr_db), []) if key in self._by_key else []

    def append(self, rows: list[Row]) -> None:
        """Write new rows, all or none."""
        if self.file is not None and rows:
            self.file.append(self.dialect.rows(rows))


@contextmanager
def opened_store(path: PathLike | None) -> Iterator[Store]:
    """The store in ``path``, locked against other writers; or an empty one with no file."""
    if path is None:
        yield Store()
        return
    with AppendOnlyFile(path) as file:
        contents = parse(file.read(), path)
        store = Store(contents.rows, path)
        file.truncate(contents.size)
        file.append(contents.prelude)
        store.file, store.dialect = file, contents.dialect
        yield store


def read_store(path: PathLike | None) -> Store:
    """What ``path`` holds, if it exists. Nothing is written."""
    if path is None or not Path(path).exists():
        return Store()
    return Store(parse(Path(path).read_bytes(), path).rows, path)


def load_sweep(path: PathLike) -> SweepResult:
    """Everything in a sweep file. Runs with different settings stay separate curves."""
    store = Store(parse(Path(path).read_bytes(), path).rows, path)
    return SweepResult(point_of(curve, snr, rows) for (curve, snr), rows in store.points.items())


def point_of(curve: Curve, snr_db: float, rows: Iterable[Row]) -> SweepPoint:
    """The point that some rows add up to."""
    chunks = tuple((row.first_trial, row.counts) for row in sorted(rows, key=lambda r: r.stop))
    return SweepPoint(curve, snr_db, sum((counts for _, counts in chunks), ErrorCounts()), chunks)
