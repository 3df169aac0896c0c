"""What ``diagnose`` returns, as numbers, tables and a plot."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from qiskit_mimo.experiments import plots, tables
from qiskit_mimo.experiments.diagnosis.estimates import Estimate
from qiskit_mimo.experiments.diagnosis.measures import EDGES, ROWS
from qiskit_mimo.experiments.diagnosis.models import Resources
from qiskit_mimo.experiments.latex import latex_table, latex_text
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMATS = ("markdown", "latex")
_NAMES = {
    "device": "device",
    "ideal": "ideal circuits",
    "model": "noise model",
    "start": "bare start",
    "random": "random bits",
}
_RESOURCES = ("qubits", "layers", "tiles", "two-qubit gates", "depth", "duration, us")


class Tile(NamedTuple):
    """One of the circuits that lay side by side.

    Attributes:
        number: Its place among them, from 0.
        qubits: Its physical qubits, in the order of the measured bits. It is empty if the journal
            is too old to hold them.
        shots: The shots that it took.
        share: As in the whole report, on its own windows.
        is_bad: Whether it does far worse than the others.
    """

    number: int
    qubits: tuple[int, ...]
    shots: int
    share: Mapping[str, Estimate]
    is_bad: bool


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What a device did, beside the ideal circuits, the noise model, the start and random bits.

    ``print`` shows the whole report. Each figure has a ``value``, and the ``low`` and ``high`` of a
    95% interval over problems.

    Attributes:
        problems: How many problems had samples.
        shots: The shots of all of them.
        share: The fraction of shots that land on their window's least cost, for ``"device"``,
            ``"ideal"``, ``"model"``, ``"start"`` and ``"random"``. A row that cannot be computed is
            left out, and a note says why.
        ratio: The approximation ratio of the same rows. It is the mean cost, on a scale from 0 for
            random bits to 1 for the least cost.
        lead: For each of the other rows, the device's share minus its own, with a paired interval.
        kept: (device − start)/(ideal − start), which is what is left of the layers' gain in share.
            It is None unless the ideal circuits clearly gain.
        noise_scale: The factor on the calibrated noise at which the model gives the device's share.
            It is None if there is no model, or if no factor from 0 to 16 fits.
        kept_by_ratio: ``kept`` for the approximation ratio, which serves wide windows better.
        noise_scale_by_ratio: Likewise for ``noise_scale``.
        resources: A circuit's ``qubits``, ``reps``, ``tiles``, ``two_qubit_gates``, ``depth`` and
            ``duration`` in seconds. Each is the largest in the run, or None if it is not known.
        tiles: Each tile's ``number``, physical ``qubits``, ``shots``, ``share`` and ``is_bad``.
        faults: A sentence for each sign that the circuits did not run as they should.
        notes: Sentences on what else there is to know, and on what was left out or assumed.
    """

    problems: int
    shots: int
    share: Mapping[str, Estimate]
    ratio: Mapping[str, Estimate]
    lead: Mapping[str, Estimate]
    kept: Estimate | None
    noise_scale: Estimate | None
    kept_by_ratio: Estimate | None
    noise_scale_by_ratio: Estimate | None
    resources: Resources
    tiles: tuple[Tile, ...]
    faults: tuple[str, ...]
    notes: tuple[str, ...]
    # For each of ``ROWS``, the share of the shots whose excess is at most each of ``EDGES``.
    _cumulative: Floats = field(repr=False)

    def __repr__(self) -> str:
        return f"<Diagnosis: problems {self.problems}, faults {len(self.faults)}>"

    def __str__(self) -> str:
        verdict = [f"Fault: {fault}" for fault in self.faults] or ["No fault was found."]
        words = "\n".join(textwrap.fill(line, 100) for line in (*verdict, *self.notes))
        return "\n\n".join(filter(None, [words, self.table(), self._tile_table()]))

    def rows(self) -> list[dict[str, Any]]:
        """One dictionary for each row, as ``pandas.DataFrame`` takes them.

        The keys are ``row``, and ``share``, ``ratio`` and ``lead``, each also with ``_low`` and
        ``_high``. The device's ``lead`` is None.
        """
        rows = []
        for name in self.share:
            row: dict[str, Any] = {"row": name}
            for key in ("share", "ratio", "lead"):
                figures = getattr(self, key).get(name, (None, None, None))
                row |= zip((key, f"{key}_low", f"{key}_high"), figures, strict=True)
            rows.append(row)
        return rows

    def table(self, format: str = "markdown") -> str:
        """The rows and the fitted figures, and below them a circuit's resources.

        Args:
            format: ``"markdown"``, or ``"latex"`` for two ``tabular`` environments.
        """
        checks.choice("format", format, FORMATS)
        title = f"{self.problems:,} problems, {self.shots:,} shots; 95% intervals over problems"
        header = ["", "share", "approximation ratio", "device's lead in share"]
        rows = [
            _cells(_NAMES[name], self.share[name], self.ratio[name], self.lead.get(name))
            for name in self.share
        ]
        fitted = [
            _cells("gain kept", self.kept, self.kept_by_ratio, None),
            _cells("noise scale", self.noise_scale, self.noise_scale_by_ratio, None),
        ]
        *counts, duration = self.resources
        used = _cells(*counts, None if duration is None else f"{1e6 * duration:.1f}")
        if format == "markdown":
            parts = (
                tables.markdown_table(header, rows + fitted),
                tables.markdown_table(_RESOURCES, [used]),
            )
            return "\n\n".join([title, *parts])
        heads = [name.replace("us", r"$\mu$s") for name in _RESOURCES]
        groups = [[list(map(_in_latex, row)) for row in group] for group in (rows, fitted)]
        return f"% {title}\n{latex_table(header, groups)}\n\n{latex_table(heads, [[used]], 'r')}"

    def plot(self, ax: Axes | None = None, *, size: Sequence[float] | None = None) -> Axes:
        """Draw the distribution of the sampled costs for each row, and return the axes.

        A curve is the share of the shots that cost at most x. The cost runs from 0 at a window's
        least to 1 at the mean of random bits, so a curve begins at its row's share.

        Args:
            ax: Where to draw. By default it is a new figure.
            size: That figure's width and height in inches.
        """
        ax = plots.axes_or_new(ax, size)
        for name in self.share:
            number = ROWS.index(name)
            shares = self._cumulative[number, :-1]
            style = plots.curve_style(number, ax)
            ax.plot(EDGES, shares, label=_NAMES[name], markevery=12, clip_on=False, **style)
        ax.set(xlim=(0, EDGES[-1]), ylim=(0, 1), ylabel="Cumulative share of shots")
        ax.set_xticks([0, 0.5, 1, 1.5, 2], ["0\nleast", "0.5", "1\nrandom mean", "1.5", "2"])
        ax.set_xlabel("Cost in its window")
        ax.grid(alpha=0.4)
        ax.legend(loc="lower right", fontsize="x-small", handlelength=3.2, labelspacing=0.3)
        return ax

    def _tile_table(self) -> str:
        names = [name for name in ("device", "model", "ideal") if name in self.share]
        rows = []
        for tile in self.tiles:
            shares = [tile.share["device"], *(f"{tile.share[k].value:.2f}" for k in names[1:])]
            qubits = " ".join(map(str, tile.qubits)) or None
            mark = "bad" if tile.is_bad else ""
            rows.append(_cells(tile.number, qubits, f"{tile.shots:,}", *shares, mark))
        header = ["tile", "qubits", "shots", "device's share", *(_NAMES[k] for k in names[1:]), ""]
        return tables.markdown_table(header, rows) if rows else ""


def _cells(*values: object) -> list[str]:
    return ["-" if value is None else str(value) for value in values]


def _in_latex(cell: str) -> str:
    """A cell with true minus signs. One that is only a dash stays so."""
    text = latex_text(cell if cell == "-" else cell.replace("-", "−"))
    return text.replace("inf]", r"$\infty$]")
