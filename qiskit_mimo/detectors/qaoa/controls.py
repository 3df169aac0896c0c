"""What lets ``control`` be called on a class of solvers, and also on one solver."""

import functools
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

_Solver = TypeVar("_Solver")
# Where a solver runs and the constants that suit its layers would only weaken a control.
_SHARED = ("shots", "seed", "soft", "llr_clip", "levels")


class ControlMethod:
    """Wraps a class method. On a solver, the arguments that a control shares are filled in.

    Those are the budget, the seed and the kind of output, and any fields that a subclass adds.
    """

    def __init__(self, class_method: Any) -> None:
        self._class_method = class_method
        self.__doc__ = class_method.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._owner: Any = owner

    def __get__(self, solver: Any, kind: type[_Solver]) -> Callable[..., _Solver]:
        on_class = self._class_method.__get__(None, kind)
        if solver is None:
            return on_class
        not_shared = {field.name for field in fields(self._owner)} - set(_SHARED)
        names = [field.name for field in fields(solver) if field.init]
        shared = {name: getattr(solver, name) for name in names if name not in not_shared}
        on_solver = functools.partial(on_class, **shared)
        on_solver.__doc__ = self.__doc__
        return on_solver
