"""What the rows that a sweep lacks would cost, and whether the instance has that much time."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from qiskit_mimo.detectors.qaoa.engine import engine_of
from qiskit_mimo.detectors.qaoa.pipeline import Pipeline
from qiskit_mimo.execution.device import usage
from qiskit_mimo.execution.device.dry_run import DryRun, total
from qiskit_mimo.execution.device.jobs import JobError
from qiskit_mimo.experiments.storage.store import Store
from qiskit_mimo.experiments.sweeps.entrants import Entrant
from qiskit_mimo.experiments.sweeps.scheduling import Agenda, Point
from qiskit_mimo.experiments.sweeps.trials import Instances
from qiskit_mimo.model.batch import Inputs


def cost_of(
    agenda: Agenda,
    entrants: Mapping[str, Entrant],
    snrs: list[float],
    store: Store,
    instances: Instances,
) -> DryRun:
    """What the chunks that have no rows would cost. Chunks of one size cost the same."""
    tasks = [task for snr in snrs for task in agenda.tasks(Point(snr), store)]
    sizes = Counter((task.curve, task.stop - task.first) for task in tasks)
    costs = []
    for (curve, size), count in sizes.items():
        if entrants[curve.detector].has_cost:
            runnable = agenda.detectors[curve]
            links = Inputs.checked(*instances.links(snrs[0], 0, size).observed).links(slice(None))
            costs += [engine_of(runnable.detector, runnable.pinned).dry_run(links)] * count
    return total(costs)


def check_allowance(
    agenda: Agenda,
    entrants: Mapping[str, Entrant],
    snrs: list[float],
    store: Store,
    instances: Instances,
) -> None:
    """Refuse a curve that needs more time than its instance has left, or warn if it may.

    Each chunk checks for itself too, but the first SNRs would then use up the time.
    """
    for curve, runnable in agenda.detectors.items():
        entrant = entrants[curve.detector]
        allowed = map(usage.allowance, entrant.primitives)
        left = min(map(usage.seconds_left, allowed), default=math.inf)
        if left == math.inf:
            continue
        alone = replace(agenda, detectors={curve: runnable})
        seconds = cost_of(alone, entrants, snrs, store, instances).qpu_seconds or 0
        if seconds <= left:
            continue
        words = f"the instance has {left:,.0f} s left, and {curve.detector!r} needs "
        words += f"{seconds:,.0f} s"
        # Otherwise some of those jobs may be paid for already, or never be needed.
        all_are_needed = agenda.max_errors is None and not agenda.journals.records
        if all_are_needed and isinstance(entrant.engine, Pipeline):
            raise JobError(
                f'{words} or more, so nothing was sent. Use tiles="auto", or fewer trials'
            )
        warnings.warn(f"{words} for all trials, so the sweep may stop early", stacklevel=3)
