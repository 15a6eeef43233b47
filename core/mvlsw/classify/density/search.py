"""Choosing the settings that the caller left open."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.folds import LEAST_GAIN, sure_gain
from mvlsw.classify.settings import MAX_LAG, MAX_LEVELS, DensitySettings

_SWEEPS = 2
# Cross-validation cannot see what training lacks, so giving up a safeguard against that must gain
# a quarter of the score. A poor model has less to lose, so the price has a ceiling.
_SAFEGUARD_PRICE, _HIGHEST_PRICE = 1 / 4, 0.015
# How many independent observations a window of coherence counts as.
_WEIGHT_OF_A_WINDOW = 1.5
# A window of five samples finds edges best but raises false alarms: it is the last resort.
_NARROWEST = 2
_SMOOTHINGS = (4, 8, 16, 32, 64, 128, 256, 512, 1024)
_SWITCHES = (0.0003, 0.003, 0.03)
_MOST_REGRESSORS = 160
_USUAL_LAG = 64


def usual_settings(method: str, examples: Examples, given: dict[str, Any]) -> DensitySettings:
    """Where the search starts: settings that suit most data, within what these examples allow."""
    options = _options(method, examples)
    usual = {
        "levels": min(2 if method == "coherence" else 3, max(options["levels"])),
        "difference": False,
        "shrinkage": 0.0,
        "tails": 30.0,
        "tempering": 1.0,
        "switch": 0.003,
        "lag": _USUAL_LAG,
    }
    if method == "coherence":
        usual |= {"difference": True, "shrinkage": 0.1, "bias_correct": False}
        usual |= {"smoothing": min(8, max(options["smoothing"])), "indices": 24}
    return _fit_to_window(DensitySettings(**{**usual, **given}), given)


def choose_settings(
    method: str,
    examples: Examples,
    given: dict[str, Any],
    loss: Callable[[DensitySettings], np.ndarray],
) -> DensitySettings:
    """Change a setting at a time, for as long as held-out data clearly favour the change.

    ``loss`` is asked for the same settings many times, so it should remember its answers.
    """
    options, start = _options(method, examples), usual_settings(method, examples, given)
    options |= {name: (value,) for name, value in given.items()}
    # Differencing changes what each level sees, so the two are tried together.
    steps: list[tuple[str, ...]] = [("difference", "levels")]
    steps += [(name,) for name in options if name not in (*steps[0], *given)]
    current = start
    for _ in range(_SWEEPS):
        before = current
        for names in steps:
            gains = {current: 0.0}
            price = min(_SAFEGUARD_PRICE * loss(current).mean(), _HIGHEST_PRICE)
            for candidate in _neighbours(current, names, options, given):
                if loss(current).mean() < LEAST_GAIN:
                    break
                gain = sure_gain(loss(current), loss(candidate))
                gains.setdefault(candidate, gain - price * _safeguards_lost(current, candidate))
            current = max(gains, key=gains.__getitem__)
        if current == before:
            break
    return current


def _options(method: str, examples: Examples) -> dict[str, tuple]:
    """The values worth trying: no window longer than the examples' runs can fill."""
    least = min(len(rows) for rows in examples.rows)
    if method == "likelihood":
        most = min(_MOST_REGRESSORS, least // 8) // examples.x.shape[1] - 1
        levels = [j for j in (1, 2, 3, 4, 6, 8, 10, 12) if 2**j <= least / 16 and j <= most]
        return {
            "levels": tuple(levels) or (1,),
            "difference": (False, True),
            "tails": (4.0, 30.0),
            "shrinkage": (0.0, 0.01, 0.2),
            "tempering": (0.3, 1.0),
            "switch": _SWITCHES,
        }
    widest = min(examples.shortest_run / 2, least / 8)
    return {
        "levels": tuple(j for j in range(1, MAX_LEVELS + 1) if 2**j <= widest) or (1,),
        "difference": (False, True),
        "indices": (6, 12, 24, 48),
        "smoothing": tuple(m for m in _SMOOTHINGS if m <= widest) or (_NARROWEST,),
        "shrinkage": (0.01, 0.1, 0.5),
        "tails": (4.0, 30.0),
        "tempering": (0.4, 2.5),  # times the present value
        "switch": _SWITCHES,
    }


def _neighbours(
    current: DensitySettings,
    names: tuple[str, ...],
    options: dict[str, tuple],
    given: dict[str, Any],
) -> Iterator[DensitySettings]:
    for values in product(*(options[name] for name in names)):
        changes = dict(zip(names, values, strict=True))
        if "tempering" in changes and current.smoothing:
            changes["tempering"] = min(changes["tempering"] * current.tempering, 1.0)
        candidate = replace(current, **changes)
        resized = candidate.half_window != current.half_window
        yield _fit_to_window(candidate, given) if resized else candidate


def _fit_to_window(settings: DensitySettings, given: dict[str, Any]) -> DensitySettings:
    """Let the tempering and the lag follow the coherence window, unless they were given."""
    if settings.half_window is None:
        return settings
    tempering = min(_WEIGHT_OF_A_WINDOW / (2 * settings.half_window + 1), 1.0)
    lag = min(max(4 * settings.half_window, _USUAL_LAG), MAX_LAG)
    return replace(settings, tempering=given.get("tempering", tempering), lag=given.get("lag", lag))


def _safeguards_lost(current: DensitySettings, candidate: DensitySettings) -> int:
    """Differencing and fine levels mute an earthquake. Many indices show unknown data."""
    if current.indices is None or candidate.indices is None:
        return 0
    louder = (current.difference > candidate.difference) + (candidate.levels > current.levels)
    return louder + (candidate.indices < current.indices)
