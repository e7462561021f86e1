"""Laws of sums of independent counts. Only positive terms are added, so tiny chances keep their digits."""

import numpy as np


def count_law(laws: np.ndarray, top: int) -> np.ndarray:
    """Return the chances that a sum is 0, 1, ..., top - 1, and at least `top`.

    `laws[v, c]` is the chance that the v-th term is c.
    """
    if laws.shape[1] == top == 2 and len(laws) <= 256:  # The usual question, and too small for NumPy to pay.
        none, one, more = 1.0, 0.0, 0.0
        for zero, unit in laws.tolist():
            none, one, more = none * zero, one * zero + none * unit, more + one * unit
        return np.array([none, one, more])
    while len(laws) > 1:
        width = laws.shape[1]
        if len(laws) % 2:
            laws = np.vstack([laws, np.eye(1, width)])
        merged = np.zeros((len(laws) // 2, 2 * width - 1))
        for count in range(width):
            merged[:, count : count + width] += laws[::2, count, None] * laws[1::2]
        laws = _lump(merged, top)
    return np.append(_lump(laws, top)[0], np.zeros(top))[: top + 1]


def _lump(laws: np.ndarray, top: int) -> np.ndarray:
    if laws.shape[1] > top + 1:
        return np.hstack([laws[:, :top], laws[:, top:].sum(axis=1, keepdims=True)])
    return laws
