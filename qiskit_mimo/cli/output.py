"""What the verbs share in writing: warnings, and checks of where results go."""

import errno
import io
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np


def warn(message: str) -> None:
    """Print a warning."""
    print(f"qiskit-mimo: warning: {message}", file=sys.stderr)


def escape_missing_letters() -> None:
    """Print a letter that the output's encoding lacks as its code, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def is_closed_pipe(error: Exception) -> bool:
    """Whether the reader of our output has gone, which Windows reports as an invalid argument."""
    if os.name == "nt" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def check_output(
    flag: str, path: Path | None, endings: tuple[str, ...], *inputs: Path | None
) -> None:
    """Refuse an output with a wrong ending, with no folder, or that is one of ``inputs``."""
    if path is None:
        return
    if any(given is not None and path.resolve() == given.resolve() for given in inputs):
        raise ValueError(f"{flag} would overwrite {path}")
    if path.suffix.lower() not in endings:
        raise ValueError(f"{flag} must end in {' or '.join(endings)}, got {path}")
    if not path.parent.is_dir():
        raise ValueError(f"{flag}: the folder {path.parent} does not exist")


def save_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write beside the target and then rename, so that a failure leaves an old result whole."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            if path.suffix.lower() == ".mat":
                from scipy.io import savemat

                savemat(file, arrays)
            else:
                np.savez(file, **arrays)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
