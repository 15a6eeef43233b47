"""Simulated data with known truth: the classification study's processes, and a well."""

from mvlsw.simulate.changes import DailySwing, Fading, Leak, Pump, SlowStripe, Strain
from mvlsw.simulate.faults import Fault
from mvlsw.simulate.study import study_signal, study_training, switching_process
from mvlsw.simulate.well import Well

__all__ = [
    "DailySwing",
    "Fading",
    "Fault",
    "Leak",
    "Pump",
    "SlowStripe",
    "Strain",
    "Well",
    "study_signal",
    "study_training",
    "switching_process",
]
