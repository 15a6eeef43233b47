"""From a window's features to evidence for each class: a random forest and a linear discriminant.

Both are fitted to equally weighted classes, so their probabilities are proportional to likelihoods.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mvlsw._jit import jit
from mvlsw.classify.settings import check_arrays

LEAF = -1
# Added to each probability, shared among the classes: no single window can rule a class out.
_FLOOR = 0.04
_SCALING_ROUNDS, _MOST_OFFSET = 4, 1.0
MOST_DEVIATIONS = 6.0  # a feature further than this from its mean is clipped, for the linear model


@jit(nogil=True)
def _vote(
    values: np.ndarray,
    rows: np.ndarray,
    roots: np.ndarray,
    nodes: np.ndarray,
    splits: np.ndarray,
    leaves: np.ndarray,
    out: np.ndarray,
) -> None:
    """The trees' mean probabilities for ``rows`` that have every feature.

    All rows take one step down a tree at a time, with no branch, so that their loads overlap.
    """
    at, walking = np.empty(len(values), np.uint32), np.empty(len(rows), np.uint32)
    for root in roots:
        count: Any = len(rows) if nodes[root, 0] != LEAF else 0
        for i in range(len(rows)):
            walking[i], at[rows[i]] = rows[i], root
        while count:
            kept = np.uint64(0)
            for i in range(count):
                row = walking[i]
                node = at[row]
                higher = values[row, np.uint32(nodes[node, 0])] > splits[node, 0]
                node = np.uint32(nodes[node, np.uint32(1 + higher)])
                at[row], walking[kept] = node, row
                kept += np.uint64(nodes[node, 0] != LEAF)
            count = np.int64(kept)
        for k in range(out.shape[1]):
            for row in rows:
                out[row, k] += leaves[np.uint32(nodes[at[row], 1]), k] * (1.0 / len(roots))


@jit(nogil=True)
def _vote_with_gaps(
    values: np.ndarray,
    rows: np.ndarray,
    roots: np.ndarray,
    nodes: np.ndarray,
    splits: np.ndarray,
    leaves: np.ndarray,
    out: np.ndarray,
) -> None:
    """The same for any rows. At a missing feature both branches count, by their size."""
    waiting, weights = np.empty(len(nodes), np.uint32), np.empty(len(nodes))
    for row in rows:
        for root in roots:
            node, weight, depth = np.uint32(root), 1.0 / len(roots), 0
            while True:
                if nodes[node, 0] != LEAF:
                    value = values[row, np.uint32(nodes[node, 0])]
                    if value != value:
                        waiting[depth] = nodes[node, 2]
                        weights[depth] = weight * (1.0 - splits[node, 1])
                        weight *= splits[node, 1]
                        depth += 1
                    node = np.uint32(nodes[node, np.uint32(1 + (value > splits[node, 0]))])
                    continue
                for k in range(out.shape[1]):
                    out[row, k] += weight * leaves[np.uint32(nodes[node, 1]), k]
                if not depth:
                    break
                depth -= 1
                node, weight = waiting[depth], weights[depth]


@jit(nogil=True)
def _discriminate(
    values: np.ndarray, scaling: np.ndarray, weights: np.ndarray, out: np.ndarray, seen: np.ndarray
) -> None:
    """Class probabilities with missing features at their mean, and the share that are observed."""
    count = values.shape[1]
    for row in range(len(values)):
        observed = 0
        for k in range(out.shape[1]):
            out[row, k] = weights[count, k]
        for i in range(count):
            if values[row, i] == values[row, i]:
                observed += 1
                z = (values[row, i] - scaling[0, i]) / scaling[1, i]
                z = min(max(z, -MOST_DEVIATIONS), MOST_DEVIATIONS)
                for k in range(out.shape[1]):
                    out[row, k] += z * weights[i, k]
        best, total = -np.inf, 0.0
        for k in range(out.shape[1]):
            best = max(best, out[row, k])
        for k in range(out.shape[1]):
            out[row, k] = np.exp(out[row, k] - best)
            total += out[row, k]
        for k in range(out.shape[1]):
            out[row, k] /= total
        seen[row] = observed / count


@dataclass(frozen=True)
class Head:
    """The trees of a forest, end to end, and the weights of a linear model.

    A row of ``nodes`` is a feature and two children, or ``LEAF`` and a row of ``leaves``. Its row
    of ``splits`` is the highest value that goes to the first child, and the share of training
    windows that did. ``scaling`` has each feature's mean and deviation, and ``weights`` is
    ``(feature, class)`` with the intercepts as a last row.
    """

    roots: np.ndarray
    nodes: np.ndarray
    splits: np.ndarray
    leaves: np.ndarray
    scaling: np.ndarray
    weights: np.ndarray

    def forest(self, values: np.ndarray) -> np.ndarray:
        """The forest's ``(window, class)`` log-evidence."""
        out = np.zeros((len(values), self.leaves.shape[1]))
        trees, gaps = (
            (self.roots, self.nodes, self.splits, self.leaves),
            np.isnan(values).any(axis=1),
        )
        _vote(values, np.flatnonzero(~gaps).astype(np.uint32), *trees, out)
        if gaps.any():
            _vote_with_gaps(values, np.flatnonzero(gaps), *trees, out)
        return np.log(out + _FLOOR / out.shape[1])

    def linear(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The linear model's log-evidence, and how far it can be trusted in each window, 0 to 1."""
        out, seen = np.empty((len(values), self.leaves.shape[1])), np.empty(len(values))
        _discriminate(values, self.scaling, self.weights, out, seen)
        return np.log(out + _FLOOR / out.shape[1]), (seen * seen) * (seen * seen)

    def evidence(self, values: np.ndarray, linear: float) -> np.ndarray:
        """The two blended, with a weight of up to ``linear`` on the linear model."""
        if not linear:
            return self.forest(values)
        evidence, trust = self.linear(values)
        rest = linear * trust < 1
        evidence[rest] = blend(self.forest(values[rest]), evidence[rest], linear * trust[rest])
        return evidence

    def check(self, features: int, classes: int) -> None:
        """Raise ValueError unless every walk down a tree stays within the arrays, and ends."""
        count, leaves = len(self.nodes), len(self.leaves)
        check_arrays(np.int32, (self.roots, (len(self.roots),)), (self.nodes, (count, 3)))
        check_arrays(np.float32, (self.splits, (count, 2)), (self.leaves, (leaves, classes)))
        check_arrays(
            np.float64, (self.scaling, (2, features)), (self.weights, (features + 1, classes))
        )
        is_leaf = self.nodes[:, 0] == LEAF
        inner, rows = np.flatnonzero(~is_leaf), self.nodes[is_leaf, 1]
        children, feature = self.nodes[inner, 1:], self.nodes[inner, 0]
        reached = np.sort(np.concatenate([self.roots, children.ravel()]))
        sound = (
            len(self.roots) > 0
            and np.array_equal(reached, np.arange(count))
            and (children > inner[:, None]).all()
            and ((feature >= 0) & (feature < features)).all()
            and ((rows >= 0) & (rows < leaves)).all()
            and ((self.splits[:, 1] >= 0) & (self.splits[:, 1] <= 1)).all()
            and self.leaves.min() >= 0
            and self.scaling[1].min() > 0
        )
        if not sound:
            raise ValueError("its trees do not fit together")


def blend(forest: np.ndarray, linear: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted mean of two ``(window, class)`` log-evidences. ``weight`` is the second's."""
    return forest + weight[:, None] * (linear - forest)


def balancing_offsets(evidence: np.ndarray, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What to add to held-out ``(window, class)`` log-evidence so that it favours no class.

    On new occasions a head leans to the class that it has seen in most variety. These offsets give
    each class its true weighted share of the probability, by iterative scaling.
    """
    likelihoods, offsets = np.exp(evidence), np.zeros(evidence.shape[1])
    wanted = np.bincount(codes, weights, len(offsets))
    for _ in range(_SCALING_ROUNDS):
        factors = np.exp(offsets)
        offsets += np.log(wanted / (factors * ((weights / (likelihoods @ factors)) @ likelihoods)))
        offsets = (offsets - offsets.mean()).clip(-_MOST_OFFSET, _MOST_OFFSET)
    return offsets
