"""Trying every solution of a tiny problem, in one matrix product."""

from collections.abc import Iterable

import numpy as np

from cpu_reference.metrics import Edges

_LISTED_CELLS = 1 << 20


def incidence(n: int, solutions: Iterable[Edges]) -> np.ndarray:
    """Return the (pairs, solutions) matrix that says which pairs each solution uses."""
    ends = np.array(list(solutions))
    used = np.zeros((n, n, len(ends)))
    used[ends.min(axis=2), ends.max(axis=2), np.arange(len(ends))[:, None]] = 1
    return used[np.triu_indices(n, 1)]


def cheapest_listed(distances: np.ndarray, used: np.ndarray) -> np.ndarray:
    lengths = distances[:, *np.triu_indices(distances.shape[1], 1)]
    step = max(1, _LISTED_CELLS // used.shape[1])
    return np.concatenate([(lengths[i : i + step] @ used).min(axis=1) for i in range(0, len(lengths), step)])
