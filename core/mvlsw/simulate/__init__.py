"""Simulated data with known truth: the classification study's processes, and a well."""

from mvlsw.simulate.study import study_signal, study_training, switching_process

__all__ = ["study_signal", "study_training", "switching_process"]
