"""The plans in a journal's header, and whether a run may resume from them."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qiskit_mimo.detectors.qaoa.groups import Group
from qiskit_mimo.detectors.qaoa.journal_record import Recorder
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.stored import plan_from_json
from qiskit_mimo.execution.batch import Shape
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.checks import Floats
from qiskit_mimo.model.hamiltonian import detection_support
from qiskit_mimo.model.noise_check import credible_noise
from qiskit_mimo.records.description import UNREAD, differences, only_in_sampler
from qiskit_mimo.records.record import MISREAD, assumptions, other_circuits, version_of
from qiskit_mimo.records.released import first_record, unrecorded
from qiskit_mimo.records.values import is_ours, is_value
from qiskit_mimo.warm_start.provider import start_probabilities


def stored_plans(journal: Journal) -> list[Plan]:
    """The plans in a journal's header."""
    try:
        run = journal.header["run"]
        return [
            plan_from_json(plan if "record" in run else unrecorded.journal_plan(plan))
            for plan in run["plans"]
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"journal {journal.path} has a damaged header: {error!r}") from None


def plans_for(journal: Journal, groups: Sequence[Group]) -> list[Plan]:
    """The stored plans, if they are for these links.

    They hold from then on, so neither new calibrations nor new defaults split a run.
    """
    plans = stored_plans(journal)
    if len(plans) != len(groups) or not all(map(_is_for, plans, groups)):
        raise ValueError(f"journal {journal.path} is for other problems; use a new file")
    for plan, (links, _) in zip(plans, groups, strict=True):
        plan.links.repeats = links.repeats  # They choose the random streams, and are not stored.
    return plans


class _Comparison(NamedTuple):
    """How a journal's run compares with the one that is asked for now.

    Attributes:
        changed: The dotted name of each setting that differs, with what the journal has there.
        assumed: What cannot be compared, in words.
    """

    changed: list[tuple[str, Any]]
    assumed: list[str]


def check_request(
    journal: Journal, plans: Sequence[Plan], recorder: Recorder, recovery: Recovery
) -> None:
    """Refuse a journal that another solver wrote, or warn of what must be taken on trust."""
    run = journal.header["run"]
    stored = run.get("record")
    if stored:
        changed, assumed = _beside_record(stored, plans, recorder, recovery)
    else:
        changed, assumed = _beside_arguments(run["asked"], plans, recorder)
    has_given_start = (stored or run)["asked"].get("warm_start") == "given"
    if not changed and has_given_start and not _same_starts(journal, plans, recorder):
        changed = [("warm_start", "another")]
    words = ", ".join(_in_words(name, value) for name, value in changed)
    if changed == [("ansatz", "another")] and version_of(stored) == 2:
        words += MISREAD
    if changed and recovery.service is not None and only_in_sampler(name for name, _ in changed):
        message = f"journal {journal.path} was written with {words}; its jobs are used all the same"
        warnings.warn(message, stacklevel=6)
    elif changed:
        raise ValueError(
            f"journal {journal.path} was written with {words}; use the same settings or a new "
            "file, or read it with collect_journal"
        )
    elif assumed:
        message = f"is resumed, assuming {' and '.join(assumed)}; if not, use a new file"
        warnings.warn(f"journal {journal.path} {message}", stacklevel=6)


def _beside_record(
    stored: dict[str, Any], plans: Sequence[Plan], recorder: Recorder, recovery: Recovery
) -> _Comparison:
    """Compare with the record of a journal of release 0.3 or later."""
    now = recorder.record(plans, recovery.solver, version_of(stored))
    wanted = now["asked"]
    if version_of(stored) == 1:
        wanted = recorder.asked(first_record.described(recorder.designer.solver))
        if not is_value(recorder.warm_start):
            wanted["warm_start"] = "given"
    changed = list(differences(stored["asked"], wanted))
    if not changed and (argument := other_circuits(stored, now)):
        changed = [(argument, "another")]
    return _Comparison(changed, assumptions(stored, now))


def _beside_arguments(
    asked: dict[str, Any], plans: Sequence[Plan], recorder: Recorder
) -> _Comparison:
    """Compare with a journal of release 0.1 or 0.2, which holds only the solver's arguments."""
    solver: Any = recorder.designer.solver
    compiler = recorder.designer.compiler
    changed = unrecorded.journal_differences(asked, solver, recorder.llr_clip, compiler.backend)
    if changed or not is_ours(solver.sampler) or recorder.runner.noiseless:
        return _Comparison(changed, [])
    # Its fidelities show a simulator's noise, up to what a later model of it may change.
    change = max(_change_of_errors(plan, compiler) for plan in plans)
    if change > 1.5:
        return _Comparison([("sampler.noise", None)], [])
    return _Comparison([], ["that its sampler had the same noise"] if change > 1.001 else [])


def _in_words(name: str, stored: Any) -> str:
    """One changed setting for a message. ``stored`` is the journal's value for it."""
    shown = name.replace(".attributes.", ".")
    if str(stored).startswith(UNREAD):
        return f"a {shown} that cannot be compared (pass service= to use its jobs all the same)"
    is_digest = shown != name or name.endswith((".noise", ".errors", ".passes"))
    if is_digest or stored == "another":
        return f"another {shown}"
    return f"the default {name}" if stored == "its default" else f"{name}={stored!r}"


def _change_of_errors(plan: Plan, compiler: Compiler) -> float:
    """The factor between the mean number of errors in a stored circuit, then and now."""
    support = detection_support(*plan.windows.size(plan.links))
    now = compiler.fidelity(Shape(support, plan.reps, plan.short_networks))
    errors = [1e-9 - math.log(fidelity or 1) for fidelity in (now, plan.expected_fidelity)]
    return max(errors) / min(errors)


def _same_starts(journal: Journal, plans: Sequence[Plan], recorder: Recorder) -> bool:
    """Whether the user's provider still gives the stored starts, as far as that can be told."""
    if "record" in journal.header["run"]:
        provider, compared = recorder.warm_start, list(plans)
        loosened = recorder.llr_clip is not None
    else:
        provider = unrecorded.journal_start(recorder.designer.solver)
        compared = [plan for plan in plans if _started_alike(plan.links)]
        loosened = False
    for plan in compared:
        start = start_probabilities(provider, plan.links.loosened() if loosened else plan.links)
        if not np.allclose(plan.windows.start[:, 0], start, atol=1e-3):
            return False
    if len(compared) < len(plans):
        message = "has starts that this release would compute otherwise"
        warnings.warn(f"journal {journal.path} {message}; they are used as stored", stacklevel=7)
    return True


def _started_alike(links: LinkBatch) -> bool:
    """Whether releases 0.1 and 0.2, which believed any prior and variance, had today's start."""
    known = links.noise_variance is not None
    believed = not known or np.array_equal(credible_noise(links), links.noise(""))
    return links.prior is None and believed


def _is_for(plan: Plan, group: Group) -> bool:
    """Whether a plan is for these links, up to the rounding of another machine."""
    stored, (links, positions) = plan.links, group
    return (
        stored.size == links.size
        and np.array_equal(plan.positions, positions)
        and _close(stored.channel, links.channel)
        and _close(stored.received, links.received)
        and _close(stored.noise_variance, links.noise_variance)
        and _close(_bounded(stored.prior), _bounded(links.prior))
    )


def _bounded(prior: Floats | None) -> Floats | None:
    """A prior in finite numbers, since that of a known bit is infinite."""
    return None if prior is None else np.tanh(prior / 100)


def _close(first: Any, second: Any) -> bool:
    """Whether each link's numbers are equal to 1e-12 of its largest, or both arrays are None."""
    if first is None or second is None:
        return first is second
    if first.shape != second.shape:
        return False
    largest = np.abs(first).reshape(len(first), -1).max(axis=1)
    errors = np.abs(first - second).reshape(len(first), -1).max(axis=1)
    return bool((errors <= 1e-12 * largest).all())
