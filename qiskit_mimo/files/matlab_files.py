"""MATLAB's .mat files up to version 7."""

import io
import math
import struct
import zlib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qiskit_mimo.files.limits import MAX_BYTES, Loaders, RefusalError, Variable, check_size

HEADER = 128
# The format's codes for a compressed element, and for objects, function handles and opaque values.
_COMPRESSED = 15
_OBJECT_CLASSES = (3, 16, 17)


class _Element(NamedTuple):
    """One variable: its bytes in the file, and about what it takes once loaded."""

    position: int
    length: int
    size: int
    kind: str


class MatFile:
    """A .mat file. Each variable is read alone, so a MATLAB object beside it does no harm."""

    def __init__(self, path: Path, header: bytes) -> None:
        from scipy.io import whosmat

        self._path = path
        self._header = header
        self._elements: dict[str, _Element] = {}
        # An element begins with a tag: its data type and its bytes, in the file's byte order.
        tag = struct.Struct("<II" if header[126:] == b"IM" else ">II")
        file_length = path.stat().st_size
        position = HEADER
        with path.open("rb") as file:
            while position < file_length:
                file.seek(position)
                start = file.read(tag.size)
                data_type, stored_bytes = tag.unpack(start)
                length = tag.size + stored_bytes
                if position + length > file_length:
                    raise EOFError("a variable runs past the end")
                # The first bytes are enough to tell a variable's class, name and shape.
                start += file.read(min(stored_bytes, 4096))
                if data_type == _COMPRESSED:
                    start = zlib.decompressobj().decompress(start[tag.size :], 4096)
                array_class = tag.unpack(start[16:24])[0] & 0xFF
                if array_class not in _OBJECT_CLASSES:
                    name, shape, kind = whosmat(io.BytesIO(header + start))[0]
                    unpacked_bytes = tag.unpack(start[: tag.size])[1]
                    size = max(unpacked_bytes, 8 * math.prod(shape))
                    self._elements[name] = _Element(position, length, size, kind)
                position += length
        self._elements.pop("__function_workspace__", None)

    def variables(self) -> Loaders:
        """The loaders of the variables at the top level."""
        return {name: partial(self._variable, name) for name in self._elements}

    def fields(self) -> Loaders:
        """The loaders of the fields of structs and cells of structs. Listing them loads those."""
        loaders: Loaders = {}
        for name, element in self._elements.items():
            if element.kind == "struct":
                loaders |= _leaves(name, [self._load(name)])
            elif element.kind == "cell" and element.size <= MAX_BYTES:
                cells = list(self._load(name).ravel(order="F"))
                if _fields(cells):
                    loaders |= _leaves(name, cells)
        return loaders

    def _variable(self, name: str) -> Variable:
        return _plain(name, self._load(name))

    def _load(self, name: str) -> Any:
        """One variable as SciPy gives it, read from a file in memory that holds nothing else."""
        from scipy.io import loadmat

        element = self._elements[name]
        check_size(name, element.size)
        with self._path.open("rb") as file:
            file.seek(element.position)
            alone = io.BytesIO(self._header + file.read(element.length))
        return loadmat(alone, spmatrix=False)[name]


def _fields(values: list[Any]) -> tuple[str, ...]:
    """The fields that all of ``values`` have. There are none unless all are structs."""
    if not values:
        return ()
    names = [getattr(getattr(value, "dtype", None), "names", None) or () for value in values]
    return tuple(field for field in names[0] if all(field in others for others in names))


def _leaves(name: str, values: list[Any]) -> Loaders:
    """A loader for each array under ``name``, going down through nested structs.

    ``values`` is what ``name`` holds: one entry, or one for each element of the struct array or
    cell array that it lies in.
    """
    fields = _fields(values)
    if not fields:
        return {name: partial(_joined, name, values)}
    records = [record for value in values for record in value.ravel(order="F")]
    loaders: Loaders = {}
    for field in fields:
        loaders |= _leaves(f"{name}.{field}", [record[field] for record in records])
    return loaders


def _joined(name: str, values: list[Any]) -> Variable:
    """A field as a variable: its only value, or a cell for each element of a struct array."""
    return _plain(name, values[0]) if len(values) == 1 else _cells(name, values)


def _cells(name: str, cells: list[Any]) -> Variable:
    """``cells`` with each sparse matrix made dense, if they are small enough for that."""
    check_size(name, sum(16 * math.prod(cell.shape) for cell in cells if hasattr(cell, "toarray")))
    return [cell.toarray() if hasattr(cell, "toarray") else cell for cell in cells]


def _plain(name: str, value: Any) -> Variable:
    """What SciPy loaded, as a dense array or a list of cells. A struct is refused."""
    if hasattr(value, "toarray"):
        return _cells(name, [value])[0]
    if value.dtype.names:
        raise RefusalError(f"{name} must hold numbers, but is a struct: name one of its fields")
    return _cells(name, list(value.ravel(order="F"))) if value.dtype == object else value
