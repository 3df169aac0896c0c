"""A disk cache for kernels that notices a change in any source that they can contain.

Numba's own looks only at the kernel's file, and pip leaves it in place on an upgrade. A kernel can
reach no more than its module imports, so the stamp here covers those imports, and theirs.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from qiskit_mimo\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def enable_cache(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a Numba dispatcher a cache, or leave it with none.

    There may be no writable folder or no source, and a later Numba may lack these private hooks.
    Without a cache each process compiles anew, which is slow but never wrong.
    """
    with contextlib.suppress(Exception):
        compiled._cache = _cache_class()(function)


def cache_folder(function: Callable[..., Any]) -> str | None:
    """Where the kernels beside a function would be cached, if anywhere."""
    with contextlib.suppress(Exception):
        return str(_cache_class()(function).cache_path)
    return None


@functools.cache
def _cache_class() -> Any:
    """Our cache, which derives from private classes and is therefore made only when needed."""
    from numba import __version__
    from numba.core.caching import FunctionCache, IndexDataCacheFile

    class NamedFiles(IndexDataCacheFile):
        """Each file is named by all that its code depends on, so no index can point to old code.

        Numba writes its index first and reuses names, which a full disk or a race can then mix up.
        """

        def _name(self, key: Any) -> str:
            """A file's name, with one digest of the source and one of the argument types."""
            parts = (__version__, self._source_stamp), key
            words = (hashlib.sha256(repr(each).encode()).hexdigest()[:16] for each in parts)
            return str(self._data_name_pattern.replace("{number:d}", "-".join(words)))

        def load(self, key: Any) -> Any:
            stored, data = self._load_data(self._name(key))
            return data if stored == key else None

        def save(self, key: Any, data: Any) -> None:
            name = self._name(key)
            self._save_data(name, (key, data))
            # Files of another source or another Numba can never be loaded again.
            pattern = self._data_name_pattern.replace("{number:d}", "*")
            for path in Path(self._cache_path).glob(pattern):
                if not path.name.startswith(name.rpartition("-")[0]):
                    path.unlink(missing_ok=True)

    class ForgivingCache(FunctionCache):
        """A crash or a full disk can leave cache files cut off. They only cost a compilation."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            stamp = _stamp(Path(function.__code__.co_filename))
            if not isinstance(vars(self)["_cache_file"], IndexDataCacheFile):
                raise TypeError("Numba keeps its cache in another way")
            self._cache_file = NamedFiles(self.cache_path, self._impl.filename_base, stamp)

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            with contextlib.suppress(Exception):  # Unpickling raises many kinds.
                return super().load_overload(sig, target_context)
            return None

        def save_overload(self, sig: Any, data: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(sig, data)

    return ForgivingCache


@functools.cache
def _stamp(path: Path) -> bytes:
    """A digest of a file and of all the files of this package that its imports reach."""
    reached, waiting = {path}, [path]
    while waiting:
        new = _read(waiting.pop())[1] - reached
        reached |= new
        waiting += new
    return hashlib.sha256(b"".join(sorted(_read(each)[0] for each in reached))).digest()


@functools.cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A file's digest, and the files of this package that it imports at its top."""
    source, imported = path.read_bytes(), set[Path]()
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.decode().split("."))
        if place.is_dir():
            imported |= {place / f"{name}.py" for name in re.findall(r"\w+", names.decode())}
        else:
            imported.add(place.with_suffix(".py"))
    return hashlib.sha256(source).digest(), set(filter(Path.is_file, imported))
