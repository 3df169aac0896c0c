"""Declare a tuned constant once, as a field of a dataclass with its check and its range."""

import functools
from collections.abc import Callable
from dataclasses import field, fields
from typing import Any, NamedTuple

from qiskit_mimo.model import checks


class Constant(NamedTuple):
    """What the argument checks, the tuner, the records and the solver files know of a constant."""

    check: Callable[..., Any]
    bounds: tuple[float, ...]
    fit: tuple[float, float] | bool
    default: Any


def constant(
    check: Callable[..., Any],
    *bounds: float,
    fit: tuple[float, float] | bool = False,
    default: Any = None,
) -> Any:
    """The field of a constant.

    Args:
        check: Called with the name, the value and ``bounds``, it returns the value to keep.
        bounds: The values that a user may give.
        fit: The least and the greatest size that the tuner tries, for a number or for each of
            several. A wider range only fits the links at hand: a floor or a clip near zero gives
            an error floor. True lets the tuner fit the constants inside the value.
        default: On a solver, this stands for the tuned value.
    """
    return field(default=default, metadata={"constant": Constant(check, bounds, fit, default)})


@functools.lru_cache(maxsize=64)
def declared(kind: type) -> dict[str, Constant]:
    """The constants of a dataclass, by name."""
    return {f.name: f.metadata["constant"] for f in fields(kind) if "constant" in f.metadata}


def check_constants(instance: Any) -> None:
    """Check the constants of a frozen dataclass, from its ``__post_init__``."""
    for name, (check, bounds, _, default) in declared(instance.__class__).items():
        value = getattr(instance, name)
        left_to_tuning = value is None and default is None
        if not left_to_tuning:
            checks.set_fields(instance, **{name: check(name, value, *bounds)})


def seed_field() -> Any:
    """The field of a seed, which is kept as an integer."""
    return constant(lambda _, seed: checks.fixed_seed(seed))
