"""Ctrl-C, forks, and the first compilation."""

import gc
import io
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

import qiskit_mimo as qm
from qiskit_mimo.native import cache, jit
from tests.helpers import links, one_problem
from tests.systems import needs_fork, needs_limits, needs_process_pools, needs_signals

RELEASED = "qiskit_mimo/records/released/unrecorded.json"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def interruptible():
    # A process that a shell starts in the background ignores SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    # Python drops an interrupt that falls in a callback of the collector or of a weak reference.
    gc.disable()
    yield
    gc.enable()
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("name", ["batch", "sphere", "sweep"])
@needs_signals
def test_ctrl_c_ends_work_that_would_take_hours(name):
    hard = links(2, tx=24, snr=0).observed
    call = {
        "batch": lambda: qm.LinearRampQAOA(reps=2000).detect(*links(20_000, tx=4).observed),
        "sphere": lambda: qm.MLDetector(max_nodes=10**15).detect(*hard),
        "sweep": lambda: qm.sweep(
            [qm.LinearRampQAOA(reps=200)],
            qm.QAM(16),
            20,
            tx=4,
            rx=4,
            trials=10**6,
            chunk=10**5,
            ml_misses=False,
        ),
    }[name]
    qm.LinearRampQAOA().detect(*links(tx=4).observed), qm.MLDetector().detect(*links().observed)
    before, ended, presses = set(threading.enumerate()), threading.Event(), []

    def press():  # Again after a minute, so that a lost interrupt fails and does not hang.
        while not ended.wait(60 if presses else 1):
            presses.append(signal.SIGINT)
            os.kill(os.getpid(), signal.SIGINT)

    (user := threading.Thread(target=press)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            call()
    finally:
        ended.set()
        user.join()
    assert len(presses) == 1
    assert not [thread for thread in set(threading.enumerate()) - before if not thread.daemon]


def test_a_sweep_leaves_no_thread_behind():
    before = set(threading.enumerate())
    qm.sweep([qm.ZFDetector()], qm.QAM(4), 0, tx=2, rx=2, trials=9)
    assert set(threading.enumerate()) <= before


PROBE = """
import numpy as np

from qiskit_mimo.native.jit import kernel
from qiskit_mimo.native.streams import (
    random_word,
)


@kernel
def probe():
    return random_word(np.uint64(1), 0)
"""


@pytest.mark.slow
@needs_limits
def test_the_cache_follows_a_helper_in_another_file_and_survives_damage(tmp_path):
    """An installed copy, with only the files that one small kernel needs."""
    package = tmp_path / "qiskit_mimo"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(jit.__file__).parent, package / "native", ignore=ignored)
    (package / "__init__.py").touch()
    (package / "probe.py").write_text(PROBE)
    code = f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
from qiskit_mimo.probe import probe
print(probe(), sum(probe.stats.cache_hits.values()))
"""

    def run():
        return python(code, NUMBA_CACHE_DIR="").split()

    word, hits = run()
    assert (hits, run()) == ("0", [word, "1"])
    (path,) = package.rglob("*.nbc")
    os.truncate(path, (size := path.stat().st_size) // 2)
    assert run() == [word, "0"]
    assert path.stat().st_size > 0.9 * size
    helper = package / "native" / "streams.py"
    helper.write_text(helper.read_text().replace("np.uint64(31)", "np.uint64(29)"))
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
    upgraded, _ = python(full_disk + code, NUMBA_CACHE_DIR="", PYTHONDONTWRITEBYTECODE="1").split()
    assert upgraded != word
    assert (run(), run()) == ([upgraded, "0"], [upgraded, "1"])
    assert path not in (files := list(package.rglob("*.nbc")))
    python(code, NUMBA_CACHE_DIR="", NUMBA_CPU_NAME="generic")
    assert set(files) < set(package.rglob("*.nbc"))
    assert run() == [upgraded, "1"]


FIRST_USE = """
import qiskit_mimo as qm
links = qm.random_links(40, qm.QAM(16), 60, tx=2, rx=2, seed=1)
for detector in {}:
    assert (detector.detect(*links.observed).symbols == links.symbols).all()
"""


@pytest.mark.slow
def test_kernels_are_compiled_though_numba_is_switched_off(tmp_path):
    own = "import numba; assert not hasattr(numba.njit(lambda: 1), 'py_func')"
    code = FIRST_USE.format("[qm.LatticeQAOA(), qm.MLDetector()]") + own
    python(code, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))


def test_the_package_imports_from_a_zip_and_with_numba_switched_off(tmp_path):
    root = Path(qm.__file__).parents[1]
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        for file in (*root.glob("qiskit_mimo/**/*.py"), *root.glob("qiskit_mimo/**/*.json")):
            archive.write(file, file.relative_to(root))
    name = next(iter(json.loads((root / RELEASED).read_text())))
    code = f"""
import sys; sys.path.insert(0, {str(path)!r})
import qiskit_mimo as qm
from qiskit_mimo.records.released import unrecorded
assert ".zip" in qm.__file__ and unrecorded._table({name!r})
print(qm.LatticeQAOA().pinned())
"""
    assert python(code, NUMBA_DISABLE_JIT="1").strip() == str(qm.LatticeQAOA().pinned())


@pytest.mark.slow
@needs_process_pools
def test_after_the_compile_command_nothing_more_is_compiled(tmp_path):
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "qiskit_mimo", "compile"]
    subprocess.run(command, env=os.environ | folder, check=True, capture_output=True)
    before = set(tmp_path.rglob("*.nbc"))
    solvers = "qm.LatticeQAOA(), qm.WindowQAOA(), qm.LinearRampQAOA(), qm.BlockQAOA()"
    others = "qm.LatticeQAOA(qm.FastSampler(Fez())), qm.EPDetector(), qm.SDRDetector()"
    fez = "from qiskit_ibm_runtime.fake_provider import FakeFez as Fez"
    python(fez + FIRST_USE.format(f"[{solvers}, {others}]"), **folder)
    assert set(tmp_path.rglob("*.nbc")) == before


def test_importing_us_changes_nothing_for_other_peoples_numba_code():
    python("""
import gc, os, warnings, numba, numpy, sympy
def state():
    settings = {name: value for name, value in vars(numba.config).items() if name.isupper()}
    return settings, dict(os.environ), numpy.geterr(), list(warnings.filters), gc.isenabled()
before = state()
import qiskit_mimo
assert state() == before
x = sympy.Symbol("x")
assert numba.njit(sympy.lambdify(x, 2 * x + 1))(3) == 7
""")


def test_we_import_and_compile_though_numba_has_dropped_its_private_option():
    python("""
import numba, numba.core.cpu, sys
numba.njit(lambda: 1)()
del numba.core.cpu.CPUTargetOptions
from qiskit_mimo.native import jit
twice = jit.inlined(lambda x: 2 * x)
assert not jit._without_reference_counts() and jit.kernel(lambda x: twice(x) + 1)(3) == 7
""")


def test_kernels_run_without_a_cache_if_numba_drops_its_hooks(monkeypatch):
    monkeypatch.setattr(cache, "_cache_class", lambda: SimpleNamespace)
    compiled = jit.kernel(lambda x: x + 1)
    assert (compiled(1), type(compiled._cache).__name__) == (2, "NullCache")


def test_a_closed_pipe_loses_no_plot(tmp_path):
    flags = "sweep --tx 1 --rx 1 --qam 4 --snr 0:40 --detectors zf --trials 5 --quiet --plot a.png"
    command = [sys.executable, "-m", "qiskit_mimo", *flags.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize("terminal", [True, False])
def test_a_person_is_told_once_of_compiling(terminal, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    stream.isatty = lambda: terminal
    monkeypatch.setattr(jit._COMPILING, "_told", False)
    monkeypatch.setattr(jit, "enable_cache", lambda *_: None)
    numba.njit(lambda: 1)()
    assert not stream.getvalue()
    jit.kernel(lambda: 2)(), jit.kernel(lambda: 3)()
    assert stream.getvalue().count("compiling") == terminal


def test_the_start_method_stays_free():
    python("""
import multiprocessing, qiskit_mimo as qm
qm.WindowQAOA().detect(*qm.random_links(99, qm.QAM(16), 20, tx=2, rx=2).observed)
qm.sweep([qm.LinearRampQAOA()], qm.QAM(4), 0, tx=2, rx=2, trials=9)
multiprocessing.set_start_method("spawn")
""")


def solve(sampler, tx):
    return qm.WindowQAOA(sampler, shots=8, reps=1).solve(one_problem(tx=tx)).shots


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("kind", ["eagle", "aer", "fast"])
@needs_fork
def test_a_forked_worker_compiles_and_samples_after_its_parent(fez, kind):
    sampler = {
        "eagle": qm.NoisySampler.eagle(),
        "aer": qm.NoisySampler(fez),
        "fast": qm.FastSampler(fez),
    }[kind]
    assert solve(sampler, 2) == 8
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(solve, (sampler, 3)).get(100) == 8
