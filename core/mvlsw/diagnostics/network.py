"""The graph that says which channels are neighbours."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mvlsw._arguments import whole_number
from mvlsw.errors import InputError

_MOST_TYPES = 64


class Network:
    """Nodes joined by edges, for :func:`fit_gnar`.

    A node's stage-r neighbours are those exactly r edges away. They are weighted by the inverse of
    the shortest r-edge path, and the weights sum to 1.

    Parameters
    ----------
    lengths
        A square array, dense or sparse. ``lengths[i, q] > 0`` is the length of an edge along which
        q predicts i, and 0 is no edge. An adjacency matrix will do, and may be asymmetric.
    types
        A function from arrays of nodes and their neighbours to integers from 0. Each type of
        neighbour gets its own coefficient.

    Examples
    --------
    >>> Network.chain(4).weights(1).toarray()
    array([[0. , 1. , 0. , 0. ],
           [0.5, 0. , 0.5, 0. ],
           [0. , 0.5, 0. , 0.5],
           [0. , 0. , 1. , 0. ]])
    """

    def __init__(
        self,
        lengths: ArrayLike,
        *,
        types: Callable[[np.ndarray, np.ndarray], ArrayLike] | None = None,
    ) -> None:
        try:
            edges = sparse.csr_array(lengths, dtype=np.float64, copy=True)
        except (TypeError, ValueError):
            edges = sparse.csr_array((1, 2))
        if edges.ndim != 2 or edges.shape[0] != edges.shape[1] or edges.shape[0] == 0:
            raise InputError("lengths must be a square array of numbers", "lengths")
        if not np.isfinite(edges.data).all() or (edges.data < 0).any():
            raise InputError("lengths must be finite and not negative; 0 is no edge", "lengths")
        edges.eliminate_zeros()
        self.nodes: int = edges.shape[0]
        self._edges = [
            list(zip(edges.indices[a:b].tolist(), edges.data[a:b].tolist(), strict=True))
            for a, b in zip(edges.indptr[:-1], edges.indptr[1:], strict=True)
        ]
        self._types = types
        self._weights: dict[int, sparse.csr_array] = {}

    @classmethod
    def chain(
        cls, channels: int, *, sides: bool = False, links: Iterable[tuple[int, int]] = ()
    ) -> "Network":
        """The channels of a fibre, each joined to the next.

        With ``sides``, lower and higher channels get separate coefficients, which keeps the
        direction of a travelling wave. ``links`` joins further pairs, where the cable doubles back.
        """
        channels = whole_number(channels, "channels", 1)
        pairs = {(channel, channel + 1) for channel in range(channels - 1)}
        for link in links:
            first, second = (whole_number(end, "links", 0, channels - 1) for end in link)
            pairs.add((first, second))
        pairs |= {(second, first) for first, second in pairs}
        ends = np.array(list(pairs), int).reshape(-1, 2).T
        lengths = sparse.coo_array((np.ones(len(pairs)), tuple(ends)), (channels, channels))
        return cls(lengths, types=np.less if sides else None)

    def weights(self, stage: int) -> sparse.csr_array:
        """A sparse matrix whose row i holds the weights of node i's neighbours at ``stage``."""
        stage = whole_number(stage, "stage", 1)
        if stage not in self._weights:
            rows = [self._neighbours(node, stage) for node in range(self.nodes)]
            weights = [weight for row in rows for weight in row.values()]
            columns = np.array([neighbour for row in rows for neighbour in row], int)
            starts = np.cumsum([0, *map(len, rows)])
            self._weights[stage] = sparse.csr_array((weights, columns, starts), (self.nodes,) * 2)
        return self._weights[stage].copy()

    def _neighbours(self, node: int, stage: int) -> dict[int, float]:
        seen, frontier = {node}, {node: 0.0}
        for _ in range(min(stage, self.nodes)):
            reached: dict[int, float] = {}
            for near, distance in frontier.items():
                for far, length in self._edges[near]:
                    if far not in seen:
                        reached[far] = min(reached.get(far, np.inf), distance + length)
            seen.update(frontier := reached)
        total = sum(1 / distance for distance in frontier.values())
        return {far: 1 / distance / total for far, distance in frontier.items()}


def typed_weights(network: Network, stage: int) -> list[sparse.csr_array]:
    """The weights of a stage, split into one matrix for each type of neighbour that it has."""
    weights = network.weights(stage)
    if weights.nnz == 0:
        raise InputError(f"no node has a neighbour {stage} edges away: use fewer stages", "stages")
    if network._types is None:
        return [weights]
    entries = weights.tocoo()
    types = np.asarray(network._types(entries.row, entries.col))
    valid = types.dtype.kind in "biu" and types.shape == entries.row.shape
    if not valid or types.min() < 0 or types.max() >= _MOST_TYPES:
        raise InputError(f"types must give each pair an integer below {_MOST_TYPES}", "types")
    return [
        sparse.csr_array((entries.data * (types == label), entries.coords), weights.shape)
        for label in np.unique(types)
    ]


def neighbour_averages(network: Network, stage: int, x: np.ndarray) -> list[np.ndarray]:
    """For each type, the ``(time, node)`` weighted sum over the neighbours that are present.

    Weights are renormalised over those neighbours, and the sum is 0 where there are none.
    """
    parts, present = typed_weights(network, stage), ~np.isnan(x)
    if present.all():
        return [x @ part.T for part in parts]
    totals = present.astype(np.float64) @ network.weights(stage).T
    totals[totals == 0] = 1
    return [np.where(present, x, 0) @ part.T / totals for part in parts]
