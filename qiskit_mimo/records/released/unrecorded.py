"""All that is known of the files of releases 0.1 and 0.2, which stored no record.

A curve's key was a hash of the detector with its defaults written out. To find one, this module
repeats what those releases did, from their own constants in ``unrecorded.json``. Of the rest of the
package it uses only the public classes that hold those constants.
"""

import copy
import functools
import itertools
import json
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.circuit.schedules import FixedAngles, FlatSchedule, LinearRamp
from qiskit_mimo.records.released import backends
from qiskit_mimo.records.released.walker import attributes, digest, errors_of, passes_of
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart
from qiskit_mimo.warm_start.soft_bits import GaussianSoftBits

_SCHEDULES: dict[str, Any] = {"linear": LinearRamp, "flat": FlatSchedule, "fixed": FixedAngles}
# The shots at which constants were tabulated, and the steps for a share of shots with no error.
_BUDGETS = (4, 16, 64, 256, 1024)
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25)
# By a window's levels: the least, middle and most windows, and the same for the shots of a window.
_RANGES = {2: ((2, 64, 256), (1, 4, 32)), 4: ((2, 8, 32), (4, 16, 128))}
# Those releases compiled a layer to learn its errors. On n qubits they come to about 0.85·n² times
# those of a typical coupler, so every factor near that is tried, the likeliest first.
_FACTORS = sorted(np.geomspace(0.3, 3, 120), key=lambda factor: abs(math.log(factor / 0.85)))
_WINDOW_SHAPE = {"widening": 2.5, "edge": (0.5, 0.6), "merge": False}


Settings = dict[str, Any]
Constants = dict[str, Settings]


class Found(NamedTuple):
    """A stored curve, its constants, and what must be assumed of it because it was not stored."""

    key: str
    constants: Constants
    assumed: list[str]


class _Choice(NamedTuple):
    """A depth, and the share of the shots that noise was expected to leave without an error.

    The default constants were those for that share of the shots. Release 0.1's constants did not
    depend on the shots, which an infinite share stands for.
    """

    reps: int
    share: float = 1.0


@functools.cache
def _table(name: str) -> dict[str, Any]:
    return json.loads((resources.files(__package__) / "unrecorded.json").read_text("utf-8"))[name]


def find_curve(
    name: str,
    detector: Any,
    link: tuple[Any, ...],
    seed: int,
    solver: Any,
    sizes: Sequence[Any],
    keys: Collection[str],
) -> Found | None:
    """The curve among ``keys`` that a release would have made for this detector.

    ``link`` is Nt, Nr, the correlation, the channels, the constellation and the SNR convention.
    A detector that runs circuits gives problems of these ``sizes`` to ``solver``.
    """
    for shown, constants, assumed in _as_released(detector, solver, sizes):
        for first_release in (False, True):
            known = functools.partial(_parts, first_release=first_release)
            key = "k" + digest([name, shown, link, seed], known)
            if key in keys:
                return Found(key, constants, assumed)
    return None


def _as_released(
    detector: Any, solver: Any, sizes: Sequence[Any]
) -> Iterator[tuple[Any, Constants, list[str]]]:
    """Each form in which a release may have hashed a detector, the likeliest first.

    A form comes with its constants for each size, and with what a match on it must assume.
    """
    if solver is None or _kind(detector) not in _table("fields"):
        yield detector, {}, [] if _ours(type(detector)) else ["that its attributes were the same"]
        return
    if _kind(solver) not in _table("fields"):
        return
    given = attributes(solver)
    unrecorded = _unrecorded(solver.sampler)
    if solver.pass_manager is not None:
        unrecorded.append("that its pass_manager was the same")
    backend = solver.backend or backends.backend_behind(solver.sampler)
    if _kind(detector) == "VariationalQAOA" and detector.initial is None:
        cold = (LinearRamp(0.05, 0.5),)
        given["ramps"] = cold if solver.warm_start is None else _ramp_defaults(solver.reps)[1][:1]
    if getattr(solver.warm_start, "tuned_for", None):
        given["warm_start"] = _control_start(solver.shots)
    for choices, guessed in _choices(given, backend, sizes):
        by_size = [_settings(given, choice) for choice in choices]
        shown = _with(solver, **by_size[0])
        if _kind(detector) == "VariationalQAOA":
            others = {name: value for name, value in by_size[0].items() if name != "ramps"}
            shown = _with(detector, initial=by_size[0]["ramps"][0], **others)
        elif _kind(detector) == "BlockQAOA":
            unpinned = guessed and choices[0].share == math.inf
            shown = detector if unpinned else _with(detector, solver=shown)
        shape = {name: given[name] or old for name, old in _WINDOW_SHAPE.items() if name in given}
        constants = {
            str(size): settings | shape for size, settings in zip(sizes, by_size, strict=True)
        }
        assumed = list(unrecorded)
        if guessed:
            assumed.append(f"that the noise chose its depth of {choices[0].reps}")
        yield shown, constants, assumed


def _kind(value: Any) -> str:
    """The name of the nearest of our classes that an object is an instance of, or else empty."""
    return next((kind.__name__ for kind in type(value).__mro__ if _ours(kind)), "")


def _ours(kind: type) -> bool:
    return kind.__module__.startswith("qiskit_mimo.")


def _with(instance: Any, **fields: Any) -> Any:
    """A copy of a frozen object with other fields, which are set without any check."""
    changed = copy.copy(instance)
    vars(changed).update(fields)
    return changed


def _unrecorded(sampler: Any) -> list[str]:
    """What a match must assume of a sampler, because the key did not cover it."""
    backend = backends.backend_behind(sampler)
    if sampler is not None and not type(sampler).__module__.startswith("qiskit"):
        return ["that its sampler had the same attributes"]
    if backend is None or backends.is_aer(backend):
        return []
    if _ours(type(sampler)) or backends.is_simulated(backend):
        return [f"that the calibration of {backend.name} was the same"]
    return []


def _choices(
    given: Settings, backend: Any, sizes: Sequence[Any]
) -> Iterator[tuple[list[_Choice], bool]]:
    """Each list of choices, one a size, that release 0.2 or 0.1 may have made for a solver.

    ``given`` holds the solver's arguments. A list comes with True if it is a guess at what the
    noise chose.
    """
    shares = [1.0]
    choosers = [_choice_of_0_2]
    if "ramps" in given:  # Only a solver with ramps can be from release 0.1.
        shares.append(math.inf)
        choosers.append(_choice_of_0_1)
    error = _coupler_error(given, backend)
    if given["reps"] is not None or error is None:
        reps = 5 if given["reps"] is None else given["reps"]
        for share in shares:
            yield [_Choice(reps, share)] * len(sizes), False
        if given["reps"] is not None or backend is None:
            return
    guesses = []
    for factor in _FACTORS:
        fidelities = [math.exp(-factor * (error or 0) * _gates(given, size)) for size in sizes]
        for choose in choosers:
            guesses.append(tuple(choose(given, fidelity) for fidelity in fidelities))
    # A device drifts, so any depth may have been chosen, as it may with a user's passes. Depth 0 is
    # not tried, because it was hashed as a control was.
    drifts = backend is not None and not backends.is_simulated(backend)
    if (drifts and not _ours(type(given["sampler"]))) or given["pass_manager"] is not None:
        for reps, share in itertools.product(range(1, 6), [*_SHARES, *shares[1:]]):
            guesses.append((_Choice(reps, share),) * len(sizes))
    for choices in dict.fromkeys(guesses):
        yield list(choices), True


def _coupler_error(given: Settings, backend: Any) -> float | None:
    """The error of a typical two-qubit gate, or None if no noise chose the depth."""
    options = given["sampler"].options if _kind(given["sampler"]) == "FastSampler" else {}
    if "relaxation" in options:
        return backends.EAGLE_ERRORS[2] / 1.25
    if backend is None:
        return None
    couplers = (
        gate
        for by_qubits in backend.target.values()
        for qubits, gate in by_qubits.items()
        if len(qubits or ()) == 2
    )
    errors = [gate.error for gate in couplers if 0 < (getattr(gate, "error", 0) or 0) < 0.5]
    return options.get("noise_scale", 1) * float(np.median(errors)) if errors else None


def _gates(given: Settings, size: Any) -> float:
    """Roughly the two-qubit gates of a layer. One antenna's I and Q need none."""
    qubits = size.tx * (min(size.qam.order, given.get("levels", 64) ** 2).bit_length() - 1)
    return qubits**2 / (6 if size.tx == 1 and qubits <= 2 else 1)


def _choice_of_0_1(given: Settings, fidelity: float) -> _Choice:
    """The most layers, from 1 to 5, that keep a fidelity of 0.7, given that of one layer."""
    return _Choice(max(p for p in range(1, 6) if p == 1 or fidelity**p >= 0.7), math.inf)


def _choice_of_0_2(given: Settings, fidelity: float) -> _Choice:
    """The depth with the fewest expected misses, given the fidelity of one layer.

    Only the share fidelity^(1.35·p) of the shots counts at depth p, and each layer adds a penalty
    of 8%. Depth 0 is allowed only if the user gave no ramp, and for ``LinearRampQAOA`` no start.
    """
    miss_rate: Callable[[int, float], float] = _ramp_misses
    if "ramps" in given:
        free = given["ramps"] is None and isinstance(given["warm_start"], str)
    else:
        miss_rate = functools.partial(_window_misses, given)
        free = given["ramp"] is None
    shares = {reps: fidelity ** (1.35 * reps) for reps in range(0 if free else 1, 6)}
    reps = min(shares, key=lambda p: miss_rate(p, max(shares[p], 1e-9) * given["shots"]) * 1.08**p)
    return _Choice(reps, min(_SHARES, key=lambda step: abs(step - shares[reps])))


def _settings(given: Settings, choice: _Choice) -> Settings:
    """A solver's constants as a release wrote them out: the user's, or else the defaults."""
    reps = choice.reps
    shots = given["shots"]
    no_layers = FixedAngles((), ())
    if "ramps" in given:
        start, ramps = _ramp_defaults(reps, choice.share * shots)
        if reps == 0 and given["reps"] is None:
            start = _control_start(shots)
        return {
            "reps": reps,
            "ramps": (given["ramps"] or ramps) if reps else (no_layers,),
            "warm_start": start if isinstance(given["warm_start"], str) else given["warm_start"],
            "normalization": given["normalization"] or "mean_diagonal",
        }
    windows = _window_count(given)
    # Each constant is a power law v·xᵃ·yᵇ in the windows and in the shots of a window.
    window_range, shot_range = _RANGES[given["levels"]]
    x = _relative(windows, *window_range)
    y = _relative(choice.share * (shots // windows), *shot_range)
    laws = _table("windows")[f"{given['levels']} {min(reps, 5)}"]
    weakest, others, spread, floor, *ramp = (float(f"{v * x**a * y**b:.3g}") for v, a, b in laws)
    return {
        "reps": reps,
        "windows": windows,
        "ramp": (given["ramp"] or LinearRamp(*ramp)) if reps else no_layers,
        "radii": given["radii"] or (weakest, others),
        "warm_start": given["warm_start"] or _start([spread, floor, 1e-4, 0]),
    }


def _relative(value: float, least: int, middle: int, most: int) -> float:
    """A value clipped to its range, as a multiple of the range's middle."""
    return min(max(value, least), most) / middle


def _start(soft_bits: Sequence[float]) -> BMBCDWarmStart:
    rule = GaussianSoftBits(*soft_bits)
    return BMBCDWarmStart(tolerance=1e-8, max_iterations=10_000, soft_bits=rule)


def _control_start(shots: int) -> BMBCDWarmStart:
    """The start of a control, from the table's number of shots that is nearest in ratio."""
    table = _table("ramp controls")
    return _start(table[min(table, key=lambda budget: abs(math.log(int(budget) / shots)))])


def _ramp_defaults(reps: int, shots: float = math.inf) -> tuple[BMBCDWarmStart, tuple[Any, ...]]:
    """The default start and ramps of ``LinearRampQAOA``, by depth and by error-free shots."""
    soft_bits, ramps = _table("ramps by depth")[str(min(reps or 5, 10))]
    nearest = min(_BUDGETS, key=lambda budget: abs(math.log(min(shots, 1e9) / budget)))
    if few := _table("ramps by depth and few shots").get(f"{reps} {nearest}"):
        soft_bits, (gamma, beta) = few
        ramps = (round(0.95 * gamma, 3), beta), (round(1.05 * gamma, 3), beta)
    return _start(soft_bits), tuple(LinearRamp(*ramp) for ramp in ramps)


def _ramp_misses(reps: int, shots: float) -> float:
    """The expected miss rate of ``LinearRampQAOA``, from a table interpolated in log-log."""
    x, y = np.log(_BUDGETS), np.log(_table("misses of ramps")[str(reps)])
    k = int(np.clip(np.searchsorted(x, math.log(shots)), 1, len(x) - 1))
    return math.exp(y[k] + (math.log(shots) - x[k]) * (y[k] - y[k - 1]) / (x[k] - x[k - 1]))


def _window_count(given: Settings) -> int:
    """The user's number of windows, or else the default for these shots."""
    (_, _, most), (_, usual_shots, _) = _RANGES[given["levels"]]
    least = min(given["shots"], 4)
    return given["windows"] or min(max(given["shots"] // usual_shots, least), most)


def _window_misses(given: Settings, reps: int, shots: float) -> float:
    """The expected miss rate of ``WindowQAOA``: a power law in the windows and in their shots."""
    value, a, b = _table("misses of windows")[f"{given['levels']} {reps}"]
    count = _window_count(given)
    (_, usual_count, _), (_, usual_shots, _) = _RANGES[given["levels"]]
    return float(value * (count / usual_count) ** a * (shots / count / usual_shots) ** b)


def _parts(value: Any, first_release: bool) -> Any:
    """What those releases hashed of our objects and of Qiskit's."""
    from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit.transpiler import PassManager

    if isinstance(value, BaseSamplerV2 | BaseEstimatorV2):
        if first_release and _kind(value) == "_EagleSampler":
            value = _with(value, noise_model=backends.first_eagle_model(value.relaxation))
        names = "options", "seed", "noise_model", "default_precision"
        return [backends.backend_behind(value), *(getattr(value, name, None) for name in names)]
    if isinstance(value, BackendV2):
        return [value.name, value.options.noise_model if backends.is_aer(value) else None]
    if type(value).__name__ == "NoiseModel":
        return [errors_of(value)]
    if isinstance(value, PassManager):
        return [passes_of(value.to_flow_controller())]
    return _released_fields(value) if _kind(value) in _table("fields") else None


def _released_fields(value: Any) -> Settings:
    """The fields of one of our objects, without those that are newer and at their default."""
    ours = next(filter(_ours, type(value).__mro__))
    fields = set(_table("fields")[ours.__name__])
    if ours.__name__ == "LinearRampQAOA":
        fields.discard("tiles")
    return {
        name: item
        for name, item in attributes(value).items()
        if (name in fields or not hasattr(ours, name) or item != getattr(ours, name))
        and (name, item) != ("method", 1)
    }


def journal_plan(stored: dict[str, Any]) -> dict[str, Any]:
    """A plan of journal format 1 or 2, in today's form."""
    if "lowest" in stored:
        windows = {"origin": stored["lowest"], "levels": stored["levels"], "start": stored["start"]}
        stored = stored | {"mixer": "warm", "normalization": "mean_diagonal", "decision": "best"}
        ramps = [stored["ramp"]]
    else:
        order = stored["links"]["qam"]["order"]
        ramps = stored["ramps"]
        axes = len(stored["links"]["channel"][0][0]) // (2 if order == 2 else 1)
        windows = {
            "origin": [[[0] * axes]] * len(stored["start"]),
            "levels": max(math.isqrt(order), 2),
            "start": [[start] for start in stored["start"]],
        }
    schedules = [{"class": _SCHEDULES[k].__name__, "gamma": g, "beta": b} for k, g, b in ramps]
    return stored | {"windows": windows, "ramps": schedules}


def journal_differences(
    stored: dict[str, Any], solver: Any, llr_clip: float | None, backend: Any
) -> list[tuple[str, Any]]:
    """What a journal of format 1 or 2 was written with, where ``solver`` asks for something else.

    Of a given start those formats stored only the probabilities: see ``journal_start``.
    """
    kind = "WindowQAOA" if "windows" in stored else "LinearRampQAOA"
    if _kind(solver) != kind:
        return [("class", kind)]
    if solver.ansatz is not None:
        return [("ansatz", None)]
    asked = _released_fields(solver) | {"backend": getattr(backend, "name", None)}
    asked |= {"soft": llr_clip is not None, "llr_clip": llr_clip or stored["llr_clip"]}
    start = asked["warm_start"]
    if kind == "WindowQAOA":
        asked["ramp"] = asked["ramp"] and _schedules([asked["ramp"]])
        asked["radii"] = asked["radii"] and list(asked["radii"])
        asked["warm_start"] = start and repr(start)
    else:
        asked["ramps"] = asked["ramps"] and _schedules(asked["ramps"])
        asked["warm_start"] = "auto" if isinstance(start, str) else "given"
    newer = [(name, old) for name, old in _WINDOW_SHAPE.items() if asked.get(name, old) != old]
    changed = [(name, value) for name, value in stored.items() if asked[name] != value]
    return changed + newer


def journal_start(solver: Any) -> Any:
    """The ``warm_start`` that this solver had in those releases."""
    start = getattr(solver, "warm_start", None)
    return _control_start(solver.shots) if getattr(start, "tuned_for", None) else start


def _schedules(schedules: Sequence[Any]) -> list[Any]:
    """Schedules as those journals stored them: ``[kind, γ, β]`` for each."""
    return [
        [name, *np.array([schedule.gamma, schedule.beta]).tolist()]
        for schedule in schedules
        for name, kind in _SCHEDULES.items()
        if isinstance(schedule, kind)
    ]
