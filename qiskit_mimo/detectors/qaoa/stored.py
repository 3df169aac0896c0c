"""Plans as plain data, which is how a journal and a pickle of ``prepare`` store them."""

from typing import Any

import numpy as np

from qiskit_mimo.circuit.own_circuit import OwnCircuit
from qiskit_mimo.circuit.schedules import FixedAngles
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.window_sets import BasisWindows, WindowSet, axis_windows
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.constellation import QAM
from qiskit_mimo.model.streams import streams_of
from qiskit_mimo.records.values import arguments_of, is_value, plain, rebuilt

# The fields of a plan that are single values.
_SIMPLE = ("reps", "shots", "mixer", "normalization", "decision", "llr_clip", "expected_fidelity")


def plan_to_json(plan: Plan) -> dict[str, Any]:
    """A plan as plain lists, with real and imaginary parts alternating along the last axis."""
    links = plan.links
    arrays = {
        "channel": links.channel.view(float),
        "received": links.received.view(float),
        "noise_variance": links.noise_variance,
        "prior": links.prior,
    }
    stored_links = _lists(arrays)
    stored_links["qam"] = arguments_of(links.qam)
    if links.streams is not None:
        stored_links["streams"] = plain(links.streams.qams)
    # A user's subclass of a schedule could not be read back, so its angles are stored instead.
    ramps = [
        ramp if is_value(ramp) else FixedAngles(*map(list, ramp.angles(plan.reps)))
        for ramp in plan.ramps
    ]
    stored = {name: plain(getattr(plan, name)) for name in _SIMPLE}
    stored["ramps"] = plain(ramps)
    stored["positions"] = plan.positions.tolist()
    stored["links"] = stored_links
    stored["windows"] = _lists(vars(plan.windows))
    stored["short_networks"] = plan.short_networks
    if plan.own:
        stored["ansatz"] = plan.own.to_json()
        stored["angles"] = list(plan.angles)
    return stored


def plan_from_json(stored: dict[str, Any]) -> Plan:
    """The inverse of ``plan_to_json``."""
    links, windows = stored["links"], stored["windows"]
    noise = np.array(links["noise_variance"], float) if "noise_variance" in links else None
    prior = np.array(links["prior"], float) if "prior" in links else None
    channel = np.array(links["channel"], float)
    received = np.array(links["received"], float)
    qam = QAM(links["qam"]["order"], links["qam"]["labeling"], links["qam"]["unit_energy"])
    origin = np.array(windows["origin"], np.int32)
    start = np.array(windows["start"], float)
    streams = streams_of(rebuilt(links["streams"])) if "streams" in links else None
    batch = LinkBatch(
        channel.view(complex), received.view(complex), qam, noise, prior, streams=streams
    )
    if "directions" in windows:
        directions = np.array(windows["directions"], np.int32)
        equations = np.array(windows["equations"], float)
        placed: WindowSet = BasisWindows(origin, start, directions, equations)
    else:
        placed = axis_windows(batch, origin, start, windows["levels"])
    return Plan(
        links=batch,
        positions=np.array(stored["positions"]),
        windows=placed,
        own=OwnCircuit(**stored["ansatz"]) if "ansatz" in stored else None,
        angles=tuple(stored.get("angles", ())),
        short_networks=stored.get("short_networks", False),
        **{name: rebuilt(stored[name]) for name in (*_SIMPLE, "ramps")},
    )


def _lists(arrays: dict[str, Any]) -> dict[str, Any]:
    """Each array as nested lists. One that is None or empty is left out."""
    return {
        name: np.asarray(array).tolist()
        for name, array in arrays.items()
        if array is not None and np.size(array)
    }
