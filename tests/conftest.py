import os
import socket
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

from qiskit_mimo.execution.device import runtime
from tests.helpers import CLOCK

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(runtime, "time", CLOCK)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def offline(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a socket was opened"))


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("QISKIT_MIMO_REFERENCE_DATA")
    if not folder:
        pytest.skip("QISKIT_MIMO_REFERENCE_DATA does not name the folder of outside data")
    return Path(folder)


@pytest.fixture(scope="session")
def sionna(reference_data):
    return dict(np.load(reference_data / "sionna_reference.npz"))


@pytest.fixture(scope="session")
def fez():
    from qiskit_ibm_runtime.fake_provider import FakeFez

    return FakeFez()
