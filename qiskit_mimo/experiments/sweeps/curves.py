"""From a sweep's detector to a curve: what runs, and the record under which its rows are stored."""

import json

from qiskit_mimo.detectors.base import with_arguments
from qiskit_mimo.detectors.classical.lattice import LatticeDetector
from qiskit_mimo.experiments.results import Curve
from qiskit_mimo.experiments.storage.matching import Request, StoredCurves
from qiskit_mimo.experiments.sweeps.entrants import Entrant, private_copy
from qiskit_mimo.experiments.sweeps.trials import Instances, Runnable


def curve_of(
    entrant: Entrant, instances: Instances, stored: StoredCurves | None
) -> tuple[Curve, Runnable]:
    """A curve and what to run for it. ``stored`` is None if the sweep stores nothing.

    A stored curve keeps the constants that it began with, through new calibrations and releases.
    """
    request = Request(entrant, instances, is_stored=stored is not None)
    match = None if stored is None else stored.match(request)
    key, resolved = match or (request.key, request.resolved)
    text = json.dumps(request.record(resolved), separators=(",", ":"))
    curve = Curve(
        key=key,
        detector=entrant.name,
        tx=instances.model.tx,
        rx=instances.model.rx,
        order=instances.qam.order,
        channel=instances.model.name,
        snr_convention=instances.snr_convention,
        settings=text.replace("'", "\\u0027"),  # A sweep file writes double quotes as single ones.
    )
    detector = entrant.detector
    if isinstance(detector, LatticeDetector):
        detector = with_arguments(detector, method=resolved.method)
    return curve, Runnable(private_copy(detector), request.pinned(resolved), entrant.journal_ending)
