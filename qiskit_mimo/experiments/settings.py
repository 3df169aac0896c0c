"""A curve's settings by name, from its record, and the names that they give."""

import ast
import contextlib
import dataclasses
import functools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from qiskit_mimo.detectors.base import BatchDetector
from qiskit_mimo.experiments.legends import noise_name
from qiskit_mimo.records.digests import package_of, with_subclasses

Settings = dict[str, Any]
# Settings that the words for a link already give, or that only follow from others.
_OF_THE_LINK = {"tx", "rx", "order", "correlation", "csi_error_db", "pilots"}


def given_settings(curve: Any) -> Settings:
    """What was asked for a ``Curve``, without the arguments that were at their defaults."""
    columns = {name: getattr(curve, name) for name in ("tx", "rx", "order", "snr_convention")}
    if (record := curve.record) is None:
        return _of_text(curve.settings) | columns | {"channel": curve.channel}
    asked = record["asked"]
    link = {name: value for name, value in asked["link"].items() if value is not None}
    detector = dict(_flat(asked["detector"]))
    if detector.get("seed") == asked["seed"]:
        del detector["seed"]
    elif "seed" in detector:
        detector["detector_seed"] = detector.pop("seed")
    qam = {name: value for name, value in link.pop("qam").items() if name != "class"}
    return detector | columns | link | qam | {"seed": asked["seed"]}


def all_settings(curve: Any) -> Settings:
    """The given settings of a ``Curve``, with the defaults and the tuned constants filled in."""
    given = given_settings(curve)
    record = curve.record
    resolved = {} if record is None else record["resolved"]
    constants: Settings = next(iter(resolved.get("constants", {}).values()), {})
    defaults = _defaults(given.get("class")) | _defaults(given.get("solver"))
    if "method" in defaults:
        defaults["method"] = resolved.get("method")
    if "sampler" in defaults:
        defaults["noise"] = noise_name(None)
    merged = defaults | constants | given
    return {name: value for name, value in merged.items() if value is not None}


def instances_of(curve: Any) -> Settings:
    """All that decides a curve's instances."""
    given = given_settings(curve)
    names = "tx", "rx", "order", "labeling", "unit_energy", "snr_convention", "seed"
    deciding = {name: given.get(name) for name in names} | {"channel": curve.channel}
    if curve.record is not None:
        deciding |= {name: given.get(name) for name in ("channels", *sorted(_OF_THE_LINK))}
    return deciding


def _flat(described: object) -> Iterator[tuple[str, Any]]:
    """The settings in a detector's description, as (name, value) on one level.

    An inner solver's settings stand beside the detector's, with its class under "solver". A user's
    attributes are marked as digests. A circuit's sampler also gives "noise", in words.
    """
    if not isinstance(described, dict):
        return
    for name, value in described.items():
        if name == "solver":
            if isinstance(value, dict) and "solver" in value:  # A twin in blocks, for example.
                yield "sampled_by", value["class"]
            for key, setting in _flat(value):
                yield ("solver" if key == "class" else key), setting
        elif name == "attributes":
            for key, digest in _flat(value):
                yield key, {"digest": digest}
        elif name == "sampler" and isinstance(value, dict) and "solver" not in described:
            sampler = dict(value)
            if "backend" in sampler and "noise_scale" in sampler:
                yield "noise_scale", sampler.pop("noise_scale")
            yield "noise", noise_name(sampler)
            yield "sampler", sampler
        else:
            yield name, value


def _of_text(text: str) -> Settings:
    """The class and each literal ``name=value`` in the text of a curve that has no record.

    Releases 0.1 and 0.2 stored the sweep's seed, the constellation and the detector's repr.
    """
    classes = re.findall(r"\) (\w+)", text)
    settings: Settings = {"class": classes[0] if classes else None}
    for name, value in re.findall(r"(\w+)=([^\s()]+)(?![^\s()]*\()", text):
        with contextlib.suppress(ValueError, SyntaxError):
            settings.setdefault(name, ast.literal_eval(value))
    return settings


@functools.cache
def _defaults(name: str | None) -> Settings:
    """The default arguments of our detector class of this name. Any other name has none."""
    for kind in with_subclasses(BatchDetector):
        if kind.__name__ == name and package_of(kind) == "qiskit_mimo":
            return {
                field.name: field.default
                for field in dataclasses.fields(kind)
                if field.default is not dataclasses.MISSING
            }
    return {}


def differences(given: Sequence[Settings], complete: Sequence[Settings]) -> list[list[str]]:
    """For each curve, the settings in which some curves differ, as in ``reps=3``.

    Each curve has its ``given`` settings, and ``complete`` ones with the defaults filled in.
    """

    def differing(by_curve: Sequence[Settings]) -> list[str]:
        names = dict.fromkeys(name for settings in by_curve for name in settings)
        return [
            name
            for name in names
            if any(settings.get(name) != by_curve[0].get(name) for settings in by_curve)
        ]

    # Defaults that differ are named only if nothing that was asked for does.
    in_effect = differing(complete)
    names = [name for name in differing(given) if name in in_effect] or in_effect
    if "noise" in names:
        names = [name for name in names if name != "sampler"]
        scales = {settings["noise_scale"] for settings in complete if "noise_scale" in settings}
        if len(scales) < 2:
            names = [name for name in names if name != "noise_scale"]
    words = []
    for settings in complete:
        texts = [_words(name, settings.get(name), complete) for name in names]
        words.append([text for text in texts if text])
    return words


def _words(name: str, value: Any, everyone: Sequence[Settings]) -> str | None:
    """One setting as a label shows it, such as ``reps=3``, or None if the curve lacks it.

    A value with no short text is numbered among those of ``everyone``, as in ``sampler #2``.
    """
    if value is None or name in ("noise", "class"):
        return value
    if isinstance(value, dict) and "class" in value:
        shown = [item for key, item in value.items() if key != "class"]
        if shown and all(isinstance(item, float) for item in shown):
            value = shown
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    if isinstance(value, dict) or name == "channels" or len(text) > 24:
        texts = dict.fromkeys(str(settings[name]) for settings in everyone if name in settings)
        return f"{name} #{list(texts).index(str(value)) + 1}"
    return f"{name}={text}"


def labels(curves: Sequence[Any], by_key: bool = False) -> dict[Any, str]:
    """Each curve's name, with what tells it from its namesakes.

    That is its link, its differing settings, and if those are not enough the start of its key.
    ``by_key`` leaves out the settings, which gives the names of release 0.3.
    """
    namesakes = defaultdict[str, dict[str, list[Any]]](lambda: defaultdict(list))
    for curve in curves:
        namesakes[curve.detector][curve.link].append(curve)
    label_of = {}
    for name, by_link in namesakes.items():
        for link, alike in by_link.items():
            words: list[list[str]] = [[] for _ in alike]
            if len(alike) > 1 and not by_key:
                words = differences([*map(given_settings, alike)], [*map(all_settings, alike)])
            for curve, parts in zip(alike, words, strict=True):
                shown = [link] if len(by_link) > 1 else []
                shown += parts
                if words.count(parts) > 1:
                    shown.append(curve.key[:7])
                label_of[curve] = f"{name} ({', '.join(shown)})" if shown else name
    return label_of
