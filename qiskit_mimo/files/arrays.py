"""Find and load named arrays in a file of any format, without trusting the file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from qiskit_mimo.files.complex_parts import PARTS
from qiskit_mimo.files.hdf5_files import from_octave, hdf5_variables
from qiskit_mimo.files.limits import Loaders, RefusalError, Variable
from qiskit_mimo.files.matlab_files import HEADER, MatFile
from qiskit_mimo.files.numpy_files import npy_variables, npz_variables
from qiskit_mimo.model import checks
from qiskit_mimo.model.checks import PathLike

_HDF5 = b"\x89HDF\r\n\x1a\n"
# Pairs of patterns that make the names of the real and the imaginary part from a variable's name,
# such as H_real and H_imag, re_H and im_H, or H itself and H_imag.
_SPLITS = [
    *((f"{{}}{joint}{a}", f"{{}}{joint}{b}") for joint in ("_", "", ".") for a, b in PARTS),
    *(
        (f"{a}{joint}{{}}", f"{b}{joint}{{}}")
        for joint in ("_", "")
        for a, b in (("real", "imag"), ("re", "im"))
    ),
    *(("{}", form) for form in ("{}_imag", "{}imag", "{}_im", "{}im", "imag_{}", "im_{}")),
]


class ArrayFile:
    """The variables of one file. Its kind comes from its first bytes, not from its name.

    Attributes:
        batch_first: Whether the tools that write this format usually put the batch first.
        notes: What was assumed in reading it, in words.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        # A .mat file's structs must be loaded to list their fields, so that waits until needed.
        self._list_fields: Callable[[], Loaders] = dict
        with self.path.open("rb") as file:
            head = file.read(2048 + len(_HDF5))
        self.batch_first = not head.startswith(b"MATLAB")
        with self._reading():
            if head.startswith(b"PK"):
                self._listed = npz_variables(self.path)
            elif head.startswith(b"\x93NUMPY"):
                self._listed = npy_variables(self.path)
            elif any(head.startswith(_HDF5, place) for place in (0, 512, 1024, 2048)):
                self._listed = hdf5_variables(self.path)
                self.batch_first &= not from_octave(self.path)
            elif head[HEADER - 2 : HEADER] in (b"IM", b"MI") and not head.startswith(b"MATLAB 7.3"):
                mat = MatFile(self.path, head[:HEADER])
                self.batch_first = False
                self._listed = mat.variables()
                self._list_fields = mat.fields
            elif head.startswith(b"MATLAB"):
                raise EOFError("the header is incomplete")
            else:
                raise RefusalError(
                    "this is not an .npz, .npy, HDF5 or MATLAB .mat file; write it with "
                    "numpy.savez, or with save(..., '-v7') in MATLAB or Octave"
                )

    @cached_property
    def _all(self) -> Loaders:
        """The loader of every array, with each struct replaced by its fields."""
        with self._reading():
            fields = self._list_fields()
        structs = {name.partition(".")[0] for name in fields}
        return {name: load for name, load in self._listed.items() if name not in structs} | fields

    @property
    def names(self) -> list[str]:
        """Every array, also inside structs and groups."""
        return list(self._all)

    def find(self, names: Sequence[str], beside: str | None = None) -> tuple[str, ...] | None:
        """The first of ``names`` that is there: its exact name, or those of its two parts.

        Letter case does not matter, but an exact match comes first. A name is looked for in the
        struct or group of the variable ``beside``, and then at the top. With no ``beside``, it may
        be anywhere.
        """
        wanted = [name.strip("/").replace("/", ".") for name in names]
        parent = (beside or "").rpartition(".")[0]
        nearby = [f"{parent}.", ""] if parent else [""]
        for prefix in nearby:
            if match := self._first(prefix, wanted):
                return match
        if beside is not None:
            return None
        prefixes = {name[: i + 1] for name in self._all for i, c in enumerate(name) if c == "."}
        matches = []
        for prefix in sorted(prefixes):
            if match := self._first(prefix, wanted):
                matches.append(match)
        if len(matches) > 1:
            both = " and ".join(match[0] for match in matches)
            raise ValueError(f"{self.path} has both {both}: name one exactly")
        return matches[0] if matches else None

    def _first(self, prefix: str, names: list[str]) -> tuple[str, ...] | None:
        """The stored name, or the two parts' names, of the first of ``names`` under ``prefix``.

        A pair such as H_re and H_im counts only if there is no H itself.
        """
        for name in names:
            parent, dot, leaf = (prefix + name).rpartition(".")
            # Structs are loaded only when a name leads into one.
            known = list(self._all if dot else self._listed)
            for forms in (*_SPLITS, ("{}",)):
                parts = [self._exact(parent + dot + form.format(leaf), known) for form in forms]
                if all(parts) and (forms[0] == "{}" or not self._exact(prefix + name, known)):
                    return tuple(filter(None, parts))
        return None

    def _exact(self, name: str, known: list[str]) -> str | None:
        """``name`` as it is spelled in ``known``, which may be in another letter case."""
        matches = [name] if name in known else [n for n in known if n.lower() == name.lower()]
        if len(matches) > 1:
            raise ValueError(f"{self.path} has both {' and '.join(matches)}: name one exactly")
        return matches[0] if matches else None

    def load(self, found: tuple[str, ...]) -> Variable:
        """What ``find`` found, as finite numbers."""
        first = self._load(found[0])
        if len(found) == 1 or np.iscomplexobj(first[0] if isinstance(first, list) else first):
            return first
        second = self._load(found[1])
        real_cells = first if isinstance(first, list) else [first]
        imag_cells = second if isinstance(second, list) else [second]
        same_shapes = [cell.shape for cell in real_cells] == [cell.shape for cell in imag_cells]
        if not same_shapes or any(map(np.iscomplexobj, imag_cells)):
            raise ValueError(f"{found[0]} and {found[1]} must be real arrays of one shape")
        self.notes.append(f"{found[0]} and {found[1]} are read as real and imaginary parts")
        joined = [real + 1j * imag for real, imag in zip(real_cells, imag_cells, strict=True)]
        return joined if isinstance(first, list) else joined[0]

    def _load(self, name: str) -> Variable:
        load = self._listed.get(name) or self._all[name]
        with self._reading():
            value = load()
        if not isinstance(value, list):
            return checks.finite_array(name, value)
        if not value:
            raise ValueError(f"{name} is an empty cell array")
        return [checks.finite_array(f"{name}{{{i}}}", cell) for i, cell in enumerate(value, 1)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn a refusal or a parser's error into a ``ValueError`` that names the file."""
        try:
            yield
        except RefusalError as error:
            raise ValueError(f"{self.path}: {error}") from None
        except ImportError:
            raise
        except Exception as error:  # The parsers raise many kinds for a broken file.
            raise ValueError(f"{self.path} is cut off or damaged ({error})") from None
