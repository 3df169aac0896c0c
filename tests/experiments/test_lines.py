"""A plot against a setting joins only what differs in that setting, and its labels are true."""

import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_mimo as qm
from benchmarks.own_ramp import ramp_of
from qiskit_mimo import LatticeQAOA, LinearRampQAOA
from qiskit_mimo.experiments.lines import lines_against


def run(detectors, order=4, **changes):
    link = {"tx": 2, "rx": 2, "trials": 2, "progress": False, "workers": 1}
    return list(qm.sweep(detectors, qm.QAM(order), 8, **link | changes))


def lines(x, *runs):
    result = qm.SweepResult(point for points in runs for point in points)
    curves = {name: result[name][0].curve for name in result.names}
    return {label: list(line) for label, line in lines_against(x, curves).items()}


def test_namesakes_with_other_shots_are_separate():
    runs = [run({"q": LatticeQAOA(reps=p, shots=n)}) for p, n in [(1, 1), (2, 1), (3, 8)]]
    assert lines("reps", *runs) == {"q (shots=1)": [1, 2], "q (shots=8)": [3]}


@pytest.mark.parametrize(
    ("link", "labels"),
    [({"order": 16}, ["order=4", "order=16"]), ({"rx": 3}, ["rx=2", "rx=3"])],
)
def test_namesakes_on_other_links_are_separate(link, labels):
    runs = [run({"q": LatticeQAOA(shots=n)}, **link if n > 2 else {}) for n in (1, 2, 4)]
    assert lines("shots", *runs) == {f"q ({labels[0]})": [1, 2], f"q ({labels[1]})": [4]}


def test_the_other_antennas_may_follow_x_but_only_by_one_rule():
    def on(*sizes):
        return lines("tx", *(run({"zf": qm.ZFDetector()}, tx=tx, rx=rx) for tx, rx in sizes))

    assert on((2, 4), (3, 4)) == on((2, 2), (3, 3)) == on((2, 4), (3, 6)) == {"zf": [2, 3]}
    assert on((2, 2), (3, 3), (4, 8)) == {"zf (rx=tx)": [2, 3], "zf (rx=tx+4)": [4]}


def test_other_ansatz_functions_are_separate():
    def solver(layers, shots):
        return LatticeQAOA(ansatz=ramp_of(layers), angles=[0.1, 0.2], shots=shots)

    runs = [run({"q": solver(*each)}) for each in [(1, 1), (1, 2), (2, 4)]]
    assert lines("shots", *runs) == {"q (ansatz #1)": [1, 2], "q (ansatz #2)": [4]}
    assert lines("tx", *(run({"q": solver(1, 1)}, tx=n, rx=n) for n in (1, 2))) == {"q": [1, 2]}


def test_a_twin_in_blocks_is_separate_from_its_solver():
    one, two = LatticeQAOA(shots=1), LatticeQAOA(shots=2).mean_field()
    assert len(lines("shots", run({"a": qm.BlockQAOA(one), "b": qm.BlockQAOA(two)}))) == 2


def test_a_default_that_changes_along_a_line_is_shown():
    solvers = [LatticeQAOA(qm.FastSampler(FakeManilaV2(), noise_scale=s)) for s in (0.01, 1)]
    runs = [run({"q": solver}) for solver in solvers]
    first, last = (points[0].curve.record["resolved"]["constants"] for points in runs)
    depths = [next(iter(constants.values()))["reps"] for constants in (first, last)]
    assert depths[0] != depths[1]
    (label,) = lines("noise_scale", *runs)
    assert f"reps={depths[0]}→{depths[1]}" in label


def test_the_users_names_are_kept():
    detectors = {
        f"{name}, p = {reps}": LatticeQAOA(reps=reps, shots=shots)
        for name, shots in [("thrifty", 1), ("lavish", 8)]
        for reps in (1, 2)
    }
    assert lines("reps", run(detectors)) == {"thrifty": [1, 2], "lavish": [1, 2]}


def test_a_control_begins_the_line_of_its_solver():
    solver = LinearRampQAOA(shots=4, reps=1)
    joined = lines("reps", run({"control": solver.control(), "ours": solver}))
    assert joined == {"control / ours": [0, 1]}


def test_pinned_constants_may_follow_x_but_a_ramp_that_the_user_varied_may_not():
    pinned = [run({"q": LatticeQAOA(shots=shots).pinned()}) for shots in (4, 16)]
    assert lines("shots", *pinned) == {"q (constants vary)": [4, 16]}
    varied = [run({"q": LatticeQAOA(shots=shots, ramp=(shots / 10, 0.5))}) for shots in (1, 2)]
    assert lines("shots", *varied) == {"q (ramp=[0.1, 0.5])": [1], "q (ramp=[0.2, 0.5])": [2]}
