"""Printing measured figures beside their targets, and counting those that are met."""

import zlib

import numpy as np


def generator(*case: object) -> np.random.Generator:
    """A generator seeded by the name of a case, so that each figure stands alone."""
    return np.random.default_rng(zlib.crc32(repr(case).encode()))


class Scorecard:
    def __init__(self) -> None:
        self.judged = self.met = 0

    def heading(self, text: str) -> None:
        print(f"\n{text}", flush=True)

    def row(self, name: str, *cells: str) -> None:
        print(f"  {name:<34}" + "".join(f"{cell:<19}" for cell in cells).rstrip(), flush=True)

    def cell(self, value: float, target: float, tolerance: float | None, digits: int = 1) -> str:
        """``value (target)``. A miss is marked ``!``, and a figure that is not judged ``~``."""
        mark = "~"
        if tolerance is not None:
            met = abs(value - target) <= tolerance + 1e-9
            self.judged, self.met, mark = self.judged + 1, self.met + int(met), "" if met else "!"
        return f"{value:.{digits}f} ({target:g}){mark}"
