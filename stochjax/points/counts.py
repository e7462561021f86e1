"""Laws of sums of independent counts. Only positive terms are added, so tiny chances keep their digits."""

import numpy as np


def count_law(laws: np.ndarray, top: int) -> np.ndarray:
    """Return the chances that a sum is 0, 1, ..., top - 1, and at least `top`.

    `laws[v, c]` is the chance that the v-th term is c. Any further axes are for other sums.
    """
    while len(laws) > 1:
        width = laws.shape[1]
        if len(laws) % 2:
            laws = np.concatenate([laws, np.zeros_like(laws[:1])])
            laws[-1, 0] = 1
        merged = np.zeros((len(laws) // 2, 2 * width - 1, *laws.shape[2:]))
        for count in range(width):
            merged[:, count : count + width] += laws[::2, count, None] * laws[1::2]
        laws = _lump(merged, top)
    return np.concatenate([_lump(laws, top)[0], np.zeros((top, *laws.shape[2:]))])[: top + 1]


def _lump(laws: np.ndarray, top: int) -> np.ndarray:
    if laws.shape[1] > top + 1:
        return np.concatenate([laws[:, :top], laws[:, top:].sum(axis=1, keepdims=True)], axis=1)
    return laws
