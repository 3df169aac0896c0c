"""Schedules: the angles γ and β of each layer."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import MISSING, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.model import checks
from qiskit_mimo.model.constants import check_constants, constant

if TYPE_CHECKING:
    from qiskit.circuit import ParameterExpression

Angle: TypeAlias = "float | ParameterExpression"
Angles = tuple[NDArray[Any], NDArray[Any]]
MAX_REPS = 10_000
# The ranges in which ``tune`` fits γ and β.
_GAMMAS, _BETAS = (1e-3, 10), (1e-3, 2)


def is_symbolic(value: Any) -> bool:
    """Whether a value is an expression that still has Parameters."""
    return hasattr(value, "bind") and bool(getattr(value, "parameters", None))


def checked_angle(name: str, value: Any) -> Angle:
    """A finite number or a Parameter expression."""
    symbolic = hasattr(value, "parameters") and hasattr(value, "bind")
    return value if symbolic else checks.number(name, value)


def _checked_angles(name: str, values: Any) -> tuple[Angle, ...]:
    shape = np.array(values, object).shape
    if len(shape) != 1:
        raise ValueError(f"{name} must be a flat list with one angle a layer, got shape {shape}")
    return tuple(checked_angle(name, value) for value in values)


def checked_reps(reps: Any) -> int:
    """A number of layers."""
    return checks.integer("reps", reps, 0, MAX_REPS)


@dataclass(frozen=True)
class _TwoAngles:
    gamma: Angle = constant(checked_angle, fit=_GAMMAS, default=MISSING)
    beta: Angle = constant(checked_angle, fit=_BETAS, default=MISSING)

    def __post_init__(self) -> None:
        check_constants(self)

    def _times(self, cost: checks.Floats, mixer: checks.Floats) -> Angles:
        """γ times each layer's factor in ``cost``, and β times each in ``mixer``."""
        gammas = [self.gamma * factor for factor in cost.tolist()]
        betas = [self.beta * factor for factor in mixer.tolist()]
        return np.array(gammas), np.array(betas)


@dataclass(frozen=True)
class LinearRamp(_TwoAngles):
    """γₖ = Δγ·k/p and βₖ = Δβ·(1 − (k − 1)/p), for layers k = 1 … p.

    Args:
        gamma: Δγ in radians, a number or a Parameter.
        beta: Δβ in radians. With equal signs the ramp anneals toward low cost. A negative Δβ
            gives the mixer as the paper prints it.

    >>> LinearRamp(0.4, 0.2).angles(2)
    (array([0.2, 0.4]), array([0.2, 0.1]))
    """

    def angles(self, reps: int) -> Angles:
        """(γ, β), each of shape (reps,)."""
        rising = np.arange(1, checked_reps(reps) + 1) / max(reps, 1)
        return self._times(rising, rising[::-1])


@dataclass(frozen=True)
class FlatSchedule(_TwoAngles):
    """The same γ and β in every layer.

    Args:
        gamma: γ in radians, a number or a Parameter.
        beta: β in radians, a number or a Parameter.

    >>> import qiskit_mimo as qm
    >>> qm.FlatSchedule(0.4, 0.2).angles(2)
    (array([0.4, 0.4]), array([0.2, 0.2]))
    """

    def angles(self, reps: int) -> Angles:
        """(γ, β), each of shape (reps,)."""
        ones = np.ones(checked_reps(reps))
        return self._times(ones, ones)


@dataclass(frozen=True)
class FixedAngles:
    """Angles given layer by layer, such as those that an optimizer found.

    Args:
        gamma: One γ per layer, in radians.
        beta: One β per layer.

    >>> import qiskit_mimo as qm
    >>> qm.LinearRampQAOA(ramps=[qm.FixedAngles([0.1, 0.3], [0.4, 0.2])]).reps
    2
    """

    gamma: Sequence[Angle] = constant(_checked_angles, fit=_GAMMAS, default=MISSING)
    beta: Sequence[Angle] = constant(_checked_angles, fit=_BETAS, default=MISSING)

    def __post_init__(self) -> None:
        check_constants(self)
        if len(self.gamma) != len(self.beta):
            lengths = f"{len(self.gamma)} and {len(self.beta)}"
            raise ValueError(f"gamma and beta must be of equal length, got {lengths}")

    def angles(self, reps: int) -> Angles:
        """(γ, β), each of shape (reps,)."""
        if reps != len(self.gamma):
            raise ValueError(f"reps is {reps}, but the schedule has {len(self.gamma)} layers")
        return np.array(self.gamma), np.array(self.beta)


Schedule = LinearRamp | FlatSchedule | FixedAngles


def checked_schedules(name: str, given: Any) -> tuple[Schedule, ...]:
    """Numeric schedules, from schedules, (Δγ, Δβ) pairs, or single numbers for both."""
    if isinstance(given, Schedule):
        given = [given]
    items = list(given) if np.iterable(given) and not isinstance(given, str) else []
    if not items:
        raise ValueError(f"{name} must be a non-empty list of schedules or (Δγ, Δβ) pairs")
    schedules = []
    for item in items:
        if not isinstance(item, Schedule):
            pair = checks.finite_array(name, item, real=True)
            if pair.shape not in ((), (2,)):
                raise ValueError(f"{name} must hold schedules or (Δγ, Δβ) pairs, got {item!r}")
            item = LinearRamp(*np.broadcast_to(pair, 2))
        if np.array([item.gamma, item.beta]).dtype == object:
            raise ValueError(f"{name} must hold numbers, not Parameters")
        schedules.append(item)
    return tuple(schedules)


def schedules_for(reps: int, shots: int, ramps: Sequence[Schedule]) -> tuple[Schedule, ...]:
    """The schedules that run at a depth: ``ramps`` if they fit it and the shots."""
    if reps == 0:
        return (FixedAngles((), ()),)
    for ramp in ramps:
        if isinstance(ramp, FixedAngles):
            ramp.angles(reps)  # This refuses one with another number of layers.
    if shots < len(ramps):
        raise ValueError(f"shots must be at least {len(ramps)}, one per ramp; got {shots}")
    return tuple(ramps)


@functools.lru_cache(maxsize=16)
def angle_table(schedules: tuple[Schedule, ...], reps: int) -> tuple[checks.Floats, checks.Floats]:
    """γ and β of numeric schedules, each of shape (R, reps). Callers share the arrays."""
    table = np.array([schedule.angles(reps) for schedule in schedules], float)
    return table[:, 0].copy(), table[:, 1].copy()
