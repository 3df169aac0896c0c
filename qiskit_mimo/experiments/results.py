"""The results of a sweep."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from qiskit_mimo.experiments import plots, settings
from qiskit_mimo.experiments.comparisons import Comparison, paired_gap, paired_ratio
from qiskit_mimo.experiments.legends import marked, with_details
from qiskit_mimo.experiments.lines import lines_against
from qiskit_mimo.experiments.result_tables import TABLE_FORMATS
from qiskit_mimo.experiments.statistics import (
    ErrorCounts,
    Rate,
    binomial_rate,
    clustered_rate,
)
from qiskit_mimo.model import checks
from qiskit_mimo.model.constellation import modulation_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Curve:
    """One detector on one kind of link.

    Attributes:
        key: A name for the rows of this curve in a file.
        detector: The detector's name.
        tx: The number of transmit antennas.
        rx: The number of receive antennas.
        order: The constellation's order.
        channel: The channel model, in words.
        snr_convention: ``"per_antenna"``, ``"EsN0"`` or ``"EbN0"``.
        settings: The ``record`` as JSON. For a curve that has none, it is text for people to read.
    """

    key: str
    detector: str
    tx: int
    rx: int
    order: int
    channel: str
    snr_convention: str
    settings: str

    @property
    def record(self) -> dict[str, Any] | None:
        """What was ``"asked"``, the constants that it ``"resolved"`` to, and ``"notes"``.

        It is None for a curve that release 0.1 or 0.2 stored, until that curve is extended.
        """
        return json.loads(self.settings) if self.settings.startswith("{") else None

    @property
    def link(self) -> str:
        """The link, in words."""
        return f"{self.tx} tx, {self.rx} rx, {modulation_name(self.order)}, {self.channel}"


@dataclass(frozen=True)
class SweepPoint:
    """One curve at one SNR. Each rate has ``value``, and ``low`` and ``high`` at 95%.

    Attributes:
        curve: The detector and the link.
        snr_db: The SNR in dB, under the curve's convention.
        counts: The trials and the errors behind the rates.
        chunks: The number of the first trial of each chunk, with that chunk's counts.
    """

    curve: Curve
    snr_db: float
    counts: ErrorCounts
    chunks: tuple[tuple[int, ErrorCounts], ...] = field(default=(), repr=False, compare=False)

    @property
    def ser(self) -> Rate:
        """The symbol error rate."""
        c = self.counts
        return clustered_rate(c.symbol_errors, c.symbol_errors_squared, c.trials, self.curve.tx)

    @property
    def ber(self) -> Rate:
        """The bit error rate."""
        c = self.counts
        bits = self.curve.tx * (self.curve.order.bit_length() - 1)
        return clustered_rate(c.bit_errors, c.bit_errors_squared, c.trials, bits)

    @property
    def ver(self) -> Rate:
        """The vector error rate."""
        return binomial_rate(self.counts.vector_errors, self.counts.trials)

    @property
    def misses(self) -> Rate | None:
        """How often the answer cost more than the ML vector; None if that was not counted."""
        c = self.counts
        return None if c.ml_misses is None else binomial_rate(c.ml_misses, c.trials)


class SweepResult:
    """The points of a sweep. ``result["ml"]`` is one detector's points, by rising SNR.

    >>> import qiskit_mimo as qm
    >>> result = qm.sweep({"zf": qm.ZFDetector()}, qm.QAM(4), [0, 10], tx=2, rx=2, progress=False)
    >>> [point.snr_db for point in result["zf"]], round(result["zf"][0].ser.value, 1)
    ([0.0, 10.0], 0.5)
    """

    def __init__(self, points: Iterable[SweepPoint]) -> None:
        grouped: dict[Curve, list[SweepPoint]] = defaultdict(list)
        for point in points:
            grouped[point.curve].append(point)
        labels = settings.labels(list(grouped))
        # The names that release 0.3 gave still find their curves.
        by_key = settings.labels(list(grouped), by_key=True)
        self._earlier_names = {by_key[curve]: labels[curve] for curve in grouped}
        self._curves = {
            labels[curve]: sorted(curve_points, key=lambda point: point.snr_db)
            for curve, curve_points in grouped.items()
        }

    @property
    def names(self) -> list[str]:
        """Each curve's name, which is its detector's and whatever tells two namesakes apart."""
        return list(self._curves)

    def __getitem__(self, name: str) -> list[SweepPoint]:
        return list(self._curves[self._known(name)])

    def _known(self, name: str) -> str:
        """Today's name of the curve that has this name, or had it in release 0.3."""
        if name not in self._curves and name not in self._earlier_names:
            raise KeyError(f"no curve is named {name!r}; there are {self.names}")
        return name if name in self._curves else self._earlier_names[name]

    def _chosen(self, names: Sequence[str] | None) -> dict[str, list[SweepPoint]]:
        listed = [names] if isinstance(names, str) else names or self.names
        return {self._known(name): self[name] for name in listed}

    def _at(self, name: str, snr_db: float | None) -> SweepPoint:
        """A curve's point at ``snr_db``, which may be None if the curve has only one."""
        points = {point.snr_db: point for point in self[name]}
        snr = round(checks.number("snr_db", snr_db), 6) if snr_db is not None else None
        if snr not in points and (snr is not None or len(points) > 1):
            raise ValueError(f"snr_db must be one of {list(points)} for {name!r}, got {snr_db}")
        return self[name][0] if snr is None else points[snr]

    def __iter__(self) -> Iterator[SweepPoint]:
        return (point for points in self._curves.values() for point in points)

    def __repr__(self) -> str:
        return self.table()

    def rows(self) -> list[dict[str, Any]]:
        """One flat dictionary for each point, as ``pandas.DataFrame`` takes them.

        It holds the curve's ``name``, its link, the detector's settings that are single values,
        the counts, and each rate with its interval, as in ``ser``, ``ser_low`` and ``ser_high``.
        """
        rows = []
        for name, points in self._curves.items():
            curve = points[0].curve
            single_values = {
                key: value
                for key, value in settings.all_settings(curve).items()
                if isinstance(value, int | float | str)
            }
            for point in points:
                row = {"name": name, "detector": curve.detector, "snr_db": point.snr_db}
                for metric in plots.METRICS:
                    keys = metric, f"{metric}_low", f"{metric}_high"
                    row |= zip(keys, getattr(point, metric) or [None] * 3, strict=True)
                row |= asdict(point.counts) | {"channel": curve.channel, "key": curve.key}
                for key, value in single_values.items():
                    row.setdefault(key, value)
                rows.append(row)
        return rows

    def ratio(self, a: str, b: str, snr_db: float | None = None, metric: str = "ser") -> Comparison:
        """The rate of the curve ``a`` over that of ``b``, on the trials that both have.

        Both saw the same instances, so this can tell apart two rates whose intervals overlap.

        Args:
            a: The name of a curve.
            b: The name of a curve on the same link, with the same seed.
            snr_db: The SNR in dB. It may be left out if the curves have only one.
            metric: ``"ser"``, ``"ber"``, ``"ver"`` or ``"misses"``.
        """
        self._check_shared(a, b)
        first = self._at(a, snr_db)
        checks.choice("metric", metric, plots.METRICS)
        return paired_ratio(first, self._at(b, first.snr_db), metric)

    def gap_db(
        self, a: str, b: str, *, ber: float | None = None, ser: float | None = None
    ) -> Comparison:
        """How many dB more the curve ``a`` needs than ``b`` to reach an error rate.

        Each curve must have a point with errors on either side of that rate. The logarithm of the
        rate is interpolated between them, and the interval leaves out the error of doing so.

        Args:
            a: The name of a curve.
            b: The name of a curve on the same link, with the same seed.
            ber: The bit error rate to reach.
            ser: Or the symbol error rate.
        """
        if (ber is None) == (ser is None):
            raise ValueError("give either ber or ser, the error rate at which to measure the gap")
        metric, target = ("ser", ser) if ber is None else ("ber", ber)
        self._check_shared(a, b)
        return paired_gap(self[a], self[b], metric, checks.positive(metric, target))

    def _check_shared(self, a: str, b: str) -> None:
        """Refuse to pair two curves that may not have seen the same instances."""
        curves = self[a][0].curve, self[b][0].curve
        ours, theirs = map(settings.instances_of, curves)
        for name in ours:
            if name in theirs and ours[name] != theirs[name]:
                raise ValueError(f"{a!r} and {b!r} do not share their instances: {name} differs")
        if curves[0].channel.startswith("given") and not all(curve.record for curve in curves):
            raise ValueError(
                f"{a!r} and {b!r} may not share their instances, since an early release kept no "
                "record of their channels; extend both by a chunk, which adds one"
            )

    def table(
        self,
        format: str = "markdown",
        *,
        metric: str | Sequence[str] | None = None,
        names: Sequence[str] | None = None,
    ) -> str:
        """The rates with their 95% intervals, in a table for each kind of link.

        A solver that took no layers because of the noise is marked so.

        Args:
            format: ``"markdown"``, or ``"latex"`` for a ``tabular`` that needs no package.
                ``"latex-wide"`` has a column for each curve and a row for each SNR.
            metric: One or several of ``"ser"``, ``"ber"``, ``"ver"`` and ``"misses"``. By default
                Markdown has all, with the trials and the time. LaTeX has the SER, to fit a column.
            names: The curves to list. By default all.
        """
        checks.choice("format", format, TABLE_FORMATS)
        metrics = [metric] if isinstance(metric, str) else list(metric or ())
        for chosen in metrics:
            checks.choice("metric", chosen, plots.METRICS)
        chosen_curves = self._chosen(names).items()
        curves = {marked(name, points[0].curve.record): points for name, points in chosen_curves}
        return TABLE_FORMATS[format](curves, metrics)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        metric: str = "ser",
        names: Sequence[str] | None = None,
        details: bool = False,
        x: str = "snr_db",
        snr_db: float | None = None,
        title: bool | str = True,
        size: tuple[float, float] | None = None,
    ) -> "Axes":
        """Draw rates on a log axis, with 95% bands. It reads well in greyscale.

        A point with no errors is drawn as a downward triangle at its upper bound.

        Args:
            ax: The Matplotlib axes to draw on. By default those of a new figure, whose ``savefig``
                writes no Type 3 fonts.
            metric: ``"ser"``, ``"ber"``, ``"ver"`` or ``"misses"``.
            names: The curves to draw. By default all. Each keeps its colour in every plot.
            details: Add each detector's shots and noise model to its name in the legend.
            x: The SNR, or a setting such as ``"reps"``, ``"shots"``, ``"noise_scale"`` or ``"tx"``.
                Curves that differ only in that setting are joined, and one without it is a level
                line. The legend shows a depth or a width that changes along a line.
            snr_db: The SNR of a plot against a setting, if the curves have several.
            title: Your own title, or False for none. By default it names the link.
            size: The width and height of a new figure in inches. A column is about 3.45 wide.
        """
        checks.choice("metric", metric, plots.METRICS)
        curves = {name: points[0].curve for name, points in self._chosen(names).items()}
        conventions = {curve.snr_convention for curve in curves.values()}
        if len(conventions) != 1:
            raise ValueError(
                f"the curves must share one SNR convention, but have {sorted(conventions)}; "
                f"choose among {list(curves)}"
            )
        links = {curve.link for curve in curves.values()}
        title_parts = [*links] if len(links) == 1 else []
        lines = {}
        if x == "snr_db":
            if snr_db is not None:
                raise ValueError("snr_db is for a plot against a setting, so also give x")
            for name, curve in curves.items():
                label = (with_details if details else marked)(name, curve.record)
                lines[label] = {point.snr_db: point for point in self[name]}
            styles = [self.names.index(name) for name in curves]
            x = conventions.pop()
        else:
            if details:
                raise ValueError("details is for a plot against the SNR, so do not give it with x")
            snr_db = self._at(next(iter(curves)), snr_db).snr_db
            for label, names_by_x in lines_against(x, curves).items():
                lines[label] = {value: self._at(name, snr_db) for value, name in names_by_x.items()}
            styles = list(range(len(lines)))
            title_parts.append(f"{snr_db:g} dB")
        ax = plots.axes_or_new(ax, size)
        if title and not isinstance(title, str):
            title = ", ".join(title_parts)
        if title:
            plots.set_title(ax, str(title))
        plots.plot_lines(lines, ax, metric, styles, x)
        return ax
