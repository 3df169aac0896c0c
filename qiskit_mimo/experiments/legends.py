"""What a legend says of a detector, from the record of its curve."""

from typing import Any

from qiskit_mimo.detectors.classical.klein import KleinDetector
from qiskit_mimo.detectors.classical.lattice import LatticeDetector
from qiskit_mimo.detectors.qaoa.lattice.solver import LatticeQAOA
from qiskit_mimo.detectors.qaoa.linear_ramp import LinearRampQAOA
from qiskit_mimo.detectors.qaoa.variational import VariationalQAOA
from qiskit_mimo.detectors.qaoa.windows.solver import WindowQAOA

# A record leaves out an argument that is at its default.
_SHOTS = {k.__name__: k.shots for k in (LatticeQAOA, WindowQAOA, LinearRampQAOA, VariationalQAOA)}
_SAMPLES = {kind.__name__: kind.samples for kind in (KleinDetector, LatticeDetector)}
_WITHOUT_CIRCUITS = ("MeanField", "IsingDetector")
# A FastSampler whose description has no other keys has no noise model.
_NOISELESS_KEYS = {"class", "idle", "noise_scale", "seed"}


def lack_of_layers(record: dict[str, Any] | None) -> str | None:
    """The words for a curve whose solver took no layers because of the noise, or else None."""
    asked = None if record is None else record["asked"]["detector"]
    while isinstance(asked, dict) and "solver" in asked and asked["class"] != "IsingDetector":
        asked = asked["solver"]
    if record is None or not isinstance(asked, dict) or asked.keys() & {"reps", "solver"}:
        return None
    lacking = [each.get("reps") == 0 for each in record["resolved"].get("constants", {}).values()]
    if not any(lacking):
        return None
    return "no layers" if all(lacking) else "no layers in some blocks"


def marked(name: str, record: dict[str, Any] | None) -> str:
    """A curve's name, which says so if the noise left its solver no layers."""
    mark = lack_of_layers(record)
    return f"{name} ({mark})" if mark else name


def with_details(name: str, record: dict[str, Any] | None) -> str:
    """A curve's name, with its shots and its noise if it has any."""
    asked = {} if record is None else record["asked"]["detector"]
    if not isinstance(asked, dict):
        return name
    in_blocks = "solver" in asked and asked["class"] not in _WITHOUT_CIRCUITS
    solver = asked["solver"] if in_blocks else asked
    no_circuit = solver.get("class") in _WITHOUT_CIRCUITS
    if no_circuit:
        solver = solver["solver"]
    kind = solver.get("class")
    if kind in _SAMPLES:
        return f"{name} ({solver.get('samples', _SAMPLES[kind])} samples)"
    if kind not in _SHOTS:
        return marked(name, record)
    shots = f"{solver.get('shots', _SHOTS[kind])} shots"
    if in_blocks:
        shots += " a block"
    noise = "classical" if no_circuit else noise_name(solver.get("sampler"))
    details = filter(None, [shots, noise, lack_of_layers(record)])
    return f"{name} ({', '.join(details)})"


def noise_name(sampler: dict[str, Any] | None) -> str:
    """The noise of a sampler, from its description in a record."""
    if not sampler or (sampler["class"] == "FastSampler" and sampler.keys() <= _NOISELESS_KEYS):
        return "no noise"
    if "relaxation" in sampler:
        return "Eagle r3 noise model"
    backend = sampler.get("backend", {})
    if "noise" not in backend:
        return f"on {backend.get('name', sampler['class'])}"
    scale = sampler.get("noise_scale", 1)
    model = backend["name"].title().replace("_", "")
    factor = "" if scale == 1 else f" × {scale:g}"
    return f"{model} noise model{factor}"
