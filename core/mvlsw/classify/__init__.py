"""Supervised classification of each sample of a multichannel series, online."""

from mvlsw.classify.model import Model, load
from mvlsw.classify.stream import Stream
from mvlsw.classify.training import check_training, train

__all__ = ["Model", "Stream", "check_training", "load", "train"]
