"""A sweep's job journals: a folder with each curve's record, and a journal a chunk."""

import itertools
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.experiments.results import Curve
from qiskit_mimo.records.description import Description

_NAME = re.compile(r"(k[0-9a-f]+)_(\S+)dB_(\d+)-(\d+)(?:\.jsonl)?")


def curve_key(name: str) -> str | None:
    """The key of the curve whose journal has this name, or None if it is no sweep's."""
    match = _NAME.fullmatch(re.sub(r"\+\d+(?=(\.jsonl)?$)", "", name))
    return match[1] if match else None


@dataclass(frozen=True)
class ChunkJournals:
    """A journal for each call that a chunk's ``detect`` makes. Our own make one."""

    folder: Recovery
    name: str
    ending: str

    def __iter__(self) -> Iterator[Recovery]:
        for call in itertools.count(1):
            number = f"+{call}" if call > 1 else ""
            yield self.folder.inside(f"{self.name}{number}{self.ending}")


class Journals:
    """What a folder holds, and where new journals go. With no folder it holds nothing."""

    def __init__(self, recovery: Recovery) -> None:
        self._recovery = recovery
        self._solvers: dict[str, Description] = {}
        # For each curve and SNR, the trial at which each journal ends, by its first trial.
        self._spans: dict[tuple[str, float], dict[int, int]] = defaultdict(dict)
        if recovery.journal is not None and Path(recovery.journal).is_dir():
            for path in Path(recovery.journal).iterdir():
                if match := _NAME.fullmatch(path.name):
                    self._spans[match[1], float(match[2])][int(match[3])] = int(match[4])
        self.records = {key: self._record(key) for key, _ in self._spans}

    def _record(self, key: str) -> Any:
        """The record that is stored beside a curve's journals. Release 0.2 stored none."""
        path = Path(self._recovery.journal or "", f"{key}.json")
        try:
            return json.loads(path.read_bytes()) if path.exists() else None
        except ValueError:
            raise ValueError(f"journal holds {path}, which is damaged") from None

    def add(self, curve: Curve) -> None:
        """Store a curve's record, before any of its jobs is sent."""
        record = json.loads(curve.settings)
        asked = record["asked"]["detector"]
        self._solvers[curve.key] = Description(asked.get("solver", asked))
        if self._recovery.journal is not None and self.records.get(curve.key) is None:
            path = Path(self._recovery.journal, f"{curve.key}.json")
            path.with_suffix(".tmp").write_text(curve.settings + "\n", "utf-8")
            path.with_suffix(".tmp").replace(path)

    def stop_of(self, key: str, snr_db: float, first: int, stop: int) -> int:
        """Where a chunk must end, so that paid jobs are used whatever ``chunk`` now is."""
        spans = self._spans.get((key, snr_db), {})
        return spans.get(first) or min([stop, *(start for start in spans if start > first)])

    def of_chunk(
        self, ending: str | None, key: str, snr_db: float, first: int, stop: int
    ) -> ChunkJournals | None:
        """The journals of one chunk, whose names have this ``ending``. With None it has none."""
        if self._recovery.journal is None or ending is None:
            return None
        folder = replace(self._recovery, solver=self._solvers.get(key), matched=True)
        return ChunkJournals(folder, f"{key}_{snr_db!r}dB_{first}-{stop}", ending)
