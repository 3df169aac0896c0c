import csv
import io
import re
import shutil
import signal
from pathlib import Path

import pytest

import qiskit_mimo as qm
from tests.experiments.test_sweep import counts, run
from tests.systems import needs_limits

SAMPLE = Path(__file__).parents[1] / "samples" / "sweep-v1.csv"
SETTINGS = {"detectors": {"zf": qm.ZFDetector()}, "snr_db": [-2.5, 14], "trials": 500}


@pytest.fixture
def out(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path))


def test_version_1_sample_opens_and_resumes(out):
    low, high = qm.load_sweep(out)["zf"]
    assert (low.snr_db, low.counts.trials, high.counts.symbol_errors) == (-2.5, 500, 303)
    assert counts(run(out=out, **SETTINGS)) == counts(run(**SETTINGS))
    assert out.read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_sample_with_a_record_opens_and_resumes(version, tmp_path):
    out = Path(shutil.copy(SAMPLE.with_name(f"sweep-v{version}.csv"), tmp_path))
    detectors = {"zf": qm.ZFDetector(), "windows": qm.WindowQAOA(qm.FastSampler.eagle(), shots=8)}
    before, stored = out.read_bytes(), qm.load_sweep(out)
    assert stored["windows"][0].curve.record["asked"]["detector"]["shots"] == 8
    assert counts(run(detectors, out=out, snr_db=14, trials=500)) == counts(stored)
    assert out.read_bytes() == before


def resaved(delimiter=",", decimal=".", newline="\r\n", encoding="utf-8-sig", reverse=False):
    rows = list(csv.reader(SAMPLE.read_text().splitlines()))
    rows = [rows[0], *rows[:0:-1]] if reverse else rows
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline)
    for row in rows:
        cells = [re.sub(r"^(-?\d+)\.(\d{1,3})\d*$", rf"\1{decimal}\2", cell) for cell in row]
        writer.writerow(cells[::-1] if reverse else cells)
    return text.getvalue().removesuffix(newline).encode(encoding)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"delimiter": ";", "decimal": ","},
        {"delimiter": "\t", "encoding": "utf-16"},
        {"newline": "\r"},
        {"reverse": True},
    ],
)
def test_a_spreadsheets_copy_loads_and_extends(out, form):
    out.write_bytes(resaved(**form))
    assert counts(qm.load_sweep(out)) == counts(qm.load_sweep(SAMPLE))
    more = SETTINGS | {"trials": 700}
    assert counts(run(out=out, **more)) == counts(run(**more)) == counts(qm.load_sweep(out))
    assert out.read_bytes().startswith(resaved(**form))


def test_a_cut_anywhere_loses_only_the_torn_row(out):
    whole, expected = SAMPLE.read_bytes(), counts(qm.load_sweep(SAMPLE))
    for size in range(len(whole)):
        out.write_bytes(whole[:size])
        rows = max(whole[: size + 1].count(b"\n") - 1, 0)
        assert sum(point.counts.trials for point in qm.load_sweep(out)) == 250 * rows
        if size % 41 == 0:
            assert counts(run(out=out, **SETTINGS)) == expected == counts(qm.load_sweep(out))


def test_deleted_rows_are_computed_again_and_repeated_rows_count_once(out):
    header, _, *rest = SAMPLE.read_bytes().splitlines(keepends=True)
    out.write_bytes(b"".join([header, *rest, header, rest[0]]))
    run(out=out, **SETTINGS)
    assert counts(qm.load_sweep(out)) == counts(qm.load_sweep(SAMPLE))


@needs_limits
def test_a_full_disk_loses_only_the_chunk_in_progress(out):
    import resource

    more, limits = SETTINGS | {"trials": 2000}, resource.getrlimit(resource.RLIMIT_FSIZE)
    expected, handler = counts(run(**more)), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (out.stat().st_size + 1200, limits[1]))
    try:
        with pytest.raises(OSError, match=out.name):
            run(out=out, **more)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert out.read_bytes().endswith(b"\n")
    assert qm.load_sweep(out)["zf"][0].counts.trials == 1000
    assert counts(run(out=out, **more)) == expected


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b",250,", b",251,", "line 2.*edited"),
        (b"\n1,", b"\n9,", "version 9"),
        (b"bit_errors,", b"bits,", "lacks the columns bit_errors"),
        (b"first_trial", b"notes", "not a sweep file"),
    ],
)
def test_damage_is_named_and_the_file_is_left_alone(out, old, new, cause):
    out.write_bytes(damaged := SAMPLE.read_bytes().replace(old, new, 1))
    with pytest.raises(ValueError, match=cause):
        run(out=out, **SETTINGS)
    assert out.read_bytes() == damaged


def test_an_edited_last_row_is_not_taken_for_a_torn_one(out):
    head, _, tail = SAMPLE.read_bytes().rstrip().rpartition(b",250,")
    out.write_bytes(head + b",251," + tail)
    with pytest.raises(ValueError, match="edited"):
        qm.load_sweep(out)


def test_text_never_becomes_a_formula(tmp_path):
    names = ["=1+1", "+A1", "-2", "@SUM(A1)", "a;=B2", 'x",=1\n=2', "1-2", "größe 50%"]
    out = tmp_path / "ser.csv"
    run(dict.fromkeys(names, qm.ZFDetector()), out=out, snr_db=3, trials=2)
    assert qm.load_sweep(out).names == names
    assert not [
        cell for cell in re.split("[,;\t\n]", out.read_text("ascii")) if cell[:1] in {*'=+-@"'}
    ]
