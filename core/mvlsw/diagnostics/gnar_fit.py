"""Fitting a GNAR model, and choosing its order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from mvlsw._arguments import fraction, one_of, whole_number
from mvlsw._checks import as_series
from mvlsw.diagnostics._channel import standardise as standardised
from mvlsw.diagnostics.gnar_model import GnarModel
from mvlsw.diagnostics.gnar_regression import Regression, Solution
from mvlsw.diagnostics.network import Network
from mvlsw.errors import InputError

_MOST_LAGS = 64


@dataclass(frozen=True, eq=False)
class GnarFit:
    """What :func:`fit_gnar` and :func:`select_gnar` return.

    Attributes
    ----------
    model
        The fitted model, which predicts and simulates.
    coefficients, standard_errors, p_values
        For each lag: α (one, or one for each node), then β by stage and type. The errors assume
        that the noise is independent between nodes.
    bic, aic
        ln det of the residual covariance, plus the penalty. With fewer than two rows for each
        node, or nodes that repeat each other, only its diagonal is used.
    rows
        How many values the regression used.
    """

    model: GnarModel = field(repr=False)
    stages: tuple[int, ...]
    global_alpha: bool
    coefficients: np.ndarray
    standard_errors: np.ndarray = field(repr=False)
    p_values: np.ndarray = field(repr=False)
    bic: float
    aic: float
    rows: int

    def pruned(self, alpha: float = 0.05) -> GnarModel:
        """The model with every coefficient that is not significant at ``alpha`` set to 0."""
        kept = iter(np.where(self.p_values < fraction(alpha, "alpha"), self.coefficients, 0))
        model, own, shared = self.model, [], []
        for stages in model.beta:
            own.append(np.fromiter(kept, float, 1 if self.global_alpha else model.network.nodes))
            shared.append([np.fromiter(kept, float, len(by_type)) for by_type in stages])
        own_lags = np.broadcast_to(own, model.alpha.shape)
        return GnarModel(
            model.network, own_lags, shared, sigma=model.sigma, mean=model.mean, scale=model.scale
        )


def fit_gnar(
    x: ArrayLike,
    network: Network,
    stages: Sequence[int] = (1, 1),
    *,
    global_alpha: bool = True,
    standardise: bool = True,
) -> GnarFit:
    """Fit a :class:`GnarModel` by least squares, pooled over nodes.

    Parameters
    ----------
    x
        ``(time, node)``. A row is dropped where a node's value or own lag is NaN. Missing
        neighbours are left out of the averages.
    network
        For a fibre, ``Network.chain(channels)``.
    stages
        For each lag, how many stages of neighbours to use. Its length is the number of lags.
    global_alpha
        Share each lag's α between all nodes.
    standardise
        Give each node mean 0 and variance 1 first, and treat constant nodes as missing.
        Predictions are still in the units of ``x``.

    Examples
    --------
    >>> fibre = Network.chain(20)
    >>> x = GnarModel(fibre, alpha=[0.2], beta=[[0.5]]).simulate(2000, seed=0)
    >>> fit_gnar(x, fibre, [1]).coefficients.round(1)
    array([0.2, 0.5])
    """
    if not np.iterable(stages) or not 1 <= len(stages) <= _MOST_LAGS:
        raise InputError(
            f"stages must have one number for each of 1 to {_MOST_LAGS} lags", "stages"
        )
    counts = tuple(whole_number(count, "stages", 0) for count in stages)
    return _Problem(x, network, counts, standardise).fit(counts, bool(global_alpha))


def select_gnar(
    x: ArrayLike,
    network: Network,
    *,
    max_lag: int = 3,
    max_stage: int = 2,
    criterion: str = "bic",
    standardise: bool = True,
) -> GnarFit:
    """Fit every GNAR model up to an order, and return the best by ``"bic"`` or ``"aic"``.

    The candidates have 1 to ``max_lag`` lags, stages that do not grow with the lag, and shared or
    separate α. All are fitted on the same rows. Other parameters are those of :func:`fit_gnar`.

    Examples
    --------
    >>> fibre = Network.chain(8)
    >>> x = GnarModel(fibre, alpha=[0.2, 0.2], beta=[[0.4], []]).simulate(500, seed=0)
    >>> select_gnar(x, fibre).stages
    (1, 0)
    """
    criterion = one_of(criterion, "criterion", ("bic", "aic"))
    max_lag = whole_number(max_lag, "max_lag", 1, 8)
    deepest = whole_number(max_stage, "max_stage", 0, 4)
    while deepest and network.weights(deepest).nnz == 0:
        deepest -= 1
    problem = _Problem(x, network, (deepest,) * max_lag, standardise)
    candidates = [
        (stages[::-1], global_alpha)
        for lags in range(1, max_lag + 1)
        for stages in combinations_with_replacement(range(deepest + 1), lags)
        for global_alpha in (True, False)
        if global_alpha or problem.regression.valid.sum() > 2 * lags * network.nodes
    ]
    scores = [problem.score(stages, shared, criterion) for stages, shared in candidates]
    return problem.fit(*candidates[int(np.argmin(scores))])


class _Problem:
    """A series made ready for fitting any model within the ``largest`` stages."""

    def __init__(
        self, x: ArrayLike, network: Network, largest: tuple[int, ...], standardise: bool
    ) -> None:
        series = as_series(x, channels=network.nodes, missing=True)
        if len(series) <= len(largest):
            raise InputError(f"x has {len(series)} rows, too few for {len(largest)} lags", "x")
        series = np.where(np.isfinite(series), series, np.nan)
        self.network, self.length = network, len(series)
        self.mean, self.scale = np.zeros(network.nodes), np.ones(network.nodes)
        # One unit for all nodes changes no coefficient, and keeps squares within range.
        self.unit = 1.0 if standardise else float(np.nan_to_num(np.abs(series)).max()) or 1.0
        if standardise:
            series, self.mean, self.scale = standardised(series)
            series[:, self.scale == 0] = np.nan
        self.regression = Regression(series / self.unit, network, largest)
        self.active = self.regression.valid.any(axis=0) & np.nan_to_num(series).any(axis=0)
        if not self.active.any():
            raise InputError("every channel of x is constant, or too full of gaps to fit", "x")
        self.full_covariance = self._has_full_rank(np.nan_to_num(series[:, self.active]))

    def score(self, stages: tuple[int, ...], global_alpha: bool, criterion: str) -> float:
        solution = self.regression.solve(stages, global_alpha=global_alpha)
        return self._criteria(self.regression.residuals(stages, solution), solution)[criterion]

    def fit(self, stages: tuple[int, ...], global_alpha: bool) -> GnarFit:
        solution = self.regression.solve(stages, global_alpha=global_alpha)
        residuals = self.regression.residuals(stages, solution)
        rows = int(self.regression.valid.sum())
        noise = float(np.sum(residuals**2)) / (rows - solution.rank)
        coefficients = self._flat(stages, solution.alpha, solution.beta)
        errors = np.sqrt(
            noise * self._flat(stages, solution.alpha_variance, solution.beta_variance)
        )
        ratios = np.abs(coefficients) / np.maximum(errors, 1e-300)
        model = GnarModel(
            self.network,
            np.broadcast_to(solution.alpha, (len(stages), self.network.nodes)),
            self._by_lag(stages, solution.beta),
            sigma=noise**0.5 * self.unit,
            mean=self.mean,
            scale=self.scale,
        )
        p_values = 2 * stdtr(rows - solution.rank, -ratios)
        criteria = self._criteria(residuals, solution)
        return GnarFit(
            model, stages, global_alpha, coefficients, errors, p_values, rows=rows, **criteria
        )

    def _has_full_rank(self, series: np.ndarray) -> bool:
        if 2 * series.shape[1] > len(self.regression.valid):
            return False
        series = series / np.abs(series).max(axis=0)
        eigenvalues = np.linalg.eigvalsh(series.T @ series)
        return bool(eigenvalues[0] > 1e-12 * eigenvalues[-1])

    def _criteria(self, residuals: np.ndarray, solution: Solution) -> dict[str, float]:
        errors = residuals[:, self.active]
        if self.full_covariance:
            variances = np.linalg.eigvalsh(errors.T @ errors)
        else:
            variances = np.sum(errors**2, axis=0)
        logs = np.log(np.maximum(variances / self.length, 1e-30)) + 2 * np.log(self.unit)
        fit, size = float(logs.sum()), float(solution.rank / self.length)
        return {"bic": fit + size * float(np.log(self.length)), "aic": fit + 2 * size}

    def _by_lag(self, stages: tuple[int, ...], flat: np.ndarray) -> list[list[np.ndarray]]:
        values, types = iter(flat), self.regression.types
        return [[np.fromiter(values, float, count) for count in types[:depth]] for depth in stages]

    def _flat(self, stages: tuple[int, ...], own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        by_lag = zip(own, self._by_lag(stages, shared), strict=True)
        return np.concatenate([part for alpha, betas in by_lag for part in (alpha, *betas)])
