"""The plans in a journal's header, and whether a run may resume from them."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_mimo.detectors.qaoa.groups import Group
from qiskit_mimo.detectors.qaoa.plan import Plan
from qiskit_mimo.detectors.qaoa.stored import plan_from_json
from qiskit_mimo.execution.device.compiler import Compiler
from qiskit_mimo.execution.device.jobs import Recovery
from qiskit_mimo.execution.device.journal import Journal
from qiskit_mimo.model.batch import LinkBatch
from qiskit_mimo.model.hamiltonian import detection_support
from qiskit_mimo.model.noise_check import credible_noise
from qiskit_mimo.records.description import UNREAD, differences, only_in_sampler
from qiskit_mimo.records.record import MISREAD, assumptions, other_circuits, version_of
from qiskit_mimo.records.released import first_record, unrecorded
from qiskit_mimo.records.values import is_ours, is_value, plain
from qiskit_mimo.warm_start.provider import start_probabilities


def asked_of(solver: dict[str, Any], seed: int | None, llr_clip: float | None) -> dict[str, Any]:
    """What a journal's run asks for: all of a solver that decides its counts and its results."""
    asked = solver | {"seed": seed, "soft": llr_clip is not None, "llr_clip": plain(llr_clip)}
    asked.pop("attributes", None)  # A subclass's, which no plan reads.
    return asked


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
    if not _same_problems(plans := stored_plans(journal), groups):
        raise ValueError(f"journal {journal.path} is for other problems; use a new file")
    return plans


def check_request(
    journal: Journal, plans: Sequence[Plan], now: dict[str, Any], pipeline: Any, recovery: Recovery
) -> None:
    """Refuse a journal of another solver than that of the record ``now``, or warn of doubts."""
    solver, runner, llr_clip = pipeline.solver, pipeline.runner, pipeline.llr_clip
    run, start = journal.header["run"], getattr(solver, "warm_start", None)
    if stored := run.get("record"):
        asked, wanted, assumed = stored["asked"], now["asked"], assumptions(stored, now)
        if "version" not in stored:
            wanted = asked_of(first_record.described(solver), runner.seed, llr_clip)
            wanted |= {} if is_value(start) else {"warm_start": "given"}
        changed = list(differences(asked, wanted))
        if not changed and (argument := other_circuits(stored, now)):
            changed = [(argument, "another")]
    else:
        asked, start, assumed = run["asked"], unrecorded.journal_start(solver), []
        changed = unrecorded.journal_differences(asked, solver, llr_clip, pipeline.compiler.backend)
        if not changed and is_ours(solver.sampler) and not runner.noiseless:
            # Its fidelities show a simulator's noise, up to what a later model of it may change.
            change = max(_change_of_errors(plan, pipeline.compiler) for plan in plans)
            changed = [("sampler.noise", None)] * (change > 1.5)
            assumed = ["that its sampler had the same noise"] * (change > 1.001)
    if not changed and asked.get("warm_start") == "given":
        compared = [plan for plan in plans if stored or _started_alike(plan.links)]
        if not _same_start(compared, start, bool(stored) and llr_clip is not None):
            changed = [("warm_start", "another")]
        elif len(compared) < len(plans):
            message = "has starts that this release would compute otherwise"
            warnings.warn(
                f"journal {journal.path} {message}; they are used as stored", stacklevel=5
            )
    words = ", ".join(_in_words(name, value) for name, value in changed)
    if changed == [("ansatz", "another")] and version_of(stored) == 2:
        words += MISREAD
    if changed and recovery.service is not None and only_in_sampler(name for name, _ in changed):
        message = f"journal {journal.path} was written with {words}; its jobs are used all the same"
        warnings.warn(message, stacklevel=5)
    elif changed:
        raise ValueError(
            f"journal {journal.path} was written with {words}; use the same settings or a new "
            "file, or read it with collect_journal"
        )
    elif assumed:
        message = f"is resumed, assuming {' and '.join(assumed)}; if not, use a new file"
        warnings.warn(f"journal {journal.path} {message}", stacklevel=5)


def _in_words(name: str, stored: Any) -> str:
    shown = name.replace(".attributes.", ".")
    if str(stored).startswith(UNREAD):
        return f"a {shown} that cannot be compared (pass service= to use its jobs all the same)"
    if shown != name or name.endswith((".noise", ".errors", ".passes")) or stored == "another":
        return f"another {shown}"
    return f"the default {name}" if stored == "its default" else f"{name}={stored!r}"


def _change_of_errors(plan: Plan, compiler: Compiler) -> float:
    """The factor between the mean number of errors in a stored circuit, then and now."""
    now = compiler.fidelity(detection_support(*plan.windows.size(plan.links)), plan.reps)
    errors = [1e-9 - math.log(fidelity or 1) for fidelity in (now, plan.expected_fidelity)]
    return max(errors) / min(errors)


def _started_alike(links: LinkBatch) -> bool:
    """Releases 0.1 and 0.2 took any prior and any variance at face value."""
    known = links.noise_variance is not None
    believed = not known or np.array_equal(credible_noise(links), links.noise(""))
    return links.prior is None and believed


def _same_start(plans: Sequence[Plan], warm_start: Any, soft: bool) -> bool:
    starts = (
        start_probabilities(warm_start, p.links.loosened() if soft else p.links) for p in plans
    )
    pairs = zip(plans, starts, strict=True)
    return all(np.allclose(plan.windows.start[:, 0], start, atol=1e-3) for plan, start in pairs)


def _same_problems(plans: Sequence[Plan], groups: Sequence[Group]) -> bool:
    """Whether ``plans`` are for these links, up to the rounding of another machine."""

    def close(a: Any, b: Any) -> bool:
        if a is None or b is None:
            return a is b
        size = np.abs(a).reshape(len(a), -1).max(axis=1)
        return a.shape == b.shape and bool((1e-12 * size >= np.abs(a - b).T).all())

    return len(plans) == len(groups) and all(
        plan.links.size == links.size
        and np.array_equal(plan.positions, positions)
        and close(plan.links.channel, links.channel)
        and close(plan.links.received, links.received)
        and close(plan.links.noise_variance, links.noise_variance)
        and close(
            *(
                None if each.prior is None else np.tanh(each.prior / 100)
                for each in (plan.links, links)
            )
        )
        for plan, (links, positions) in zip(plans, groups, strict=True)
    )
