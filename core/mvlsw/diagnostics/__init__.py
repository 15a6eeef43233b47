"""Tests and models that explain a channel: is it steady, is it white, and what predicts it."""

from mvlsw.diagnostics.autocovariance import LocalAutocovariance, local_autocovariance
from mvlsw.diagnostics.exp_fit import fit_arexp, fit_exp
from mvlsw.diagnostics.exp_model import ExpModel
from mvlsw.diagnostics.gnar_fit import GnarFit, fit_gnar, select_gnar
from mvlsw.diagnostics.gnar_model import GnarModel
from mvlsw.diagnostics.lifting_stationarity import LiftingResult, lifting_stationarity_test
from mvlsw.diagnostics.network import Network
from mvlsw.diagnostics.stationarity import PowerChange, StationarityResult, stationarity_test
from mvlsw.diagnostics.white_noise import WhiteNoiseResult, white_noise_test
from mvlsw.diagnostics.whiteness import WhitenessResult, check_whiteness

__all__ = [
    "ExpModel",
    "GnarFit",
    "GnarModel",
    "LiftingResult",
    "LocalAutocovariance",
    "Network",
    "PowerChange",
    "StationarityResult",
    "WhiteNoiseResult",
    "WhitenessResult",
    "check_whiteness",
    "fit_arexp",
    "fit_exp",
    "fit_gnar",
    "lifting_stationarity_test",
    "local_autocovariance",
    "select_gnar",
    "stationarity_test",
    "white_noise_test",
]
