"""Drawing Gaussian series that have a given wavelet spectrum."""

import numpy as np
from numpy.typing import ArrayLike

from mvlsw.errors import InputError
from mvlsw.spectrum.coherence import coherence
from mvlsw.wavelets.autocorrelation import centres, frequency_responses

Seed = int | np.random.Generator | None


def simulate(
    values: ArrayLike, wavelet: str = "haar", *, centre: bool = False, seed: Seed = None
) -> np.ndarray:
    """Draw one ``(time, channel)`` Gaussian series whose wavelet spectrum is ``values``.

    X[t] = Σ_j Σ_k V_j[k]·ψ_j[t-k]·z_jk, where V·Vᵀ is the spectrum and z is standard normal noise.
    Time wraps round, as in the transform.

    Parameters
    ----------
    values
        Positive semi-definite matrices, ``(level, time, channel, channel)``, finest level first.
        ``(level, time)`` powers give one channel.
    wavelet, centre
        As for :func:`estimate_spectrum`, which recovers ``values`` given the same two.
    seed
        An integer or a NumPy generator.

    Examples
    --------
    >>> powers = np.zeros((3, 4000))
    >>> powers[1, 2000:] = 4
    >>> x = simulate(powers, seed=0)
    >>> print(x[100:1900].std().round(), x[2100:].std().round())
    0.0 2.0
    """
    return Simulator(_as_matrices(values), wavelet, centre).draw(np.random.default_rng(seed))


class Simulator:
    """Holds the square roots of a spectrum, for repeated draws."""

    def __init__(self, matrices: np.ndarray, wavelet: str, centre: bool) -> None:
        levels, length = matrices.shape[:2]
        self._responses = responses(levels, length, wavelet, centre)
        self._roots = _square_roots(matrices)

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        noise = generator.standard_normal(self._roots.shape[:-1])
        amplitudes = np.fft.rfft(np.einsum("jtpq,jtq->jtp", self._roots, noise), axis=1)
        summed = np.einsum("jf,jfp->fp", self._responses.conj(), amplitudes)
        return np.fft.irfft(summed, noise.shape[1], axis=0)


def responses(levels: int, length: int, wavelet: str, centre: bool) -> np.ndarray:
    """The transform's frequency responses, delayed if its coefficients are centred."""
    gains = frequency_responses(levels, length, wavelet)
    if centre:
        gains *= np.exp(-2j * np.pi * np.outer(centres(levels, wavelet), np.fft.rfftfreq(length)))
    return gains


def _square_roots(matrices: np.ndarray) -> np.ndarray:
    """The root is that of the coherence, so channels in different units keep their precision."""
    powers = np.diagonal(matrices, 0, -2, -1)
    eigenvalues, vectors = np.linalg.eigh(np.nan_to_num(coherence(matrices)))
    silent_but_coupled = (powers == 0) & matrices.any(axis=-1)
    invalid = ((powers < 0) | silent_but_coupled).any(axis=-1) | (eigenvalues[..., 0] < -1e-6)
    if invalid.any():
        level, sample = np.argwhere(invalid)[0]
        raise InputError(
            f"the spectrum is not positive semi-definite at level {level + 1}, sample {sample}: "
            "no power may be negative nor any coherence beyond ±1",
            "values",
        )
    roots = (vectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]) @ vectors.mT
    return np.sqrt(powers)[..., None] * roots


def _as_matrices(values: ArrayLike) -> np.ndarray:
    try:
        matrices = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("values must be an array of real numbers", "values") from None
    if matrices.ndim == 2:
        matrices = matrices[:, :, None, None]
    if matrices.ndim != 4 or matrices.shape[2] != matrices.shape[3] or matrices.size == 0:
        raise InputError(
            f"values must be (level, time, channel, channel), not {np.shape(values)}", "values"
        )
    levels, length = matrices.shape[:2]
    if levels >= length.bit_length():
        raise InputError(
            f"values has {levels} levels, and {length} samples hold {length.bit_length() - 1} at "
            "most: check that it is (level, time, channel, channel)",
            "values",
        )
    if not np.isfinite(matrices).all() or not np.allclose(matrices, matrices.mT, 1e-8, 0):
        raise InputError("values must be finite, and symmetric in its two channels", "values")
    return matrices
