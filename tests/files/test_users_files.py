"""Files as users save them: each kind in several spellings."""

import warnings

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import qiskit_mimo as qm
from qiskit_mimo.cli import main
from qiskit_mimo.files import limits
from tests.files.test_files import cells
from tests.helpers import links
from tests.misreadings import alarms, namings

BATCH = links(24, tx=3, rx=4, snr=45)
H, Y, X, BITS, N0 = BATCH.channel, BATCH.received, BATCH.symbols, BATCH.bits, BATCH.noise_variance
ONE = X @ H[0].T  # What one channel makes of all the vectors.
LAST = {"H": H.transpose(1, 2, 0), "y": Y.T}
PLAIN = {"H": H, "y": Y}


def write(path, variables):
    if path.suffix == ".npz":
        np.savez(path, **variables)
    elif path.suffix == ".mat":
        savemat(path, variables, do_compression=len(variables) % 2)
    else:
        with h5py.File(path, "w", userblock_size=512 * (path.suffix == ".v73")) as file:
            for name, value in variables.items():
                _write_v73(file, name, value) if path.suffix == ".v73" else file.create_dataset(
                    name, data=value
                )
        if path.suffix == ".v73":
            with path.open("r+b") as file:
                file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def compound(array, names=("real", "imag")):
    return np.rec.fromarrays([array.real, array.imag], names=names)


def _write_v73(file, name, value):
    kind = b"double"
    if isinstance(value, csc_array):
        item = file.create_group(name)
        item.update(
            data=compound(value.data), ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
        )
        item.attrs["MATLAB_sparse"] = value.shape[0]
    elif isinstance(value, list):
        made = [_write_v73(file, f"#refs#/{name}{i}", cell).ref for i, cell in enumerate(value)]
        item, kind = file.create_dataset(name, data=[made], dtype=h5py.ref_dtype), b"cell"
    else:
        stored = np.atleast_2d(value).T
        item = file.create_dataset(
            name, data=compound(stored) if np.iscomplexobj(value) else stored
        )
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def parts(array, axis):
    return np.stack([array.real, array.imag], axis)


def struct_array():
    records = np.empty((1, 24), [("H", object), ("y", object)])
    for b in range(24):
        records[0, b] = H[b], Y[b, :, None]
    return records


def split(real, imag):
    return {
        form.format(n): part
        for n, v in PLAIN.items()
        for form, part in ((real, v.real), (imag, v.imag))
    }


VARIANCES = N0 * np.array([1, 2, 0.5, 4])
KINDS = [  # The ending, the variables, more flags, and what must be printed.
    ("npz", LAST, "", "(Nr, Nt, batch)"),
    ("mat", {"H": H.T, "y": Y.T}, "", "(Nt, Nr, batch)"),
    ("mat", {"H": H.swapaxes(1, 2), "y": Y}, "", "(batch, Nt, Nr)"),
    ("mat", {"H": LAST["H"].reshape(4, 3, 2, 12), "y": Y.T.reshape(4, 1, 2, 12)}, "", ""),
    ("v73", LAST | {"noise_var": N0}, "--detector mmse", ""),
    ("v73", {"H": list(H), "y": list(Y[..., None])}, "", ""),
    ("v73", {"rx/H": LAST["H"], "rx/y": Y.T}, "", ""),
    ("h5", {"run1/csi": H, "run1/Y": Y}, "--h-name /run1/csi", ""),
    ("h5", {"H": compound(H, ("re", "im")), "y": compound(Y, ("Real", "Imag"))}, "", ""),
    ("h5", {"H": H.astype(np.complex64), "y": Y, "note": "text"}, "", ""),
    ("mat", {"a": {"b": PLAIN}, "other": {"z": 1}}, "", ""),
    ("mat", {"a": PLAIN, "b": {"H": 1, "y": 1}}, "--h-name a.H", ""),
    ("mat", {"packets": struct_array()}, "", ""),
    ("mat", {"H": H, "s": {"rx": Y}}, "--y-name s.rx", ""),
    ("v73", {"H": csc_array(H[0]), "y": ONE.T}, "", ""),
    ("mat", {"H": cells([csc_array(h) for h in H]), "y": Y}, "", ""),
    ("mat", {"s": {"H": csc_array(H[0]), "y": csc_array(ONE.T)}}, "", ""),
    ("mat", PLAIN | {"who": "me", "cfg": {"deep": cells(["a", 1])}}, "", ""),
    ("npz", split("{}_real", "{}_imag"), "", "real and imaginary"),
    ("mat", split("{}Re", "{}Im"), "", "real and imaginary"),
    ("h5", split("{}/real", "{}/imag"), "", "real and imaginary"),
    ("npz", split("{}_I", "{}_Q"), "", "real and imaginary"),
    ("npz", {"H": parts(H, 1), "y": parts(Y, 1)}, "--parts-axis 1", ""),
    ("h5", {"H": parts(H, -1), "y": parts(Y, -1)}, "--parts-axis -1", ""),
    ("npz", {"H": parts(H, 0), "y": parts(Y, 0)}, "--parts-axis 0", ""),
    ("mat", {"H": parts(LAST["H"], 2), "y": parts(Y.T, 1)}, "--parts-axis 2", ""),
    ("npz", {"H": H[None, :1], "y": ONE.reshape(2, 12, 4)}, "", ""),
    ("npz", {"H": H[:2, None], "y": X.reshape(2, 12, 3) @ H[:2].mT}, "", ""),
    ("mat", {"H": H[0][..., None], "y": ONE.T}, "", ""),
    ("npz", PLAIN | {"noise_var": VARIANCES}, "--detector mmse", ""),
    ("mat", LAST | {"noise_var": np.tile(VARIANCES[:, None], 24)}, "--detector mmse", ""),
    ("h5", PLAIN | {"noise_cov": np.diag(VARIANCES)}, "--detector mmse", ""),
    ("npz", PLAIN | {"no": N0}, "--detector mmse", ""),
    ("mat", LAST | {"nVar": N0}, "--detector mmse", ""),
    ("h5", PLAIN | {"sigma2": np.full(24, N0)}, "--detector mmse", ""),
    ("npz", PLAIN | {"SNR_dB": 45}, "--detector mmse", "in dB"),
    ("npz", PLAIN | {"symbols": X}, "", "SER 0 "),
    ("mat", LAST | {"txSymbols": X.reshape(-1, 1)}, "", "SER 0 "),
    ("h5", PLAIN | {"sent": X[..., None]}, "--symbols-name sent", "SER 0 "),
    ("npz", PLAIN | {"bits": BITS.ravel()}, "", "SER 0 "),
    ("mat", LAST | {"txBits": BITS.reshape(1, -1)}, "", "SER 0 "),
    ("v73", LAST | {"bits": BITS.reshape(-1, 1)}, "", "SER 0 "),
    ("npz", PLAIN | {"x": np.arange(5), "N0": np.ones(7)}, "", "not used"),
]


@pytest.fixture
def detect(tmp_path, capsys):
    def run(path, flags=""):
        out = tmp_path / "out.npz"
        status = main(
            [
                "detect",
                str(path),
                *f"--qam 16 --detector ml --quiet {flags} --out".split(),
                str(out),
            ]
        )
        printed = capsys.readouterr()
        return None if status else dict(np.load(out)), printed.out, printed.err

    return run


@pytest.mark.parametrize(("ending", "variables", "flags", "said"), KINDS)
def test_each_kind_is_read(ending, variables, flags, said, tmp_path, detect):
    found, out, err = detect(write(tmp_path / f"data.{ending}", variables), flags)
    assert err == ""
    assert said in out
    assert np.array_equal(found["symbols"].reshape(24, 3), X)


@pytest.mark.parametrize(
    ("variables", "said"),
    [
        (PLAIN | {"bits": qm.QAM(16, "matlab").demodulate(X)}, "--labeling matlab fits"),
        (PLAIN | {"bits": qm.QAM(16, "3gpp").demodulate(X).ravel()}, "--labeling 3gpp fits"),
        (PLAIN | {"bits": BITS[..., ::-1]}, "in reverse"),
        (PLAIN | {"x": X / 2}, "not points"),
        ({"H": H[:, :3].mT, "y": Y[:, :3]}, "--axes btr fits"),
        ({"H": H[:, :3].T, "y": Y[:, :3].T}, None),
        ({"H": H[:, :3].mT.conj(), "y": Y[:, :3]}, "--axes btr with --conjugate fits"),
        ({"H": H[0, :3].T, "y": ONE[:, :3]}, "--axes btr fits"),
        ({"H": H, "y": Y / np.sqrt(30)}, "--split-power with --unit-energy fits"),
        ({"H": parts(H, 1), "y": parts(Y, 1)}, "--parts-axis"),
        ({"H": parts(H, -1), "y": parts(Y, -1)}, "--parts-axis"),
        ({"H": H, "y": Y[::-1], "noise_var": N0}, "belong together"),
    ],
)
def test_a_misreading_is_named(variables, said, tmp_path, detect):
    path = write(tmp_path / "data.npz", variables)
    err = detect(path, "--axes rtb" * (said is None))[2]
    assert (said or "--axes trb fits") in err


def test_the_axes_are_blamed_only_when_they_are_the_cause(tmp_path, detect):
    for variables, flags, blamed in [
        ({"H": H, "y": Y[:23]}, "", False),
        ({"H": H, "y": Y[:23]}, "--axes brt", False),
        (PLAIN | {"bits": BITS[:23]}, "", False),
        (PLAIN | {"noise_var": np.ones(7)}, "", False),
        (LAST, "--axes brt", True),
    ]:
        found, _, err = detect(write(tmp_path / "data.npz", variables), flags)
        assert found is None
        assert ("--axes" in err) == blamed, err


@pytest.mark.parametrize(("convention", "share"), [("per_antenna", 3), ("esn0", 1), ("EBN0", 0.25)])
def test_an_snr_gives_the_noise_variance(convention, share, tmp_path, detect):
    noise = share * 10 * np.mean(np.abs(H) ** 2) / 10**0.7
    expected = qm.MLDetector(soft=True).detect(H, Y, BATCH.qam, noise).llrs
    for variables, flags in ((PLAIN | {"noise_var": 9}, "--snr 7"), (PLAIN | {"snr": 7}, "")):
        path = write(tmp_path / "data.npz", variables)
        found = detect(path, f"{flags} --soft --snr-convention {convention}")[0]
        np.testing.assert_allclose(found["llrs"], expected)


def test_a_variance_for_each_antenna_weights_them(tmp_path, detect):
    received = Y + np.array([0, 0, 0, 50])
    path = write(tmp_path / "data.npz", {"H": H, "y": received, "noise_var": [N0, N0, N0, 2500]})
    assert np.array_equal(detect(path)[0]["symbols"], X)


def test_channels_alone(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(H))
    paths = [
        (tmp_path / "a.npy", None),
        (write(tmp_path / "b.h5", {"wifi/csi": H}), None),
        (write(tmp_path / "c.v73", {"H": LAST["H"]}), "rtb"),
        (write(tmp_path / "d.mat", {"s": {"H": H, "f": 1}}), "brt"),
    ]
    for path, axes in paths:
        assert np.array_equal(qm.read_channels(path, axes=axes), H)


def test_the_new_formats_follow_no_link_and_load_no_pickle(tmp_path, monkeypatch):
    other, raw = write(tmp_path / "other.h5", PLAIN), tmp_path / "raw.bin"
    raw.write_bytes(H.tobytes())
    layout = h5py.VirtualLayout(H.shape, complex)
    layout[:] = h5py.VirtualSource(other, "H", H.shape)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["outside"], file["root"] = h5py.ExternalLink(other, "H"), h5py.ExternalLink(other, "/")
        file["soft"] = h5py.SoftLink("/root/H")
        file.create_dataset("stored", H.shape, complex, external=raw)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (10**6, 10**3, 4), complex, chunks=True)
    for name, cause in [
        *((name, "link") for name in ("outside", "soft")),
        *((name, "another file") for name in ("stored", "virtual")),
        ("root/H", "no variable"),
        ("huge", "GiB"),
    ]:
        with pytest.raises(ValueError, match=cause):
            qm.read_channels(path, name=name)
    np.save(tmp_path / "b.npy", np.array([{}]))
    with pytest.raises(ValueError, match="pickled"):
        qm.read_channels(tmp_path / "b.npy")
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    empty = csc_array(([1j], ([0], [0])), (300, 300))
    for name, value in (("c.v73", empty), ("d.v73", [H] * 30), ("e.mat", {"H": empty})):
        with pytest.raises(ValueError, match="GiB"):
            qm.read_channels(
                write(tmp_path / name, {"s" if name == "e.mat" else "H": value}), axes="brt"
            )


@pytest.mark.parametrize("ending", ["h5", "v73"])
def test_cut_off_hdf5(ending, tmp_path):
    whole = write(path := tmp_path / f"a.{ending}", PLAIN).read_bytes()
    for size in range(20, len(whole), 499):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="cut off"):
            qm.read_recording(path)


@pytest.mark.slow
def test_the_check_of_fit_is_seldom_wrong(tmp_path):
    assert len(alarms(tmp_path, 100, seed=5)) <= 1
    assert np.mean([named for _, named in namings(tmp_path, 60, seed=5)]) > 0.9


def records(array, real, imag, kind="f4", swapped=False):
    stored = np.empty(array.shape, [(name, kind) for name in (real, imag)[:: -1 if swapped else 1]])
    stored[real], stored[imag] = array.real, array.imag
    return stored


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize("save", [np.savez, save_hdf5])
@pytest.mark.parametrize(
    "fields", [("I", "Q"), ("real", "imaginary"), ("re", "im", "i2"), ("i", "q", ">f8", True)]
)
def test_records_with_a_field_for_each_part_are_complex(save, fields, tmp_path):
    parts = np.random.default_rng(1).integers(-99, 99, (2, 9, 4, 3))
    h, y = parts[0] + 1j * parts[1], parts[0, ..., 0] - 1j * parts[1, ..., 1]
    save(path := tmp_path / "data.npz", H=records(h, *fields), y=records(y, *fields))
    found = qm.read_recording(path, axes="brt")
    assert np.array_equal(found.channel, h)
    assert np.array_equal(found.received, y)
    np.save(tmp_path / "h.npy", records(h, *fields))
    assert np.array_equal(qm.read_channels(tmp_path / "h.npy"), h)


@pytest.mark.parametrize("names", [("H/I", "H/Q"), ("H_real", "H_imaginary")])
def test_the_same_names_serve_for_two_arrays(names, tmp_path):
    parts = np.random.default_rng(1).normal(size=(2, 9, 4, 3))
    save_hdf5(tmp_path / "h.h5", **dict(zip(names, parts, strict=True)))
    assert np.array_equal(qm.read_channels(tmp_path / "h.h5"), parts[0] + 1j * parts[1])


def test_records_of_other_fields_are_refused_by_name(tmp_path):
    np.save(tmp_path / "h.npy", records(np.ones((3, 2, 2)), "gain", "phase"))
    with pytest.raises(ValueError, match="it has the fields gain, phase"):
        qm.read_channels(tmp_path / "h.npy")


def test_one_stream_with_a_batch_on_both_sides(tmp_path):
    parts = np.random.default_rng(1).normal(size=(3, 8, 16, 2))
    np.save(path := tmp_path / "h.npy", parts)
    found = qm.read_channels(path, parts_axis=-1, axes="brb")
    assert found.shape == (48, 8, 1)
    assert np.array_equal(found[16 + 5, :, 0], parts[1, :, 5] @ [1, 1j])
    for axes in ("brtb", "btrb"):
        with pytest.warns(UserWarning, match="names 4 axes, and H has 3.*say brb"):
            qm.read_channels(path, parts_axis=-1, axes=axes)
    np.save(path, parts[0] @ [1, 1j])
    with pytest.warns(UserWarning, match="names 3 axes, and H has 2.*say br$"):
        qm.read_channels(path, axes="brt")


@pytest.mark.parametrize("qam", [None, qm.QAM(16)])
def test_pairs_of_integers_are_not_taken_for_real_links_in_silence(qam, tmp_path):
    h, y = np.random.default_rng(1).integers(-999, 999, (2, 50, 2, 2), np.int16)
    np.savez(path := tmp_path / "data.npz", H=h, y=y[:, 0])
    with pytest.warns(UserWarning, match="y is real.*parts_axis"):
        qm.read_recording(path, axes="brt", qam=qam)
    np.savez(path, H=h * 1j, y=y[:, 0] * 1j)
    with warnings.catch_warnings(action="error"):
        qm.read_recording(path, axes="brt", qam=qam)
