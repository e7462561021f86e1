"""Choosing the source of conditioned draws, and giving up on an event that is impossible or out of reach."""

import math
import time

from stochjax import costs
from stochjax.device.devices import Device, platform_of
from stochjax.errors import InputError
from stochjax.methods import conditioned
from stochjax.methods.conditioned import Listed, Proposed, Rejecting, Unconditioned
from stochjax.methods.enumeration import Enumeration
from stochjax.objectives.base import Question
from stochjax.points.model import Points

Source = Unconditioned | Listed | Rejecting
_MOST_LISTED = 1 << 22
_DOUBT_SHARE = 1e-4  # Of the kept draws. More would bend the law.
_SURELY = 4  # Times the budget.


class Conditioner:
    """Starts with plain rejection. If that keeps few, it tries envelopes; and if those keep few, enumeration."""

    def __init__(self, points: Points, given: Question | None, size: int, seconds: float, device: Device) -> None:
        self.points, self.given, self.size, self.seconds, self.device = points, given, size, seconds, device
        self.started, self.kept, self.doubts = time.perf_counter(), 0, 0
        self.source: Source = Unconditioned(points)
        self.lanes = self.own_kept = 0  # Of the source in use.
        self.pace: tuple[float, int] | None = None  # When its first job came back, and the lanes then.
        self.tried_envelopes = False
        if given is not None:
            if given.objective.is_decided(points) or not given.ceiling(points):
                raise self._impossible()
            self.source = conditioned.rejecting(points, given, platform_of(device))

    def count(self, source: Source, proposed: Proposed) -> None:
        self.kept, self.doubts = self.kept + len(proposed.kept), self.doubts + proposed.doubts
        if self.doubts > 1 + _DOUBT_SHARE * self.kept:
            raise InputError(
                f"given is {self.given!r}, but rounding leaves that in doubt: a distance ties with the threshold, or "
                "the errors are tiny beside the coordinates. Move the threshold a little."
            )
        if source is self.source and isinstance(source, Rejecting) and self.kept < self.size:
            self.lanes, self.own_kept = self.lanes + proposed.batch.entries.shape[1], self.own_kept + len(proposed.kept)
            self.pace = self.pace or (time.perf_counter(), self.lanes)
            self._revise(source)

    def _revise(self, source: Rejecting) -> None:
        """The choices rest on counts and guessed costs, so that a seed repeats. Only giving up reads the clock."""
        assert self.given is not None and self.pace is not None
        lanes_needed = (self.size - self.kept) * self.lanes / (self.own_kept + 1e-3)
        seconds, enumeration = lanes_needed * source.proposal.cost.seconds, Enumeration(self.points, self.given)
        if seconds > costs.QUICK and 4 * self.own_kept < self.lanes:
            listing = enumeration.count * enumeration.seconds if enumeration.count <= _MOST_LISTED else math.inf
            if listing < (min(seconds, self.seconds / 2) if self.tried_envelopes else costs.QUICK):
                answers, chances = enumeration.table(self.device)
                if not (answers * chances).any():
                    raise self._impossible()
                return self._switch(Listed(enumeration, answers * chances))
            if not self.tried_envelopes:
                self.tried_envelopes = True
                best = conditioned.best_rejecting(source, max(costs.QUICK, min(seconds / 4, self.seconds / 2)))
                if not best.proposal.mass:
                    raise self._impossible()
                return self._switch(best)
        now, hopeful = time.perf_counter(), self.own_kept + 4 * math.sqrt(self.own_kept) + 14
        per_lane = (now - self.pace[0]) / (self.lanes - self.pace[1]) if self.lanes >= 8 * self.pace[1] else 0.0
        least_seconds = (self.size - self.kept) * self.lanes / hopeful * per_lane
        if now - self.started > self.seconds or least_seconds > _SURELY * self.seconds:
            raise InputError(
                f"given is {self.given!r}, which is out of reach: {self.own_kept:,} of {self.lanes:,} proposals were "
                f"kept, so {self.size:,} draws would take more than max_seconds, which is {self.seconds:g}. The event "
                "may be impossible, or rare with no known envelope. Ask for fewer draws, or raise max_seconds."
            )

    def _switch(self, source: Source) -> None:
        self.source, self.lanes, self.own_kept, self.pace = source, 0, 0, None

    def _impossible(self) -> InputError:
        return InputError(f"given is {self.given!r}, which is impossible for these points, or less likely than 1e-300.")
