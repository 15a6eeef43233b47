"""The stationary (S) and nonstationary (P) test processes of Nason (2013), as ``(run, time)``."""

import numpy as np
from scipy.signal import lfilter

from mvlsw.spectrum import simulate

ARMA = {
    "S1": ((), ()),
    "S2": ((0.9,), ()),
    "S3": ((-0.9,), ()),
    "S4": ((), (0.8,)),
    "S5": ((), (-0.8,)),
    "S6": ((-0.4,), (-0.8, 0.4)),
    "S7": ((1.385929, -0.9604), ()),
}
NONSTATIONARY = ("P1", "P2", "P3", "P4")


def arma(ar, ma, runs, length, generator, noise="normal"):
    shape = (runs, length + (500 if ar else len(ma)))
    draws = {
        "normal": lambda: generator.normal(size=shape),
        "laplace": lambda: generator.laplace(size=shape),
        "uniform": lambda: generator.uniform(-1, 1, shape),
    }[noise]()
    return lfilter([1, *ma], [1, *(-a for a in ar)], draws)[:, -length:]


def draw(name, runs, length, generator, noise="normal"):
    if name in ARMA:
        return arma(*ARMA[name], runs, length, generator, noise)
    if name == "P1":
        x = generator.normal(size=(runs, length))
        for t, slope in enumerate(np.linspace(0.9, -0.9, length)[1:], 1):
            x[:, t] += slope * x[:, t - 1]
        return x
    spectrum = _spectrum(name, np.arange(length) / length)
    return np.array([simulate(spectrum, seed=generator)[:, 0] for _ in range(runs)])


def _spectrum(name, z):
    def arch(shift):
        return 0.25 - ((z + shift) % 1 - 0.5) ** 2

    def bell(shift):
        return np.exp(-64 * ((z + shift) % 1 - 0.5) ** 2)

    return {
        "P2": [arch(0)],
        "P3": [arch(0), arch(0.5)],
        "P4": [bell(0), 0 * z, bell(-0.25), bell(0.25)],
    }[name]
