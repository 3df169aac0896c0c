"""Standard gates as products of Pauli rotations, up to a global phase."""

# Each gate's rotations in circuit order: the axis, a letter for each of the gate's qubits, and the
# angle as (parameter number, 1), or as (None, quarter turns).
_Spelling = tuple[tuple[str, int | None, float], ...]


def _quarters(*turns: tuple[str, float]) -> _Spelling:
    """Spell a gate without parameters, from each rotation's axis and number of quarter turns."""
    return tuple((letters, None, quarters) for letters, quarters in turns)


def _controlled(axis: str) -> _Spelling:
    """Spell the Pauli gate ``axis`` on the second qubit, controlled by the first."""
    return _quarters(("ZI", 1), (f"I{axis}", 1), (f"Z{axis}", -1))


# U(θ, φ, λ) is RZ(λ), then RY(θ), and then RZ(φ).
_EULER: _Spelling = (("Z", 2, 1), ("Y", 0, 1), ("Z", 1, 1))

ROTATIONS: dict[str, _Spelling] = {
    **dict.fromkeys(("id", "barrier", "delay", "global_phase"), ()),
    **{axis.lower(): _quarters((axis, 2)) for axis in "XYZ"},
    "s": _quarters(("Z", 1)),
    "sdg": _quarters(("Z", -1)),
    "t": _quarters(("Z", 0.5)),
    "tdg": _quarters(("Z", -0.5)),
    "sx": _quarters(("X", 1)),
    "sxdg": _quarters(("X", -1)),
    "h": _quarters(("Z", 2), ("Y", 1)),
    **{f"c{axis.lower()}": _controlled(axis) for axis in "XYZ"},
    "ecr": _quarters(("ZX", 1), ("XI", 2)),
    "swap": _quarters(("XX", 1), ("YY", 1), ("ZZ", 1)),
    **{f"r{axis.lower()}": ((axis, 0, 1),) for axis in ("X", "Y", "Z", "XX", "YY", "ZZ", "ZX")},
    **dict.fromkeys(("p", "u1"), (("Z", 0, 1),)),
    **dict.fromkeys(("u", "u3"), _EULER),
    "u2": (("Z", 1, 1), ("Y", None, 1), ("Z", 0, 1)),
}
