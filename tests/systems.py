"""Marks for tests that need what Windows, Wine or an older Qiskit lacks."""

import os

import pytest
import qiskit
from packaging.version import Version

OLDER_QISKIT = Version(qiskit.__version__) < Version("2.6.3")


def posix_only(what):
    return pytest.mark.skipif(os.name != "posix", reason=f"it needs {what}, which Windows lacks")


needs_signals = posix_only("signals between processes")
needs_fork = posix_only("fork")
needs_limits = posix_only("a limit on the size of files")
needs_its_writers_qiskit = pytest.mark.skipif(
    OLDER_QISKIT, reason="Qiskit reads no circuit that a later Qiskit has stored"
)
needs_process_pools = pytest.mark.skipif(
    "QISKIT_MIMO_UNDER_WINE" in os.environ, reason="any pool of processes hangs under Wine"
)
