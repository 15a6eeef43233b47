"""Training a classifier from labelled signals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mvlsw.classify.examples import Examples, Label, gather_examples, usual_background
from mvlsw.classify.features import Recipe, measure
from mvlsw.classify.fitting import fit_densities
from mvlsw.classify.model import Model
from mvlsw.classify.novelty import misfit_limits
from mvlsw.classify.parameters import Parameters
from mvlsw.classify.search import choose_settings, usual_settings
from mvlsw.classify.settings import READS, STACKS, check_settings
from mvlsw.classify.validation import Validator
from mvlsw.errors import InputError

# The search for settings sees this many rows at most, and the final fit this many values.
_SEARCH_ROWS = 2**17
_FIT_VALUES = 2**24


@dataclass(frozen=True)
class _Task:
    examples: Examples
    given: dict[str, Any]
    priors: np.ndarray
    background: int
    reads: str


def train(signals: Any, labels: Any, method: str = "coherence", **options: Any) -> Model:
    """Learn to classify each sample of a multichannel series.

    Both methods score a causal Haar transform under one density for each class, and smooth the
    scores with a sticky Markov chain. ``"coherence"``, after Wilson (2018), *Novel methods for
    distributed acoustic sensing data*, scores the wavelet coherence between channels and is blind
    to loudness. ``"likelihood"`` scores the error of predicting each sample from its past, so it
    also sees loudness and dynamics.

    Parameters
    ----------
    signals
        A list of ``(time, channel)`` arrays, of any lengths and up to 32 channels. NaN is missing.
    labels
        For each signal, one label a sample: whole numbers or text, or ``None`` for no label.
        There must be 2 to 64 classes, each with at least 32 samples.
    method
        ``"coherence"`` or ``"likelihood"``.
    **options
        ``priors``: a weight for each class, as a mapping or in sorted order; equal by default.
        ``background``: the class that raises no event; by default one named ``"normal"`` or 0,
        or else the commonest. ``reads``: ``"stacks"`` marks signals as the stacks of zones.

        These are chosen by cross-validation unless given: ``levels`` (1 to 12), ``difference``
        (in time, first), ``smoothing`` (the half-width of the coherence window), ``indices``
        (how many coherences to keep), ``shrinkage`` (of covariances, 0 to 1), ``tails``
        (Student's degrees of freedom), ``tempering`` (the weight of a sample's evidence) and
        ``switch`` (the chance, each sample, that the class is drawn afresh). ``lag``, how far the
        chain looks ahead, follows the window. ``bias_correct``, across levels, is off.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> labels = np.repeat(["normal", "stripe"] * 4, 200)
    >>> common = rng.normal(size=(1600, 1)) * (labels == "stripe")[:, None]
    >>> x = rng.normal(size=(1600, 4)) + 2 * common
    >>> model = train([x], [labels])
    >>> model.predict(x)[[100, 300]].tolist(), model.accuracy > 0.95
    (['normal', 'stripe'], True)
    """
    task = _prepare(signals, labels, method, options)
    examples = task.examples.excerpt(_SEARCH_ROWS)
    start = usual_settings(method, examples, task.given)
    base = Recipe(method, start, (), *_centre_and_scale(examples.x))
    validator = Validator(examples, base, task.priors, task.background)
    settings = choose_settings(method, validator, start, task.given)
    recipe = validator.recipe(settings)
    parameters = Parameters(
        recipe=recipe,
        classes=examples.classes,
        background=task.background,
        reads=task.reads,
        priors=task.priors,
        densities=fit_densities(_class_samples(task.examples, recipe), recipe, task.background),
        limits=misfit_limits(validator.misfit(settings), examples.codes, method),
        confusion=validator.confusion(settings),
    )
    return Model(parameters)


def check_training(signals: Any, labels: Any, method: str = "coherence", **options: Any) -> None:
    """Raise the :class:`~mvlsw.InputError` that :func:`train` would, without training."""
    _prepare(signals, labels, method, options)


def _prepare(signals: Any, labels: Any, method: str, options: dict[str, Any]) -> _Task:
    priors, background = options.pop("priors", None), options.pop("background", None)
    reads = options.pop("reads", None) or "channels"
    given = check_settings(method, options)
    if reads not in READS:
        raise InputError(f"reads must be 'channels' or 'stacks', not {reads!r}", "reads")
    examples = gather_examples(signals, labels)
    channels, classes = examples.x.shape[1], examples.classes
    if method == "coherence" and channels < 2:
        raise InputError(
            "coherence needs at least two channels: add one, or use the likelihood method",
            "signals",
        )
    if reads == "stacks" and channels != STACKS:
        raise InputError(f"a zone has {STACKS} stacks, and the signals have {channels}", "signals")
    if 2 ** given.get("levels", 0) > examples.longest_signal:
        raise InputError(
            f"{given['levels']} levels need a signal of {2 ** given['levels']} samples, and the "
            f"longest has {examples.longest_signal}: ask for fewer levels",
            "levels",
        )
    return _Task(
        examples, given, _priors(priors, classes), _background(background, examples), reads
    )


def _place(name: Any, classes: tuple[Label, ...], field: str) -> int:
    """Keys of JSON objects and command-line arguments are text, even where labels are numbers."""
    for place, label in enumerate(classes):
        if str(name) == str(label):
            return place
    raise InputError(f"{field} names {name!r}, and the classes are {list(classes)}", field)


def _priors(priors: Any, classes: tuple[Label, ...]) -> np.ndarray:
    if isinstance(priors, Mapping):
        places = {_place(name, classes, "priors"): weight for name, weight in priors.items()}
        priors = [places.get(place, np.nan) for place in range(len(classes))]
    try:
        weights = np.ones(len(classes)) if priors is None else np.array(priors, np.float64)
    except (TypeError, ValueError, OverflowError):
        weights = np.empty(0)
    if weights.shape != (len(classes),) or not ((weights > 0) & (weights < np.inf)).all():
        raise InputError(f"priors must give a positive number to each of {list(classes)}", "priors")
    weights = np.maximum(weights / weights.max(), 1e-12)
    return weights / weights.sum()


def _background(name: Any, examples: Examples) -> int:
    if name is not None:
        return _place(name, examples.classes, "background")
    usual = usual_background(examples.classes)
    return usual if usual is not None else int(np.argmax([len(rows) for rows in examples.rows]))


def _centre_and_scale(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's median and typical step, which free the likelihood of units and offsets."""
    centre, scale = np.zeros((2, x.shape[1]))
    for channel, values in enumerate(x.T):
        halves = values[~np.isnan(values)] / 2  # differences of halves cannot overflow
        steps = np.abs(np.diff(halves))
        centre[channel] = 2 * np.median(halves) if len(halves) else 0.0
        scale[channel] = np.median(steps[steps > 0]) if steps.any() else 0.0
    return centre, np.where(scale > 0, scale, scale.max() or 1.0)


def _class_samples(examples: Examples, recipe: Recipe) -> list[np.ndarray]:
    rows = examples.spaced_rows(_FIT_VALUES // (recipe.count * len(examples.classes)))
    features = measure(recipe, examples.x, rows)
    return [features[:, examples.codes[rows] == code] for code in range(len(examples.classes))]
