"""What the readers of all formats share."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

MAX_BYTES = 2**30

# A plain array, or the cells of a MATLAB cell or struct array in MATLAB's own order.
Variable = NDArray[Any] | list[NDArray[Any]]
# Each variable's name, with dots inside structs and groups, and a function that loads it.
Loaders = dict[str, Callable[[], Variable]]


class RefusalError(ValueError):
    """A file that is sound, but is not loaded."""


def check_size(name: str, size: int) -> None:
    """Refuse a variable that would take too many bytes."""
    if size > MAX_BYTES:
        raise RefusalError(
            f"{name} would take {size / 2**30:.3g} GiB, and the limit is "
            f"{MAX_BYTES / 2**30:g} GiB; split the file"
        )
