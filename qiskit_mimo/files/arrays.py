"""Load named arrays from .npz and MATLAB .mat files, without trusting the file."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..model.checks import PathLike

MAX_BYTES = 2**30
_MAT_HEADER, _MAT_COMPRESSED = 128, 15

# A plain array, or the cells of a MATLAB cell array in MATLAB's own order.
Variable = NDArray[Any] | list[NDArray[Any]]


class _RefusalError(ValueError):
    """A file that is sound, but is not loaded."""


class ArrayFile:
    """The variables of one file. Its kind comes from its first bytes, not from its name."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        with self._reading() as file:
            head = file.read(_MAT_HEADER)
            self.is_npz = head.startswith(b"PK")
            if self.is_npz:
                members = zipfile.ZipFile(file).namelist()
                self.names = [name[:-4] for name in members if name.endswith(".npy")]
            else:
                self._sizes = _mat_sizes(file, head, self.path.stat().st_size)
                self.names = list(self._sizes)

    def find(self, name: str) -> str | None:
        """The variable called ``name`` in any letter case. An exact match comes first."""
        matches = (
            [name] if name in self.names else [n for n in self.names if n.lower() == name.lower()]
        )
        if len(matches) > 1:
            raise ValueError(f"{self.path} has both {' and '.join(matches)}: name one exactly")
        return matches[0] if matches else None

    def load(self, name: str) -> Variable:
        """One variable, by its exact name."""
        with self._reading() as file:
            if self.is_npz:
                return _load_npy(zipfile.ZipFile(file), name)
            from scipy.io import loadmat

            _check_size(name, self._sizes[name])
            value = loadmat(file, variable_names=[name])[name]
        return list(value.ravel(order="F")) if value.dtype == object else value

    @contextmanager
    def _reading(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") as file:
            try:
                yield file
            except _RefusalError as error:
                raise ValueError(f"{self.path}: {error}") from None
            except Exception as error:  # The parsers raise many kinds for a broken file.
                raise ValueError(f"{self.path} is cut off or damaged ({error})") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise _RefusalError(
            f"{name} would take {size / 2**30:.3g} GiB, and the limit is "
            f"{MAX_BYTES / 2**30:g} GiB; split the file"
        )


def _load_npy(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    npy = np.lib.format
    with archive.open(f"{name}.npy") as member:
        old = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(member)
        if dtype.hasobject:
            raise _RefusalError(
                f"{name} holds pickled objects, which are never loaded; save a numeric array"
            )
        _check_size(name, math.prod(shape) * dtype.itemsize)
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _mat_sizes(file: IO[bytes], head: bytes, length: int) -> dict[str, int]:
    """The size of each variable once it is decompressed, read from the headers alone."""
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise _RefusalError(
            "this is a MATLAB v7.3 (HDF5) file; save it again in MATLAB with "
            "s = load('old.mat'); save('new.mat', '-struct', 's', '-v7')"
        )
    if head[126:] not in (b"IM", b"MI"):
        if head.startswith(b"MATLAB"):
            raise EOFError("the header is incomplete")
        raise _RefusalError(
            "this is not an .npz file or a MATLAB .mat file; write it with numpy.savez, or with "
            "save(..., '-v7') in MATLAB or Octave"
        )
    from scipy.io import whosmat

    tag, sizes, position = struct.Struct("<II" if head[126:] == b"IM" else ">II"), [], _MAT_HEADER
    while position < length:
        file.seek(position)
        kind, size = tag.unpack(file.read(tag.size))
        position += tag.size + size
        if position > length:
            raise EOFError("a variable runs past the end")
        if kind == _MAT_COMPRESSED:
            size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
        sizes.append(size)
    file.seek(0)
    variables = zip(whosmat(file), sizes, strict=True)
    return {name: max(size, 8 * math.prod(shape)) for (name, shape, _), size in variables}
