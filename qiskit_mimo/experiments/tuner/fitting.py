"""Fit a solver's constants, for the least chance that no shot gives the ML vector.

That chance is smooth in the constants, and needs far fewer links than counting misses does.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, is_dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.circuit.own_circuit import AngleError
from qiskit_mimo.detectors.qaoa.design import Pinned
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.experiments.shots.hit_probability import counted_hits, exact_chances
from qiskit_mimo.experiments.shots.optima import Optima, optima_of
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.constants import declared
from qiskit_mimo.native.threads import spans
from qiskit_mimo.records.record import Resolved, Settings
from qiskit_mimo.records.values import arguments_of, is_value, plain, rebuilt

# Under noise a circuit's chance is estimated from so many more shots than it gets.
_MORE_SHOTS = 24
# The hardness of a link that is never missed, so that some easy links are kept too.
_EASY = 0.004

Path = tuple[Any, ...]


class Free(NamedTuple):
    """A number that can be fitted, and the least and the greatest size that it may take."""

    value: float
    least: float
    most: float


@dataclass(frozen=True)
class Case:
    """Links with their ML vectors, and the share of an ensemble that each stands for."""

    links: LinkBatch
    best: Optima
    weights: Floats

    @classmethod
    def of(cls, links: LinkBatch) -> "Case":
        """All of some links."""
        return cls(links, optima_of(links), np.full(len(links), 1 / len(links)))

    def unseen(self, pipeline: Pipeline, settings: Settings, exact: bool = False) -> Floats:
        """The chance that no shot of each window gives the ML vector, shape (B, V)."""
        size = self.links.size
        pinned = Pinned(Resolved(settings["method"], {str(size): settings}))
        pipeline = Pipeline(pipeline.designer.pinned_to(pinned), pipeline.runner, llr_clip=None)
        parts, most = [], pipeline.links_at_once(size)
        for rows in spans(len(self.links), most):
            # The same part every time, so that its relaxation and its reduction are done once.
            part = self.links.once((rows.start, rows.stop), partial(self.links.__getitem__, rows))
            plan = pipeline.plan(part)
            if pipeline.runner.knows_chances and (exact or pipeline.runner.noiseless):
                each = (1 - exact_chances(plan, self.best[rows], pipeline.runner)) ** plan.shots
            else:
                many = plan.shots + _MORE_SHOTS
                hits = counted_hits(plan, self.best[rows], pipeline.runner, many)
                each = _chance_of_no_hit(hits, many, plan.shots)
            parts.append(each.prod(axis=2))
        return np.concatenate(parts)

    def miss_rate(self, pipeline: Pipeline, settings: Settings) -> float:
        """The chance of a miss over the ensemble. It is 1 if a user's circuit cannot run."""
        try:
            return float(self.weights @ self.unseen(pipeline, settings).prod(axis=1))
        except AngleError:
            return 1.0

    def thinned(
        self, pipeline: Pipeline, settings: Settings, count: int, rng: np.random.Generator
    ) -> "Case":
        """About ``count`` links, mostly the hard ones, weighted to stand for all of them.

        A link is hard if half the windows, with half their shots, would miss it.
        """
        if len(self.links) <= count:
            return self
        unseen = self.unseen(pipeline, settings, exact=True)
        inner = unseen[:, : math.ceil(unseen.shape[1] / 2)].prod(axis=1)
        hardness = inner ** (0.25 if unseen.shape[1] == 1 else 0.5) + _EASY
        chance = np.zeros(len(hardness))
        for _ in range(4):  # What the hardest links cannot take goes to the others.
            free = chance < 1
            chance[free] = hardness[free] * (count - (~free).sum()) / hardness[free].sum()
        chance = chance.clip(0, 1)
        kept = rng.random(len(chance)) < chance
        return Case(self.links[kept], self.best[kept], self.weights[kept] / chance[kept])


def _chance_of_no_hit(hits: Floats, many: int, shots: int) -> Floats:
    """The chance that ``shots`` of the ``many`` hold none of the ``hits``, which is unbiased."""
    left = many - np.arange(many)
    return np.r_[1, np.cumprod((left - shots).clip(0) / left)][hits.astype(int)]


def constants(kind: type, settings: Settings) -> dict[Path, Free]:
    """The numbers that can be fitted in the settings of a solver, by the keys that lead to them."""

    def leaves(value: Any, path: Path, fit: Any) -> Iterator[tuple[Path, Free]]:
        """The numbers inside a value. ``fit`` is their range, or True if it has its own."""
        if isinstance(value, tuple):
            for place, item in enumerate(value):
                yield from leaves(item, (*path, place), fit)
        elif is_dataclass(value):
            inner = declared(value.__class__)
            for name, item in arguments_of(value).items():
                yield from leaves(item, (*path, name), inner[name].fit if name in inner else True)
        elif isinstance(fit, tuple) and (value or path[-1] != "stretch"):  # Windows have none.
            yield path, Free(value, *fit)

    free: dict[Path, Free] = {}
    for name, constant in declared(kind).items():
        if constant.fit and name in settings and is_value(settings[name]):
            free.update(leaves(settings[name], (name,), constant.fit))
    return free


def with_constants(settings: Settings, values: dict[Path, float]) -> Settings:
    """The settings with other values for some of their ``constants``."""
    data = {path[0]: plain(settings[path[0]]) for path in values}
    for path, value in values.items():
        inner = data
        for key in path[:-1]:
            inner = inner[key]
        inner[path[-1]] = value
    return settings | {name: rebuilt(item) for name, item in data.items()}


def fit(
    miss_rate: Callable[[Settings], float],
    settings: Settings,
    free: dict[Path, Free],
    evaluations: int,
) -> Settings:
    """The best settings that so many evaluations find, with ``free`` constants of three digits.

    SciPy's COBYQA moves the logarithm of a size, which so keeps its sign. A number whose range
    reaches below zero, such as a user's angle, is moved itself.
    """
    from scipy.optimize import minimize

    table = np.array(list(free.values()))  # A row is a value, its least and its greatest size.
    signed = table[:, 1] < 0
    signs = np.where(table[:, 0] < 0, -1, 1)
    scaled = np.where(signed[:, None], table, np.log(np.abs(table) + 1e-300))

    def at(point: Floats) -> Settings:
        values = (float(f"{value:.3g}") for value in np.where(signed, point, signs * np.exp(point)))
        return with_constants(settings, dict(zip(free, values, strict=True)))

    found = minimize(
        lambda point: np.log(miss_rate(at(point)) + 1e-300),
        scaled[:, 0].clip(*scaled[:, 1:].T),
        method="COBYQA",
        bounds=scaled[:, 1:],
        options={"maxfev": evaluations, "initial_tr_radius": 0.3, "final_tr_radius": 0.02},
    )
    # COBYQA moves a start that lies near a bound, and never evaluates the given one.
    return at(found.x) if found.fun < np.log(miss_rate(settings) + 1e-300) else settings
