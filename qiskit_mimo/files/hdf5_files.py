"""HDF5 files, and MATLAB's v7.3 and Octave's files, which are HDF5 with reversed axes.

Only hard links are followed, and data that lies in another file is refused.
"""

from __future__ import annotations

import math
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qiskit_mimo.files.complex_parts import joined_fields
from qiskit_mimo.files.limits import Loaders, RefusalError, Variable, check_size

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

# It marks a group that is one variable, with the members "type" and "value".
_OCTAVE = "OCTAVE_NEW_FORMAT"


def hdf5_variables(path: Path) -> Loaders:
    """Every array, with the groups above it in its name."""
    import h5py

    loaders: Loaders = {}

    def load(place: str, field: str | None = None) -> Variable:
        with h5py.File(path, "r") as file:
            return _variable(file[place], _name_of(file, place), field)

    def refuse(name: str) -> Variable:
        raise RefusalError(
            f"{name} is a link, and links are never followed; store the array itself"
        )

    def visit(place: str, link: object) -> None:
        parent = place.rpartition("/")[0]
        # MATLAB's own groups start with "#", and a sparse matrix's members are not variables.
        if place.startswith("#") or (parent and "MATLAB_sparse" in file[parent].attrs):
            return
        if parent and _OCTAVE in file[parent].attrs and not place.endswith("/value"):
            return
        name = _name_of(file, place)
        if not isinstance(link, h5py.HardLink):
            loaders[name] = partial(refuse, name)
            return
        item = file[place]
        if isinstance(item, h5py.Dataset) or "MATLAB_sparse" in item.attrs:
            loaders[name] = partial(load, place)
            for field in _fields_of_cells(item, name):
                loaders[f"{name}.{field}"] = partial(load, place, field)

    with h5py.File(path, "r") as file:
        file.visititems_links(visit)
    return loaders


def _fields_of_cells(item: Dataset | Group, name: str) -> list[str]:
    """The fields of a MATLAB cell array of structs."""
    import h5py

    is_cell = item.attrs.get("MATLAB_class") in (b"cell", "cell")
    if not is_cell or not item.size or h5py.check_ref_dtype(item.dtype) is None:
        return []
    first = item.file[_read(item, name).flat[0]]
    return list(first) if first.attrs.get("MATLAB_class") in (b"struct", "struct") else []


def _name_of(file: File, place: str) -> str:
    """The dotted name of the HDF5 path ``place``, without the "value" levels that Octave adds."""
    words = place.split("/")
    kept = words[:1]
    for depth in range(1, len(words)):
        parent = file["/".join(words[:depth])]
        if _OCTAVE not in parent.attrs:
            kept.append(words[depth])
    return ".".join(kept)


def from_octave(path: Path) -> bool:
    """Whether Octave wrote a file."""
    import h5py

    with h5py.File(path, "r") as file:
        held = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        return any(_OCTAVE in file[name].attrs for name in held)


def _octave_type(item: Dataset | Group) -> str:
    """The type that Octave stored beside a value, such as "complex matrix"."""
    letters = _read(_member(item.parent, "type"), item.name)
    return bytes(letters).decode("ascii", "replace")


def _variable(item: Dataset | Group, name: str, field: str | None) -> Variable:
    """Load an array, or the cells that a cell array refers to, or one ``field`` of each cell."""
    import h5py

    if not isinstance(item, h5py.Dataset) or h5py.check_ref_dtype(item.dtype) is None:
        return _array(item, name)
    cells = [item.file[reference] for reference in _read(item, name).ravel()]
    if field is not None:
        cells = [_member(cell, field) for cell in cells]
    check_size(name, sum(map(_size, cells)))
    return [_array(cell, name) for cell in cells]


def _size(item: Dataset | Group) -> int:
    """About the bytes that ``item`` takes once loaded, with a sparse matrix dense and complex."""
    if "MATLAB_sparse" in item.attrs:
        return 16 * int(item.attrs["MATLAB_sparse"]) * len(_member(item, "jc"))
    shape = getattr(item, "shape", None) or ()
    dtype = getattr(item, "dtype", np.dtype("f8"))
    return math.prod(shape) * dtype.itemsize


def _member(group: Group, name: str) -> Dataset | Group:
    """``group[name]``, which must be a hard link."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise RefusalError(f"{group.name} lacks its {name}, or holds a link")
    return group[name]


def _array(item: Dataset | Group, name: str) -> NDArray[Any]:
    """Load one dense or sparse array of numbers, with its axes as its writer saw them."""
    kind = item.attrs.get("MATLAB_class", b"")
    if (item.name or "").endswith("/value") and _OCTAVE in item.parent.attrs:
        # Its text, its ranges and its empty arrays are stored as numbers that mean something else.
        numeric = re.search("matrix|scalar|bool", _octave_type(item))
        kind = b"double" if numeric and "OCTAVE_EMPTY_MATRIX" not in item.attrs else b"char"
    if "MATLAB_sparse" in item.attrs:
        from scipy.sparse import csc_array

        check_size(name, _size(item))
        data, rows, starts = (_read(_member(item, part), name) for part in ("data", "ir", "jc"))
        shape = int(item.attrs["MATLAB_sparse"]), len(starts) - 1
        matrix = csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape)
        matrix.check_format()
        return matrix.toarray()
    # Text and objects are stored as numbers too, which mean something else.
    if (
        not hasattr(item, "dtype")
        or kind in (b"char", "char")
        or "MATLAB_object_decode" in item.attrs
    ):
        raise RefusalError(f"{name} must hold numbers")
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    array = _read(item, name)
    # Only MATLAB's and Octave's arrays have a kind, and their axes are stored in reverse.
    return array.T if kind else array


def _read(dataset: Dataset, name: str) -> NDArray[Any]:
    """Read a dataset if that is safe, and join fields such as "re" and "im" as complex numbers."""
    if dataset.external or dataset.is_virtual:
        raise RefusalError(f"{name} lies in another file, which is never opened; store it here")
    if dataset.dtype.hasobject and not (dataset.dtype.metadata or {}).get("ref"):
        raise RefusalError(f"{name} must hold numbers")
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    check_size(name, max(_size(dataset), chunk_bytes))
    return joined_fields(name, np.asarray(dataset[()]))
