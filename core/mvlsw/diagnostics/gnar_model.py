"""The generalised network autoregression (GNAR): prediction and simulation."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mvlsw._arguments import whole_number
from mvlsw._checks import as_series
from mvlsw.diagnostics.network import Network, neighbour_averages, typed_weights
from mvlsw.errors import InputError
from mvlsw.spectrum.simulation import Seed

# A forecast rebuilds missing values from this many rows before the end.
_RUN_UP = 200
_DENSE_STATES = 1500


class GnarModel:
    """Each node follows its own past and the average past of its neighbours (Leeming, 2019).

    x_i[t] = Σ_lag (α[lag, i]·x_i[t-lag] + Σ_stage β[lag][stage]·(W_stage·x[t-lag])_i) + noise

    Parameters
    ----------
    network
        Who neighbours whom.
    alpha
        One value for each lag, or ``(lag, node)``.
    beta
        For each lag, a sequence with one value for each stage, which may be empty. Where the
        network has types, each stage is a sequence with one value for each type.
    sigma
        The standard deviation of the noise, for all nodes or for each.
    mean, scale
        The equation holds for (data - mean) / scale. A node of scale 0 is constant, and its
        neighbours treat it as missing.

    Examples
    --------
    >>> model = GnarModel(Network.chain(3), alpha=[0.2], beta=[[0.5]])
    >>> model.predict([[0.0, 1.0, 0.0]])
    array([[0.5, 0.2, 0.5]])
    >>> round(model.spectral_radius(), 3)
    0.7
    """

    def __init__(
        self,
        network: Network,
        alpha: ArrayLike,
        beta: Sequence[Sequence[ArrayLike]],
        *,
        sigma: ArrayLike = 1.0,
        mean: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
    ) -> None:
        if not np.iterable(beta) or len(beta) == 0 or not all(map(np.iterable, beta)):
            raise InputError("beta must hold one sequence of stages for each lag", "beta")
        nodes, own = network.nodes, _numbers(alpha, None, "alpha")
        if own.shape not in ((len(beta),), (len(beta), nodes)):
            raise InputError(f"alpha must be ({len(beta)},) or ({len(beta)}, {nodes})", "alpha")
        self.network = network
        self.alpha = _numbers(own.reshape(len(beta), -1), (len(beta), nodes), "alpha")
        self.beta = [
            [
                _numbers(value, (len(typed_weights(network, stage)),), "beta")
                for stage, value in enumerate(values, 1)
            ]
            for values in beta
        ]
        self.sigma = _numbers(sigma, (nodes,), "sigma")
        self.mean = _numbers(mean, (nodes,), "mean")
        self.scale = _numbers(scale, (nodes,), "scale")

    @property
    def stages(self) -> tuple[int, ...]:
        """How many stages of neighbours each lag uses."""
        return tuple(map(len, self.beta))

    def residuals(self, x: ArrayLike) -> np.ndarray:
        """The ``(time, node)`` one-step errors; NaN where the value or an own lag is missing."""
        series = self._standardised(x)
        errors = np.full_like(series, np.nan)
        lags, length = len(self.beta), len(series)
        if length <= lags:
            return errors
        errors[lags:] = series[lags:]
        for lag, own in enumerate(self.alpha, 1):
            errors[lags:] -= own * series[lags - lag : length - lag]
        for stage in range(max(self.stages)):
            for kind, average in enumerate(neighbour_averages(self.network, stage + 1, series)):
                for lag, values in enumerate(self.beta, 1):
                    if stage < len(values):
                        errors[lags:] -= values[stage][kind] * average[lags - lag : length - lag]
        return errors * self.scale

    def predict(self, x: ArrayLike, steps: int = 1) -> np.ndarray:
        """Forecast the ``steps`` rows after ``x``. A missing value is replaced by its forecast."""
        steps, lags = whole_number(steps, "steps", 1), len(self.beta)
        history = self._standardised(x)[-lags - _RUN_UP :]
        if len(history) < lags:
            raise InputError(f"x has {len(history)} rows, and the model looks back {lags}", "x")
        path = np.vstack([history, np.full((steps, self.network.nodes), np.nan)])
        path[:lags] = np.nan_to_num(path[:lags])
        transition = self._transition()
        for t in range(lags, len(path)):
            missing = np.isnan(path[t])
            path[t, missing] = (transition @ path[t - lags : t].ravel())[missing]
        return path[-steps:] * self.scale + self.mean

    def simulate(self, length: int, *, seed: Seed = None) -> np.ndarray:
        """Draw ``length`` rows with independent Gaussian noise, after a start-up."""
        length, lags = whole_number(length, "length", 1), len(self.beta)
        transition = self._transition()
        # Absolute row sums under 1 are enough for stationarity, and bound the radius.
        radius = abs(transition).sum(axis=1).max() ** (1 / lags)
        if radius > 0.99:
            radius = self.spectral_radius()
        if radius > 0.9999:
            raise InputError(
                f"the model is not stationary: its spectral radius is {radius:.4f}", "alpha"
            )
        start_up = lags + int(np.log(1e-3) / np.log(max(radius, 0.5)))
        shape = (start_up + length, self.network.nodes)
        path = np.random.default_rng(seed).standard_normal(shape) * self.sigma
        for t in range(lags, len(path)):
            path[t] += transition @ path[t - lags : t].ravel()
        return path[start_up:] * self.scale + self.mean

    def spectral_radius(self) -> float:
        """The size of the largest root. The model is stationary if this is below 1."""
        transition, nodes = self._transition(), self.network.nodes
        states = transition.shape[1]
        shift = sparse.eye_array(states, k=nodes).tocsr()[: states - nodes]
        companion = sparse.vstack([shift, transition]).tocsr()
        if states <= _DENSE_STATES:
            return float(np.abs(np.linalg.eigvals(companion.toarray())).max())
        # A chain's roots crowd together and stall Arnoldi's method, so measure the growth rate.
        state, growth = np.random.default_rng(0).standard_normal(states), np.zeros(4000)
        for step in range(len(growth)):
            state = companion @ state
            growth[step] = np.linalg.norm(state) or np.finfo(float).tiny
            state /= growth[step]
        return float(np.exp(np.log(growth[len(growth) // 2 :]).mean()))

    def _transition(self) -> sparse.csr_array:
        """The matrix that takes the last rows, oldest first and flattened, to the next."""
        blocks, live = [], (self.scale > 0).astype(np.float64)
        for own, values in zip(self.alpha, self.beta, strict=True):
            block = sparse.diags_array(own * live)
            for stage, by_type in enumerate(values, 1):
                totals = self.network.weights(stage) @ live
                rows = sparse.diags_array(live / np.where(totals > 0, totals, 1))
                for value, part in zip(by_type, typed_weights(self.network, stage), strict=True):
                    block = block + value * rows @ part @ sparse.diags_array(live)
            blocks.append(block)
        return sparse.hstack(blocks[::-1]).tocsr()

    def _standardised(self, x: ArrayLike) -> np.ndarray:
        series = as_series(x, channels=self.network.nodes, missing=True)
        series = np.where(np.isfinite(series), series, np.nan)
        return (series - self.mean) / np.where(self.scale > 0, self.scale, np.nan)


def _numbers(values: ArrayLike, shape: tuple[int, ...] | None, field: str) -> np.ndarray:
    try:
        array = np.array(values, dtype=np.float64)
        array = array if shape is None else np.broadcast_to(array, shape).copy()
    except (TypeError, ValueError):
        wanted = "" if shape is None else f" that fit the shape {shape}"
        raise InputError(f"{field} must be numbers{wanted}", field) from None
    if not np.isfinite(array).all():
        raise InputError(f"{field} must be finite", field)
    return array
