"""What every line of a journal carries besides its event: its time, and a checksum."""

import functools
import importlib.metadata
import json
import platform
import sys
import zlib
from datetime import UTC, datetime
from typing import Any

from qiskit_mimo.version import __version__

_LIBRARIES = ("qiskit", "qiskit_ibm_runtime", "qiskit_aer", "numpy", "numba")


def line_of(entry: dict[str, Any]) -> bytes:
    """An entry as it is written, with the time and the checksum added."""
    timed = entry | {"time": datetime.now(UTC).isoformat(timespec="seconds")}
    return json.dumps(timed | {"check": checksum(timed)}).encode() + b"\n"


def checksum(entry: dict[str, Any]) -> str:
    """The CRC-32 of all but an entry's ``check``. Spacing and the order of keys do not count."""
    values = {name: value for name, value in entry.items() if name != "check"}
    text = json.dumps(values, sort_keys=True, separators=(",", ":"))
    return f"{zlib.crc32(text.encode()):08x}"


def versions(sampler: Any) -> dict[str, str]:
    """The versions of Python, of this package, of the libraries in use, and of the sampler's."""
    owners = type(sampler), type(getattr(sampler, "backend", None))
    packages = [*_LIBRARIES, *(owner.__module__.partition(".")[0] for owner in owners)]
    found = {name: _version(name) for name in packages if name in sys.modules}
    known = {name: version for name, version in found.items() if version}
    return known | {"qiskit_mimo": __version__, "python": platform.python_version()}


@functools.cache
def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
