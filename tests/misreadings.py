"""Random files for the check of fit, read rightly or wrongly by the command."""

import contextlib
import io
from dataclasses import replace

import numpy as np

import qiskit_mimo as qm
from qiskit_mimo.cli import main

SIZES = [(1, 1), (1, 2), (2, 2), (2, 3), (3, 4), (4, 4), (4, 8), (8, 8), (3, 2)]  # Nt and Nr.
MISTAKES = ("axes", "conjugate", "scale", "order", "labeling")


def draw(rng, sizes, fewest, snrs):
    tx, rx = sizes[rng.integers(len(sizes))]
    labeling = str(rng.choice(["ieee80211", "3gpp", "matlab"]))
    qam = qm.QAM(int(rng.choice([4, 16, 64])), labeling, bool(rng.integers(2)))
    count = round(np.exp(rng.uniform(np.log(fewest), np.log(1000))))
    links = qm.random_links(count, qam, rng.uniform(*snrs), tx=tx, rx=rx, seed=rng)
    variables = {"H": links.channel, "y": links.received}
    return links, variables | ({"noise_var": links.noise_variance} if rng.integers(2) else {})


def warnings_of(folder, variables, qam):
    np.savez(folder / "file.npz", **variables)
    flags = f"--qam {qam.order} --labeling {qam.labeling} --detector kbest --axes brt --quiet"
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        main(
            [
                "detect",
                str(folder / "file.npz"),
                *flags.split(),
                *["--unit-energy"] * qam.unit_energy,
            ]
        )
    return err.getvalue()


def alarms(folder, count, seed):
    """What the command says of correct files, from 0 to 30 dB and of 1 to 1,000 vectors."""
    rng, said = np.random.default_rng(seed), []
    for _ in range(count):
        links, variables = draw(rng, SIZES, 1, (0, 30))
        said.append(warnings_of(folder, variables | {"bits": links.bits}, links.qam))
    return [text for text in said if text]


def namings(folder, count, seed):
    """Each mistake, in files of 20 vectors and 25 dB or more, and whether just it was named."""
    rng, found = np.random.default_rng(seed), []
    for number in range(count):
        mistake = MISTAKES[number % len(MISTAKES)]
        square = [(tx, rx) for tx, rx in SIZES if tx == rx > 1]
        links, variables = draw(rng, square if mistake == "axes" else SIZES[:-1], 20, (25, 40))
        qam = told = links.qam
        if mistake == "axes":
            variables["H"], right = links.channel.mT, "--axes btr"
        elif mistake == "conjugate":
            variables["H"], right = links.channel.conj(), "--conjugate"
        elif mistake == "scale":
            told = replace(qam, unit_energy=not qam.unit_energy)
            right = "--unit-energy" if qam.unit_energy else "no --unit-energy"
        elif mistake == "order":
            order = int(rng.choice([n for n in (4, 16, 64, 256) if n != qam.order]))
            told, right = replace(qam, order=order), f"--qam {qam.order}"
        else:
            told = replace(qam, labeling="matlab" if qam.labeling != "matlab" else "3gpp")
            variables["bits"], right = links.bits, f"--labeling {qam.labeling}"
        found.append((mistake, f": {right} fits" in warnings_of(folder, variables, told)))
    return found
