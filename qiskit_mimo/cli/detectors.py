"""The detectors that the command knows by name, and the noise that it can run them under."""

from __future__ import annotations

import difflib
import functools
import itertools
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from qiskit_mimo.cli.descriptions import warn_of_unfair_pairs
from qiskit_mimo.detectors.classical.expectation_propagation import EPDetector
from qiskit_mimo.detectors.classical.kbest import KBestDetector
from qiskit_mimo.detectors.classical.klein import KleinDetector
from qiskit_mimo.detectors.classical.lattice import LatticeDetector
from qiskit_mimo.detectors.classical.linear import MMSEDetector, SDRDetector, ZFDetector
from qiskit_mimo.detectors.classical.sphere import MLDetector
from qiskit_mimo.detectors.qaoa.block import DEFAULT_SHOTS, BlockQAOA
from qiskit_mimo.detectors.qaoa.defaults import PAPER_VARIANTS
from qiskit_mimo.detectors.qaoa.engine import pipeline_of
from qiskit_mimo.detectors.qaoa.lattice.solver import LatticeQAOA
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.on_windows import IsingDetector
from qiskit_mimo.detectors.qaoa.variational import VariationalQAOA
from qiskit_mimo.detectors.qaoa.windows.solver import WindowQAOA
from qiskit_mimo.experiments.tuner.solver_files import load_solver
from qiskit_mimo.model import checks

if TYPE_CHECKING:
    from qiskit_mimo.detectors.base import BatchDetector
    from qiskit_mimo.detectors.qaoa.on_windows import MeanField
    from qiskit_mimo.detectors.qaoa.solver import FixedAngleSolver
    from qiskit_mimo.execution.primitives.fast_sampler import FastSampler


def _block(
    solver: type[FixedAngleSolver],
    qubits: int,
    soft: bool = False,
    shots: int = DEFAULT_SHOTS,
    **settings: Any,
) -> BlockQAOA:
    return BlockQAOA(solver(shots=shots, **settings), qubits, soft=soft)


def _control(
    solver: type[LatticeQAOA | LinearRampQAOA | WindowQAOA], reps: int = 0, **settings: Any
) -> FixedAngleSolver:
    """The control has no layers, whatever ``--reps`` gives the other detectors."""
    return solver.control(**settings)


def _mean_field(solver: type[FixedAngleSolver], **settings: Any) -> MeanField:
    return solver(**settings).mean_field()


def _annealing(solver: type[FixedAngleSolver], **settings: Any) -> IsingDetector:
    annealer = checks.import_extra("dwave.samplers", "dimod").SimulatedAnnealingSampler()
    return IsingDetector(annealer, solver(**settings), options=_ANNEALING)


_ANNEALING = {"num_sweeps": 20, "beta_range": (0.1, 5)}
_CLASSICAL: dict[str, Callable[..., Any]] = {
    "ml": MLDetector,
    "zf": ZFDetector,
    "mmse": MMSEDetector,
    "sdr": SDRDetector,
    "kbest": KBestDetector,
    "ep": EPDetector,
    "klein": KleinDetector,
    # As many samples as its quantum rival has shots, or a comparison would flatter the circuits.
    "lattice-classical": functools.partial(LatticeDetector, samples=LatticeQAOA.shots),
}
DETECTORS: dict[str, Callable[..., Any]] = {
    **_CLASSICAL,
    "lattice": LatticeQAOA,
    "lattice-control": functools.partial(_control, LatticeQAOA),
    "lattice-block": functools.partial(_block, LatticeQAOA, 8, shots=LatticeQAOA.shots),
    "lattice-mean-field": functools.partial(_mean_field, LatticeQAOA),
    "lattice-annealing": functools.partial(_annealing, LatticeQAOA),
    "qaoa": LinearRampQAOA,
    "qaoa-mean-field": functools.partial(_mean_field, LinearRampQAOA),
    "window": WindowQAOA,
    "window-mean-field": functools.partial(_mean_field, WindowQAOA),
    "window-annealing": functools.partial(_annealing, WindowQAOA),
    "control": functools.partial(_control, LinearRampQAOA),
    "window-control": functools.partial(_control, WindowQAOA),
    "block": functools.partial(_block, LinearRampQAOA, 16),
    "window-block": functools.partial(_block, WindowQAOA, 8),
    "variational": VariationalQAOA,
    "paper": LinearRampQAOA.paper,
    **{f"paper-{name}": functools.partial(LinearRampQAOA.paper, name) for name in PAPER_VARIANTS},
}


def named_detectors(names: list[str], options: Namespace) -> dict[str, BatchDetector]:
    """Each detector with the settings of the flags."""
    return detectors_by_setting(names, options, [options.reps], [options.shots])[0]


def detectors_by_setting(
    names: list[str], options: Namespace, reps: Sequence[int | None], shots: Sequence[int | None]
) -> list[dict[str, BatchDetector]]:
    """The detectors for each pair of ``reps`` and ``shots``, with the other flags' settings.

    One that a pair leaves as it was is not repeated. Those that run circuits share a sampler.
    """
    if options.qubits is not None and not any(map(_takes_qubits, names)):
        raise ValueError("--qubits is for the lattice solver, its control and its blocks")
    noisy = _noise_of(names, options)
    groups: list[dict[str, BatchDetector]] = []
    for layers, budget in itertools.product(dict.fromkeys(reps), dict.fromkeys(shots)):
        flags = Namespace(**vars(options) | {"reps": layers, "shots": budget})
        made = {name: _detector(name, flags, noisy) for name in names}
        groups.append({k: v for k, v in made.items() if all(v != old.get(k) for old in groups)})
    warn_of_unfair_pairs({name: each for group in groups for name, each in group.items()})
    return [group for group in groups if group]


def _noise_of(names: list[str], options: Namespace) -> dict[str, FastSampler]:
    """The argument ``sampler`` that ``--noise`` asks for, if any."""
    if options.noise is None:
        if options.noise_scale is not None:
            raise ValueError("--noise-scale needs --noise")
        return {}
    if set(names) <= set(_CLASSICAL):
        raise ValueError(f"--noise is a quantum device's, and {names[0]} runs no circuit")
    sampler, model = noisy_sampler(options.noise, options.noise_scale)
    print(f"Circuits run under {model}, not on a device")
    if any(name.endswith(("-mean-field", "-annealing")) for name in names):
        print("The mean field and the annealer meet no noise")
    return {"sampler": sampler}


def _takes_qubits(name: str) -> bool:
    """Whether ``--qubits`` applies to the detector, or the solver's file, of this name."""
    if name in DETECTORS:
        return name.startswith("lattice") and name not in _CLASSICAL
    # Loading warns that the solver has no sampler, which it gets later.
    with warnings.catch_warnings(action="ignore"):
        return isinstance(pipeline_of(load_solver(name)).designer.solver, LatticeQAOA)


def noisy_sampler(name: str, scale: float | None) -> tuple[FastSampler, str]:
    """The sampler for ``--noise``, and its model in words."""
    from qiskit_mimo.execution.primitives.fast_sampler import FastSampler

    def short(text: str) -> str:
        return re.sub(r"^fake[_ -]?|v2$", "", text.strip().lower())

    if short(name) == "eagle":
        if scale is not None:
            raise ValueError("--noise-scale applies to a fake backend, and not to eagle")
        return FastSampler.eagle(), "the paper's Eagle r3 noise model"
    if re.fullmatch(r"[-+.\de]+", name):
        raise ValueError(f"--noise names a device's noise model; for N0 = {name} use --noise-var")
    fakes = vars(checks.import_extra("qiskit_ibm_runtime.fake_provider", "ibm"))
    known = {short(key): key for key in fakes if key.startswith("Fake") and "Provider" not in key}
    if short(name) not in known:
        close = difflib.get_close_matches(short(name), ["eagle", *known], 1, 0.5)
        example = close[0] if close else "fez"
        raise ValueError(
            f"--noise must be eagle or a fake backend, such as {example}; got {name!r}"
        )
    kind = known[short(name)]
    sampler = FastSampler(fakes[kind](), noise_scale=1 if scale is None else scale)
    model = f"the {kind} noise model"
    if scale is not None:
        model += f" times {scale:g}"
    return sampler, model


def _detector(name: str, options: Namespace, noisy: dict[str, FastSampler]) -> BatchDetector:
    """Build one detector from the flags that apply to it. ``noisy`` has the sampler, if any."""
    settings: dict[str, Any] = {}
    if getattr(options, "soft", False):
        if name in ("zf", "sdr"):
            raise ValueError(f"--soft: the {name} detector gives no LLRs")
        settings["soft"] = True
    if name not in _CLASSICAL:
        given = {key: getattr(options, key) for key in ("shots", "reps", "seed", "tiles")}
        if name == "variational" and given.pop("tiles") is not None:
            raise ValueError("--tiles: the variational detector runs one circuit at a time")
        settings |= {key: value for key, value in given.items() if value is not None} | noisy
    elif name in ("klein", "lattice-classical"):
        settings["seed"] = options.seed
        if options.shots is not None:
            settings["samples"] = options.shots
    if options.qubits is not None and _takes_qubits(name):
        settings["qubits"] = options.qubits
    return DETECTORS[name](**settings) if name in DETECTORS else load_solver(name, **settings)
