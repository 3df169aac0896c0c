"""What the tests of each release's files share."""

import json

import qiskit_mimo as qm


def check_sweep_resumes(path, program):
    """The program adds nothing to its own file, and then extends every curve in it."""
    before, names = path.read_bytes(), qm.load_sweep(path).names
    program(path)
    assert path.read_bytes() == before
    program(path, trials=6)
    extended = qm.load_sweep(path)
    assert path.read_bytes().startswith(before)
    assert extended.names == names
    assert {point.counts.trials for point in extended} == {6}


def as_json(value):
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))
