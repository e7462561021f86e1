"""Exact permanents, by a dynamic program over subsets of rows that adds positive terms only."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

MAX_ROWS = 26


def blocks(matrix: np.ndarray) -> list[np.ndarray]:
    """Split the rows into groups that share no nonzero column."""
    from scipy.sparse import bmat, csr_array
    from scipy.sparse.csgraph import connected_components

    support = csr_array(matrix != 0)
    labels = connected_components(bmat([[None, support], [support.T, None]]), directed=False)[1][: len(matrix)]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def subset_weights(matrix: np.ndarray) -> Iterator[np.ndarray]:
    """Yield, before each column and after the last, the permanent of every subset of rows on the columns so far.

    Subsets are indexed by their bits.
    """
    weights = np.zeros(1 << len(matrix))
    weights[0] = 1.0
    yield weights
    for column in matrix.T:
        before, weights = weights, weights.copy()
        for row in np.flatnonzero(column):
            shape = (-1, 2, 1 << row)
            weights.reshape(shape)[:, 1] += column[row] * before.reshape(shape)[:, 0]
        yield weights


def permanent(matrix: ArrayLike) -> float:
    """Return the permanent of a matrix, square or not.

    That is the sum, over all ways to give each row a column of its own, of the product of the chosen entries.
    A matrix with more rows than columns is transposed first. Independent blocks are solved apart, and each
    may have up to 26 rows.

    Examples
    --------
    >>> permanent([[0.25] * 4] * 2)
    0.75
    """
    entries = np.asarray(matrix, dtype=float)
    if entries.ndim != 2 or not np.isfinite(entries).all():
        raise ValueError(f"matrix must have two axes and finite entries, but got one of shape {entries.shape}.")
    if len(entries) > entries.shape[1]:
        entries = entries.T
    if not len(entries):
        return 1.0
    groups = blocks(entries)
    if (largest := max(map(len, groups))) > MAX_ROWS:
        raise ValueError(f"matrix has a block of {largest} linked rows, but an exact permanent allows {MAX_ROWS}.")
    # Rows are scaled by powers of two, which is exact, so that products stay in range.
    shifts = np.frexp(np.abs(entries).max(axis=1))[1]
    scaled, mantissa, exponent = np.ldexp(entries, -shifts[:, None]), 1.0, int(shifts.sum())
    for rows in groups:
        block = scaled[rows]
        for weights in subset_weights(block[:, block.any(axis=0)]):
            whole = weights[-1]
        mantissa, shift = math.frexp(mantissa * whole)
        exponent += shift
    return float(np.ldexp(mantissa, exponent))
