"""What a user asked for, as plain data: a detector's class, its arguments and its sampler.

Our own objects are written out. Of a user's objects each attribute is a digest, so that no
credential is stored. A part that cannot be read gets a mark that no other run has, and so never
matches.
"""

import dataclasses
import random
import uuid
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.execution.device import runtime
from qiskit_mimo.execution.device.backends import backend_behind
from qiskit_mimo.records.digests import StateReader, UnreadableError, class_name, package_of
from qiskit_mimo.records.qiskit_objects import (
    LIBRARIES,
    circuit_parts,
    is_primitive,
    passes_digest,
    settings_of,
)
from qiskit_mimo.records.values import is_ours, is_value, plain
from qiskit_mimo.version import __version__
from qiskit_mimo.warm_start.bmbcd import BMBCDWarmStart

UNREAD = "unread "
# What a user's subclass inherits that is state, or is described otherwise: by our class, and
# from any of Runtime's.
_INHERITED = {
    "FastSampler": {"_backend", "_preparer", "_generator"},
    "FastEstimator": {"_preparer"},
    "NoisySampler": {"backend", "_models"},
    "QAOADetector": {"_cache"},
    "qiskit_ibm_runtime": {"_backend", "_mode", "_service", "options", "_options"},
}
_LOGISTICS = ("problems_per_job", "callback")
_GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)


class Description(NamedTuple):
    """An object as a record holds it.

    Attributes:
        data: Plain data that is equal for two objects only if their state is.
        code: A digest of the user's code that it runs, if there is any.
        unreadable: Each part that could not be read, in words.
        as_printed: ``data`` as release 0.4 wrote it, if a Parameter expression makes that differ.
        with_generators: The names of the user's attributes that hold a random generator.
        holds_paid_sampler: Whether a user's object holds a sampler that may cost money.
    """

    data: Any
    code: str | None = None
    unreadable: Sequence[str] = ()
    as_printed: Any = None
    with_generators: Collection[str] = ()
    holds_paid_sampler: bool = False

    def data_in(self, version: int) -> Any:
        """``data`` for a comparison with a record of this version."""
        return self.as_printed if version < 3 and self.as_printed is not None else self.data

    def warn_if_unreadable(self, what: str) -> None:
        """Say at once that ``what`` is being stored, and will not match when it is resumed."""
        if self.unreadable:
            warnings.warn(
                f"{what} cannot be resumed, because there is no way to compare "
                f"{' or '.join(self.unreadable)}. Give that object a sweep_settings attribute "
                "with the values that decide its results",
                stacklevel=2,
            )


def describe(value: Any, *, read: bool = True) -> Description:
    """Describe a detector or a sampler. Without ``read``, a user's objects are not looked into."""
    describer = _Describer(read, as_printed=False)
    data = describer.data(value)
    return Description(
        data=data,
        as_printed=_Describer(read, as_printed=True).data(value) if describer.met_qiskit else None,
        with_generators=set(describer.with_generators),
        holds_paid_sampler=describer.met_paid_sampler,
        unreadable=describer.unreadable,
        code=describer.reader.code(),  # Last, since it meets objects that are not held.
    )


def differences(stored: Any, now: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Where two descriptions differ, as a dotted name and what ``stored`` has there."""
    if (
        isinstance(stored, dict)
        and isinstance(now, dict)
        and stored.get("class") == now.get("class")
    ):
        for name in stored | now:
            if name not in stored:
                yield f"{path}{name}", "its default"
            else:
                yield from differences(stored[name], now.get(name, ...), f"{path}{name}.")
    elif stored != now:
        has_class = isinstance(stored, dict) and "class" in stored
        yield path.rstrip(".") or "class", stored["class"] if has_class else stored


def only_in_sampler(names: Iterable[str]) -> bool:
    """Whether all ``differences`` are in the attributes of a user's sampler.

    A wrapper around a service may hold a new connection in each process, and its jobs are paid.
    """
    return all(name.removeprefix("solver.").startswith("sampler.attributes") for name in names)


class _AsPickled:
    """Shows the reader an object's own state, where it would be given the description again."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._value.__reduce_ex__(protocol)


class _Describer:
    def __init__(self, read: bool, *, as_printed: bool) -> None:
        self.reader, self._read, self._as_printed = StateReader(self._held), read, as_printed
        self._attributes: list[str] = []  # The user's attributes that are being read.
        self.unreadable: list[str] = []
        self.with_generators: set[str] = set()
        self.met_qiskit = self.met_paid_sampler = False

    def data(self, value: Any) -> Any:
        if type(value) is BMBCDWarmStart and value.tuned_for:
            return f"tuned for {value.tuned_for}"
        if is_value(value) and not hasattr(value, "detect"):
            return plain(value)
        known = self._known(value)
        if known is not None and package_of(type(value)) in LIBRARIES:
            return known
        found = known or {"class": class_name(type(value))}
        if not self._read:
            return found | {"attributes": UNREAD + uuid.uuid4().hex}
        own = self._own_attributes(value).items()
        return found | {"attributes": {k: self._digest(value, k, item) for k, item in own}}

    def _known(self, value: Any) -> dict[str, Any] | None:
        """The description of our detectors and Qiskit's objects, or of what a subclass inherits."""
        if self._attributes and is_primitive(value) and not runtime.is_simulator(value):
            self.met_paid_sampler = True
        for kind in type(value).__mro__:
            if package_of(kind) == "qiskit_mimo" and dataclasses.is_dataclass(kind):
                return self._arguments(value, {f.name: f.default for f in dataclasses.fields(kind)})
        return settings_of(value, self.data)

    def _arguments(self, detector: Any, defaults: dict[str, Any]) -> dict[str, Any]:
        """Arguments at their default are left out, so that a later release may add some."""
        found: dict[str, Any] = {"class": class_name(type(detector))}
        for field in dataclasses.fields(detector):
            value = getattr(detector, field.name, None)
            usual = is_value(value) and value == defaults.get(field.name, ...)
            if usual or field.name in _LOGISTICS:
                continue
            # The circuits that these two build complete this, if it is a solver that we run.
            if (
                field.name == "pass_manager"
                and not self._attributes
                and (passes := passes_digest(value))
            ):
                found[field.name] = {"class": type(value).__name__, "passes": passes}
            elif field.name == "ansatz" and not self._attributes:
                found[field.name] = "your own"
            else:
                found[field.name] = self.data(value)
        own = backend_behind(getattr(detector, "sampler", None))
        given = getattr(detector, "backend", None)
        if None not in (own, given) and (own is given or found["backend"] == self._known(own)):
            del found["backend"]  # It was the default anyway.
        return found

    def _own_attributes(self, value: Any) -> dict[str, Any]:
        bases = type(value).__mro__
        names = {k.__name__ if package_of(k) == "qiskit_mimo" else package_of(k) for k in bases}
        inherited = set().union(*(_INHERITED.get(name, ()) for name in names))
        if "BatchDetector" in names and dataclasses.is_dataclass(value):
            inherited |= {field.name for field in dataclasses.fields(value)}
        found = self.reader.attributes(value)
        if found.get("all") is value and self._known(value) is not None:
            found = {"all": _AsPickled(value)}
        return {name: item for name, item in found.items() if name not in inherited}

    def _digest(self, owner: Any, name: str, value: Any) -> str:
        self._attributes.append(name)
        try:
            return self.reader.digest(value, name)
        except UnreadableError as error:
            part = "" if name == "all" else f".{name}"
            self.unreadable.append(f"{type(owner).__name__}{part} ({error})")
            return UNREAD + uuid.uuid4().hex
        finally:
            self._attributes.pop()

    def _held(self, value: Any) -> Any:
        """What counts of an object that a user's object holds, if not its whole state."""
        if passes_digest(value) is not None:
            raise UnreadableError("it holds a pass manager")
        if (parts := circuit_parts(value, as_printed=self._as_printed)) is not None:
            self.met_qiskit = True
            return parts
        if is_value(value):
            return None
        if isinstance(value, _GENERATORS):
            self.with_generators.update(self._attributes[:1])
        if is_ours(value) and hasattr(value, "detect"):  # No record keeps its defaults.
            self.reader.note_code(__version__)
        if (known := self._known(value)) is None or package_of(type(value)) in LIBRARIES:
            return known
        return known, self._own_attributes(value)
