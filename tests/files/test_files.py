import io
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

import qiskit_mimo as qm
from qiskit_mimo.cli.arguments import main
from qiskit_mimo.files import limits
from tests.helpers import links, sionna_cases


def cells(parts):
    array = np.empty((1, len(parts)), object)
    for i, part in enumerate(parts):
        array[0, i] = part
    return array


def forms(h, y, noise, bits):
    """Ways to save one batch: the variables, and the flags that they need."""
    last = {
        "H": h.transpose(1, 2, 0),
        "y": y.T,
        "noise_var": noise,
        "bits": bits.transpose(1, 2, 0),
    }
    plain = {"H": h, "y": y, "noise_var": noise, "bits": bits}
    renamed = "--h-name csi --y-name rx --noise-var-name n0 --bits-name sent"
    return {
        "plain": (plain, ""),
        "any case": ({name.swapcase(): value for name, value in plain.items()}, ""),
        "other names": (
            dict(zip(["csi", "RX", "n0", "sent"], plain.values(), strict=True)),
            renamed,
        ),
        "columns": (plain | {"y": y[..., None], "noise_var": np.full(len(h), noise)}, ""),
        "rows": (plain | {"y": y[:, None], "bits": bits.reshape(len(h), -1).astype(bool)}, ""),
        "batch last": (last, "--axes rtb"),
        "batch last, y in rows": (last | {"y": y}, "--axes rx,tx,batch"),
        "transmit first": (plain | {"H": h.swapaxes(1, 2)}, "--axes btr"),
        "transmit first, batch last": (last | {"H": h.T}, "--axes trb"),
        "cells": (plain | {"H": cells(h), "y": cells(y[..., None]), "bits": cells(bits)}, ""),
        "cells of H alone": (plain | {"H": cells(h.swapaxes(1, 2)).T, "y": y.T}, "--axes tr"),
    }


def save(path, variables):
    np.savez(path, **variables) if path.suffix == ".npz" else savemat(path, variables)
    return str(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_every_form_gives_sionnas_ml_bits(sionna, suffix, tmp_path, capsys):
    out = tmp_path / "result.npz"
    for fields, (h, y, qam, noise) in sionna_cases(sionna):
        for name, (variables, flags) in forms(h, y, noise, fields["bits"]).items():
            if "cells" in name and suffix == ".npz":
                continue
            command = f"--qam {qam.order} --labeling 3gpp --unit-energy --detector ml {flags}"
            path = save(tmp_path / f"data{suffix}", variables)
            assert main(["detect", path, "--quiet", "--out", str(out), *command.split()]) == 0, name
            printed = capsys.readouterr()
            assert np.array_equal(np.load(out)["bits"], fields["ml_bits"]), name
            assert f"BER {(fields['ml_bits'] != fields['bits']).mean():.4g} " in printed.out
            assert printed.err == ""


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("h", "y", "batch"),
    [
        ((3, 2), (3,), ()),
        ((3, 2), (3, 1), ()),
        ((3, 3), (1, 3), ()),
        ((3, 2), (3, 7), (7,)),
        ((3, 2), (7, 3), (7,)),
        ((5, 7, 3, 2), (5, 7, 3), (5, 7)),
        ((3, 2, 7), (3, 7), None),
        ((4, 4, 4), (4, 4), None),
        ((3, 2), (3, 3), None),
        ((2, 3), (3,), None),
    ],
)
def test_axes_are_inferred_or_asked_for(h, y, batch, suffix, tmp_path):
    rng = np.random.default_rng(1)
    path = save(tmp_path / f"data{suffix}", {"H": rng.normal(size=h), "y": rng.normal(size=y)})
    if batch is None:
        with pytest.raises(ValueError, match="--axes"):
            qm.read_recording(path)
    else:
        assert qm.read_recording(path).received.shape == (*batch, 3)


def test_a_tall_matlab_batch_is_not_taken_for_a_batch_of_small_links(tmp_path):
    batch = links(2, tx=2, rx=40, snr=5)
    path = save(
        tmp_path / "data.mat", {"H": batch.channel.transpose(1, 2, 0), "y": batch.received.T}
    )
    with pytest.raises(ValueError, match="brt or rtb"):
        qm.read_recording(path)


def test_measured_captures(reference_data):
    assert qm.read_channels(reference_data / "atheros_3rx2tx.npz").shape == (560, 3, 2)
    matlab = reference_data / "csikit_log.all_csi.6.7.6.mat"
    for settings, cause in (({}, "--axes"), ({"axes": "trb"}, "1 tx by 3 rx.*3 tx by 3 rx")):
        with pytest.raises(ValueError, match=cause):
            qm.read_channels(matlab, name="csi_scaled", **settings)
    from scipy.io import loadmat

    first = next(cell for cell in loadmat(matlab)["csi_scaled"].flat if len(cell) == 2)
    assert np.array_equal(
        qm.read_channels(matlab, name="csi_scaled", axes="trb", tx=2)[:30], first.T
    )


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    path = save(tmp_path / "data.npz", {"H": np.array([Trap()]), "y": [1]})
    with pytest.raises(ValueError, match="pickled"):
        qm.read_recording(path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_cut_off_files(suffix, tmp_path):
    path = tmp_path / f"data{suffix}"
    save(path, {"H": np.eye(3), "y": np.ones(3)})
    whole = path.read_bytes()
    for size in range(0, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"cut off|not an \.npz|no variable"):
            qm.read_recording(path)


def test_oversized_files_are_refused_from_their_headers(tmp_path, monkeypatch):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**10, 4, 4)}
    )
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    savemat(tmp_path / "huge.mat", {"H": cells([np.zeros((500, 500))])}, do_compression=True)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**6)
    for name in ("huge.npz", "huge.mat"):
        with pytest.raises(ValueError, match=r"H would take .* GiB"):
            qm.read_channels(tmp_path / name)


def test_other_files_say_what_to_do(tmp_path):
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    for path, cause in [
        (tmp_path / "new.mat", "cut off"),
        (save(tmp_path / "a.npz", {"G": 1, "y": 1}), "no variable H; it has G, y"),
        (save(tmp_path / "b.npz", {"H": [[1]], "y": [1], "BITS": 1, "Bits": 1}), "both"),
        (save(tmp_path / "c.mat", {"H": {"field": 1}, "y": 1}), "H must hold numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qm.read_recording(path)


@pytest.mark.parametrize("order", [4, 16, 64])
@pytest.mark.parametrize("noise_known", [True, False])
@pytest.mark.parametrize(
    ("unit", "told"), [(True, True), (True, False), (False, True), (False, False)]
)
def test_a_wrong_scale_is_noticed(order, noise_known, unit, told, tmp_path, capsys):
    batch = links(50, 2, 3, order, snr=22, unit_energy=unit)
    variables = {"H": batch.channel, "y": batch.received}
    path = save(
        tmp_path / "data.npz",
        variables | ({"noise_var": batch.noise_variance} if noise_known else {}),
    )
    assert (
        main(["detect", path, "--qam", str(order), "--detector", "zf", *["--unit-energy"] * told])
        == 0
    )
    assert ("scale is probably wrong" in capsys.readouterr().err) == (unit != told)
