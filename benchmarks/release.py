"""This checkout beside a release: the same seeded answers, and the time that they take.

It needs the git history. The two versions run in processes of their own, and take turns.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from common import print_table, run_studies

RELEASE = "cd3cc5e"
ROOT = Path(__file__).parents[1]
WORKER = """
import json, sys, timeit, numba, qiskit_mimo as qm
numba.set_num_threads(1)
def links(count, size, order=16):
    return qm.random_links(count, qm.QAM(order), 19, tx=size, rx=size, seed=1)
def answers(solver, count):
    found = solver.detect(*links(count, 4).observed)
    return [[bits.tolist(), llrs.round(6).tolist()] for bits, llrs in zip(found.bits, found.llrs)]
def seconds(solver, observed, calls):
    solver.detect(*observed)
    return timeit.timeit(lambda: solver.detect(*observed), number=calls) / calls
for line in sys.stdin:
    print(json.dumps(eval(line)), flush=True)
"""


@contextmanager
def versions() -> Iterator[Any]:
    """A function that evaluates an expression under the release, and then under this checkout."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.check_output(["git", "archive", RELEASE, "qiskit_mimo"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        workers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", WORKER], cwd=cwd, **pipes))
            for cwd in (folder, ROOT)
        ]

        def ask(worker: Any, expression: str) -> Any:
            print(expression, file=worker.stdin)
            return json.loads(worker.stdout.readline())

        if ask(workers[0], "qm.__file__") == ask(workers[1], "qm.__file__"):
            raise SystemExit("both processes imported the same code")
        yield lambda expression: [ask(worker, expression) for worker in workers]


def answers() -> None:
    """How many 4×4 instances get the same bits and LLRs."""
    solvers = {
        "LinearRampQAOA(seed=1, soft=True)": 1000,
        "LinearRampQAOA(seed=1, soft=True, shots=32, decision='expectation')": 1000,
        "LinearRampQAOA.paper(seed=1, soft=True)": 1000,
        "LinearRampQAOA.control(seed=1, soft=True)": 1000,
        "BlockQAOA(seed=1, soft=True)": 1000,
        "BlockQAOA(seed=1, soft=True, block_qubits=8)": 1000,
        "VariationalQAOA(seed=1, soft=True)": 50,
    }
    with versions() as evaluate:
        found = {name: evaluate(f"answers(qm.{name}, {n})") for name, n in solvers.items()}
    rows = [[name, len(a), sum(map(list.__eq__, a, b))] for name, (a, b) in found.items()]
    print_table(["solver", "instances", "equal"], rows)


def speed() -> None:
    """Microseconds for one detection on one thread, with five layers and two ramps."""
    cases = {
        "2x2 16-QAM, 2,048 shots, in a batch": (4000, 2, 16, 2048, 1),
        "2x2 16-QAM, 256 shots, in a batch": (4000, 2, 16, 256, 1),
        "4x4 QPSK, 16 shots, in a batch": (4000, 4, 4, 16, 1),
        "3x3 16-QAM, 2,048 shots, in a batch": (1000, 3, 16, 2048, 1),
        "4x4 16-QAM, 2,048 shots, in a batch": (100, 4, 16, 2048, 1),
        "2x2 16-QAM, 2,048 shots, one call": (1, 2, 16, 2048, 200),
        "4x4 16-QAM, 2,048 shots, one call": (1, 4, 16, 2048, 60),
    }
    rows = []
    with versions() as evaluate:
        for name, (count, size, order, shots, calls) in cases.items():
            solver = f"qm.LinearRampQAOA(seed=1, shots={shots})"
            call = f"seconds({solver}, links({count}, {size}, {order}).observed, {calls})"
            times = [evaluate(call) for _ in range(15)]
            each = [f"{1e6 * statistics.median(t) / count:.3g}" for t in zip(*times, strict=True)]
            low, middle, high = statistics.quantiles([old / new for old, new in times])
            rows.append([name, *each, f"{middle:.2f} [{low:.2f}, {high:.2f}]"])
    print_table(["case", RELEASE, "now", "ratio, with quartiles"], rows)


if __name__ == "__main__":
    run_studies(__doc__, answers, speed)
