"""Training a classifier from labelled signals."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mvlsw.classify.assessment import HeldOut, Scoring, repeat_warnings
from mvlsw.classify.density.validation import DensityValidator
from mvlsw.classify.examples import Examples, read_examples
from mvlsw.classify.folds import Folds, join_repeats
from mvlsw.classify.inputs import check_inputs
from mvlsw.classify.labels import Label, usual_background
from mvlsw.classify.model import Model
from mvlsw.classify.parameters import Classifier, Parameters
from mvlsw.classify.settings import (
    METHODS,
    OPTIONS,
    READS,
    STACKS,
    Task,
    check_provenance,
    check_settings,
    settings_for,
)
from mvlsw.classify.spectrum.validation import SpectrumValidator
from mvlsw.errors import InputError

_SEARCH_ROWS = 2**17  # the most that settings are chosen by and scored on
_MOST_WARNINGS, _LONGEST_WARNING = 20, 500


class Validator(Protocol):
    """One method's cross-validation over the folds of some examples."""

    def choose(self) -> tuple[Any, float]:
        """The settings that these examples favour, and their Brier score."""

    def verdicts(self, choice: Any, folds: Iterable[int], /) -> np.ndarray:
        """Each row's class, by a model with these settings that was fitted to the other folds.

        Only the rows of ``folds`` need be right.
        """

    def fit(self, choice: Any, examples: Examples, /) -> Classifier:
        """Fit to all of ``examples``, of which the validator's own are an excerpt."""


@dataclass(frozen=True)
class _Request:
    """The arguments of ``train``, checked."""

    examples: Examples
    methods: list[str]
    given: dict[str, Any]
    priors: np.ndarray
    background: int
    reads: str
    provenance: tuple[tuple[int, ...] | None, bool | None]
    warnings: list[str]


def train(signals: Any, labels: Any, method: str = "coherence", **options: Any) -> Model:
    """Learn to classify each sample of a multichannel series.

    Each method turns a causal wavelet transform into evidence for each class, and smooths that with
    a sticky Markov chain. The accuracy that the model reports is that on whole recordings or
    occasions which neither fitted it nor chose its settings.

    Parameters
    ----------
    signals
        A list of ``(time, channel)`` arrays, of any lengths and up to 32 channels. NaN is missing.
        Of large data only an excerpt is read, so the arrays may be memory maps.
    labels
        For each signal, one label a sample or one label for all of it: whole numbers or text, or
        ``None`` for no label. There must be 2 to 64 classes, each with at least 32 samples.
    method
        ``"auto"`` tries the other three and keeps the best. ``"coherence"``, after Wilson (2018),
        *Novel methods for distributed acoustic sensing data*, scores the wavelet coherence between
        channels and is blind to loudness. ``"likelihood"`` scores the error of predicting each
        sample from its past. ``"spectrum"`` gives each channel's level and band powers, and the
        coherences, to a random forest and a linear discriminant.
    **options
        ``priors``: a weight for each class, as a mapping or in sorted order; equal by default.
        ``background``: the class that raises no event; by default one named ``"normal"`` or 0,
        or else the commonest. ``reads``: ``"stacks"`` marks signals as the stacks of zones.
        ``groups``: a name for each signal, the same for those that were recorded at once.
        ``model_channels``, ``differentiate``: how the signals were taken from the fibre. They
        change no signal, and are kept so that the model runs on like data. ``warnings``: sentences
        about the data, to keep with the model's own.

        Settings are chosen by cross-validation unless given. All methods have ``tempering`` (the
        weight of a sample's evidence), ``switch`` (the chance, each sample, that the class is drawn
        afresh) and ``lag`` (how far the chain looks ahead). ``coherence`` and ``likelihood`` have
        ``levels``, ``difference``, ``shrinkage`` and ``tails``, and ``coherence`` also
        ``smoothing``, ``indices`` and ``bias_correct``. ``spectrum`` has ``window``, ``features``,
        ``jitter``, ``sparse``, ``linear`` and ``calibration``. docs/classifier.md describes each.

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
    request = _prepare(signals, labels, method, options)
    everything, repeats = join_repeats(request.examples)
    examples = everything.excerpt(_SEARCH_ROWS)
    folds, units = Folds(examples), _centre_and_scale(examples.x)
    shared = (request.priors, request.background, request.reads, *units)
    tasks = {m: Task(m, settings_for(m, request.given), *shared) for m in request.methods}
    held_out = {name: _held_out(task, examples, folds) for name, task in tasks.items()}
    warnings = request.warnings + repeat_warnings(everything, repeats)
    best, assessment = Scoring(examples, folds).assess(held_out, warnings)
    validator = _validator(tasks[best], examples, folds)
    classifier = validator.fit(validator.choose()[0], everything)
    described = (examples.classes, request.background, request.reads, request.priors)
    return Model(Parameters(classifier, *described, assessment, *request.provenance))


def check_training(signals: Any, labels: Any, method: str = "coherence", **options: Any) -> None:
    """Raise the :class:`~mvlsw.InputError` that :func:`train` would, without training."""
    _prepare(signals, labels, method, options)


def _validator(task: Task, examples: Examples, folds: Folds) -> Validator:
    kind = SpectrumValidator if task.method == "spectrum" else DensityValidator
    return kind(task, examples, folds)


def _held_out(task: Task, examples: Examples, folds: Folds) -> HeldOut:
    """Nested cross-validation: each half is scored with the settings that the other half chose."""
    verdicts, scorer = np.empty(len(examples.x), np.int8), _validator(task, examples, folds)
    losses = []
    for scoring in (folds.halves == 0, folds.halves == 1):
        half = examples.take(np.flatnonzero(~scoring))
        choice, loss = _validator(task, half, Folds(half)).choose()
        losses.append(loss)
        # The chain runs through a whole signal, so it needs the evidence of all folds in it.
        needed = folds.numbers[np.isin(examples.signals, np.unique(examples.signals[scoring]))]
        verdicts[scoring] = scorer.verdicts(choice, np.unique(needed).tolist())[scoring]
    return HeldOut(verdicts, losses)


def _prepare(signals: Any, labels: Any, method: str, options: dict[str, Any]) -> _Request:
    asked = {name: options.pop(name, None) for name in OPTIONS}
    reads = asked["reads"] or "channels"
    given = check_settings(method, options)
    if reads not in READS:
        raise InputError(f"reads must be 'channels' or 'stacks', not {reads!r}", "reads")
    inputs = check_inputs(signals, labels, asked["groups"], reads == "stacks")
    examples, channels, longest = read_examples(inputs), inputs.channels, inputs.lengths.max()
    if channels < 2 and (method == "coherence" or given.get("features") == ("coherence",)):
        raise InputError(
            "coherence needs at least two channels: add one, or use the method auto", "signals"
        )
    if reads == "stacks" and channels != STACKS:
        raise InputError(f"a zone has {STACKS} stacks, and the signals have {channels}", "signals")
    if 2 ** given.get("levels", 0) > longest:
        raise InputError(
            f"{given['levels']} levels need a signal of {2 ** given['levels']} samples, and the "
            f"longest has {longest}: ask for fewer levels",
            "levels",
        )
    if given.get("window", 0) > 2 * longest:
        raise InputError(
            f"the longest signal has {longest} samples, which cannot fill half a window of "
            f"{given['window']}: ask for a narrower one",
            "window",
        )
    possible = [name for name in METHODS if channels > 1 or name != "coherence"]
    return _Request(
        examples=examples,
        methods=possible if method == "auto" else [method],
        given=given,
        priors=_priors(asked["priors"], examples.classes),
        background=_background(asked["background"], examples),
        reads=reads,
        provenance=check_provenance(
            asked["model_channels"], asked["differentiate"], channels, reads
        ),
        warnings=_warnings(asked["warnings"]),
    )


def _warnings(given: Any) -> list[str]:
    if given is None:
        return []
    if (
        not isinstance(given, list | tuple)
        or len(given) > _MOST_WARNINGS
        or not all(isinstance(w, str) and w.isprintable() for w in given)
        or any(len(w) > _LONGEST_WARNING for w in given)
    ):
        raise InputError(
            f"warnings must be a list of at most {_MOST_WARNINGS} lines of plain text, each of at "
            f"most {_LONGEST_WARNING} characters",
            "warnings",
        )
    return list(given)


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
    """Each channel's median and typical step, or a stand-in where it has none."""
    centre, scale = np.zeros((2, x.shape[1]))
    for channel, values in enumerate(x.T):
        halves = values[~np.isnan(values)] / 2  # differences of halves cannot overflow
        steps = np.abs(np.diff(halves))
        centre[channel] = 2 * np.median(halves) if len(halves) else 0.0
        scale[channel] = np.median(steps[steps > 0]) if steps.any() else 0.0
    return centre, np.where(scale > 0, scale, scale.max() or 1.0)
