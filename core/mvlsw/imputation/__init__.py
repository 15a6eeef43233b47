"""Filling gaps, in whole recordings and in live streams."""

from mvlsw.imputation.methods import Imputation, impute

__all__ = ["Imputation", "impute"]
