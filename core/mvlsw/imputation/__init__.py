"""Filling gaps, in whole recordings and in live streams."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mvlsw.imputation.methods import Imputation, impute

__all__ = ["Imputation", "impute"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mvlsw.imputation' has no attribute {name!r}")
    from mvlsw.imputation import methods  # late, since the live filler needs none of its SciPy

    return getattr(methods, name)
