"""A journal is a whole record of its run, which grows only by what each job adds."""

import base64
import io
import json
import zlib
from datetime import UTC, datetime

import pytest
import qiskit
import qiskit_ibm_runtime
from qiskit import qpy
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

import qiskit_mimo as qm
from tests.helpers import SAMPLES, links
from tests.runtime_api import Api

PROBLEMS = links(6).problems()


def solver_on(sampler):
    return qm.LatticeQAOA(sampler, shots=4, qubits=3, reps=1, tiles=2, problems_per_job=2, seed=1)


def entries(journal, event=None):
    found = map(json.loads, journal.read_text().splitlines())
    return [entry for entry in found if event in (None, entry.get("event"))]


def test_it_holds_the_circuit_the_calibration_the_times_and_the_versions(journal):
    api, began = Api("FakeGuadalupeV2"), datetime.now(UTC).replace(microsecond=0)
    solver_on(SamplerV2(api.backend)).solve(PROBLEMS, journal=journal)
    first, *later = entries(journal, "submitting")
    (setup,) = first["setups"]
    (circuit,) = qpy.load(io.BytesIO(zlib.decompress(base64.b64decode(setup["circuits"]))))
    assert circuit.count_ops() == api.jobs[0].circuits[0].count_ops()
    target, calibration = api.backend.target, setup["calibration"]
    assert calibration["date"] == str(api.backend.properties().last_update_date)
    for name, qubits, *figures in calibration["gates"]:
        known = target[name][tuple(qubits)]
        assert figures == [known.error, known.duration]
    decays = {qubit: figures for qubit, *figures in calibration["decays"]}
    assert sorted(decays) == sorted(qubit for tile in setup["qubits"] for qubit in tile)
    assert all(t1 == target.qubit_properties[qubit].t1 for qubit, (t1, _) in decays.items())
    assert first["versions"]["qiskit"] == qiskit.__version__
    assert first["versions"]["qiskit_ibm_runtime"] == qiskit_ibm_runtime.__version__
    assert all(began <= datetime.fromisoformat(entry["time"]) for entry in entries(journal))
    assert entries(journal, "collected")[0]["timestamps"] == {"finished": "2026-01-01T00:00:00Z"}
    assert len(later) == 2
    assert not any("setups" in entry or "versions" in entry for entry in later)


@pytest.mark.parametrize("drift", [1, 1.001])
def test_a_resumed_run_adds_only_what_has_changed(journal, drift):
    api = Api("FakeGuadalupeV2")
    solver_on(SamplerV2(api.backend)).solve(PROBLEMS, journal=journal)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(line for line in lines if json.loads(line).get("job", 0) == 0))
    for properties in api.backend.target["cx"].values():
        properties.error *= drift
    solver_on(SamplerV2(api.backend)).solve(PROBLEMS, journal=journal)
    news = [list(s) for e in entries(journal, "submitting")[1:] for s in e.get("setups", ())]
    assert news == ([] if drift == 1 else [["plan", "calibration"]])


def test_any_edited_line_is_refused_and_a_reformatted_one_is_not(journal):
    results = solver_on(qm.FastSampler(FakeGuadalupeV2())).solve(PROBLEMS, journal=journal)
    whole = entries(journal)
    journal.write_text("".join(json.dumps(e, sort_keys=True, indent=None) + "\n" for e in whole))
    assert [r.samples for r in qm.collect_journal(journal)] == [r.samples for r in results]
    counts = whole[2]["counts"]
    edits = [
        (0, whole[0] | {"version": 4}),
        (1, whole[1] | {"time": "2020-01-01T00:00:00+00:00"}),
        (2, whole[2] | {"counts": [[counts[0][0], [2]], *counts[1:]]}),
        (2, {name: value for name, value in whole[2].items() if name != "check"}),
    ]
    for number, entry in edits:
        edited = [*whole[:number], entry, *whole[number + 1 :]]
        journal.write_text("".join(json.dumps(each) + "\n" for each in edited))
        for read in (qm.collect_journal, qm.diagnose):
            with pytest.raises(ValueError, match=f"line {number + 1}: .*checksum"):
                read(journal)


def test_the_sample_of_version_5_with_tiles_is_diagnosed():
    report = qm.diagnose(SAMPLES / "journal-v5-tiles.jsonl")
    assert [len(tile.qubits) for tile in report.tiles] == [3, 3]
    assert report.resources[:4] == (3, 1, 2, 5)
    assert report.share["model"].value < report.share["ideal"].value
