"""Solving on the few edges that node prices leave in play."""

from collections.abc import Callable

import numpy as np

from cpu_reference.metrics import Edges

Solver = Callable[[int, np.ndarray, np.ndarray, np.ndarray], Edges | None]


def priced(distances: np.ndarray, prices: np.ndarray, degree: int, solve: Solver) -> np.ndarray:
    """Return the cheapest subgraphs with `degree` edges at each node. Any prices give the right answer.

    With r(u, v) = distance - price(u) - price(v), a solution costs a constant plus its sum of r. So an edge whose
    r exceeds a known solution's sum of r, less the sum of all negative r, is in no better solution.
    """
    n = distances.shape[1]
    u, v = np.triu_indices(n, 1)
    reduced = distances - prices[:, :, None] - prices[:, None, :]
    lengths = np.empty(len(distances))
    for lane, margins in enumerate(reduced[:, u, v]):
        floor, shift = margins.clip(max=0).sum(), margins.min()
        rounding = n * n * 2.0**-50 * np.abs(prices[lane]).max()
        count = min((degree + 2) * n, len(u))
        limit = np.partition(margins, count - 1)[count - 1]
        while True:
            (kept,) = np.nonzero(margins <= limit)
            edges = solve(n, u[kept], v[kept], margins[kept] - shift)
            if edges is None:
                count = min(2 * len(kept), len(u))
                limit = np.partition(margins, count - 1)[count - 1]
                continue
            ends = tuple(np.array(edges).T)
            limit = reduced[lane][ends].sum() - floor + rounding
            if np.count_nonzero(margins <= limit) <= len(kept):
                break
        lengths[lane] = distances[lane][ends].sum()
        if rounding > 2.0**-30 * lengths[lane] > 0:  # The prices dwarf the answer, and have cost it digits.
            lengths[lane] = priced(distances[lane, None], np.zeros((1, n)), degree, solve)[0]
    return lengths
