"""Decide which chunks a sweep still needs, run them, and take their rows in order.

Rows count in the order of their trials, whenever they finish. The point at which a sweep stops
therefore does not depend on the workers.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import islice

from qiskit_mimo.experiments.results import Curve
from qiskit_mimo.experiments.storage.csv_format import Row
from qiskit_mimo.experiments.storage.journals import Journals
from qiskit_mimo.experiments.storage.store import Store
from qiskit_mimo.experiments.sweeps.trials import Runnable, Task

# A trip to another process costs about 10 ms, so quick chunks share one.
_SECONDS_A_TRIP, _MOST_CHUNKS_A_TRIP = 0.15, 32


@dataclass
class Point:
    """The rows of all curves at one SNR, by their keys, and how many were stored before."""

    snr_db: float
    trials: int = 0
    reused: int = 0
    finished: bool = False
    rows: dict[str, list[Row]] = field(default_factory=lambda: defaultdict(list))
    vector_errors: Counter[str] = field(default_factory=Counter)


@dataclass
class _Chunk:
    """The trials of one point up to ``stop``, as rows that are stored and tasks still to run."""

    stop: int
    stored: list[Row] = field(default_factory=list)
    tasks: list[Task] = field(default_factory=list)


@dataclass
class _Trip:
    """Consecutive chunks of one point that a worker gets together."""

    point: Point
    chunks: list[_Chunk]
    future: Future[list[Row]] | None


@dataclass(frozen=True)
class Agenda:
    """What a sweep runs, and when a point is finished.

    Attributes:
        recounted: The curves whose stored rows run again if they lack the ML misses.
    """

    detectors: Mapping[Curve, Runnable]
    trials: int
    max_errors: int | None
    chunk: int
    journals: Journals
    recounted: Collection[Curve]

    def tasks(self, point: Point, store: Store) -> Iterator[Task]:
        """All that a point would run if it never stopped early."""
        return (task for chunk in self._chunks(point, store) for task in chunk.tasks)

    def run(
        self,
        points: list[Point],
        store: Store,
        submit: Callable[[float, list[Task]], Future[list[Row]]],
        window: int,
        advance: Callable[[int], object],
        share_trips: bool,
    ) -> None:
        """Finish all ``points``, with at most ``window`` submissions under way."""
        queue, together = deque[_Trip](), 1
        try:
            for point in points:
                waiting = self._chunks(point, store)
                while chunks := list(islice(waiting, together)):
                    tasks = [task for chunk in chunks for task in chunk.tasks]
                    future = submit(point.snr_db, tasks) if tasks else None
                    queue.append(_Trip(point, chunks, future))
                    while queue and (len(queue) >= window or queue[0].future is None):
                        seconds = self._take(queue.popleft(), store, advance)
                        if share_trips and seconds:
                            together = min(1 + int(_SECONDS_A_TRIP / seconds), _MOST_CHUNKS_A_TRIP)
            while queue:
                self._take(queue.popleft(), store, advance)
        finally:
            for trip in queue:
                if trip.future is not None:
                    trip.future.cancel()

    def _chunks(self, point: Point, store: Store) -> Iterator[_Chunk]:
        """A point's chunks in turn, each with the stored rows and the tasks that cover it."""
        stored = {curve: deque(store.rows(curve.key, point.snr_db)) for curve in self.detectors}
        covered = dict.fromkeys(self.detectors, 0)
        for first in range(0, self.trials, self.chunk):
            if point.finished:
                return
            chunk = _Chunk(min(first + self.chunk, self.trials))
            for curve, rows in stored.items():
                while covered[curve] < chunk.stop:
                    covered[curve] = self._cover(chunk, curve, point.snr_db, covered[curve], rows)
            yield chunk

    def _cover(
        self, chunk: _Chunk, curve: Curve, snr_db: float, first: int, rows: deque[Row]
    ) -> int:
        """Give a chunk the row or the task that begins at trial ``first``, and return its end.

        ``rows`` are the curve's stored rows from there on.
        """
        if rows and rows[0].first_trial == first:
            row = rows.popleft()
            stop = row.stop
            if row.counts.ml_misses is not None or curve not in self.recounted:
                chunk.stored.append(row)
                return stop
        else:
            stop = min(rows[0].first_trial, chunk.stop) if rows else chunk.stop
            stop = self.journals.stop_of(curve.key, snr_db, first, stop)
        runnable = self.detectors[curve]
        journals = self.journals.of_chunk(runnable.journal_ending, curve.key, snr_db, first, stop)
        chunk.tasks.append(Task(curve, runnable, first, stop, journals))
        return stop

    def _take(self, trip: _Trip, store: Store, advance: Callable[[int], object]) -> float:
        """Count a trip's rows, and return the detectors' mean seconds for one of its chunks."""
        point, future = trip.point, trip.future
        if point.finished:
            if future is not None and not future.cancel():
                future.result()  # Its counts are not needed, but its exception is.
            return 0.0
        rows = [] if future is None else future.result()
        left = iter(rows)
        for chunk in trip.chunks:
            new = list(islice(left, len(chunk.tasks)))
            store.append(new)
            point.reused += len(chunk.stored)
            for row in chunk.stored + new:
                point.vector_errors[row.curve.key] += row.counts.vector_errors
                point.rows[row.curve.key].append(row)
            fewest = min(point.vector_errors[curve.key] for curve in self.detectors)
            point.finished = self.max_errors is not None and fewest >= self.max_errors
            advance((self.trials if point.finished else chunk.stop) - point.trials)
            point.trials = chunk.stop
            if point.finished:
                break
        return sum(row.counts.seconds for row in rows) / len(trip.chunks)
