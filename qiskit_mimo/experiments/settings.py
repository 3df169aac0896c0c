"""A curve's settings by name, from its record, and the names and lines that they give."""

import ast
import contextlib
import dataclasses
import functools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qiskit_mimo.detectors.base import BatchDetector
from qiskit_mimo.experiments.legends import noise_name
from qiskit_mimo.records.digests import package_of, with_subclasses

Settings = dict[str, Any]
# Settings that the words for a link already give, or that only follow from others.
_OF_THE_LINK = {"tx", "rx", "order", "correlation", "csi_error_db", "pilots"}


def given_settings(curve: Any) -> Settings:
    """What was asked for, without the arguments that were at their defaults."""
    found = {name: getattr(curve, name) for name in ("tx", "rx", "order", "snr_convention")}
    if (record := curve.record) is None:
        return _of_text(curve.settings) | found | {"channel": curve.channel}
    asked = record["asked"]
    link = {name: value for name, value in asked["link"].items() if value is not None}
    detector = dict(_flat(asked["detector"]))
    if detector.get("seed") == asked["seed"]:
        del detector["seed"]
    elif "seed" in detector:
        detector["detector_seed"] = detector.pop("seed")
    qam = {name: value for name, value in link.pop("qam").items() if name != "class"}
    return detector | found | link | qam | {"seed": asked["seed"]}


def all_settings(curve: Any) -> Settings:
    """Those, and what the defaults were."""
    given, record = given_settings(curve), curve.record
    resolved = {} if record is None else record["resolved"]
    constants: Settings = next(iter(resolved.get("constants", {}).values()), {})
    usual = _defaults(given.get("class")) | _defaults(given.get("solver"))
    if "method" in usual:
        usual["method"] = resolved.get("method")
    if "sampler" in usual:
        usual["noise"] = noise_name(None)
    return {k: v for k, v in (usual | constants | given).items() if v is not None}


def instances_of(curve: Any) -> Settings:
    """All that decides a curve's instances."""
    given = given_settings(curve)
    names = "tx", "rx", "order", "labeling", "unit_energy", "snr_convention", "seed"
    found = {name: given.get(name) for name in names} | {"channel": curve.channel}
    if curve.record is not None:
        found |= {name: given.get(name) for name in ("channels", *sorted(_OF_THE_LINK))}
    return found


def _flat(described: Any) -> Iterator[tuple[str, Any]]:
    for name, value in described.items() if isinstance(described, dict) else ():
        if name == "solver":
            yield from (("solver" if k == "class" else k, v) for k, v in _flat(value))
        elif name == "attributes":
            yield from ((k, {"digest": v}) for k, v in _flat(value))
        elif name == "sampler" and isinstance(value, dict) and "solver" not in described:
            rest = dict(value)
            if "backend" in rest and "noise_scale" in rest:
                yield "noise_scale", rest.pop("noise_scale")
            yield from {"noise": noise_name(rest), "sampler": rest}.items()
        else:
            yield name, value


def _of_text(text: str) -> Settings:
    """Releases 0.1 and 0.2 stored the sweep's seed, the constellation and the detector's repr."""
    found: Settings = {"class": [*re.findall(r"\) (\w+)", text), None][0]}
    for name, value in re.findall(r"(\w+)=([^\s()]+)(?![^\s()]*\()", text):
        with contextlib.suppress(ValueError, SyntaxError):
            found.setdefault(name, ast.literal_eval(value))
    return found


@functools.cache
def _defaults(name: str | None) -> Settings:
    for kind in with_subclasses(BatchDetector):
        if kind.__name__ == name and package_of(kind) == "qiskit_mimo":
            own = (f for f in dataclasses.fields(kind) if f.default is not dataclasses.MISSING)
            return {field.name: field.default for field in own}
    return {}


def differences(curves: Sequence[Any], ignored: Any = ()) -> list[list[str]]:
    """For each curve, the settings in which these curves differ, as in ``reps=3``."""
    given, whole = list(map(given_settings, curves)), list(map(all_settings, curves))

    def differing(each: list[Settings]) -> list[str]:
        names = dict.fromkeys(name for own in each for name in own if name not in ignored)
        return [n for n in names if any(own.get(n) != each[0].get(n) for own in each)]

    names = [n for n in differing(given) if n in differing(whole)] or differing(whole)
    if "noise" in names:
        names = [name for name in names if name != "sampler"]
        if len({own["noise_scale"] for own in whole if "noise_scale" in own}) < 2:
            names = [name for name in names if name != "noise_scale"]
    return [[w for n in names if (w := _words(n, own.get(n), whole))] for own in whole]


def _words(name: str, value: Any, everyone: list[Settings]) -> str | None:
    """A value that has no short text is numbered, in the order of the curves."""
    if value is None or name in ("noise", "class"):
        return value
    if isinstance(value, dict) and "class" in value:
        shown = [item for key, item in value.items() if key != "class"]
        value = shown if shown and all(isinstance(x, float) for x in shown) else value
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    if isinstance(value, dict) or name == "channels" or len(text) > 24:
        texts = dict.fromkeys(str(own[name]) for own in everyone if name in own)
        return f"{name} #{list(texts).index(str(value)) + 1}"
    return f"{name}={text}"


def labels(curves: Sequence[Any], by_key: bool = False) -> dict[Any, str]:
    """Each curve's name, with what tells it from its namesakes. ``by_key`` gives 0.3's names."""
    namesakes, found = defaultdict[str, dict[str, list[Any]]](lambda: defaultdict(list)), {}
    for curve in curves:
        namesakes[curve.detector][curve.link].append(curve)
    for name, by_link in namesakes.items():
        for link, own in by_link.items():
            words: list[list[str]] = [[] for _ in own]
            if len(own) > 1 and not by_key:
                words = differences(own)
            for curve, parts in zip(own, words, strict=True):
                last = [curve.key[:7]] * (words.count(parts) > 1)
                shown = [link] * (len(by_link) > 1) + parts + last
                found[curve] = f"{name} ({', '.join(shown)})" if shown else name
    return found


def lines_against(x: str, curves: Mapping[str, Any]) -> dict[str, dict[Any, str]]:
    """Join curves that differ in the setting ``x`` into lines, each of curves' names by their x.

    A curve without that setting is a line of its own, with the one key None.
    """
    alias = "samples" if x == "shots" else x  # A classical sampler's budget.
    each = {name: all_settings(curve) for name, curve in curves.items()}
    values = {name: own.get(x, own.get(alias)) for name, own in each.items()}
    values = {k: v if type(v) in (int, float) else None for k, v in values.items()}
    if set(values.values()) == {None}:
        known = {k for own in each.values() for k, v in own.items() if type(v) is int}
        raise ValueError(f"x must be a number that some curve has, such as {sorted(known)}: {x!r}")
    groups, ignored = defaultdict[Any, list[str]](list), {x, alias, "channel"}
    ignored |= {"tx", "rx"} if x in ("tx", "rx") else set()
    for name, curve in curves.items():
        namesakes = [values[other] for other, c in curves.items() if c.detector == curve.detector]
        rest = {k: v for k, v in given_settings(curve).items() if k not in ignored}
        # The constants that a solver writes out may follow x, so a shared name comes first.
        key = (
            curve.detector
            if 1 < len(namesakes) == len(set(namesakes))
            else str(sorted(rest.items()))
        )
        if values[name] is None:
            key = name
        elif values[name] in [values[other] for other in groups.get(key, ())]:
            raise ValueError(f"{name!r} and {groups[key][0]!r} share a line and an x; give names")
        groups[key].append(name)
    titles = defaultdict[str, list[list[str]]](list)
    for own in groups.values():
        shared = {curves[name].detector for name in own}
        kind = given_settings(curves[own[0]]).get("class") or own[0]
        titles[shared.pop() if len(shared) == 1 else kind].append(own)
    lines = {}
    for title, alike in titles.items():
        words = differences([curves[own[0]] for own in alike], ignored)
        for own, parts in zip(alike, words, strict=True):
            label = f"{title} ({', '.join(parts)})" if parts else title
            lines[own[0] if label in lines else label] = {values[name]: name for name in own}
    return lines
