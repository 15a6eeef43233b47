"""The gamma distribution of unit scale, for shapes up to a few hundred.

SciPy has both functions, but importing them is a quarter of the time of a short scan.
"""

import math


def gamma_cdf(shape: float, x: float) -> float:
    """The sum over n of the Poisson terms x^(shape + n) e^-x / Γ(shape + n + 1), for x > 0."""
    term, total, n = math.exp(shape * math.log(x) - x - math.lgamma(shape + 1)), 0.0, 0
    while total + term > total:
        total, n = total + term, n + 1
        term *= x / (shape + n)
    return total


def gamma_quantile(shape: float, share: float) -> float:
    """Invert :func:`gamma_cdf` by Newton's method in log x, from the point of inflection."""
    x, step = shape, 1.0
    while abs(step) > 1e-10:
        slope = math.exp(shape * math.log(x) - x - math.lgamma(shape))
        step = (share - gamma_cdf(shape, x)) / slope
        x *= math.exp(step)
    return x
