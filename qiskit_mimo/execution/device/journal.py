"""The job journal: one JSON object a line, a header and then events."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_mimo.execution.append_only import AppendOnlyFile
from qiskit_mimo.execution.device.journal_lines import checksum, line_of, versions
from qiskit_mimo.execution.device.tiles import Tiling
from qiskit_mimo.execution.device.usage import Usage
from qiskit_mimo.execution.setup import Setup
from qiskit_mimo.model.checks import PathLike

FORMAT = "qiskit-mimo journal"
VERSION = 5
_FIRST_WITH_CHECKS = 5
_READABLE = range(1, VERSION + 1)
# The bytes with which every journal begins.
_SIGNATURE = json.dumps({"format": FORMAT}).encode()[:-1]
# So many of the last bytes that were read are kept, to notice a file that has been replaced.
_TAIL_BYTES = 64

Span = tuple[int, int, int]  # A workload's number, and the range of its problems.


class Layout(NamedTuple):
    """What a job holds, with an entry in each list for each of its pubs.

    Attributes:
        spans: Its problems.
        tilings: How they were laid out.
        setups: How they ran, or None if no compiled circuit did or an earlier release wrote it.
    """

    spans: list[Span]
    tilings: list[Tiling]
    setups: Sequence[Setup | None]


@dataclass
class JobRecord:
    """What is known of one job.

    Attributes:
        spans: As in ``Layout``, and so are ``tilings`` and ``setups``.
        first_tiles: For each span, each problem's first tile, if the simulator chose those.
        tag: What it can be found by, before it has an id.
        instance: The instance of the service that it went to.
        estimate: Its parameter sets, its executions, and the least QPU seconds that they take.
        id: Its id, if it was submitted and has not failed. ``first_id`` outlasts a failure.
        billed: What the service has stated for it.
        session: The id of its Session, and ``session_billed`` what that had cost when last asked.
        counts: Once collected, one ``[outcomes, counts]`` pair per circuit, or with ``by_copy`` one
            for each copy of each.
        duplicates: The bill of each job that the client made twice, by its id. It is None for one
            that was cancelled before it ran.
        in_doubt: Its submission began, and nothing was recorded after that.
        too_long: It failed by passing its time limit, and ``error`` for a cause of its own.
        cut_short: It had failed when it was billed, so its bill is not that of its work.
    """

    spans: list[Span]
    tilings: list[Tiling]
    setups: list[Setup | None]
    first_tiles: list[list[int] | None] | None = None
    tag: str | None = None
    instance: str | None = None
    estimate: tuple[int, int, float] | None = None
    id: str | None = None
    first_id: str | None = None
    billed: Usage = field(default_factory=Usage)
    session: str | None = None
    session_billed: Usage = field(default_factory=Usage)
    counts: list[Any] | None = None
    by_copy: bool = False
    duplicates: dict[str, Usage | None] = field(default_factory=dict)
    in_doubt: bool = False
    too_long: bool = False
    error: bool = False
    cut_short: bool = False

    @property
    def problems(self) -> int:
        """How many problems it holds."""
        return sum(stop - first for _, first, stop in self.spans)


@dataclass
class Journal:
    """The state of a run. With a ``path``, every change is on disk before it counts."""

    path: PathLike | None = None
    header: dict[str, Any] = field(default_factory=dict)
    jobs: list[JobRecord] = field(default_factory=list)
    all_ids: set[str] = field(default_factory=set)
    # What jobs have stated so far. It holds for later ones, which state only what has changed.
    _versions: dict[str, str] | None = None
    _stated_setups: dict[int, dict[str, Any]] = field(default_factory=dict)
    _setups: dict[int, Setup | None] = field(default_factory=dict)
    _file: AppendOnlyFile | None = None
    # How many bytes and whole lines have been read or written, and the last few of those bytes.
    _size: int = 0
    _lines: int = 0
    _tail: bytes = b""

    @classmethod
    def read(cls, path: PathLike, *, may_be_empty: bool = False) -> "Journal":
        """Read a journal without changing it."""
        journal = cls(path)
        journal._load(Path(path).read_bytes())
        if not journal.header and not may_be_empty:
            raise ValueError(f"journal {path} is empty: nothing was submitted")
        return journal

    @contextmanager
    def writing(self, wait_seconds: float = 0) -> Iterator[None]:
        """Lock the file and read what is new, so that ``begin`` and ``record`` may be called."""
        if self.path is None or self._file is not None:
            yield
            return
        with AppendOnlyFile(self.path, wait_seconds) as file:
            data = file.read(self._size - len(self._tail))
            if not data.startswith(self._tail):
                raise OSError(f"journal {self.path} was changed during the run; run again")
            self._load(data[len(self._tail) :])
            file.truncate(self._size)
            self._file = file
            try:
                if self._tail and not self._tail.endswith(b"\n"):
                    self._append(file, b"\n")
                yield
            finally:
                self._file = None

    def begin(self, run: dict[str, Any]) -> None:
        """Write the header, which says what is run."""
        self._write({"format": FORMAT, "version": VERSION, "run": run})

    def record(self, event: str, job: int, **details: Any) -> None:
        """Write an event. docs/formats.md lists them."""
        self._write({"event": event, "job": job, **details})

    def record_submitting(self, sampler: Any, layout: Layout, **details: Any) -> None:
        """Begin the next job. Its setups and the versions are written only if they are news."""
        changes = []
        for (plan, _, _), setup in zip(layout.spans, layout.setups, strict=True):
            if self.path is None or setup is None:
                self._setups[plan] = setup
                continue
            stated, last = self._stated_setups.get(plan, {}), self._setups.get(plan)
            if stated and last is not None and last.circuits.equal(setup.circuits):
                stated["circuits"] = setup.circuits.text
                self._setups[plan] = replace(last, circuits=setup.circuits)
            news = {k: v for k, v in setup.to_json().items() if k not in stated or stated[k] != v}
            if news and {"plan": plan} | news not in changes:
                changes.append({"plan": plan} | news)
        if changes:
            details["setups"] = changes
        if self.path is not None and (now := versions(sampler)) != self._versions:
            details["versions"] = now
        spans, tilings, _ = layout
        self.record("submitting", len(self.jobs), spans=spans, tilings=tilings, **details)

    def missing(self, sizes: Sequence[int]) -> list[Span]:
        """The problems of workloads of these sizes that have neither a result nor a live job."""
        live = sorted(span for job in self.jobs if job.id is not None for span in job.spans)
        # An empty span at the end of each workload shows the gap after its last job.
        ends = [(number, size, size) for number, size in enumerate(sizes)]
        gaps = []
        reached = [0] * len(sizes)
        for number, first, stop in sorted(live + ends):
            if first > reached[number]:
                gaps.append((number, reached[number], first))
            reached[number] = max(reached[number], stop)
        return gaps

    def running(self) -> list[list[Span]]:
        """The spans of the jobs that were submitted, and have neither failed nor been collected."""
        return [job.spans for job in self.jobs if job.id is not None and job.counts is None]

    def oversized(self) -> tuple[list[int], bool]:
        """The problems in each job that may have been too large, and whether a later one finished.

        An error may be due to a job's size, unless one as large has succeeded.
        """
        done = {n: job.problems for n, job in enumerate(self.jobs) if job.counts is not None}
        largest_done = max(done.values(), default=1)
        failed = {
            n: job.problems
            for n, job in enumerate(self.jobs)
            if job.too_long or (job.error and job.problems > largest_done)
        }
        succeeded_since = max(done, default=-1) >= max(failed, default=-1)
        return list(failed.values()), succeeded_since

    def _write(self, entry: dict[str, Any]) -> None:
        if self._file is not None:
            self._append(self._file, line_of(entry))
        self._apply(entry)

    def _append(self, file: AppendOnlyFile, data: bytes) -> None:
        file.append(data)
        self._advance(data)

    def _advance(self, line: bytes) -> None:
        """Move our place in the file past a line that has been read or written."""
        self._size += len(line)
        self._tail = (self._tail + line[-_TAIL_BYTES:])[-_TAIL_BYTES:]
        if line.endswith(b"\n"):
            self._lines += 1

    def _apply(self, entry: dict[str, Any]) -> None:
        """Update the state with one line of the journal: the header first, and then an event."""
        if not self.header:
            # Version 1 planned all its jobs here. Those never sent are packed anew.
            planned = entry["jobs"] if entry["version"] == 1 else []
            self.jobs = [self._new_job({"spans": spans}) for spans in planned]
            self.header = entry
            return
        event, number = entry["event"], entry["job"]
        if event == "submitting" and number == len(self.jobs):
            self.jobs.append(self._new_job(entry))
        job = self.jobs[number]
        if event == "billed":
            job.billed = _usage(entry)
            job.cut_short = entry.get("cut_short", False)
        elif event == "duplicate":
            stated = Usage() if "cancelled" in entry else _usage(entry)
            job.duplicates[entry["id"]] = None if entry.get("cancelled") else stated
        elif event == "session":
            job.session_billed = _usage(entry)
        elif event == "submitted":
            job.id = job.first_id = entry["id"]
            self.all_ids.add(entry["id"])
        elif event in ("collected", "failed"):
            # Another process may have given the job up, and sent its problems again.
            if job.id != entry["id"] and (job.id is not None or entry["id"] in self.all_ids):
                return
            if event == "collected":
                job.counts = entry["counts"]
                job.by_copy = entry.get("by_copy", False)
                job.id = entry["id"]
                self.all_ids.add(entry["id"])
            elif job.counts is None:
                job.id = None
                job.too_long = "too_long" in entry
                job.error = "error" in entry
        elif event not in ("submitting", "unsent"):
            raise KeyError(event)
        job.in_doubt = event == "submitting"

    def _new_job(self, entry: dict[str, Any]) -> JobRecord:
        """The job of a ``submitting`` event. Without tilings, each pub has one tile."""
        self._versions = entry.get("versions", self._versions)
        for news in map(dict, entry.get("setups", ())):
            plan = news.pop("plan")
            self._stated_setups[plan] = self._stated_setups.get(plan, {}) | news
            self._setups[plan] = Setup.from_json(self._stated_setups[plan])
        spans = [(number, first, stop) for number, first, stop in entry["spans"]]
        estimate = entry.get("estimate")
        if estimate is not None:
            sizes = int(estimate["parameter_sets"]), int(estimate["executions"])
            estimate = *sizes, estimate["seconds"]
        return JobRecord(
            spans,
            [Tiling(*pair) for pair in entry.get("tilings", [()] * len(spans))],
            [self._setups.get(number) for number, _, _ in spans],
            first_tiles=entry.get("first_tiles"),
            tag=entry.get("tag"),
            instance=entry.get("instance"),
            estimate=estimate,
            session=entry.get("session"),
        )

    def _was_edited(self, entry: dict[str, Any]) -> bool:
        """Whether a line's checksum is wrong. Only earlier releases wrote lines without one."""
        if "check" in entry:
            return entry["check"] != checksum(entry)
        return (self.header or entry)["version"] >= _FIRST_WITH_CHECKS

    def _load(self, data: bytes) -> None:
        """Take in more of the file, but not a half-written last line."""
        first = data.partition(b"\n")[0]
        if not self._size and FORMAT.encode() not in first and not _SIGNATURE.startswith(data):
            raise ValueError(f"journal {self.path} is not a qiskit-mimo job journal in UTF-8")
        lines = data.splitlines(keepends=True)
        for place, line in enumerate(lines, 1):
            damaged = ValueError(f"journal {self.path} is damaged at line {self._lines + 1}")
            try:
                entry = json.loads(line) if line.strip() else None
            except ValueError:
                ours = bool(self.header) or _SIGNATURE.startswith(line[: len(_SIGNATURE)])
                if ours and not line.endswith(b"\n") and place == len(lines):
                    return
                raise damaged from None
            if (
                not self.header
                and isinstance(entry, dict)
                and entry.get("version") not in _READABLE
            ):
                raise ValueError(
                    f"journal {self.path} has format version {entry.get('version')!r}, and this "
                    f"release reads versions up to {VERSION}: upgrade qiskit-mimo"
                )
            if isinstance(entry, dict) and self._was_edited(entry):
                raise ValueError(f"{damaged}: it was changed, and no longer fits its checksum")
            try:
                if entry is not None:
                    self._apply(entry)
            except (KeyError, IndexError, TypeError, ValueError):
                raise damaged from None
            self._advance(line)


def _usage(entry: dict[str, Any]) -> Usage:
    """The charge that an event states. An event with neither unit is damaged."""
    stated = entry.get("seconds"), entry.get("resource_units")
    usage = Usage(*(None if amount is None else float(amount) for amount in stated))
    if not usage:
        raise KeyError("seconds")
    return usage
