"""Join curves into the lines of a plot against a setting, and label each line truthfully."""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from qiskit_mimo.experiments.legends import lack_of_layers
from qiskit_mimo.experiments.settings import Settings, all_settings, differences, given_settings

# A change along a line is always shown for these.
_SHOWN_IF_CHANGING = ("reps", "qubits", "seed")
_SEEDS = {"seed", "detector_seed"}
_OF_THE_CIRCUIT = ("reps", "tx", "order", "qubits", "levels")
_OTHER_ANTENNAS = {"tx": "rx", "rx": "tx"}


class _Point(NamedTuple):
    """One curve in a plot against a setting.

    Attributes:
        x: The value of that setting, or None if the curve lacks it.
        varied: All else that the user chose.
        in_effect: The same, with the defaults filled in.
    """

    name: str
    curve: Any
    x: float | None
    varied: Settings
    in_effect: Settings


_Line = list[_Point]


def lines_against(x: str, curves: Mapping[str, Any]) -> dict[str, dict[Any, str]]:
    """Join the curves that differ only in the setting ``x``.

    Under each line's label, the result maps a value of x to the name of a curve. A curve without
    that setting is a line of its own, with the one key None.
    """
    points = [_point(name, curve, x) for name, curve in curves.items()]
    if all(point.x is None for point in points):
        numbers = {k for point in points for k, v in point.in_effect.items() if type(v) is int}
        raise ValueError(
            f"x must be a number that some curve has, such as {sorted(numbers)}: {x!r}"
        )
    if x in _OTHER_ANTENNAS:
        lines = min(map(_joined, _antenna_relations(points, x)), key=_rank)
    else:
        lines = _joined(points)
    labelled: dict[str, dict[Any, str]] = {}
    for line, label in zip(lines, _labels(lines), strict=True):
        for one, other in itertools.pairwise(line):
            if one.x == other.x:
                raise ValueError(
                    f"{other.name!r} and {one.name!r} share a line and an x; choose one with names"
                )
        unique = " / ".join(point.name for point in line) if label in labelled else label
        labelled[unique] = {point.x: point.name for point in line}
    return labelled


def _point(name: str, curve: Any, x: str) -> _Point:
    varied, in_effect = given_settings(curve), all_settings(curve)
    key = "samples" if x == "shots" and x not in in_effect else x  # A classical sampler's budget.
    value = in_effect.get(key)
    # A control's start and a window for each shot follow from the shots.
    if str(varied.get("warm_start")).startswith("tuned for"):
        del varied["warm_start"]
    if x == "shots" and varied.get("windows") == value:
        varied.pop("windows", None)
    if curve.record is not None and "ansatz" in curve.record:
        varied["ansatz"] = in_effect["ansatz"] = _ansatz_of(curve, x)
    for settings in (varied, in_effect):
        settings.pop(key, None)
    return _Point(name, curve, value if type(value) in (int, float) else None, varied, in_effect)


def _ansatz_of(curve: Any, x: str) -> dict[str, str]:
    """What stays the same along a line of one ``ansatz``, whose circuit may change with x.

    Each depth is a function of its own, and only a stored sweep has a digest of the code. Where
    neither the code nor the circuit can tell, the curve's name must.
    """
    record = curve.record
    of_code = None if x == "reps" else record["notes"].get("code")
    return {"of": of_code or (curve.detector if x in _OF_THE_CIRCUIT else record["ansatz"])}


def _antenna_relations(points: Sequence[_Point], x: str) -> list[list[_Point]]:
    """The points, once for each way in which the antennas at the other end may follow x."""
    other = _OTHER_ANTENNAS[x]

    def stated(relation: Callable[[int, int], object]) -> list[_Point]:
        restated = []
        for point in points:
            own = {other: relation(getattr(point.curve, x), getattr(point.curve, other))}
            restated += [point._replace(varied=point.varied | own, in_effect=point.in_effect | own)]
        return restated

    return [
        stated(lambda ours, theirs: theirs),
        stated(lambda ours, theirs: x if ours == theirs else f"{x}{theirs - ours:+}"),
        stated(lambda ours, theirs: x if ours == theirs else f"{Fraction(theirs, ours)} {x}"),
    ]


def _rank(lines: Sequence[_Line]) -> tuple[bool, int]:
    """The fewest lines are best, as long as none has two points at one x."""
    return not all(map(_has_distinct_xs, lines)), len(lines)


def _has_distinct_xs(line: _Line) -> bool:
    return len({point.x for point in line}) == len(line)


def _joined(points: Sequence[_Point]) -> list[_Line]:
    """The lines, in the order of their first curves, and each by rising x.

    Curves share a line if all that the user chose is equal. Under one name, their seeds and the
    constants that ``pinned`` or ``tune`` wrote out may differ too.
    """

    def among_namesakes(point: _Point) -> str:
        return f"{point.curve.detector}: {_key(point.varied, _SEEDS | _written_out(point))}"

    namesakes, lines = defaultdict[str, _Line](list), defaultdict[str, _Line](list)
    for point in points:
        namesakes[among_namesakes(point)].append(point)
    for point in points:
        alike = namesakes[among_namesakes(point)]
        if point.x is None:
            lines[point.name].append(point)
        elif len(alike) > 1 and _has_distinct_xs(alike):
            lines[among_namesakes(point)].append(point)
        else:
            lines[_key(point.varied, set())].append(point)
    return [sorted(line, key=lambda point: point.x or 0) for line in lines.values()]


def _key(settings: Settings, but: set[str]) -> str:
    return str(sorted(item for item in settings.items() if item[0] not in but))


def _written_out(point: _Point) -> set[str]:
    """The tuned constants of a pinned solver, which is known by its stating its ``method``."""
    if "method" not in point.varied or point.curve.record is None:
        return set()
    by_size = point.curve.record["resolved"]["constants"].values()
    return {name for each in by_size for name, value in each.items() if not isinstance(value, int)}


def _labels(lines: Sequence[_Line]) -> list[str]:
    """Each line's title, with what tells it from others of that title and what changes along it."""
    titles = [_title(line) for line in lines]
    varied = [_along([point.varied for point in line]) for line in lines]
    in_effect = [_along([point.in_effect for point in line]) for line in lines]
    labels = []
    for number, (line, title) in enumerate(zip(lines, titles, strict=True)):
        alike = [k for k, other in enumerate(titles) if other == title]
        words = differences([varied[k] for k in alike], [in_effect[k] for k in alike])
        parts = dict.fromkeys([*words[alike.index(number)], *_changes(line)])
        labels.append(f"{title} ({', '.join(parts)})" if parts else title)
    return labels


def _title(line: _Line) -> str:
    """The user's names for a line's curves. Of several, the words that only give x are left out."""
    names = {point.curve.detector for point in line}
    if len(names) == 1:
        return names.pop()
    titles = []
    for point in line:
        giving_x = rf"(\w+ ?= ?|\b[a-z])?(?<![\d.]){point.x:g}(?![\d.])( (layer|shot|sample)s?)?"
        rest = re.sub(giving_x, "", point.curve.detector, count=1).replace("()", "")
        titles.append(" ".join(rest.strip(" ,;:_-").split()) or point.varied.get("class") or "?")
    return " / ".join(dict.fromkeys(titles))


def _along(by_point: Sequence[Settings]) -> Settings:
    """The settings of a whole line. One that changes has its course as its value, as in 3→4."""
    whole = {}
    for name in dict.fromkeys(name for settings in by_point for name in settings):
        course = [value for value, _ in itertools.groupby(each.get(name) for each in by_point)]
        if len(course) == 1:
            whole[name] = course[0]
        elif all(type(value) is int for value in course):
            whole[name] = "→".join(map(str, course))
        else:
            whole[name] = "various"
    return whole


def _changes(line: _Line) -> list[str]:
    """What else a reader must know of a line: what changes along it, and if it has no layers."""
    whole, first = _along([point.in_effect for point in line]), line[0]
    changing = {name for name, value in whole.items() if value != first.in_effect.get(name)}
    parts = [f"{name}={whole[name]}" for name in _SHOWN_IF_CHANGING if name in changing]
    if changing & _written_out(first):
        parts.append("constants vary")
    marks = {lack_of_layers(point.curve.record) for point in line}
    return parts + [mark for mark in marks if mark and len(marks) == 1]
