"""A trained classifier."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._checks import as_series
from mvlsw.classify.labels import Label
from mvlsw.classify.parameters import Parameters, decode, encode
from mvlsw.classify.stream import Stream
from mvlsw.errors import FormatError

# Twice the largest model that the limits on channels, levels and classes allow.
_MAX_FILE_BYTES = 2**28
_MOST_IMPORTANT = 10


class Model:
    """Gives each sample a probability of each class. :func:`train` and :func:`load` make one.

    A model never changes, and may be shared among threads.

    Examples
    --------
    >>> import mvlsw
    >>> model = mvlsw.train(*mvlsw.simulate.study_training("var", seed=1))
    >>> x, labels = mvlsw.simulate.study_signal("var", 3, seed=2)
    >>> model.predict_proba(x).shape
    (2048, 3)
    >>> bool((model.predict(x) == labels).mean() > 0.95)
    True
    >>> stream = model.stream()
    >>> len(stream.update(x)) + model.delay
    2048
    >>> len(stream.flush()) == model.delay
    True
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._delay = Stream(parameters).delay

    @property
    def method(self) -> str:
        """``"coherence"``, ``"likelihood"`` or ``"spectrum"``: after ``"auto"``, the one picked."""
        return self._parameters.classifier.method

    @property
    def classes(self) -> list[Label]:
        """The labels, sorted. Columns of probabilities are in this order."""
        return list(self._parameters.classes)

    @property
    def background(self) -> Label:
        """The class that raises no event on a stream."""
        return self._parameters.classes[self._parameters.background]

    @property
    def channels(self) -> int:
        """How many channels the model takes."""
        return self._parameters.classifier.channels

    @property
    def reads(self) -> str:
        """``"channels"`` of the fibre, or the ``"stacks"`` of each of its zones."""
        return self._parameters.reads

    @property
    def model_channels(self) -> list[int] | None:
        """The channels of the fibre that it was trained on, if it was told. It runs on the same."""
        channels = self._parameters.model_channels
        return None if channels is None else list(channels)

    @property
    def differentiate(self) -> bool | None:
        """Whether it was trained on differences along the fibre. None if it was not told."""
        return self._parameters.differentiate

    @property
    def delay(self) -> int:
        """How many samples after it a sample's row comes out of a stream."""
        return self._delay

    @property
    def indices(self) -> list[tuple[int, int, int]]:
        """The (level, channel, channel) coherences in use. Level 1 is the finest."""
        return self._parameters.classifier.indices

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, given or chosen, as options of :func:`train`."""
        settings = asdict(self._parameters.classifier.settings)
        used = {name: value for name, value in settings.items() if value is not None}
        if "features" in used:
            used["features"] = list(used["features"])
        return {**used, "priors": self._parameters.priors.tolist()}

    @property
    def confusion(self) -> np.ndarray:
        """Counts of held-out samples: the true class by row, the verdict by column."""
        return self._parameters.assessment.confusion.copy()

    @property
    def accuracy(self) -> float:
        """The share of held-out samples that were right. They chose no setting."""
        return float(self.confusion.trace() / self.confusion.sum())

    @property
    def balanced_accuracy(self) -> float:
        """The mean over the classes of the share of their held-out samples that were right."""
        return float(np.mean(self.confusion.diagonal() / np.maximum(self.confusion.sum(axis=1), 1)))

    @property
    def accuracy_interval(self) -> tuple[float, float] | None:
        """A 95% interval for :attr:`accuracy` on like data. None for a model file of version 1."""
        return self._parameters.assessment.interval

    @property
    def scores(self) -> dict[str, float]:
        """The held-out balanced accuracy of each method that training tried."""
        return dict(self._parameters.assessment.scores)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the accuracy, as sentences."""
        return list(self._parameters.assessment.warnings)

    @property
    def important_features(self) -> list[tuple[str, float]]:
        """Up to ten features that matter most, each with its share. Empty for ``likelihood``."""
        word = "stack" if self.reads == "stacks" else "channel"
        names = [f"{word} {number}" for number in self.model_channels or range(self.channels)]
        scores = self._parameters.classifier.importances(names)
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)[:_MOST_IMPORTANT]
        return [(name, scores[name] / sum(scores.values())) for name in ranked if scores[name] > 0]

    def predict_proba(self, x: ArrayLike) -> np.ndarray:
        """The ``(time, class)`` probabilities of a series. NaN and infinity count as missing."""
        return self._run(x)[0]

    def predict_unknown(self, x: ArrayLike) -> np.ndarray:
        """For each sample, the probability that it is unlike every trained class."""
        return self._run(x)[1]

    def predict(self, x: ArrayLike, *, unknown: Label | None = None) -> np.ndarray:
        """Each sample's likeliest class, or ``unknown``, if given, where no class fits."""
        probabilities, novelty = self._run(x)
        names, codes = self.classes, probabilities.argmax(axis=1)
        if unknown is not None:
            codes[novelty > 0.5] = len(names)
            names.append(unknown)
        mixed = len({type(name) for name in names}) > 1
        return np.array(names, object if mixed else None)[codes]

    def stream(self) -> Stream:
        """Start classifying a series frame by frame."""
        return Stream(self._parameters)

    def describe(self) -> dict[str, Any]:
        """The model's attributes, as JSON values."""
        names = ("method", "classes", "background", "channels", "reads", "delay", "accuracy")
        more = ("balanced_accuracy", "scores", "warnings", "model_channels", "differentiate")
        return {
            **{name: getattr(self, name) for name in (*names, *more)},
            "accuracy_interval": self.accuracy_interval and list(self.accuracy_interval),
            "important_features": [
                {"feature": name, "share": share} for name, share in self.important_features
            ],
            "confusion": self.confusion.tolist(),
            "indices": [list(index) for index in self.indices],
            "settings": self.settings,
        }

    def to_bytes(self) -> bytes:
        """The content of the model file."""
        return encode(self._parameters)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read what :meth:`to_bytes` wrote. Nothing in it is executed."""
        return cls(decode(bytes(data)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. A file already there is replaced whole or not at all."""
        target = Path(path)
        partial = target.parent / f".{os.urandom(8).hex()}.partial"
        try:
            partial.write_bytes(self.to_bytes())
            partial.replace(target)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise OSError(error.errno, error.strerror, str(target)) from None

    def __repr__(self) -> str:
        return (
            f"<Model {self.method}: classes {self.classes}, {self.channels} {self.reads}, "
            f"accuracy {self.accuracy:.3f}, delay {self.delay}>"
        )

    def _run(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        stream = self.stream()
        rows = stream.update(as_series(x, channels=self.channels, missing=True))
        unknown = stream.unknown
        return np.concatenate([rows, stream.flush()]), np.concatenate([unknown, stream.unknown])


def load(path: str | os.PathLike[str]) -> Model:
    """Read a file that :meth:`Model.save` wrote, in this or any earlier release.

    Examples
    --------
    >>> import mvlsw, tempfile
    >>> model = mvlsw.train(*mvlsw.simulate.study_training("vma", seed=1), "likelihood")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/vma.model")
    ...     mvlsw.load(f"{folder}/vma.model").classes
    [0, 1, 2]
    """
    with Path(path).open("rb") as file:
        too_large = os.fstat(file.fileno()).st_size > _MAX_FILE_BYTES
        data = b"" if too_large else file.read(_MAX_FILE_BYTES)
    try:
        return Model.from_bytes(data)
    except FormatError as error:
        raise FormatError(f"{path}: {error}", "model") from None
