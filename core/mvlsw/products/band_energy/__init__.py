"""Frequency-band energy: the mean square by time, band and channel."""
