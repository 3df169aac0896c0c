import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import qiskit_mimo as qm
from qiskit_mimo.cli import main
from qiskit_mimo.experiments import plots
from qiskit_mimo.experiments.latex import latex_text
from qiskit_mimo.experiments.statistics import Rate, clustered_rate
from tests.helpers import SAMPLES

LINK = {"tx": 2, "rx": 2, "trials": 100, "progress": False}
NAMES = [
    "a|b",
    "R&D &amp; co",
    "_my_own_",
    "two\nlines",
    "*x* `y` <b> [z](w) \\ $1 ~2",
    "50% #1 {x}^2 --",
]


def run(detectors, snr_db=8, **changes):
    return qm.sweep(detectors, qm.QAM(16), snr_db, **LINK | changes)


def joined(*results):
    return qm.SweepResult(point for result in results for point in result)


def drawn(result, **options):
    ax = result.plot(plots.new_figure().subplots(), **options)
    return {x.get_label(): list(x.get_xdata()) for x in ax.lines if x.get_gid() == "curve"}


@pytest.mark.parametrize(("errors", "size"), [(1, 16), (1, 512), (6, 256)])
def test_one_failed_vector_gives_an_interval_that_ends_nearby(errors, size):
    rate = clustered_rate(errors, errors**2, 10_000, size)
    assert rate.low == pytest.approx(-np.log(0.975) * errors / 10_000 / size, rel=1e-3)


def test_a_vanishing_rate_prints_as_its_bound():
    assert str(Rate(1e-30, 0, 0.036)) == "< 0.036"


def test_rows_are_flat_and_hold_the_settings():
    result = run({"q": qm.LatticeQAOA(shots=4), "zf": qm.ZFDetector()}, [8, 12], pilots=2)
    frame = pd.DataFrame(result.rows()).set_index(["name", "snr_db"])
    row = frame.loc["q", 12]
    assert (row.ber, row.ber_low, row.ber_high) == result["q"][1].ber
    assert (row.shots, row.reps, row.pilots, row.trials, row.noise) == (4, 5, 2, 100, "no noise")
    assert all(isinstance(v, int | float | str) for row in result.rows() for v in row.values())


def test_names_stay_text_in_markdown_and_latex():
    result = run(dict.fromkeys(NAMES, qm.ZFDetector()))
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(result.table(metric="ser"))
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for cell in cells for child in cell} == {"text"}
    assert {" ".join(name.split()) for name in NAMES} <= {cell[0].content for cell in cells}
    rows = [line.split(" & ") for line in result.table("latex").splitlines() if line[0] == "$"]
    assert [row[1] for row in rows[:4]] == [
        r"a\textbar{}b",
        r"R\&D \&amp; co",
        r"\_my\_own\_",
        "two lines",
    ]
    assert rows[5][1] == r"50\% \#1 \{x\}\textasciicircum{}2 -{}-"
    assert {len(row) for row in rows} == {3}


@pytest.mark.parametrize("names", [["NA"], ["null", "None", "nan", "N/A"], ["inf"], ["TRUE"]])
def test_a_file_survives_pandas_whatever_its_curves_are_named(names, tmp_path):
    run(dict.fromkeys(names, qm.ZFDetector()), out=(path := tmp_path / "a.csv"))
    pd.read_csv(path).to_csv(path, index=False)
    assert qm.load_sweep(path).names == names


def test_namesakes_are_labelled_by_what_differs_and_keep_their_released_names():
    noisy = qm.FastSampler(FakeManilaV2())
    for one, other, labels in [
        ({}, {"shots": 8}, ["shots=64", "shots=8"]),
        ({"reps": 1}, {}, ["reps=1", "reps=5"]),
        ({}, {"method": 1}, ["method=3", "method=1"]),
        ({}, {"sampler": noisy}, ["no noise", "FakeManila noise model"]),
        ({"ramp": (0.5, 0.5)}, {"ramp": (0.5, 0.6)}, ["ramp=[0.5, 0.5]", "ramp=[0.5, 0.6]"]),
    ]:
        result = joined(*(run({"q": qm.LatticeQAOA(**each)}, trials=4) for each in (one, other)))
        assert result.names == [f"q ({label})" for label in labels]
        assert all(result[f"q ({point.curve.key[:7]})"] == [point] for point in result)
    seeds = joined(*(run({"q": qm.LatticeDetector()}, seed=seed) for seed in (1, 2)))
    assert seeds.names == ["q (seed=1)", "q (seed=2)"]


def test_curves_are_joined_against_a_setting():
    depths = {f"p = {reps}": qm.LatticeQAOA(shots=4, reps=reps) for reps in (3, 1, 2)}
    result = run(depths | {"ML": qm.MLDetector()}, [8, 12])
    assert drawn(result, x="reps", snr_db=12) == {"LatticeQAOA": [1, 2, 3], "ML": [1, 3]}
    line = result.plot(plots.new_figure().subplots(), x="reps", snr_db=12).lines[0]
    assert list(line.get_ydata()) == [result[f"p = {reps}"][1].ser.value for reps in (1, 2, 3)]
    for bad, cause in [
        ({"x": "reps"}, "snr_db must be one of"),
        ({"x": "depth", "snr_db": 8}, "reps"),
    ]:
        with pytest.raises(ValueError, match=cause):
            result.plot(**bad)


def test_against_shots_antennas_pilots_and_the_scale_of_noise():
    def solvers(shots=4, scale=1):
        noisy = qm.FastSampler(FakeManilaV2(), noise_scale=scale)
        return {"a": qm.LatticeQAOA.control(shots=shots), "b": qm.LatticeQAOA(noisy, shots=shots)}

    for x, values, make in [
        ("shots", [2, 64], lambda n: run(solvers(shots=n))),
        ("tx", [2, 3], lambda n: run(solvers(), tx=n, rx=n)),
        ("pilots", [2, 8], lambda n: run(solvers(), pilots=n)),
    ]:
        found = drawn(joined(*map(make, values)), x=x)
        assert {label.split()[0]: line for label, line in found.items()} == {
            "a": values,
            "b": values,
        }
    samplers = run({f"{n} samples": qm.LatticeDetector(n) for n in (2, 16)})
    assert drawn(samplers, x="shots") == {"LatticeDetector": [2, 16]}
    scales = joined(*(run({"b": solvers(scale=scale)["b"]}) for scale in (0.5, 1, 2)))
    assert list(drawn(scales, x="noise_scale").values()) == [[0.5, 1, 2]]


def test_a_column_wide_figure_has_smaller_markers_and_no_type_3_font():
    result = run([qm.ZFDetector()], [8, 12])
    usual, narrow = result.plot(), result.plot(size=(3.5, 2.6), title=False)
    assert narrow.lines[0].get_markersize() < 0.6 * usual.lines[0].get_markersize()
    assert usual.get_title()
    assert not narrow.get_title()
    narrow.figure.savefig(pdf := io.BytesIO(), format="pdf")
    plt.close("all")
    assert b"/Type3" not in pdf.getvalue()
    assert b"/FontFile2" in pdf.getvalue()
    assert plt.rcParams["pdf.fonttype"] == 3


def test_the_command_takes_a_size_and_prints_latex(tmp_path, capsys):
    words = ["plot", SAMPLES / "sweep-v3.csv", "--out", tmp_path / "a.pdf", "--size", "3.5x2.5"]
    assert main([*map(str, words), "--title", "", "--table", "latex"]) == 0
    assert b"/MediaBox [ 0 0 252 180 ]" in (pdf := (tmp_path / "a.pdf").read_bytes())
    assert b"/Type3" not in pdf
    assert r"\begin{tabular}" in capsys.readouterr().out


@pytest.mark.parametrize("details", [False, True])
def test_at_a_columns_width_the_legend_hides_no_data_and_ticks_are_at_the_points(details):
    solvers = {f"a solver with rather a long name, {n}": qm.LatticeQAOA(shots=n) for n in (1, 2, 4)}
    result = run(solvers | {"ZF": qm.ZFDetector(), "ML": qm.MLDetector()}, [1, 4, 7, 13])
    ax = result.plot(plots.new_figure(3.45, 2.6).subplots(), details=details)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert ax.bbox.contains(*box.min)
    assert ax.bbox.contains(*box.max)
    for line in ax.lines:
        path = line.get_path().transformed(line.get_transform())
        assert not len(path) or not path.intersects_bbox(box, filled=False)
    assert list(ax.get_xticks()) == [1, 4, 7, 13]


def test_many_snrs_all_get_ticks_and_labels_that_do_not_touch():
    snrs = list(range(-10, 21))
    ax = run([qm.ZFDetector()], snrs, trials=4).plot(plots.new_figure(3.45, 2.6).subplots())
    ax.figure.draw_without_rendering()
    assert sorted([*ax.get_xticks(), *ax.get_xticks(minor=True)]) == snrs
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_the_wide_table_has_a_column_for_each_detector():
    result = joined(run({"ZF": qm.ZFDetector()}, [8, 12]), run({"ML": qm.MLDetector()}, 8))
    lines = result.table("latex-wide").splitlines()
    head, at_8, intervals, at_12, _ = (x[:-3].split(" & ") for x in lines if x.endswith(r"\\"))
    assert head == ["dB", "ZF", "ML"]
    for column, name in enumerate(head[1:], 1):
        rate, interval = str(result[name][0].ser).split(" ", 1)
        assert (at_8[column], intervals[column]) == (rate, f"{{\\scriptsize {interval}}}")
    assert (at_12[0], at_12[2]) == ("$12$", "-")


def test_latex_gets_names_in_ascii():
    assert latex_text("Δγ = 0.25") == r"$\Delta$$\gamma$ = 0.25"
    assert latex_text("λ₂ ≤ µ², é") == (
        r"$\lambda$\textsubscript{2} $\leq$ $\mu$\textsuperscript{2}, \'{e}"
    )
    with pytest.warns(UserWarning, match="pdfLaTeX lacks"):
        assert latex_text("量") == "(U+91CF)"
    with pytest.warns(UserWarning, match="pdfLaTeX lacks"):
        assert latex_text("".join(map(chr, range(0x2300)))).isascii()
