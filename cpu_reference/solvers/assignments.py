"""Assignments without loops, and the node prices that prove them cheapest."""

import numpy as np


def without_loops(distances: np.ndarray) -> np.ndarray:
    costs = distances.copy()
    np.einsum("bii->bi", costs)[:] = np.inf
    return costs


def assignments(distances: np.ndarray) -> np.ndarray:
    """Return each node's successor in a cheapest assignment without loops."""
    from scipy.optimize import linear_sum_assignment

    # Subtracting a number from a column changes no assignment's rank, and these shorten SciPy's searches.
    reduced = without_loops(distances)
    reduced -= reduced.min(axis=1, keepdims=True)
    return np.array([linear_sum_assignment(matrix)[1] for matrix in reduced])


def assignment_prices(distances: np.ndarray, rounds: int) -> np.ndarray:
    """Return node prices whose sum is half the cheapest assignment, by rounds of Bellman-Ford on that assignment."""
    costs = without_loops(distances)
    successors = assignments(distances)
    paid = np.take_along_axis(costs, successors[:, :, None], axis=2)[:, :, 0]
    columns, moving = costs.min(axis=1) / 2, np.arange(len(costs))
    for _ in range(rounds):
        rows = paid[moving] - np.take_along_axis(columns[moving], successors[moving], axis=1)
        lowered = (costs[moving] - rows[:, :, None]).min(axis=1)
        changed = (lowered < columns[moving] - 1e-9 * np.abs(lowered)).any(axis=1)
        columns[moving] = lowered
        if not len(moving := moving[changed]):
            break
    return (columns + paid - np.take_along_axis(columns, successors, axis=1)) / 2
