"""Layouts that the shapes alone do not show, and files that are large."""

import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import qiskit_mimo as qm
from qiskit_mimo.cli import main
from tests.detectors.test_streams import bits_of, uplink
from tests.files.test_files import cells
from tests.files.test_users_files import compound, write
from tests.helpers import links

BATCH = links(42, tx=2, rx=4, snr=40)
H, Y, BITS = BATCH.channel, BATCH.received, BATCH.bits


@pytest.fixture
def detect(tmp_path, capsys):
    def run(ending, variables, flags="--qam 16"):
        path = variables if ending is None else write(tmp_path / f"file.{ending}", variables)
        status = main(["detect", str(path), "--detector", "ml", "--quiet", *flags.split()])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("batch_last", [False, True])
@pytest.mark.parametrize("order", ["rows", "columns", "all columns"])
@pytest.mark.parametrize("name", ["bits", "symbols"])
def test_a_grid_s_column_of_sent_values_is_read_in_the_order_that_fits(
    detect, batch_last, order, name
):
    h, y, sent = (a.reshape(6, 7, *a.shape[1:]) for a in (H, Y, getattr(BATCH, name)))
    column = {"rows": sent, "columns": sent.swapaxes(0, 1), "all columns": sent.T}[order]
    if batch_last:
        h, y = (np.moveaxis(a, (0, 1), (-2, -1)) for a in (h, y))
    _, out, err = detect("mat", {"H": h, "y": y, name: column.reshape(-1, 1)})
    assert ("SER 0 (0 of 84)" in out, err) == (True, "")


@pytest.mark.parametrize(
    ("rx", "shape", "flags"),
    [
        (4, (42, 4), ""),
        (4, (42, 4), "--axes brt"),
        (4, (6, 7, 4), ""),
        (1, (42, 1), ""),
        (4, None, ""),
    ],
)
def test_one_stream_with_its_axis_dropped(detect, tmp_path, rx, shape, flags):
    one = links(42, tx=1, rx=rx, snr=40)
    h, y = (a.reshape(shape) if shape else a.reshape(42, rx).T for a in one.observed[:2])
    _, out, err = detect("mat", {"H": h, "y": y, "x": one.symbols}, f"--qam 16 {flags}")
    assert ("SER 0 (0 of 42)" in out, err) == (True, "")
    if rx > 1:
        assert qm.read_recording(tmp_path / "file.mat").channel.shape[-2:] == (rx, 1)


def test_a_square_channel_with_as_many_vectors_is_still_one_matrix(detect):
    batch = links(4, tx=4, snr=40)
    variables = {"H": batch.channel[0], "y": batch.symbols @ batch.channel[0].T, "x": batch.symbols}
    assert "SER 0 (0 of 16)" in detect("npz", variables)[1]


def write_octave(group, name, value):
    item = group.create_group(name)
    item.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    if isinstance(value, dict):
        item["type"], fields = np.bytes_("scalar struct"), item.create_group("value")
        for field in value.items():
            write_octave(fields, *field)
    elif isinstance(value, str):
        item["type"], item["value"] = np.bytes_("string"), np.frombuffer(value.encode(), "i1")
    else:
        item["type"] = np.bytes_("complex matrix" if np.ndim(value) else "scalar")
        item["value"] = compound(value.T) if np.ndim(value) else value


@pytest.mark.parametrize("in_a_struct", [False, True])
def test_octave_s_hdf5(detect, tmp_path, in_a_struct):
    variables = {
        "H": H.transpose(1, 2, 0),
        "y": Y.T,
        "x": BATCH.symbols.T,
        "N0": 0.5,
        "snr": "high",
    }
    with h5py.File(path := tmp_path / "octave.mat", "w") as file:
        for variable in ({"data": variables} if in_a_struct else variables).items():
            write_octave(file, *variable)
    assert "SER 0 (0 of 84)" in detect(None, path)[1]
    found = qm.read_recording(path)
    assert (found.noise_variance, found.snr_db) == (0.5, None)
    with pytest.raises(ValueError, match="order of the axes"):
        qm.read_channels(path)


@pytest.mark.parametrize(("axes", "order"), [("brtb", (0, 2, 3, 1)), ("btrb", (0, 3, 2, 1))])
def test_channels_with_a_batch_on_both_sides(tmp_path, capsys, axes, order):
    np.save(path := tmp_path / "h.npy", H.reshape(2, 21, 4, 2).transpose(order))
    assert np.array_equal(qm.read_channels(path, axes=axes), H)
    with pytest.raises(ValueError, match=r"really 21 tx by . rx\?"):
        qm.read_channels(path)
    flags = f"--axes {axes} --qam 4 --snr 9 --trials 5 --detectors ml"
    assert main(["sweep", "--channels", str(path), *flags.split()]) == 0
    assert f"42 channels of 2 tx and 4 rx, with --axes {axes}" in capsys.readouterr().out


@pytest.mark.parametrize("axis", [-1, 1, 0])
def test_channels_with_their_parts_on_an_axis(tmp_path, axis):
    path = write(tmp_path / "h.npz", {"H": np.stack([H.real, H.imag], axis)})
    assert np.array_equal(qm.read_channels(path, parts_axis=axis), H)
    with pytest.warns(UserWarning, match="parts_axis"):
        qm.read_channels(path)


@pytest.mark.parametrize("version", [7, 7.3])
def test_a_cell_array_of_structs(tmp_path, version):
    packets, path = H.reshape(6, 7, 4, 2).transpose(0, 3, 2, 1), tmp_path / "trace.mat"
    if version == 7:
        savemat(path, {"trace": cells([{"csi": each, "Nrx": 4} for each in packets])})
    else:
        with h5py.File(path, "w") as file:
            structs = [file.create_group(f"#refs#/{i}") for i in range(6)]
            for struct, each in zip(structs, packets, strict=True):
                struct["csi"] = compound(each.T)
                struct.attrs["MATLAB_class"], struct["csi"].attrs["MATLAB_class"] = (
                    "struct",
                    "double",
                )
            file.create_dataset("trace", data=[[s.ref for s in structs]], dtype=h5py.ref_dtype)
            file["trace"].attrs["MATLAB_class"] = "cell"
    assert np.array_equal(qm.read_channels(path, name="trace.csi", axes="trb"), H)


@pytest.mark.parametrize(("turn", "named"), [(0, "on a diagonal"), (1, "π/2-BPSK")])
@pytest.mark.parametrize("count", [60, 1024])
def test_the_bpsk_of_5g_is_named_and_the_manual_s_rotation_mends_it(detect, turn, named, count):
    batch = links(count, tx=1, rx=2, order=2, snr=25, labeling="3gpp")
    rotation = np.exp(1j * np.pi / 4) * 1j ** (turn * np.arange(count) % 2)[:, None, None]
    variables = {"H": batch.channel / rotation, "y": batch.received, "bits": batch.bits}
    _, _, err = detect("npz", variables, "--qam 2 --labeling 3gpp")
    assert named in err
    assert "--qam 4" not in err
    variables["H"] = variables["H"] * rotation
    _, out, err = detect("npz", variables, "--qam 2 --labeling 3gpp")
    assert ("SER 0 (" in out, err) == (True, "")


def test_an_order_for_each_stream(detect):
    qams = [qm.QAM(order, unit_energy=True) for order in (16, 2, 64)]
    h, y, _, noise = uplink(qams, 40, snr=40, rx=4)
    sent = qm.MLDetector().detect(h, y, qams).symbols
    wrong = bits_of(sent, qams)
    wrong[0, [3, 5, 6]] ^= 1
    flags = "--qam 16,bpsk,64 --unit-energy --soft"
    _, out, err = detect("npz", {"H": h, "y": y, "N0": noise, "bits": wrong}, flags)
    assert ("(2 of 120)" in out, "(3 of 440)" in out, err) == (True, True, "")
    assert "SER 0 (" in detect("mat", {"H": h.T, "y": y.T, "x": sent.T}, f"{flags} --snr 40")[1]
    assert ": --unit-energy fits" in detect("npz", {"H": h, "y": y}, "--qam 16,2,64")[2]
    assert (
        "has 2 orders, and H has 3" in detect("npz", {"H": h, "y": y}, "--qam 16,2 --axes brt")[2]
    )
    assert main(["sweep", "--tx=2", "--rx=2", "--qam=4,16", "--snr=9"]) == 1


def test_the_check_of_fit_takes_no_memory_for_a_large_file(detect, tmp_path):
    batch = links(40_000, tx=4, snr=35)
    detect("npz", {"H": H, "y": Y})  # Loads the kernels.
    path = write(tmp_path / "large.npz", {"H": batch.channel, "y": batch.received})
    tracemalloc.start()
    try:
        assert detect(None, path)[::2] == (0, "")
        assert tracemalloc.get_traced_memory()[1] < 2 * path.stat().st_size
    finally:
        tracemalloc.stop()
