"""What training learns, and the model file that holds it."""

import zlib
from dataclasses import asdict, dataclass

import numpy as np

from mvlsw._state import State, pack, unpack
from mvlsw.classify.densities import Densities
from mvlsw.classify.examples import Label, as_label
from mvlsw.classify.features import Recipe
from mvlsw.classify.settings import (
    MAX_CHANNELS,
    MAX_CLASSES,
    MAX_INDICES,
    READS,
    Settings,
    check_settings,
)
from mvlsw.errors import FormatError

_KIND = "model"
_VERSION = 1


@dataclass(frozen=True)
class Parameters:
    """``limits`` is each class's usual range of misfit, ``background`` a place in ``classes``."""

    recipe: Recipe
    classes: tuple[Label, ...]
    background: int
    reads: str
    priors: np.ndarray
    densities: Densities
    limits: np.ndarray
    confusion: np.ndarray


def encode(parameters: Parameters) -> bytes:
    data = pack(_KIND, _VERSION, asdict(parameters))
    return data + _checksum(data)


def decode(data: bytes) -> Parameters:
    state = unpack(_KIND, _VERSION, data)
    try:
        if data[-4:] != _checksum(data[:-4]):
            raise ValueError("its checksum is wrong")
        parameters = _build(state)
        _verify(parameters)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise FormatError(
            f"the stored model is damaged or cut short ({error}): copy or train it again"
        ) from None
    return parameters


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


def _build(state: State) -> Parameters:
    recipe = state["recipe"]
    settings = Settings(**check_settings(recipe["method"], recipe["settings"]))
    indices = tuple((int(level), int(p), int(q)) for level, p, q in recipe["indices"])
    parts = {
        "recipe": Recipe(**{**recipe, "settings": settings, "indices": indices}),
        "classes": tuple(as_label(name) for name in state["classes"]),
        "densities": Densities(**state["densities"]),
    }
    return Parameters(**{**state, **parts})


def _verify(parameters: Parameters) -> None:
    """The kernels check no bounds, so nothing may reach them that training could not have made."""
    recipe, densities = parameters.recipe, parameters.densities
    classes, channels, count = len(parameters.classes), recipe.channels, recipe.count
    shapes = [
        (recipe.centre, (channels,)),
        (recipe.scale, (channels,)),
        (parameters.priors, (classes,)),
        (parameters.limits, (classes, 2)),
        (densities.means, (classes, count)),
        (densities.directions, (classes, count)),
        (densities.covariances, (classes, count, count)),
    ]
    for array, shape in shapes:
        if array.shape != shape or array.dtype != np.float64 or not np.isfinite(array).all():
            raise ValueError("an array has the wrong shape, type or values")
    levels = recipe.settings.levels
    sound = (
        2 <= classes <= MAX_CLASSES
        and 1 <= channels <= MAX_CHANNELS
        and count >= 1
        and len(recipe.indices) <= MAX_INDICES
        and list(recipe.indices) == sorted(set(recipe.indices))
        and all(1 <= level <= levels and 0 <= p < q < channels for level, p, q in recipe.indices)
        and parameters.reads in READS
        and isinstance(parameters.background, int)
        and 0 <= parameters.background < classes
        and parameters.confusion.shape == (classes, classes)
        and parameters.confusion.sum() > 0
        and min(recipe.scale.min(), parameters.priors.min(), parameters.limits[:, 1].min()) > 0
    )
    if not sound:
        raise ValueError("its parts do not fit together")
