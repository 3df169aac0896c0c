"""What each release offered still works. The releases wrote their own descriptions."""

import json

import pytest

from qiskit_mimo.cli.arguments import _parser
from qiskit_mimo.cli.detectors import DETECTORS
from tests.helpers import SAMPLES
from tests.released import interface

RELEASED = {
    release: json.loads((SAMPLES / f"release-{release}" / "interface.json").read_text())
    for release in ("0.1", "0.2", "0.3", "0.4")
}


@pytest.fixture(scope="module")
def current():
    return interface.describe(_parser(), DETECTORS)


def takes_every_old_call(old, new):
    """Positions, names and defaults are kept, and whatever is new is optional."""
    positional = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(positional)] == positional
        and all(argument in new for argument in old)
        and all(default is not None or "VAR" in kind for _, kind, default in added)
    )


@pytest.mark.parametrize(
    ("release", "group", "name"),
    [(r, g, name) for r in RELEASED for g in ("names", "returned") for name in RELEASED[r][g]],
)
def test_names_arguments_and_attributes(current, release, group, name):
    now = current[group][name]
    for member, arguments in RELEASED[release][group][name].items():
        if member == "as_first_released":  # A hook of a private class, for the keys of sweeps.
            continue
        assert member in now
        assert arguments is None or takes_every_old_call(arguments, now[member]), member


@pytest.mark.parametrize(
    ("release", "verb"), [(r, verb) for r in RELEASED for verb in RELEASED[r]["flags"]]
)
def test_command_flags(current, release, verb):
    old, new = RELEASED[release]["flags"][verb], current["flags"][verb]
    for flag, was in old.items():
        assert (new[flag]["takes_value"], new[flag]["default"]) == (
            was["takes_value"],
            was["default"],
        )
        assert set(was["choices"]) <= set(new[flag]["choices"]), flag
    assert all(old[flag]["required"] for flag in new if new[flag]["required"])
    assert set(RELEASED[release]["detectors"]) <= set(current["detectors"])
