"""What the package loads, and the code in its docs."""

import ast
import inspect
import json
import re
import shlex
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import qiskit_mimo
from qiskit_mimo.cli.arguments import _parser, joined_words

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_heavy_libraries_load_only_when_used():
    script = """
import sys, qiskit_mimo as qm
qm.LinearRampQAOA().detect([[1]], [1], qm.QAM(4))
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    heavy = {
        "qiskit",
        "qiskit_aer",
        "qiskit_algorithms",
        "qiskit_ibm_runtime",
        "qiskit_optimization",
        "matplotlib",
    }
    assert not heavy & set(loaded.stdout.split())


def test_the_reference_lists_every_public_name():
    assert all(hasattr(qiskit_mimo, name) for name in qiskit_mimo.__all__)
    assert {name for name in dir(qiskit_mimo) if name[0] != "_"} == set(qiskit_mimo.__all__)
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert set(re.findall(r":: qiskit_mimo\.(\w+)(?:\(\))?$", text, re.M)) == set(
        qiskit_mimo.__all__
    )


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    import qiskit_ibm_runtime
    from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

    class OfflineService:
        """Stands in for the account, so that the device examples run on a small fake backend."""

        def backend(self, name):
            return FakeGuadalupeV2()

        def job(self, job_id):
            raise LookupError(job_id)

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", OfflineService)
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    assert len(namespace) > 1


def test_commands_in_the_docs_parse():
    text = "".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", "")
    commands = re.findall(r"^qiskit-mimo (.*)", text, re.M)
    verbs = {
        _parser().parse_args(joined_words(shlex.split(c, comments=True))).verb for c in commands
    }
    assert verbs == {"sweep", "plot", "detect", "scaling", "diagnose", "reproduce", "compile"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda p: p.stem)
def test_a_tutorial_says_what_to_install_and_shows_its_plots(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    assert "pip install" in "".join(cells[0]["source"])
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    outputs = [output for cell in code for output in cell["outputs"]]
    assert [output for output in outputs if output.get("data", {}).pop("image/png", None)]
    assert not re.search(r"/(tmp|home|root|Users)/|site-packages", json.dumps(outputs))
    assert path.stat().st_size < 250_000


@pytest.mark.slow
def test_fez_experiment_offline(tmp_path):
    command = [
        sys.executable,
        ROOT / "examples" / "fez_experiment.py",
        "--trials",
        "2",
        "--shots",
        "8",
    ]
    printed = subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=tmp_path
    ).stdout
    assert "circuits 12" in printed
    assert "FakeFez noise model" in printed
    rows = printed.partition("SER: ")[2].splitlines()[1:4]
    assert [line.split()[0] for line in rows] == ["3", "8", "13"]
    assert "noise scale" in printed
    assert "predicted at" in printed


@pytest.mark.slow
def test_fez_curve_offline(tmp_path):
    script = ROOT / "examples" / "fez_experiment.py"
    command = [sys.executable, script, "--curve", "--trials", "20"]
    subprocess.run(command, capture_output=True, check=True, cwd=tmp_path)
    result = qiskit_mimo.load_sweep(tmp_path / "fez_curve.csv")
    assert [point.counts.trials for point in result["LatticeQAOA, FakeFez noise model"]] == [20] * 4
    assert (tmp_path / "fez_curve.png").exists()


@pytest.mark.parametrize("name", qiskit_mimo.__all__)
def test_help_shows_an_example_and_short_signatures(name):
    public = getattr(qiskit_mimo, name)
    is_only_returned = f":: qiskit_mimo.{name}()" in (ROOT / "docs" / "api.md").read_text("utf-8")
    assert ">>>" in public.__doc__ or is_only_returned or not inspect.isclass(public)
    members = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
    ours = [f for _, f in [(name, public), *members] if f.__module__.startswith("qiskit_mimo")]
    assert "numpy._" not in "".join(str(inspect.signature(each)) for each in ours)


@pytest.mark.parametrize("script", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.name)
def test_what_a_benchmark_imports_from_the_package_exists(script):
    """No test runs the benchmarks, whose peers are not installed with the tests."""
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("qiskit_mimo"):
            names = [each.name for each in node.names]
            module = __import__(node.module, fromlist=names)
            assert [name for name in names if not hasattr(module, name)] == []


def public_functions():
    for name in qiskit_mimo.__all__:
        public = getattr(qiskit_mimo, name)
        members = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
        yield from (
            f for k, f in [(name, public), *members] if k[0] != "_" and inspect.isfunction(f)
        )


def test_every_class_that_a_public_call_returns_can_be_imported():
    classes = set()
    for path in (ROOT / "qiskit_mimo").rglob("*.py"):
        classes.update(re.findall(r"^class (\w+)", path.read_text("utf-8"), re.M))
    returned = set()
    for function in public_functions():
        annotation = function.__annotations__.get("return")
        returned.update(re.findall(r"\w+", str(annotation)))
    assert {"DryRun", "Links", "Tuning", "PreparedRun"} <= returned
    # Axes are Matplotlib's, and a primitive's job is used as Qiskit's base class.
    assert returned & classes - {"Axes", "FinishedJob"} <= set(qiskit_mimo.__all__)
    assert len(typing.get_overloads(qiskit_mimo.sweep)) > 1
