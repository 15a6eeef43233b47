"""A trained classifier."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mvlsw._checks import as_series
from mvlsw.classify.examples import Label
from mvlsw.classify.parameters import Parameters, decode, encode
from mvlsw.classify.stream import Stream
from mvlsw.errors import FormatError

# Twice the largest model that the limits on channels, levels and classes allow.
_MAX_FILE_BYTES = 2**28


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
        """``"coherence"`` or ``"likelihood"``."""
        return self._parameters.recipe.method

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
        return self._parameters.recipe.channels

    @property
    def reads(self) -> str:
        """``"channels"`` of the fibre, or the ``"stacks"`` of each of its zones."""
        return self._parameters.reads

    @property
    def delay(self) -> int:
        """How many samples after it a sample's row comes out of a stream."""
        return self._delay

    @property
    def indices(self) -> list[tuple[int, int, int]]:
        """The (level, channel, channel) coherences in use. Level 1 is the finest."""
        return list(self._parameters.recipe.indices)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings, given or chosen, as options of :func:`train`."""
        settings = asdict(self._parameters.recipe.settings)
        used = {name: value for name, value in settings.items() if value is not None}
        return {**used, "priors": self._parameters.priors.tolist()}

    @property
    def confusion(self) -> np.ndarray:
        """Cross-validated counts of samples: the true class by row, the verdict by column."""
        return self._parameters.confusion.copy()

    @property
    def accuracy(self) -> float:
        """The share of training samples that cross-validation got right."""
        return float(self.confusion.trace() / self.confusion.sum())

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
        return {
            **{name: getattr(self, name) for name in names},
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
