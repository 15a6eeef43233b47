"""Choosing the settings that the caller left open."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.settings import MAX_LEVELS, Settings
from mvlsw.classify.validation import Validator

_SWEEPS = 2
_BLOCKS = 16
# A change must gain this many standard errors, and this much Brier score, to be believed.
_STANDARD_ERRORS = 1.0
_LEAST_GAIN = 5e-4
# How many independent observations a window of coherence is worth.
_WEIGHT_OF_A_WINDOW = 2.5
_SMOOTHINGS = (2, 4, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512)
_MOST_REGRESSORS = 160


def usual_settings(method: str, examples: Examples, given: dict[str, Any]) -> Settings:
    """Where the search starts: settings that suit most data, within what these examples allow."""
    options = _options(method, examples)
    common = {"difference": False, "switch": 0.003, "levels": min(3, max(options["levels"]))}
    if method == "coherence":
        smoothing = min(12, max(options["smoothing"]))
        own = {"smoothing": smoothing, "indices": 24, "shrinkage": 0.1, "bias_correct": False}
    else:
        own = {"shrinkage": 0.0}
    settings = {**common, **own, "tails": 30.0, "tempering": 1.0, "lag": 0, **given}
    return _tied(Settings(**settings), given)


def choose_settings(
    method: str, validator: Validator, start: Settings, given: dict[str, Any]
) -> Settings:
    """Change one setting at a time, for as long as held-out data clearly favour the change."""
    options = _options(method, validator.examples)
    current, tried = start, {start: _losses(validator, start)}
    for _ in range(_SWEEPS):
        before = current
        for name in (name for name in options if name not in given):
            gains = {current: 0.0}
            for candidate in _neighbours(current, name, options[name], given):
                if candidate not in tried:
                    tried[candidate] = _losses(validator, candidate)
                gains[candidate] = _sure_gain(tried[current], tried[candidate])
            current = max(gains, key=gains.__getitem__)
        if current == before:
            break
    return current


def _options(method: str, examples: Examples) -> dict[str, tuple]:
    """The values worth trying: no window longer than the examples' runs can fill."""
    run, least = examples.shortest_run, min(len(rows) for rows in examples.rows)
    channels = examples.x.shape[1]
    levels = range(1, MAX_LEVELS + 1)
    if method == "likelihood":
        most = min(_MOST_REGRESSORS, least // 8)
        usable = [j for j in levels if 2**j <= least / 16 and (j + 1) * channels <= most]
        return {
            "difference": (False, True),
            "levels": tuple(j for j in usable if j not in (5, 7, 9, 11)) or (1,),
            "tails": (4.0, 30.0),
            "shrinkage": (0.0, 0.01, 0.2),
            "tempering": (0.3, 1.0),
            "switch": (0.0003, 0.003, 0.03),
        }
    widest = min(run / 2, least / 16)
    return {
        "levels": tuple(j for j in levels if 2**j <= widest) or (1,),
        "difference": (False, True),
        "smoothing": tuple(m for m in _SMOOTHINGS if m <= widest) or _SMOOTHINGS[:1],
        "indices": (1, 3, 6, 12, 24, 48),
        "shrinkage": (0.01, 0.1, 0.5),
        "tempering": (0.4, 2.5),
        "switch": (0.0003, 0.003, 0.03),
    }


def _neighbours(
    current: Settings, name: str, values: tuple, given: dict[str, Any]
) -> Iterator[Settings]:
    for value in values:
        if name == "tempering" and current.smoothing is not None:
            value = min(value * current.tempering, 1.0)
        candidate = replace(current, **{name: value})
        yield _tied(candidate, given) if name in ("levels", "smoothing") else candidate


def _tied(settings: Settings, given: dict[str, Any]) -> Settings:
    """Let the tempering and the lag follow the width of the window, unless they were given."""
    if settings.smoothing is None:
        return replace(settings, lag=given.get("lag", 64))
    half_width = max(settings.smoothing, 2**settings.levels)
    tempering = min(_WEIGHT_OF_A_WINDOW / (2 * half_width + 1), 1.0)
    lag = min(max(4 * half_width, 64), 16384)
    return replace(settings, tempering=given.get("tempering", tempering), lag=given.get("lag", lag))


def _losses(validator: Validator, settings: Settings) -> np.ndarray:
    """The Brier score of each block of the examples, with the classes weighted equally."""
    probabilities = validator.run(settings).probabilities
    squares = np.einsum("tk,tk->t", probabilities, probabilities)
    losses = np.zeros(_BLOCKS)
    for code, rows in enumerate(validator.examples.rows):
        brier = squares[rows] - 2 * probabilities[rows, code] + 1
        losses += np.bincount(np.arange(len(rows)) * _BLOCKS // len(rows), brier) / len(rows)
    return losses * _BLOCKS / probabilities.shape[1]


def _sure_gain(before: np.ndarray, after: np.ndarray) -> float:
    gains = before - after
    return gains.mean() - _STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)) - _LEAST_GAIN
