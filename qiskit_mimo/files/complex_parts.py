"""The names that the two parts of a complex number go by in files."""

from typing import Any

from numpy.typing import NDArray

from qiskit_mimo.files.limits import RefusalError

PARTS = (
    ("real", "imag"),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
    ("in_phase", "quadrature"),
)


def joined_fields(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """An array of records with a field for each part, as complex numbers, or else itself."""
    fields = array.dtype.names
    if not fields:
        return array
    if len(fields) == 2 and all(array[field].dtype.kind in "iuf" for field in fields):
        for real, imag in (fields, fields[::-1]):
            if (real.lower(), imag.lower()) in PARTS:
                return array[real] + 1j * array[imag]
    raise RefusalError(
        f"{name} must hold numbers, or records with the fields real and imag, or I and Q; it has "
        f"the fields {', '.join(fields)}"
    )
