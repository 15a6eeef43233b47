"""Choosing the settings that the caller left open."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mvlsw.classify.examples import Examples
from mvlsw.classify.settings import MAX_LAG, MAX_LEVELS, Settings
from mvlsw.classify.validation import Validator

_SWEEPS = 2
_BLOCKS = 16
# A change is believed if it lowers the Brier score by a standard error, and by this much more.
_LEAST_GAIN = 5e-4
# Differencing mutes loud, slow signals, such as an earthquake, which few training sets contain.
# So coherence gives it up only for this share of the score.
_WORTH_OF_DIFFERENCING = 1 / 3
# How many independent observations a window of coherence counts as.
_WEIGHT_OF_A_WINDOW = 1.5
_SMOOTHINGS = (2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)
_SWITCHES = (0.0003, 0.003, 0.03)
_MOST_REGRESSORS = 160
_USUAL_LAG = 64


def usual_settings(method: str, examples: Examples, given: dict[str, Any]) -> Settings:
    """Where the search starts: settings that suit most data, within what these examples allow."""
    options = _options(method, examples)
    usual = {
        "levels": min(3, max(options["levels"])),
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
    return _fit_to_window(Settings(**{**usual, **given}), given)


def choose_settings(
    method: str, validator: Validator, start: Settings, given: dict[str, Any]
) -> Settings:
    """Change a setting at a time, for as long as held-out data clearly favour the change."""
    options = _options(method, validator.examples)
    options |= {name: (value,) for name, value in given.items()}
    # Differencing changes what each level sees, so the two are tried together.
    steps = [("difference", "levels")]
    steps += [(name,) for name in options if name not in (*steps[0], *given)]
    current, losses = start, {start: _losses(validator, start)}
    for _ in range(_SWEEPS):
        before = current
        for names in steps:
            gains = {current: 0.0}
            for candidate in _neighbours(current, names, options, given):
                if candidate not in losses:
                    losses[candidate] = _losses(validator, candidate)
                gain = _sure_gain(losses[current], losses[candidate])
                if method == "coherence" and current.difference and not candidate.difference:
                    gain -= _WORTH_OF_DIFFERENCING * losses[current].mean()
                gains.setdefault(candidate, gain)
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
        # Fewer than six would hang on single channels, and be blind to most unknown data.
        "indices": (6, 12, 24, 48),
        "smoothing": tuple(m for m in _SMOOTHINGS if m <= widest) or _SMOOTHINGS[:1],
        "shrinkage": (0.01, 0.1, 0.5),
        "tails": (4.0, 30.0),
        "tempering": (0.4, 2.5),  # times the present value
        "switch": _SWITCHES,
    }


def _neighbours(
    current: Settings, names: tuple[str, ...], options: dict[str, tuple], given: dict[str, Any]
) -> Iterator[Settings]:
    for values in product(*(options[name] for name in names)):
        changes = dict(zip(names, values, strict=True))
        if "tempering" in changes and current.smoothing:
            changes["tempering"] = min(changes["tempering"] * current.tempering, 1.0)
        candidate = replace(current, **changes)
        resized = candidate.half_window != current.half_window
        yield _fit_to_window(candidate, given) if resized else candidate


def _fit_to_window(settings: Settings, given: dict[str, Any]) -> Settings:
    """Let the tempering and the lag follow the coherence window, unless they were given."""
    if settings.half_window is None:
        return settings
    tempering = min(_WEIGHT_OF_A_WINDOW / (2 * settings.half_window + 1), 1.0)
    lag = min(max(4 * settings.half_window, _USUAL_LAG), MAX_LAG)
    return replace(settings, tempering=given.get("tempering", tempering), lag=given.get("lag", lag))


def _losses(validator: Validator, settings: Settings) -> np.ndarray:
    """The Brier score of each block of the examples, with the classes weighted equally."""
    probabilities = validator.probabilities(settings)
    squares = np.einsum("tk,tk->t", probabilities, probabilities)
    losses = np.zeros(_BLOCKS)
    for code, rows in enumerate(validator.examples.rows):
        brier = squares[rows] - 2 * probabilities[rows, code] + 1
        blocks = np.arange(len(rows)) * _BLOCKS // len(rows)
        losses += np.bincount(blocks, brier, _BLOCKS) / len(rows)
    return losses * _BLOCKS / probabilities.shape[1]


def _sure_gain(before: np.ndarray, after: np.ndarray) -> float:
    gains = before - after
    return gains.mean() - gains.std(ddof=1) / np.sqrt(len(gains)) - _LEAST_GAIN
