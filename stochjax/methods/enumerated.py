"""Enumeration as work."""

import math

import numpy as np

from stochjax import costs
from stochjax.methods.base import Work, first_in_line
from stochjax.methods.enumeration import Enumeration, visit
from stochjax.methods.jobs import ROUND_JOBS, Job, Pieces, cut, packed
from stochjax.methods.ledger import Ledger
from stochjax.points.extent import SLACK
from stochjax.segments import pick


class Enumerated(Work[Enumeration]):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.count, self.span, self.nodes = np.zeros((3, len(ledger)), np.int64)
        self.seconds = np.zeros(len(ledger))
        self.sums = np.zeros((4, len(ledger)))  # The realizations visited, their mean, probability and error.

    def adopt(self, enumeration: Enumeration, rows: np.ndarray, members: np.ndarray) -> None:
        self._hold(enumeration, rows, members)
        self.ledger.name(rows, "exact", enumeration.engine.name)
        self.count[rows], self.span[rows] = pick(enumeration.count, members), pick(enumeration.span, members)
        self.nodes[rows] = pick(enumeration.points.by_node.sizes, members)
        self.seconds[rows] = pick(enumeration.seconds, members)

    def jobs(self, rows: np.ndarray, is_together: bool) -> list[Job]:
        visited, span = self.sums[0, rows].astype(np.int64), self.span[rows]
        wanted = np.minimum(self.count[rows] - visited, ROUND_JOBS * span)
        by_row, sizes = cut(wanted if is_together else wanted * first_in_line(wanted * self.seconds[rows]), span)
        rows, starts = by_row.spread(rows), by_row.spread(visited) + by_row.ranks * by_row.spread(span)
        nothing = np.zeros((0, len(rows)))
        pieces = Pieces(rows, self.member_of[rows], by_row.ranks, sizes, sizes * self.seconds[rows], starts, nothing)
        parts = packed(pieces, self.source_of[rows], sizes * self.nodes[rows] / costs.HOST_CELLS)
        return [Job(visit, (self.sources[self.source_of[part.rows[0]]],), part) for part in parts]

    def absorb(self, job: Job, outcome: np.ndarray, counts: np.ndarray) -> None:
        self.sums[:, job.pieces.rows[counts]] += np.vstack([job.pieces.sizes, outcome])[:, counts]

    def fold(self) -> None:
        """What has not been visited yet lies between 0 and the ceiling."""
        (unsettled,) = np.nonzero((self.sums[0] > 0) & ~self.ledger.is_exact)
        for source in np.unique(self.source_of[unsettled]).tolist():
            rows, enumeration = unsettled[self.source_of[unsettled] == source], self.sources[source]
            points, question = enumeration.points, enumeration.question
            visited, value, probability, error = self.sums[:, rows]
            error += 2.0**-53 * visited / self.span[rows] * value  # From adding up the pieces.
            is_done, top = visited == self.count[rows], np.full(len(rows), math.inf)
            if not (question.is_length and is_done.all()):
                ceiling = pick(question.ceiling(points), self.member_of[rows])
                self.ledger.bound(rows, value - error, value + error + (SLACK - probability) * ceiling)
                top = top if question.is_length else ceiling
            self.ledger.settle(rows[is_done], value[is_done], error[is_done], top[is_done])

    def progress(self, row: int) -> tuple[float, float]:
        return self.sums[0, row], self.count[row] - self.sums[0, row]
