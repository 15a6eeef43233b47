"""The cascade's octaves, by filtering whole arrays."""

from scipy.signal import lfilter

from mvlsw.products.cascade.parameters import EARLIER_BRANCH, LATER_BRANCH


def _all_pass(x, coefficients):
    for a in coefficients:
        x = lfilter([a, 1], [1, a], x, axis=0)
    return x


def octave_outputs(x, levels):
    """The upper octave of each level, from the finest. Output i reads up to sample 2i + 1."""
    for _ in range(levels):
        pairs = len(x) // 2
        earlier, later = _all_pass(x[::2][:pairs], EARLIER_BRANCH), _all_pass(x[1::2], LATER_BRANCH)
        x = (later + earlier) / 2
        yield (later - earlier) / 2
