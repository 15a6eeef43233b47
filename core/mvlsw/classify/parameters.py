"""What training learns, and the model file that holds it."""

import zlib
from dataclasses import asdict, dataclass

import numpy as np

from mvlsw._state import State, pack, unpack_versioned
from mvlsw.classify.assessment import Assessment
from mvlsw.classify.density.classifier import DensityClassifier
from mvlsw.classify.labels import Label, as_label
from mvlsw.classify.settings import MAX_CHANNELS, MAX_CLASSES, READS, check_arrays, check_provenance
from mvlsw.classify.spectrum.classifier import SpectrumClassifier
from mvlsw.errors import FormatError

_KIND = "model"
_VERSION = 2
_SCORED_BY_VERSION_1 = (
    "An earlier release trained this model, and scored it on the samples that chose its settings, "
    "so its accuracy may be too high. Train it again for an interval."
)

Classifier = DensityClassifier | SpectrumClassifier


@dataclass(frozen=True)
class Parameters:
    """``background`` is a place in ``classes``.

    ``model_channels`` and ``differentiate`` say how the training signals were taken from the
    fibre, and are None where that is not known.
    """

    classifier: Classifier
    classes: tuple[Label, ...]
    background: int
    reads: str
    priors: np.ndarray
    assessment: Assessment
    model_channels: tuple[int, ...] | None
    differentiate: bool | None


def encode(parameters: Parameters) -> bytes:
    data = pack(_KIND, _VERSION, {"method": parameters.classifier.method, **asdict(parameters)})
    return data + _checksum(data)


def decode(data: bytes) -> Parameters:
    version, state = unpack_versioned(_KIND, _VERSION, data)
    try:
        if data[-4:] != _checksum(data[:-4]):
            raise ValueError("its checksum is wrong")
        return _build(_from_version_1(state) if version == 1 else state)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise FormatError(
            f"the stored model is damaged or cut short ({error}): copy or train it again"
        ) from None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _from_version_1(old: State) -> State:
    return {
        **{name: old[name] for name in ("classes", "background", "reads", "priors")},
        "method": old["recipe"]["method"],
        "classifier": {name: old[name] for name in ("recipe", "densities", "limits")},
        "assessment": {
            "confusion": old["confusion"],
            "interval": None,
            "scores": {},
            "warnings": [_SCORED_BY_VERSION_1],
        },
        "model_channels": None,
        "differentiate": None,
    }


def _build(state: State) -> Parameters:
    """The kernels check no bounds, so nothing may reach them that training could not have made."""
    classes = tuple(as_label(name) for name in state["classes"])
    kind = SpectrumClassifier if state["method"] == "spectrum" else DensityClassifier
    classifier = kind.from_state(state["classifier"], len(classes))
    background, reads, priors = state["background"], state["reads"], state["priors"]
    stored = state["assessment"]
    interval = stored["interval"] and (float(stored["interval"][0]), float(stored["interval"][1]))
    scores = {method: float(score) for method, score in stored["scores"].items()}
    assessment = Assessment(stored["confusion"], interval, scores, (*map(str, stored["warnings"]),))
    check_arrays(np.float64, (priors, (len(classes),)))
    sound = (
        2 <= len(classes) <= MAX_CLASSES
        and 1 <= classifier.channels <= MAX_CHANNELS
        and reads in READS
        and isinstance(background, int)
        and 0 <= background < len(classes)
        and assessment.confusion.shape == (len(classes), len(classes))
        and assessment.confusion.sum() > 0
        and priors.min() > 0
    )
    if not sound:
        raise ValueError("its parts do not fit together")
    provenance = check_provenance(
        state["model_channels"], state["differentiate"], classifier.channels, reads
    )
    return Parameters(classifier, classes, background, reads, priors, assessment, *provenance)
