"""Multivariate locally stationary wavelet methods. Arrays are ``(time, channel)``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mvlsw.errors import FormatError, InputError

if TYPE_CHECKING:
    from mvlsw.classify import Model, load, train
    from mvlsw.imputation import impute
    from mvlsw.products.batch import band_energy, low_frequency
    from mvlsw.spectrum import estimate_spectrum
    from mvlsw.wavelets import ndwt

# Loaded on first use, so that a command which needs no kernel does not wait for Numba.
_HOMES = {
    "Model": "classify",
    "band_energy": "products.batch",
    "estimate_spectrum": "spectrum",
    "impute": "imputation",
    "load": "classify",
    "low_frequency": "products.batch",
    "ndwt": "wavelets",
    "train": "classify",
}
_SUBPACKAGES = ("diagnostics", "simulate", "spectrum", "wavelets")

__all__ = [
    "FormatError",
    "InputError",
    "Model",
    "band_energy",
    "estimate_spectrum",
    "impute",
    "load",
    "low_frequency",
    "ndwt",
    "train",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mvlsw.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"mvlsw.{name}")
    raise AttributeError(f"module 'mvlsw' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_SUBPACKAGES])
