"""Sampling as work: rounds of draws for each row from its proposal, each tuned on those before."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from stochjax import costs
from stochjax.engines.doubts import Window
from stochjax.intervals.clipping import Clips, Limits
from stochjax.intervals.moments import Moments, Totals
from stochjax.intervals.tuning import Scale, Tuning, tune
from stochjax.methods.base import Work, first_in_line
from stochjax.methods.jobs import Job, Pieces, cut, packed
from stochjax.methods.ledger import Ledger
from stochjax.methods.sampled import rounds, sums
from stochjax.methods.sampled.contrasts import Contrast, of_contrasts
from stochjax.methods.sampled.cost import Cost
from stochjax.methods.sampled.learning import Learning
from stochjax.methods.sampled.locating import Locating
from stochjax.methods.sampled.programs import SHARED_CAPACITY
from stochjax.methods.sampled.proposal import Proposal
from stochjax.methods.sampled.sharing import of_shared_draws, sharers
from stochjax.methods.sampled.weighing import Outcome, Terms
from stochjax.segments import pick

SMALLEST_MASS = 1e-280  # Below this, bets would overflow.


class Earlier(NamedTuple):
    method: str
    unit: float
    moments: Moments
    strata: np.ndarray


class Sampled(Work[Proposal]):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        size = len(ledger)
        # What each row's proposal says of it.
        self.scale, self.cost, self.can_bet = Scale(*np.zeros((5, size))), Cost.none(size), np.zeros(size, bool)
        self.fewest, self.mass, self.allowed_excess = np.zeros((3, size))
        self.windows = np.zeros((len(Window._fields), size))
        # What its draws have shown.
        self.moments, self.doubts, self.by_stratum = Moments.none(size), np.zeros(size), dict[int, np.ndarray]()
        self.clips, self.learning, self.locating = Clips.none(size), Learning(size), Locating(ledger)
        self._earlier: Earlier | None = None
        self._tuning, self._is_stale = Tuning.none(size), np.ones(size, bool)
        # The round in hand: its tuning, and the draws and their totals that have not been folded yet.
        self._staked, self._pending = self._tuning, np.zeros((1 + len(Totals._fields), size))

    def adopt(self, proposal: Proposal, rows: np.ndarray, members: np.ndarray) -> None:
        """A change of route or precision keeps the law, near enough for tuning, unless rounding swamped the draws."""
        bounds, ledger, scale = proposal.bounds, self.ledger, proposal.bounds.scale.of_members(members)
        is_same = (ledger.method[rows] == proposal.method) & np.isclose(self.scale.unit[rows], scale.unit, 1e-9, 0)
        is_same &= self.scale.absolute[rows] < 0.01 * self.mean(rows)
        self.moments[rows[~is_same]] = Moments.none(1)
        for row in self.by_stratum.keys() & rows[~is_same].tolist():
            del self.by_stratum[row]
        if (
            (earlier := self._earlier)
            and earlier.method == proposal.method
            and math.isclose(earlier.unit, scale.unit[0])
        ):
            self.moments[rows], self._earlier = earlier.moments, None
            self.by_stratum |= {0: earlier.strata} if len(earlier.strata) else {}
        self._hold(proposal, rows, members)
        self.scale[rows], self.cost[rows], self.doubts[rows] = scale, proposal.cost.of_members(members), 0
        self.fewest[rows], self.mass[rows] = proposal.question.objective.fewest, (mass := pick(proposal.mass, members))
        self.windows[:, rows] = [pick(part, members) for part in Window.of(proposal.question, bounds.margins)]
        relative, absolute = (pick(part, members) for part in bounds.rounding)
        allowed = relative + absolute / np.maximum(mass, SMALLEST_MASS)
        self.allowed_excess[rows] = np.where(pick(bounds.always_bounded, members), allowed, math.inf)
        is_finite = np.isfinite(scale.unit + scale.absolute + scale.law_error)
        self.can_bet[rows], self._is_stale[rows] = (mass > SMALLEST_MASS) & (scale.relative < 1) & is_finite, True
        if proposal.envelope:
            self.clips[rows] = Clips.none(1)
        self.learning.adopt(proposal, rows, members, 0.0 if isinstance(proposal, Contrast) else ledger.rtol)
        self.locating.forget(rows)
        ledger.name(rows, proposal.method, proposal.engine)
        ledger.bound(rows, 0.0, ceiling := pick(bounds.ceiling, members))
        ledger.sequence.narrow(0.0, ceiling, rows)

    def proposal(self, row: int) -> Proposal:
        return self.sources[self.source_of[row]]

    def limit(self, row: int, limits: Limits) -> None:
        self.clips.learn(row, limits)
        self._is_stale[row] = True

    def retune(self) -> None:
        """Call this if the ledger's goal or its sequences were replaced."""
        self._is_stale[:] = True

    def open_rows(self) -> np.ndarray:
        rows, ledger = super().open_rows(), self.ledger
        possible = (ledger.samples_left(rows) > 0) & self.can_bet[rows] & ~ledger.sequence.has_crossed[rows]
        return rows[possible & ~ledger.has_converged(rows)]

    def mean(self, rows: np.ndarray) -> np.ndarray:
        return self.moments[rows].fit().mean * self.scale.unit[rows]

    def has_seen_nothing(self, rows: np.ndarray) -> np.ndarray:
        """Whether all draws were 0, and only a relative tolerance was asked."""
        is_relative = (self.ledger.atol[rows] == 0) & (self.ledger.rtol > 0)
        return is_relative & (self.moments.count[rows] > 0) & (self.mean(rows) == 0)

    def needed(self, rows: np.ndarray) -> np.ndarray:
        """Forecast the further draws that would converge."""
        return np.where(self.can_bet[rows], self._tuned(rows).needed[rows], math.inf)

    def range(self, rows: np.ndarray) -> np.ndarray:
        """Return that of the draws, once they are clipped."""
        floor, cap = self._tuned(rows).clip[:, rows]
        return np.where(self.can_bet[rows], cap - floor, 1.0) * self.scale.unit[rows]

    def _horizon(self, rows: np.ndarray) -> np.ndarray:
        """Return the most draws that the budget is likely to allow, with those made."""
        affordable = np.minimum(
            self.ledger.samples_left(rows), 2 * self.ledger.budget.seconds / self.cost.seconds[rows]
        )
        return self.moments.count[rows] + np.maximum(affordable, 1)

    def _tuned(self, wanted: np.ndarray) -> Tuning:
        """Return the tuning of all rows, which is up to date for some. One call serves all that are open."""
        if (self._is_stale & self.can_bet)[wanted].any():
            rows, ledger = np.union1d(wanted, self.open_rows()), self.ledger
            rows = rows[(self._is_stale & self.can_bet)[rows]]
            known = self.moments[rows], ledger.sequence[rows], ledger.goal(rows), self.scale[rows], self._horizon(rows)
            self._tuning[rows] = tune(*known, self.clips[rows], partial(self.learning.controls, rows))
            self._is_stale[rows] = False
        return self._tuning

    def _round_sizes(self, rows: np.ndarray) -> np.ndarray:
        tuning, sequence, done = self._staked[rows], self.ledger.sequence[rows], self.moments.count[rows]
        growth = rounds.growth(tuning, sequence, self.learning.is_used[rows] & (done > rounds.PILOT))
        wanted = np.minimum(np.maximum(1.03 * tuning.needed, done / 32), growth * done)
        searching = np.maximum(done / 2, costs.SEARCH / self.cost.seconds[rows])
        wanted = np.where(self.has_seen_nothing(rows), np.minimum(wanted, searching), wanted)
        sizes = rounds.sizes(wanted, self.cost[rows], self._horizon(rows), self.locating.needed[rows])
        return np.minimum(sizes, self.ledger.samples_left(rows)).astype(np.int64)

    def jobs(self, rows: np.ndarray, is_together: bool) -> list[Job]:
        self._staked = self._tuned(rows)[np.arange(len(self.ledger))]  # A copy.
        self.learning.open_round()
        wanted = self._round_sizes(rows)
        if not is_together:
            is_due = first_in_line(wanted * self.cost.seconds[rows])
            rows, wanted = rows[is_due], wanted[is_due]
        self._start_locators(rows, wanted)

        cost, families = self.cost[rows], self.source_of[rows]
        longest, loads = cost.piece_size(wanted), 1 / cost.room
        for own in sharers(list(map(self.proposal, rows)), self.learning.is_used[rows]) if is_together else ():
            questions = len(np.unique(families[own]))
            longest[own] = min(cost[own[0]].piece_size(wanted[own].max(), questions), SHARED_CAPACITY)
            families[own], loads[own] = families[own[0]], 0
        by_row, sizes = cut(wanted, longest)
        keys, each = self.ledger.new_keys(rows, by_row), by_row.spread(rows)
        seconds = sizes * self.cost.seconds[each]
        pieces = Pieces(each, self.member_of[each], by_row.ranks, sizes, seconds, keys, self._terms(each, sizes))
        return list(map(self._job, packed(pieces, by_row.spread(families), sizes * by_row.spread(loads))))

    def _start_locators(self, rows: np.ndarray, sizes: np.ndarray) -> None:
        deviations = self.clips.concentration.deviation
        is_due = (deviations[rows] < self.scale.unit[rows] / 16) & (self.ledger.keys_used[rows] == 0)
        for row, size in zip(rows[is_due].tolist(), sizes[is_due].tolist(), strict=True):
            self.locating.start(row, self.proposal(row), self.member_of[row], deviations[row], size)

    def _terms(self, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        tuning = self._staked[rows]
        known = sizes, self.fewest[rows], self.mass[rows], *self.windows[:, rows]
        tuned = tuning.stake.centre, tuning.slope, *tuning.clip, *tuning.span, tuning.control_limit
        return np.array(Terms(*known, *tuned, *np.concatenate(tuning.stake.bets)))

    def _job(self, pieces: Pieces) -> Job:
        sources = tuple(self.sources[index] for index in dict.fromkeys(self.source_of[pieces.rows].tolist()))
        if len(sources) > 1:
            return Job(of_shared_draws, sources, pieces)
        if isinstance(sources[0], Contrast):
            return Job(of_contrasts, sources, pieces)
        if sources[0].envelope:
            return Job(sums.of_tilted_draws, sources, pieces)
        return Job(sums.of_plain_draws, sources, pieces, self.learning.weights(pieces.rows[0]))

    def absorb(self, job: Job, outcome: Outcome, counts: np.ndarray) -> None:
        pieces, (totals, peaks) = job.pieces, outcome.tally
        is_broken = ~np.isfinite(totals.logs).all(axis=(0, 1)) | (peaks.excess > self.allowed_excess[pieces.rows])
        if (is_broken & counts).any():
            raise RuntimeError(f"A value broke its bound under {job.sources[0].method}. That is a bug in stochjax.")
        self._pending[:, pieces.rows[counts]] += np.array([pieces.sizes, *totals])[:, counts]
        if outcome.features is not None:
            self.learning.absorb(pieces, outcome.features)
        if outcome.strata is not None:
            self.by_stratum[pieces.rows[0]] = outcome.strata + self.by_stratum.get(pieces.rows[0], 0)
        self.locating.absorb(pieces, outcome.tally, counts)

    def fold(self) -> None:
        (rows,), ledger = self._pending[0].nonzero(), self.ledger
        if not len(rows):
            return
        (count, *pending), self._pending[:, rows] = self._pending[:, rows], 0
        totals, tuning, sequence = Totals(*pending), self._staked[rows], ledger.sequence[rows]
        sequence.update(tuning.stake, count, totals.logs)
        ledger.sequence[rows], self._is_stale[rows] = sequence, True
        self.moments[rows] = moments = self.moments[rows].plus(count, totals, tuning.stake.centre, tuning.slope)
        self.doubts[rows] += totals.doubts
        self.learning.fold(rows, count, totals)
        mean, variance, _ = moments.fit()
        self.locating.aim(rows, mean * tuning.stake.unit, np.sqrt(variance) * tuning.stake.unit)
        ledger.record(rows, count.astype(np.int64), mean * tuning.stake.unit)

    def progress(self, row: int) -> tuple[float, float]:
        return self.ledger.samples[row] + self._pending[0, row], self.needed(np.array([row]))[0]

    def terms(self, row: int, value: float) -> list[tuple[str, float, int, float, bool]]:
        """Return the fields of each `Term` of a row's answer."""
        if self.source_of[row] < 0 or (strata := self.proposal(row).strata) is None:
            return []
        counts, weights, parts = self.by_stratum.get(row, np.zeros((len(strata.names), 3))).T
        exact = strata.probabilities is not None
        chances = strata.probabilities if strata.probabilities is not None else weights / (weights.sum() or 1)
        contributions = parts / (parts.sum() or 1) * value
        return [
            (name, min(1.0, float(chances[i])), int(counts[i]), float(contributions[i]), exact)
            for i, name in enumerate(strata.names)
            if chances[i] or counts[i]
        ]

    def take_up(self, earlier: Earlier) -> None:
        """Tune the only row on the draws of an earlier run, once it has a proposal of their law."""
        self._earlier = earlier
