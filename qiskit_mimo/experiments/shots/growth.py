"""How the shots that a solver needs grow with the link: the results, their fit and their plot."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_mimo.experiments.plots import axes_or_new, curve_style, legend_of, set_title
from qiskit_mimo.experiments.tables import markdown_table, markdown_text, two_digits
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.native.threads import spans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HIGH_QUANTILE = 0.9
_RESAMPLINGS = 2000


class Exponent(NamedTuple):
    """The shots grow as 2^(``value``·Nt). ``low`` and ``high`` are a 95% bootstrap interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} [{self.low:.2f}, {self.high:.2f}]"


@dataclass(frozen=True, eq=False)
class Growth:
    """One solver's shots for 99% success, at S sizes with T links each.

    A number of shots is infinite where too few shots hit to estimate it.

    Attributes:
        tx: The sizes Nt, shape (S,).
        shots: The shots that each link needs, at least one, shape (S, T).
        median: Their median at each size, shape (S,).
        high: Their 90% quantile, shape (S,).
        exponent: The fit to the finite medians. It is None if there are fewer than two.
    """

    tx: tuple[int, ...]
    shots: Floats = field(repr=False)
    median: Floats
    high: Floats
    exponent: Exponent | None

    @classmethod
    def fitted(cls, tx: Sequence[int], shots: Floats, rng: np.random.Generator) -> "Growth":
        """Fit a line to log₂ of the medians. The interval resamples the links of each size."""
        median = np.median(shots, axis=1)
        high = np.quantile(shots, HIGH_QUANTILE, axis=1, method="inverted_cdf")
        known = np.isfinite(median)
        exponent = None
        if known.sum() > 1:
            sizes = np.array(tx)[known]
            centred = sizes - np.mean(sizes)
            weights = centred / (centred @ centred)  # The least-squares slope of v is weights @ v.
            resampled = np.array([_resampled_medians(at_size, rng) for at_size in shots[known]])
            # A resampled median that is unknown is a very large one, and widens the interval.
            slopes = weights @ np.log2(np.minimum(resampled, 1e300))
            low, upper = np.quantile(slopes, [0.025, 0.975])
            # An end as steep as this comes from such a median, so there is no bound on that side.
            ends = (float(x if abs(x) < 20 else np.copysign(np.inf, x)) for x in (low, upper))
            exponent = Exponent(float(weights @ np.log2(median[known])), *ends)
        return cls(tuple(tx), shots, median, high, exponent)


def _resampled_medians(values: Floats, rng: np.random.Generator) -> Floats:
    """The median of each bootstrap resampling of ``values``, drawn in rounds to bound memory."""
    rounds = spans(_RESAMPLINGS, 2**20 // len(values))
    shapes = ((rows.stop - rows.start, len(values)) for rows in rounds)
    return np.concatenate([np.median(rng.choice(values, shape), axis=1) for shape in shapes])


class ScalingResult(Mapping[str, Growth]):
    """What :func:`scaling` found. ``result["name"]`` is one solver's ``Growth``."""

    def __init__(
        self,
        title: str,
        growths: Mapping[str, Growth],
        budgets: Mapping[str, int | None] | None = None,
        without_layers: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        self._title = title
        self._growths = dict(growths)
        self._budgets = dict(budgets or {})
        self._without_layers = dict(without_layers or {})

    def __getitem__(self, name: str) -> Growth:
        if name not in self._growths:
            raise KeyError(f"no solver is named {name!r}; there are {list(self)}")
        return self._growths[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._growths)

    def __len__(self) -> int:
        return len(self._growths)

    def __repr__(self) -> str:
        return self.table()

    def _marked(self, name: str) -> str:
        """A solver's name, with the sizes at which the noise left it no layers."""
        sizes = self._without_layers.get(name, ())
        if len(sizes) == len(self[name].tx):
            return f"{name} (no layers)"
        return f"{name} (no layers at Nt = {', '.join(map(str, sizes))})" if sizes else name

    def table(self) -> str:
        """The median shots with the 90% quantile in brackets, and each exponent, as Markdown.

        The budget is the ``shots`` or ``samples`` of a solver whose samples depend on that number.
        """

        def text(shots: float) -> str:
            return two_digits(shots) if np.isfinite(shots) else "?"

        rows = []
        for name, growth in self.items():
            budget = self._budgets.get(name) or "-"
            quantiles = zip(growth.median, growth.high, strict=True)
            cells = [f"{text(median)} ({text(high)})" for median, high in quantiles]
            exponent = growth.exponent or "not fitted"
            rows.append([markdown_text(self._marked(name)), budget, *cells, exponent])
        sizes = next(iter(self.values())).tx
        table = markdown_table(
            ["solver", "budget", *(f"Nt = {tx}" for tx in sizes), "exponent"], rows
        )
        if any("?" in str(row[1:]) for row in rows):
            note = "?: too few shots gave the ML vector to tell. Such a median is not in the fit."
            table += f"\n\n{note}"
        title = f"Shots for 99% success, median (90% quantile); {self._title}"
        return f"{title}\n\n{table}"

    def plot(self, ax: "Axes | None" = None, *, names: Sequence[str] | None = None) -> "Axes":
        """Draw the median shots against Nt on a log axis, with a band up to the 90% quantile.

        Args:
            ax: The Matplotlib axes to draw on. By default those of a new figure.
            names: The solvers to draw. By default all.
        """
        chosen = {name: self[name] for name in names or self}
        ax = axes_or_new(ax)
        lines = {}
        for name, growth in chosen.items():
            style = curve_style(list(self).index(name), ax)
            median = np.where(np.isfinite(growth.median), growth.median, np.nan)
            high = np.where(np.isfinite(growth.high), growth.high, np.nan)
            label = self._marked(name)
            if growth.exponent is not None:
                label += f": {growth.exponent.value:.2f}"
            (lines[label],) = ax.plot(growth.tx, median, **style)
            ax.fill_between(growth.tx, median, high, color=style["color"], alpha=0.1, linewidth=0)
        ax.set(yscale="log", xlabel="Transmit antennas, Nt", xticks=growth.tx)
        set_title(ax, self._title)
        ax.set_ylabel("Shots for 99% success")
        medians = np.concatenate([growth.median for growth in chosen.values()])
        # A few hopeless links can put a quantile so high that it would flatten every curve.
        top = 100 * medians.max(initial=1, where=np.isfinite(medians))
        ax.set_ylim(0.7, min(ax.get_ylim()[1], top), auto=None)
        ax.grid(alpha=0.4)
        heading = {"title": "solver: exponent", "title_fontsize": "small"}
        legend_of(ax, list(lines.items()), within=(0.7, np.inf), **heading)
        return ax
