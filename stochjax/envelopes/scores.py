"""Conditions on how the nodes fall into the components of a partition."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from stochjax.envelopes import conditions
from stochjax.envelopes.base import TooLarge
from stochjax.samplers.conditioned import Automaton

# Besides the shared symbols, these two say that the node is the last of its component.
LAST_ABSENT, LAST_PRESENT = 3, 4


class Score(NamedTuple):
    """An objective exceeds every distance inside the components only if a sum over them is below k, or reaches k.

    A component of c nodes adds `gain(c)`. Beyond `most` nodes, either the gain no longer matters or it `repeats`.
    """

    gain: Callable[[np.ndarray], np.ndarray]
    k: int
    below: bool
    most: int
    repeats: bool = False

    def automaton(self, fewest: int, max_states: int) -> Automaton:
        """Accept the realizations of at least `fewest` nodes that meet the condition, reading them by component."""
        gains = self.gain(np.arange(self.most + 1)).tolist()
        if not self.below and fewest <= self.k:  # The score is at most the count, so it implies enough nodes.
            fewest = 0

        def read(state: tuple[int, int, int], present: int, last: bool) -> tuple[int, int, int] | None:
            score, count, total = state[0], min(state[1] + present, self.most), min(state[2] + present, fewest)
            if self.below and score + gains[count] >= self.k:
                return None
            if last or (self.repeats and count == self.most):
                return min(score + gains[count], self.k), 0, total
            return score, count, total

        states, index, steps = [(0, 0, 0)], {None: -1, (0, 0, 0): 0}, []
        for state in states:
            following = [None, *(read(state, present, last) for last in (False, True) for present in (0, 1))]
            for new in following:
                if new is not None and new not in index:
                    index[new] = len(states)
                    states.append(new)
            steps.append([index[new] for new in following])
            if len(states) > max_states:
                raise TooLarge
        accepts = [total == fewest and (score < self.k) == self.below for score, _, total in states]
        return conditions.automaton(np.array(steps).T, np.array(accepts))


def _pairs(counts: np.ndarray) -> np.ndarray:
    return counts * (counts - 1) // 2


def _occupied(counts: np.ndarray) -> np.ndarray:
    return np.minimum(counts, 1)


def _couples(counts: np.ndarray) -> np.ndarray:
    return counts // 2


def _lonely(neighbor: int, counts: np.ndarray) -> np.ndarray:
    return counts * (counts <= neighbor)


def few_pairs(k: int, fewest: int) -> Score:
    return Score(_pairs, k, below=True, most=fewest)


def many_components(k: int) -> Score:
    return Score(_occupied, k, below=False, most=1)


def many_lonely_nodes(k: int, neighbor: int) -> Score:
    return Score(partial(_lonely, neighbor), k, below=False, most=neighbor + 1)


def few_couples(k: int) -> Score:
    return Score(_couples, k, below=True, most=2, repeats=True)
