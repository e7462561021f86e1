"""Drawing independent nodes into bins, given that no two share one and at least two are present.

The chance of that is a permanent. Where it is too large to compute, an upper bound stands in for it and some
draws are rejected. Either way, a draw gives each placement with probability (its chance) / exp(`log_bound`).
"""

import math
from collections import deque

import numpy as np

from cpu_reference.permanents import blocks, subset_weights

FREE = -1  # The node is in a bin that no other node can reach.
ABSENT = -2
TABLE_CELLS = 1 << 25
MAX_PADDED_SIZE = 600


def choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return one index into the last axis for each row, in proportion to `weights`."""
    cumulative = np.cumsum(weights, axis=-1)
    return (cumulative <= rng.random((*weights.shape[:-1], 1)) * cumulative[..., -1:]).sum(axis=-1)


def _log(values: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _add_counts(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Combine the log chances of 0, 1 and more present nodes in two independent groups."""
    joint, total = a[:, None] + b, np.add.outer(np.arange(3), np.arange(3)).clip(max=2)
    return np.array([np.logaddexp.reduce(joint[total == count]) for count in range(3)])


class ExactBlock:
    """Linked nodes, few enough for the subset program."""

    def __init__(self, shared: np.ndarray, private: np.ndarray, absent: np.ndarray) -> None:
        # A node's private bins act as one more column.
        self.bins = shared.shape[1]
        matrix = np.hstack([shared, np.diag(private)])
        self.scale = np.maximum(matrix.max(axis=1), absent)
        self.matrix, self.absent = matrix / self.scale[:, None], absent / self.scale
        final = self._by_count(deque(subset_weights(self.matrix), maxlen=1)[0])
        self.log_counts = _log(final.sum(axis=1)) + np.log(self.scale).sum()

    def _by_count(self, weights: np.ndarray) -> np.ndarray:
        """Return the weight of each subset being the present nodes, in three rows for sizes 0, 1 and more."""
        others = np.ones(1)
        for chance in self.absent:
            others = np.concatenate([others * chance, others])
        sizes = np.bitwise_count(np.arange(len(weights))).clip(max=2)
        return np.where(sizes == np.arange(3)[:, None], weights * others, 0.0)

    def draw(self, counts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        *tables, last = subset_weights(self.matrix)
        left = np.zeros(len(counts), int)
        for count, cumulative in enumerate(self._by_count(last).cumsum(axis=1)):
            lanes = counts == count
            left[lanes] = cumulative.searchsorted(rng.random(lanes.sum()) * cumulative[-1], side="right")
        bins = np.full((len(self.matrix), len(counts)), ABSENT)
        for column in reversed(range(len(tables))):
            rows = np.flatnonzero(self.matrix[:, column])
            bits = np.append(1 << rows, 0)  # The last option leaves the column empty.
            weights = tables[column][left[:, None] ^ bits] * np.append(self.matrix[rows, column], 1.0)
            pick = choose(np.where(left[:, None] & bits == bits, weights, 0.0), rng)
            (taken,) = np.nonzero(pick < len(rows))
            bins[rows[pick[taken]], taken] = column if column < self.bins else FREE
            left ^= bits[pick]
        return bins, np.ones(len(counts), bool)


def _log_row_bound(sums: np.ndarray) -> np.ndarray:
    """Huber and Law's factor for a row of entries in [0, 1] with the given sum."""
    large = np.maximum(sums, 1.0)
    return np.log(np.where(sums >= 1, large + np.log(large) / 2 + math.e - 1, 1 + (math.e - 1) * sums)) - 1


class HuberLaw:
    """Rejection sampling of a column for each row, under the Huber-Law bound on the permanent."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.rows, size = matrix.shape
        spare = size - self.rows
        # Rows of ones take up the spare columns, and count each placement spare! times.
        square, log_scale = np.vstack([matrix, np.ones((spare, size))]), -math.lgamma(spare + 1)
        for axis, norm in [(1, np.sum), (0, np.sum)] * 30 + [(1, np.max)]:
            factors = norm(square, axis=axis, keepdims=True)
            square, log_scale = square / factors, log_scale + np.log(factors).sum()
        self.square = square
        self.log_bound = float(log_scale + _log_row_bound(square.sum(axis=1)).sum())

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        n = len(self.square)
        tails = np.hstack([np.cumsum(self.square[:, ::-1], axis=1)[:, ::-1], np.zeros((n, 1))])
        bounds = _log_row_bound(tails)
        columns, lanes = np.full((size, n), -1), np.arange(size)
        for column in range(n):
            open_rows = columns[lanes] < 0
            shrink = open_rows @ (bounds[:, column + 1] - bounds[:, column])
            chances = open_rows * self.square[:, column] * np.exp(shrink[:, None] - bounds[:, column + 1])
            # The bound nests, so the chances sum to at most 1. The rest is the chance of a rejection.
            pick = (chances.cumsum(axis=1) <= rng.random((len(lanes), 1))).sum(axis=1)
            lanes, pick = lanes[pick < n], pick[pick < n]
            columns[lanes, pick] = column
        return columns.T[: self.rows].clip(min=0), np.isin(np.arange(size), lanes)


class Independent:
    """Rejection sampling of a column for each row, under the product of the row sums."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.cumulative = matrix.cumsum(axis=1)
        self.log_bound = float(np.log(self.cumulative[:, -1]).sum())

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        columns = np.array([row.searchsorted(rng.random(size) * row[-1], side="right") for row in self.cumulative])
        return columns, np.all(np.diff(np.sort(columns, axis=0), axis=0), axis=0)


class BoundedBlock:
    """Linked nodes, too many for the subset program. It passes for two present nodes, which the caller checks."""

    def __init__(self, shared: np.ndarray, private: np.ndarray, absent: np.ndarray) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import structural_rank

        self.bins, alone = shared.shape[1], private + absent
        self.absent_share = np.divide(absent, alone, out=np.zeros_like(alone), where=alone > 0)
        matrix = np.hstack([shared, np.diag(alone)[:, alone > 0]])
        self.sampler: Independent | HuberLaw = Independent(matrix)
        possible = structural_rank(csr_array(matrix)) == len(matrix)
        if possible and matrix.shape[1] <= MAX_PADDED_SIZE:
            nested = HuberLaw(matrix)
            self.sampler = nested if nested.log_bound < self.sampler.log_bound else self.sampler
        self.log_counts = np.array([-np.inf, -np.inf, self.sampler.log_bound if possible else -np.inf])

    def draw(self, counts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        columns, accepted = self.sampler.draw(len(counts), rng)
        alone = np.where(rng.random(columns.shape) < self.absent_share[:, None], ABSENT, FREE)
        return np.where(columns < self.bins, columns, alone), accepted


class Placement:
    """The law of nodes in bins, given that no bin holds two and at least two nodes are present.

    Parameters
    ----------
    chances : (nodes, bins) array
    absent : (nodes,) array
        Each node's chance to be in no bin.
    exact_cells : int
        The largest subset table to build. Larger blocks are sampled by rejection.
    """

    def __init__(self, chances: np.ndarray, absent: np.ndarray, exact_cells: int = TABLE_CELLS) -> None:
        self.nodes = len(chances)
        self.is_shared = np.count_nonzero(chances, axis=0) > 1
        private = chances[:, ~self.is_shared].sum(axis=1)
        self.blocks: list[tuple[np.ndarray, np.ndarray, ExactBlock | BoundedBlock]] = []
        self.log_counts = [np.array([0.0, -np.inf, -np.inf])]  # Of the first 0, 1, ... blocks together.
        for rows in blocks(chances):
            (bins,) = np.nonzero(self.is_shared & chances[rows].any(axis=0))
            kind = ExactBlock if (len(bins) + len(rows)) << len(rows) <= exact_cells else BoundedBlock
            block = kind(chances[np.ix_(rows, bins)], private[rows], absent[rows])
            self.blocks.append((rows, bins, block))
            self.log_counts.append(_add_counts(self.log_counts[-1], block.log_counts))
        self.log_bound = float(self.log_counts[-1][2])
        self.exact = all(isinstance(block, ExactBlock) for _, _, block in self.blocks)

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the (nodes, size) bins, with FREE or ABSENT for a node in no shared bin, and which draws count."""
        placed, accepted, total = np.empty((self.nodes, size), int), np.ones(size, bool), np.full(size, 2)
        before, own = np.divmod(np.arange(9), 3)
        for (rows, bins, block), earlier in zip(self.blocks[::-1], self.log_counts[-2::-1], strict=True):
            fits = np.minimum(before + own, 2) == total[:, None]
            logs = np.where(fits, earlier[before] + block.log_counts[own], -np.inf)
            split = choose(np.exp(logs - logs.max(axis=1, keepdims=True)), rng)
            local, kept = block.draw(own[split], rng)
            placed[rows] = np.append(bins, [ABSENT, FREE])[local]  # The two codes index themselves, from the end.
            accepted &= kept
            total = before[split]
        return placed, accepted & ((placed != ABSENT).sum(axis=0) >= 2)
