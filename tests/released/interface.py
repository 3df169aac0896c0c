"""The public interface as plain data: names, arguments, attributes and command flags."""

import argparse
import dataclasses
import inspect
import tempfile
from pathlib import Path

import numpy as np
from qiskit.primitives import StatevectorSampler

import qiskit_mimo as qm


def arguments(function):
    """Each argument as [name, kind, default], where the default of a required one is None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The public members that this package gives a class, with the arguments of its methods."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("qiskit_mimo")]
    protocols = {"__len__", "__iter__", "__getitem__", "__add__"}
    names = {n for base in ours for n in vars(base) if not n.startswith("_") or n in protocols}
    found = {name: getattr(kind, name) for name in names}
    found = {
        n: arguments(m) if inspect.isroutine(m) and callable(m) else None for n, m in found.items()
    }
    if dataclasses.is_dataclass(kind):
        found |= {f.name: None for f in dataclasses.fields(kind) if not f.name.startswith("_")}
    return found


def returned_objects():
    links = qm.random_links(1, qm.QAM(4), 10, tx=1, rx=1, seed=1)
    (problem,), solver = links.problems(), qm.LinearRampQAOA(StatevectorSampler(seed=1), shots=2)
    (point,) = qm.sweep([qm.ZFDetector()], links.qam, 0, tx=1, rx=1, trials=1, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "a.npz"), H=np.eye(2), y=np.ones(2))
        recording = qm.read_recording(Path(folder, "a.npz"))
        qm.LatticeQAOA(qm.FastSampler()).solve(problem, journal=Path(folder, "a.jsonl"))
        bill = qm.read_bill(Path(folder, "a.jsonl"))
    windowed, prepared = qm.WindowQAOA(shots=1).solve(problem), solver.prepare(problem)
    many = qm.random_links(300, qm.QAM(4), 10, tx=1, rx=1, seed=1)
    study = qm.scaling([qm.LatticeQAOA()], links.qam, 10, [1, 2], 2, seed=1, progress=False)
    return {
        "prepared run": prepared,
        "pub": prepared.pubs[0],
        "bill": bill,
        "tuning": qm.tune(qm.LatticeQAOA.control(shots=1), many, seed=1, progress=False),
        "scaling result": study,
        "growth": study["LatticeQAOA"],
        "exponent": study["LatticeQAOA"].exponent,
        "window result": windowed,
        "window": windowed.windows[0],
        "links": links,
        "detection": qm.MLDetector().detect(*links.observed),
        "relaxation": qm.BMBCDWarmStart().relax(problem),
        "result": solver.solve(problem),
        "submitted run": solver.submit(problem),
        "dry run": solver.dry_run(problem),
        "variational result": qm.VariationalQAOA(max_evaluations=1).solve(problem),
        "point": point,
        "curve": point.curve,
        "rate": point.ser,
        "counts": point.counts,
        "landscape": qm.cost_landscape(problem, gammas=[0], betas=[0]),
        "recording": recording,
        "job error": qm.JobError("message"),
        "cost layer": qm.CostLayer(problem, 1),
        "mixer": qm.WarmStartMixer([0.5], 1),
        "state": qm.WarmStartState([0.5]),
        "noisy sampler": qm.NoisySampler.eagle(),
    }


def flags(parser):
    """For each verb, each flag's kind of action, default and choices."""
    (verbs,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return {
        verb: {
            flag: {
                "takes_value": action.nargs != 0,
                "required": action.required,
                "default": repr(action.default).replace("WindowsPath", "PosixPath"),
                "choices": list(action.choices or []),
            }
            for action in sub._actions
            for flag in action.option_strings or [action.dest]
        }
        for verb, sub in ({"": parser} | verbs.choices).items()
    }


def describe(parser, detector_names):
    """Everything that a program may rely on."""
    names = {}
    for name in qm.__all__:
        item = getattr(qm, name)
        names[name] = {"()": arguments(item)} | (members(item) if inspect.isclass(item) else {})
    returned = {
        name: members(type(item))
        | {key: None for key in getattr(item, "__dict__", {}) if not key.startswith("_")}
        for name, item in returned_objects().items()
    }
    return {
        "names": names,
        "returned": returned,
        "flags": flags(parser),
        "detectors": sorted(detector_names),
    }
