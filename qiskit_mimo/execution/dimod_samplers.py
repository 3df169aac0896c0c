"""Any dimod sampler, as a function that samples windows."""

import inspect
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.execution.classical_runners import IsingWindows
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import Support
from qiskit_mimo.native.threads import spans

# These treat the unconnected parts of a model as they would treat each alone, and so get many
# windows in one call. Only a user knows how many any other can take.
_TAKING_MANY = {"SimulatedAnnealingSampler", "SteepestDescentSolver", "RandomSampler"}
_VARIABLES_AT_ONCE = 2**13
_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def is_dimod(sampler: Any) -> bool:
    """Whether an object has the interface of a dimod sampler."""
    return not isinstance(sampler, type) and all(
        hasattr(sampler, k) for k in ("sample", "parameters")
    )


def is_local(sampler: Any) -> bool:
    """Whether a dimod sampler, and all that it wraps, is known to run on this machine."""
    known = (type(sampler).sample.__module__ or "").startswith(("dimod.", "dwave.samplers."))
    return known and all(map(is_local, getattr(sampler, "children", ())))


def checked_options(sampler: Any, options: Any) -> dict[str, Any]:
    """A copy of the keywords for a dimod sampler, which must take them all."""
    if not isinstance(options, Mapping):
        raise ValueError(f"options must be a dict of keywords for sampler, got {options!r}")
    known = _keywords(sampler)
    for name, ours in (("num_reads", "the solver's shots"), ("seed", "the detector's seed")):
        if name in options and name in known:
            raise ValueError(f"options cannot hold {name}, which comes from {ours}")
    # D-Wave's own samplers accept any keyword, and drop those that they do not list.
    if is_local(sampler) or not _takes_any_keyword(sampler):
        for name in options:
            checks.choice("a key of options", name, known)
    return dict(options)


def checked_max_variables(sampler: Any, given: Any) -> int:
    """The size up to which windows may be put together."""
    if _is_exact(sampler):
        raise ValueError(
            "max_variables cannot go with an exact solver, which would list the states of all its "
            "windows together"
        )
    return checks.integer("max_variables", given, 1)


def warn_if_seed_is_lost(sampler: Any, options: Mapping[str, Any]) -> None:
    """Warn if a sampler draws at random, and names no ``seed`` that ours could go to."""
    if "seed" not in [*_keywords(sampler), *options] and not _is_exact(sampler):
        warnings.warn(
            f"seed cannot fix the samples of {type(sampler).__name__}, which names no seed among "
            "its parameters. If it takes one in some other way, give that in options",
            stacklevel=4,
        )


def _keywords(sampler: Any) -> list[str]:
    """The keywords that a sampler lists, that its ``sample`` names, or that it hands to a child."""
    _, *arguments = inspect.signature(sampler.sample).parameters.values()
    named = [each.name for each in arguments if each.kind in _BY_KEYWORD]
    children = getattr(sampler, "children", ()) if _takes_any_keyword(sampler) else ()
    handed_on = [name for child in children for name in _keywords(child)]
    return list(dict.fromkeys([*sampler.parameters, *named, *handed_on]))


def _takes_any_keyword(sampler: Any) -> bool:
    arguments = inspect.signature(sampler.sample).parameters.values()
    return any(each.kind is each.VAR_KEYWORD for each in arguments)


def _is_exact(sampler: Any) -> bool:
    """Whether a sampler lists every state, so that its rows are no draws and the first is best."""
    if children := getattr(sampler, "children", ()):
        return all(map(_is_exact, children))
    return isinstance(sampler, checks.import_extra("dimod", "dimod").ExactSolver)


@dataclass(frozen=True)
class DimodFunction:
    """A sampler with its keywords. Exactly as many of its reads are used as there are shots.

    Attributes:
        max_variables: The most variables of one call, or None to leave that to the kind of sampler.
    """

    sampler: Any
    options: Mapping[str, Any]
    max_variables: int | None = None

    def calls(self, count: int, size: int, shots: int) -> int:
        """The calls for ``count`` windows, if a sampler without ``num_reads`` returns one read."""
        copies = self._copies(shots)
        takes_reads = "num_reads" in _keywords(self.sampler) or _is_exact(self.sampler)
        repeats = 1 if takes_reads else shots // copies
        return math.ceil(count * copies / self._windows_a_call(size)) * repeats

    def __call__(self, windows: IsingWindows, shots: int, rng: np.random.Generator) -> NDArray[Any]:
        """Bits of shape (W, ``shots``, n)."""
        (count, size), order = windows.start.shape, windows.terms.sum(axis=1).max()
        if order > 2:
            raise ValueError(
                f"solver has windows with terms of order {order}, and a dimod sampler takes order "
                "2. Use LatticeQAOA or WindowQAOA with two levels, or sample the exact QUBO of "
                "problem.to_quadratic_program()"
            )
        if not is_local(self.sampler) and (calls := self.calls(count, size, shots)) > 1:
            warnings.warn(
                f"{type(self.sampler).__name__} will be called about {calls:,} times, for "
                f"{count:,} windows of {size} variables. If each call costs money, raise "
                "max_variables, which puts windows together",
                stacklevel=2,
            )
        copies = self._copies(shots)
        weights = windows.weights.repeat(copies, axis=0)
        parts = spans(len(weights), self._windows_a_call(size))
        reads = shots // copies
        bits = np.hstack([self._bits(_model(windows.terms, weights[r]), reads, rng) for r in parts])
        return bits.reshape(reads, -1, size).swapaxes(0, 1).reshape(count, shots, size)

    def _copies(self, shots: int) -> int:
        """A sampler that cannot be asked for several reads gets a copy of a window for each."""
        return shots if self.max_variables and "num_reads" not in _keywords(self.sampler) else 1

    def _windows_a_call(self, size: int) -> int:
        if self.max_variables is None:
            many = is_local(self.sampler) and type(self.sampler).__name__ in _TAKING_MANY
            return max(_VARIABLES_AT_ONCE // size, 1) if many else 1
        if self.max_variables < size:
            raise ValueError(f"max_variables is {self.max_variables}, and one window has {size}")
        return self.max_variables // size

    def _bits(self, model: Any, shots: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        found, known = np.empty((0, model.num_variables), bool), _keywords(self.sampler)
        while (left := shots - len(found)) > 0:
            ours = {"num_reads": left, "seed": int(rng.integers(2**31))}
            ours = {name: value for name, value in ours.items() if name in known}
            result = self.sampler.sample(model, **ours, **self.options)
            rows = np.repeat(np.arange(len(result)), result.record.num_occurrences)
            if not len(rows) or len(result.variables) != model.num_variables:
                raise ValueError("sampler returned no samples, or samples that lack some variables")
            if len(rows) > left:
                rows = rows[self._kept(result.record.energy[rows], left, rng)]
            found = np.vstack([found, _bits_of(result)[rows]])
        return found

    def _kept(self, energies: Floats, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
        """Which of too many reads count. The best of them would be worth more than the shots."""
        if _is_exact(self.sampler):
            return np.argsort(energies, kind="stable")[:count]
        warnings.warn(
            "sampler returned more reads than a window has shots, so as many as it has were drawn "
            "from them at random. To use them all, give the solver that many shots for each window",
            stacklevel=2,
        )
        return rng.choice(len(energies), count, replace=False)


def _bits_of(result: Any) -> NDArray[np.bool_]:
    """The rows of a ``SampleSet`` in the order of the variables. The spin −1 is the bit 1.

    dimod's own change of a binary 0 to that spin overflows in an unsigned or a boolean array.
    """
    samples = result.record.sample[:, np.argsort(np.fromiter(result.variables, int))]
    values = sorted(result.vartype.value)
    if not np.isin(samples, values).all():
        raise ValueError(f"sampler returned {result.vartype.name} samples outside {values}")
    return samples != 1


def _model(terms: Support, weights: Floats) -> Any:
    """One Ising model in which window w has the variables from w·n on."""
    dimod, single = checks.import_extra("dimod", "dimod"), terms.sum(axis=1) == 1
    linear = np.zeros((len(weights), terms.shape[1]))
    linear[:, terms[single].argmax(axis=1)] = weights[:, single]
    pairs = np.nonzero(terms[~single])[1].reshape(-1, 2).T
    first, second = pairs[:, None] + terms.shape[1] * np.arange(len(weights))[:, None]
    quadratic = first.ravel(), second.ravel(), weights[:, ~single].ravel()
    return dimod.BinaryQuadraticModel.from_numpy_vectors(linear.ravel(), quadratic, 0.0, "SPIN")
