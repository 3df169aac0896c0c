"""The job journal: one JSON object a line, a header and then events."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...model.checks import PathLike
from ..append_only import AppendOnlyFile

FORMAT = "qiskit-mimo journal"
VERSION = 1
_SIGNATURE = json.dumps({"format": FORMAT}).encode()[:-1]


@dataclass
class JobRecord:
    """What is known of one planned job.

    Attributes:
        id: The job's id, if it was submitted and has not failed.
        counts: Once collected, one ``[outcomes, counts]`` pair per circuit.
        in_doubt: Its submission began, and nothing was recorded after that.
    """

    id: str | None = None
    counts: list[Any] | None = None
    in_doubt: bool = False


@dataclass
class Journal:
    """The state of a run. With a ``path``, every change is on disk before it counts."""

    path: PathLike | None = None
    header: dict[str, Any] = field(default_factory=dict)
    jobs: list[JobRecord] = field(default_factory=list)
    _file: AppendOnlyFile | None = None

    @classmethod
    def read(cls, path: PathLike) -> "Journal":
        """Read a journal without changing it."""
        journal = cls(path)
        journal._load(Path(path).read_bytes())
        if not journal.header:
            raise ValueError(f"journal {path} is empty: nothing was submitted")
        return journal

    @contextmanager
    def writing(self, wait_seconds: float = 0) -> Iterator[None]:
        """Lock the file and read it anew, so that ``begin`` and ``record`` may be called."""
        if self.path is None:
            yield
            return
        with AppendOnlyFile(self.path, wait_seconds) as file:
            data = file.read()
            whole = self._load(data)
            file.truncate(whole)
            if whole and not data[:whole].endswith(b"\n"):
                file.append(b"\n")
            self._file = file
            try:
                yield
            finally:
                self._file = None

    def begin(self, run: dict[str, Any], jobs: list[Any]) -> None:
        """Write the header: what is run, and which circuits each job holds."""
        self._write({"format": FORMAT, "version": VERSION, "jobs": jobs, "run": run})

    def record(self, event: str, job: int, **details: Any) -> None:
        """Write an event: ``submitting``, ``submitted``, ``failed`` or ``collected``."""
        self._write({"event": event, "job": job, **details})

    def _write(self, entry: dict[str, Any]) -> None:
        if self._file is not None:
            self._file.append(json.dumps(entry).encode() + b"\n")
        self._apply(entry)

    def _apply(self, entry: dict[str, Any]) -> None:
        if not self.header:
            self.header, self.jobs = entry, [JobRecord() for _ in entry["jobs"]]
            return
        job, event = self.jobs[entry["job"]], entry["event"]
        job.in_doubt = event == "submitting"
        if event == "submitted":
            job.id = entry["id"]
        elif event == "collected":
            job.id, job.counts = entry["id"], entry["counts"]
        elif event == "failed":
            # Another process may have replaced the failed job already.
            job.id = None if job.id == entry.get("id") else job.id
        elif event != "submitting":
            raise KeyError(event)

    def _load(self, data: bytes) -> int:
        """Take the state from ``data``; return its length without a half-written last line."""
        self.header, self.jobs = {}, []
        if FORMAT.encode() not in data.partition(b"\n")[0] and not _SIGNATURE.startswith(data):
            raise ValueError(f"journal {self.path} is not a qiskit-mimo job journal in UTF-8")
        whole = 0
        for number, line in enumerate(data.splitlines(keepends=True), 1):
            try:
                entry = json.loads(line) if line.strip() else None
            except ValueError:
                ours = bool(self.header) or _SIGNATURE.startswith(line[: len(_SIGNATURE)])
                if ours and not line.endswith(b"\n") and whole + len(line) == len(data):
                    break
                raise ValueError(f"journal {self.path} is damaged at line {number}") from None
            if number == 1 and isinstance(entry, dict) and entry.get("version") != VERSION:
                raise ValueError(
                    f"journal {self.path} has format version {entry.get('version')!r}, and this "
                    f"release reads version {VERSION}: upgrade qiskit-mimo"
                )
            try:
                if entry is not None:
                    self._apply(entry)
            except (KeyError, IndexError, TypeError):
                raise ValueError(f"journal {self.path} is damaged at line {number}") from None
            whole += len(line)
        return whole
