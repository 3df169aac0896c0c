"""What the command says of its detectors: a line of help for each, and unfair pairings."""

from collections.abc import Mapping
from typing import Any

from qiskit_mimo.cli.output import warn
from qiskit_mimo.detectors.classical.kbest import KBestDetector
from qiskit_mimo.detectors.classical.klein import KleinDetector
from qiskit_mimo.detectors.qaoa.block import DEFAULT_SHOTS
from qiskit_mimo.detectors.qaoa.engine import QAOADetector, pipeline_of
from qiskit_mimo.detectors.qaoa.lattice.solver import LatticeQAOA
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.on_windows import OnWindows
from qiskit_mimo.detectors.qaoa.variational import VariationalQAOA
from qiskit_mimo.detectors.qaoa.windows.solver import WindowQAOA

HELP = {
    "ml": "the exact maximum-likelihood answer, by sphere decoding",
    "zf": "zero forcing",
    "mmse": "the linear minimum-mean-square-error detector",
    "sdr": "the semidefinite relaxation, rounded",
    "kbest": f"K-best tree search, with {KBestDetector.k} survivors",
    "ep": "expectation propagation",
    "klein": f"Klein's classical sampler ({KleinDetector.samples} samples)",
    "lattice-classical": f"the best classical sampler here ({LatticeQAOA.shots} samples)",
    "lattice": f"QAOA on a few axes of a reduced basis ({LatticeQAOA.shots} shots)",
    "lattice-control": "the control of lattice: its shots, and no layers",
    "lattice-mean-field": "the twin of lattice: its layers, and no entanglement",
    "lattice-annealing": "simulated annealing on the windows of lattice",
    "lattice-block": f"lattice on blocks of 4 antennas ({LatticeQAOA.shots} shots a block)",
    "window": f"QAOA on windows of the constellation ({WindowQAOA.shots} shots)",
    "window-control": "the control of window: its shots, and no layers",
    "window-mean-field": "the twin of window: its layers, and no entanglement",
    "window-annealing": "simulated annealing on the windows of window",
    "window-block": f"window on blocks of 4 antennas ({DEFAULT_SHOTS} shots a block)",
    "qaoa": f"linear-ramp QAOA on the whole problem ({LinearRampQAOA.shots} shots)",
    "control": "the control of qaoa alone: its shots, and no layers",
    "qaoa-mean-field": "the twin of qaoa: its layers, and no entanglement",
    "block": f"qaoa on blocks of 16 qubits ({DEFAULT_SHOTS} shots a block)",
    "variational": f"QAOA whose angles are searched for each link ({VariationalQAOA.shots} shots)",
    "paper": "qaoa with the paper's settings; the same as paper-wslr-w",
    "paper-qaoa": "the paper's flat schedule, from a uniform start",
    "paper-ws-rx": "the paper's flat schedule and warm start, with the X mixer",
    "paper-ws-w": "the paper's flat schedule, warm start and warm mixer",
    "paper-lr-qaoa": "the paper's linear ramp, from a uniform start",
    "paper-wslr-rx": "the paper's linear ramp and warm start, with the X mixer",
    "paper-wslr-w": "the paper's linear ramp, warm start and warm mixer",
    "FILE.json": "a solver that qiskit_mimo.tune has saved",
}
# The names of each kind of solver, of its control and of its twin.
_FAMILIES: dict[type, tuple[str, str, str]] = {
    LatticeQAOA: ("lattice", "lattice-control", "lattice-mean-field"),
    WindowQAOA: ("window", "window-control", "window-mean-field"),
    LinearRampQAOA: ("qaoa", "control", "qaoa-mean-field"),
}


def detector_list() -> str:
    """The end of a verb's help."""
    lines = [f"  {name:20}{words}" for name, words in HELP.items()]
    return "\n".join(["detectors, with their default budgets:", *lines])


def warn_of_unfair_pairs(detectors: Mapping[str, Any]) -> None:
    """Warn of a control or a twin whose own solver is absent, while another solver is there."""
    solvers: dict[str, tuple[str, str, str]] = {}
    rivals: dict[str, tuple[str, str, str]] = {}
    for name, detector in detectors.items():
        if isinstance(detector, QAOADetector):
            solver: Any = pipeline_of(detector).designer.solver
            is_rival = isinstance(detector, OnWindows) or solver.reps == 0
            (rivals if is_rival else solvers)[name] = _FAMILIES[type(solver)]
    for name, family in rivals.items():
        if solvers and family not in solvers.values():
            other, (_, control, twin) = next(iter(solvers.items()))
            warn(
                f"{name} belongs to {family[0]}, so beside {other} it says nothing of what the "
                f"layers add. For {other}, use {control} and {twin}"
            )
