"""The `Locator` of each row whose draws are known to vary little, over its first draws."""

import math

import numpy as np

from stochjax.intervals.locator import Locator, Seen
from stochjax.intervals.sequence import Bias
from stochjax.methods.jobs import Pieces
from stochjax.methods.ledger import Ledger
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.weighing import Tally, Terms
from stochjax.segments import pick

_LOCATING_SHARE, _ENDING_SHARE = 1 / 16, 1 / 4  # Of the chance to miss. The locator may well end a slow sum's run.
_SLOW = 64  # A first round of fewer draws than this has slow ones.


def _seen(terms: Terms, rounding: Bias, y: float, least: float, most: float) -> Seen:
    def unrounded(low: float, high: float) -> tuple[float, float]:
        relative, absolute = rounding
        return (low * terms.mass - absolute) / (1 + relative), (high * terms.mass + absolute) / (1 - relative)

    mean = terms.centre + y / terms.size
    is_whole = terms.floor <= least and most <= terms.cap and not terms.control_limit
    means = (mean - 2.0**-44, mean + 2.0**-44) if is_whole else (least, most)
    return Seen(int(terms.size), *unrounded(least, most), unrounded(*means))


class Locating:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self._open = ledger, dict[int, tuple[Locator, Bias]]()
        self.needed = np.full(len(ledger), math.inf)  # A forecast of the further draws with which a locator would end.

    def start(self, row: int, proposal: Proposal, member: int, deviation: float, size: int) -> None:
        """Before a row's first draw, which is one of `size` in its round."""
        scale, rounding = proposal.bounds.scale, proposal.bounds.rounding
        unit, law_error, *bias = (
            float(pick(part, np.array([member]))[0]) for part in (scale.unit, scale.law_error, *rounding)
        )
        may_end = proposal.question.objective.is_sum and size < _SLOW
        miss = self.ledger.sequence.spare(row, _ENDING_SHARE if may_end else _LOCATING_SHARE)
        self._open[row] = Locator(float(deviation), unit, int(size), miss, law_error), Bias(*bias)

    def forget(self, rows: np.ndarray) -> None:
        self.needed[rows] = math.inf
        for row in self._open.keys() & rows.tolist():
            del self._open[row]

    def absorb(self, pieces: Pieces, tally: Tally, counts: np.ndarray) -> None:
        for place, row in enumerate(pieces.rows.tolist() if self._open else ()):
            if row not in self._open or not counts[place]:
                continue
            locator, rounding = self._open[row]
            if tally.totals.doubts[place] or not locator.is_open:
                self.forget(pieces.rows[[place]])
                continue
            extremes = float(-tally.peaks.negated_value[place]), float(tally.peaks.value[place])
            seen = _seen(Terms(*pieces.numbers[:, place].tolist()), rounding, float(tally.totals.y[place]), *extremes)
            self.ledger.sequence.narrow(*locator.add(seen), row)

    def aim(self, rows: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> None:
        gaps = self.ledger.goal(rows).tolerance(means) / (1 + self.ledger.rtol)
        for place, row in enumerate(rows.tolist() if self._open else ()):
            if row in self._open:
                locator = self._open[row][0]
                locator.aim(float(means[place]), float(deviations[place]), float(gaps[place]))
                self.needed[row] = locator.needed
