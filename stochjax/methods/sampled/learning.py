"""Which rows learn a control, and the `Regression` of each set of points that has one."""

import numpy as np

from stochjax.intervals.clipping import coin_variances
from stochjax.intervals.controls import Regression
from stochjax.intervals.moments import Totals
from stochjax.methods.jobs import Pieces
from stochjax.methods.sampled.proposal import Proposal
from stochjax.points.model import Points
from stochjax.segments import Segments

_CONTROL_RTOL = 0.004  # Looser runs end before a control is learned.


def _pays(proposal: Proposal, rtol: float) -> bool:
    """A control pays on a smooth sum, if the draws will far outnumber its features."""
    points, objective = proposal.points, proposal.question.objective
    if proposal.envelope or proposal.question.window or not objective.is_sum or objective.needs_exact_ties:
        return False
    features = np.max(points.by_node.sizes) * (1 + points.space.sites.shape[1] * points.is_continuous)
    return points.is_existential and 0 < rtol <= min(_CONTROL_RTOL, 1 / features)


class _Learner:
    def __init__(self, points: Points) -> None:
        axes = points.space.sites.shape[1] * points.is_continuous
        noise = np.full((points.nodes, axes), {"normal": 1, "box": 1 / 3, "ball": 1 / (axes + 2)}[points.noise])
        variances = np.column_stack([points.presence * points.absent, noise])
        coins = coin_variances(np.minimum(points.presence, points.absent))
        self.points, self.by_node = points, Segments(points.by_node.starts)
        self.regression = Regression(variances, np.column_stack([coins, np.ones_like(noise)]), self.by_node)
        self.weights = self.staked = np.zeros_like(variances)  # As last tuned, and those of the round in hand.
        self.pending = np.zeros((2, *variances.shape))

    def by_member(self, members: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(members, values, len(self.by_node))


class Learning:
    def __init__(self, size: int) -> None:
        self._learners: list[_Learner] = []
        self._learner_of, self._member_of = np.full(size, -1), np.zeros(size, int)

    @property
    def is_used(self) -> np.ndarray:
        return self._learner_of >= 0

    def adopt(self, proposal: Proposal, rows: np.ndarray, members: np.ndarray, rtol: float) -> None:
        """What was learned about the same points is kept."""
        index = self._learner_of[rows[0]]
        if not _pays(proposal, rtol):
            index = -1
        elif index < 0 or self._learners[index].points is not proposal.points:
            index = len(self._learners)
            self._learners.append(_Learner(proposal.points))
        self._learner_of[rows], self._member_of[rows] = index, members

    def _each(self, rows: np.ndarray) -> list[tuple[_Learner, np.ndarray, np.ndarray]]:
        """Return each learner of some rows, with its places among them, and their members."""
        indices = self._learner_of[rows]
        owns = {index: np.flatnonzero(indices == index) for index in np.unique(indices[indices >= 0]).tolist()}
        return [(self._learners[index], own, self._member_of[rows[own]]) for index, own in owns.items()]

    def controls(self, rows: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set the rows' weights, and return the limits and the biases that go with them."""
        limits, biases = np.zeros((2, len(rows)))
        for learner, own, members in self._each(rows):
            control = learner.regression.control(learner.by_member(members, gaps[own]))
            nodes, learner.weights = learner.by_node.places(members), learner.weights.copy()
            learner.weights[nodes] = control.weights[nodes]
            limits[own] = control.limit[members]
            biases[own] = control.bias[members]
        return limits, biases

    def open_round(self) -> None:
        for learner in self._learners:
            learner.staked = learner.weights

    def weights(self, row: int) -> np.ndarray | None:
        return self._learners[self._learner_of[row]].staked if self._learner_of[row] >= 0 else None

    def absorb(self, pieces: Pieces, features: np.ndarray) -> None:
        learner = self._learners[self._learner_of[pieces.rows[0]]]
        learner.pending[:, learner.by_node.places(pieces.members)] += features

    def fold(self, rows: np.ndarray, count: np.ndarray, totals: Totals) -> None:
        for learner, own, members in self._each(rows):
            sums = (learner.by_member(members, part[own]) for part in (count, totals.y, totals.yy))
            learner.regression.add(learner.staked, *sums, learner.pending)  # type: ignore[call-arg]
            learner.pending[:] = 0
