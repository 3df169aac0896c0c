"""What the scores of a run say, in plain words. A *fault* is what a sound run would not show."""

import statistics
from collections.abc import Iterator

from qiskit_mimo.experiments.diagnosis.estimates import Moments, model_at
from qiskit_mimo.experiments.diagnosis.measures import SCALES
from qiskit_mimo.experiments.diagnosis.totals import Scores, TileKey, Totals

_LIKELY = 0.95
# A run makes dozens of tests for faults, and a sound one must pass them all.
_SURE = 0.9999
# A tile is bad if it keeps less than this of what the median tile keeps above random bits.
_BAD_TILE = 0.5
# A model that is closer than this to the device's approximation ratio fits for any purpose.
_CLOSE = 0.02


def faults(totals: Totals) -> Iterator[str]:
    """Each sign that the circuits did not run as they should."""
    whole = totals.whole
    expected = _expected(whole)
    lags = _above(whole, expected, "device", _SURE)
    if lags and len(totals.outcomes) == 1:
        what = "only zeros" if totals.outcomes == {0} else "the same bits"
        yield f"Every shot gave {what}, so the sampler did not measure these circuits."
    elif _above(whole, "reversed", "device", _SURE) and lags:
        yield "The samples fit better with their bits in reverse order. Check how they are read."
    elif lags and not _above(whole, "device", "random", _LIKELY):
        yield "The run is no better than random bits."
    elif lags and _lost_the_gain(whole) and _above(whole, expected, "start", _SURE):
        yield "The run is no better than its start, so the layers added nothing on this device."
    if _fits_no_scale(whole.share):
        if whole.share.mean({"device": 1, "ideal": -1}) > 0:
            yield "The run beats the ideal circuits, so no scale of the noise model fits."
        else:
            yield f"No scale of the noise model fits, up to {SCALES[-1]:g} times its noise."
    for number, qubits in bad_tiles(totals):
        where = f", on qubits {', '.join(map(str, qubits))}," if qubits else ""
        is_dead = not _above(totals.tiles[number, qubits], "device", "random", _SURE)
        how = "no clear gain over random bits" if is_dead else "far less than the others"
        yield f"Tile {number}{where} shows {how}."


def remarks(whole: Scores, reps: int, has_faults: bool) -> Iterator[str]:
    """What else a reader should know. A fault says more than the first two of these."""
    if not has_faults and not _above(whole, "device", "random", _LIKELY):
        yield "The run is not clearly better than random bits. It may be too small to tell."
    elif not has_faults and reps and _lost_the_gain(whole):
        if whole.share.has("ideal") and not _above(whole, _expected(whole), "start", _LIKELY):
            source = "the model" if whole.share.has("model") else "a run without noise"
            yield f"The run is no better than its start, and {source} shows no clear gain either."
        else:
            yield "The run is not clearly better than its start."
    if whole.share.has("ideal") and whole.share.kept() is None:
        yield "The ideal circuits gain no clear share over the start, so none is given as kept."
    if (scale := whole.share.noise_scale()) is not None:
        weights = {knot: -weight for knot, weight in model_at(scale.value).items()}
        misfit = whole.ratio.estimate({"device": 1} | weights, _SURE)
        if misfit.low > _CLOSE or misfit.high < -_CLOSE:
            yield (
                "No one scale of the noise model fits both the share and the mean cost, so the "
                "device has errors of another kind. Treat a prediction with care."
            )


def bad_tiles(totals: Totals) -> list[TileKey]:
    """The tiles that clearly keep far less than the others of what is expected of them."""
    bad = set()
    for measure in ("share", "ratio"):
        by_tile: dict[TileKey, Moments] = {k: getattr(s, measure) for k, s in totals.tiles.items()}
        expected = _expected(totals.whole)
        kept = {}
        for key, moments in by_tile.items():
            if moments.exceeds(expected, "random", _LIKELY):
                gain = moments.mean({expected: 1, "random": -1})
                kept[key] = moments.mean({"device": 1, "random": -1}) / gain
        if len(kept) < 2 or (usual := statistics.median_high(kept.values())) < 0.1:
            continue
        for key in kept:
            shortfall = {"device": 1, expected: -usual, "random": usual - 1}
            if kept[key] < _BAD_TILE * usual and by_tile[key].estimate(shortfall, _SURE).high < 0:
                bad.add(key)
    return sorted(bad)


def _expected(scores: Scores) -> str:
    """The column that is the best guide to what a sound device would give."""
    return next(column for column in ("model", "ideal", "start") if scores.share.has(column))


def _above(scores: Scores, higher: str, lower: str, confidence: float) -> bool:
    """Whether one column lies clearly above another, by either measure."""
    return any(each.exceeds(higher, lower, confidence) for each in (scores.share, scores.ratio))


def _lost_the_gain(scores: Scores) -> bool:
    return not _above(scores, "device", "start", _LIKELY)


def _fits_no_scale(share: Moments) -> bool:
    """Whether the device clearly lies outside the model's range, from no noise to the most."""
    if not share.has(SCALES[0]) or share.noise_scale() is not None:
        return False
    gaps = [share.estimate({"device": 1, end: -1}, _SURE) for end in ("ideal", SCALES[-1])]
    return all(gap.low > 0 for gap in gaps) or all(gap.high < 0 for gap in gaps)
