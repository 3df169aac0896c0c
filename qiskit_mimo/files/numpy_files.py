"""NumPy's .npz and .npy files."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.files.complex_parts import joined_fields
from qiskit_mimo.files.limits import Loaders, RefusalError, check_size


def npz_variables(path: Path) -> Loaders:
    """The arrays of an .npz file."""

    def load(name: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
            return _read(member, name)

    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
    return {name: partial(load, name) for name in names}


def npy_variables(path: Path) -> Loaders:
    """The one array of an .npy file, which is taken for H."""

    def load() -> NDArray[Any]:
        with path.open("rb") as file:
            return _read(file, "H")

    return {"H": load}


def _read(file: IO[bytes], name: str) -> NDArray[Any]:
    """Load an .npy stream, once its header shows that it holds no pickle and is not too large."""
    npy = np.lib.format
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise RefusalError(
            f"{name} holds pickled objects, which are never loaded; save a numeric array"
        )
    check_size(name, math.prod(shape) * dtype.itemsize)
    file.seek(0)
    return joined_fields(name, npy.read_array(file, allow_pickle=False))
