"""Compiling the kernels: ahead of time, on more than one core, and with a word to the user."""

from daswatch.compiling.first_run import announced, load_usual_kernels, on_two_cores

__all__ = ["announced", "load_usual_kernels", "on_two_cores"]
