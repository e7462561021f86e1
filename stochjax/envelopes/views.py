"""Views of a pair of Gaussian nodes: linear functions y of their noise, with a tilt for each.

If the pair meets the threshold, then one of its views has a tilt's factor of at least 1.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochjax.envelopes.tilts import Tilt
from stochjax.points.gaps import Gaps, straight_radii
from stochjax.points.model import Points
from stochjax.points.space import tangents

_MOST_SIGNED_AXES = 8


class View(NamedTuple):
    tilt: Tilt
    rotations: np.ndarray  # (pairs, axes of y, 2d): from the two nodes' noise to the tilt's z.

    def of_pairs(self, which: np.ndarray) -> "View":
        return View(self.tilt.of_pairs(which), self.rotations[which])


def _view(means: np.ndarray, sigmas: np.ndarray, rotations: np.ndarray, radii: np.ndarray, inward: bool) -> View:
    return View(Tilt.towards(means, sigmas + 1e-300, np.maximum(radii, 0), inward), rotations)


def _best(views: list[View]) -> View:
    """Take for each pair the view of least mass. Those with fewer axes get ones that do not move."""
    axes, pairs = max(view.rotations.shape[1] for view in views), np.arange(len(views[0].rotations))
    least = np.argmin([np.nan_to_num(view.tilt.log_bound, nan=np.inf) for view in views], axis=0)

    def chosen(parts: tuple[np.ndarray, ...]) -> np.ndarray:
        widths = [[(0, (axis == 1) * (axes - size)) for axis, size in enumerate(part.shape)] for part in parts]
        return np.array(list(map(np.pad, parts, widths)))[least, pairs]

    tilts, rotations = zip(*views, strict=True)
    return View(Tilt(*map(chosen, zip(*tilts, strict=True))), chosen(rotations))


@dataclass(frozen=True, eq=False)
class Views:
    """For pairs within `radius`, or if not `inward`, at least that far apart, whose noise is within `noise`."""

    points: Points
    radius: float
    inward: bool
    noise: float

    @cached_property
    def faces(self) -> np.ndarray | None:
        """A far pair under a norm with corners has a view for each of these (faces, d) directions. Others have one."""
        norm, axes = self.points.space.norm, self.points.space.sites.shape[1]
        if self.inward or norm == 2 or (norm == 1 and axes > _MOST_SIGNED_AXES):
            return None
        if norm == 1:
            return np.array([(1.0, *signs) for signs in itertools.product((1, -1), repeat=axes - 1)])
        return np.eye(axes)

    def __len__(self) -> int:
        return 1 if self.faces is None else len(self.faces)

    def of(self, first: np.ndarray, second: np.ndarray, numbers: np.ndarray, is_tight: np.ndarray) -> View:
        """Return one view of each pair, by its number. Its ball is widened for rounding, unless it `is_tight`."""
        if self.faces is not None:
            return self._along(first, second, self.faces[numbers])
        view = self._of_gap(Gaps.of(self.points, first, second), self.radius, self.inward, ~is_tight)
        if self.inward or not (sphere := self.points.space.radius):
            return view
        rest = max(math.pi * sphere * (1 + 2.0**-48) - self.radius, 0)
        to_antipode = self._of_gap(Gaps.of(self.points, first, second, to_antipode=True), rest, True)
        return _best([view, to_antipode, self._by_way_of_a_point(first, second, sphere)])

    def is_foremost(self, first: np.ndarray, second: np.ndarray, numbers: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Say whether each view is its pair's largest, given the (pairs, 2d) noise. Just one of a pair's is."""
        if self.faces is None:
            return np.ones(len(first), bool)
        apart, joint = self._flat_gaps(first, second)
        return np.abs((apart + (joint @ noise[:, :, None])[:, :, 0]) @ self.faces.T).argmax(axis=1) == numbers

    def _of_gap(self, gaps: Gaps, radius: float, inward: bool, is_loose: np.ndarray | bool = True) -> View:
        (inner, outer), slack = straight_radii(self.points, radius), gaps.slack(self.noise) * is_loose
        radii = outer + slack if inward else inner * gaps.foreshortening(self.noise) - slack
        return _view(gaps.means, gaps.sigmas, gaps.rotations, radii, inward)

    def _flat_gaps(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, sites = self.points, self.points.space.sites
        joint = np.concatenate([points.spread_of(first), -points.spread_of(second)], axis=2)
        return sites[points.site[first]] - sites[points.site[second]], joint

    def _along(self, first: np.ndarray, second: np.ndarray, directions: np.ndarray) -> View:
        apart, joint = self._flat_gaps(first, second)
        steps = directions[:, None] @ joint
        sigmas = np.linalg.norm(steps, axis=2)
        slack = 2.0**-44 * (np.abs(apart).sum(axis=1) + self.noise * np.abs(joint).sum(axis=(1, 2)))
        means, rotations = (apart * directions).sum(axis=1, keepdims=True), steps / np.where(sigmas, sigmas, 1)[:, None]
        return _view(means, sigmas, rotations, self.radius - slack, False)

    def _by_way_of_a_point(self, first: np.ndarray, second: np.ndarray, sphere: float) -> View:
        """Each node's way to a point between the two is no longer than on its own tangent plane."""
        points, ends = self.points, np.array([first, second])
        units, spreads = points.space.embedding[points.site[ends]], np.array([points.spread_of(end) for end in ends])
        frames = np.array([tangents(points.space.sites[points.site[end]]) for end in ends])

        def bearings(targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            north, east = np.einsum("epij,epi->jep", frames, targets)
            bearing = np.arctan2(east, north)
            angles = np.arctan2(np.hypot(north, east), (units * targets).sum(axis=2))
            return np.stack([np.cos(bearing), np.sin(bearing)], axis=2), angles[..., None]

        directions, angles = bearings(units[::-1])
        radial = np.linalg.norm(np.einsum("epi,epij->epj", directions, spreads), axis=2) + 1e-300
        share = np.clip((radial[0] / np.hypot(*radial)) ** 2, 1e-3, 1 - 1e-3)[:, None]
        onward = np.einsum("pij,pj->pi", frames[0], directions[0])
        between = np.cos(share * angles[0]) * units[0] + np.sin(share * angles[0]) * onward
        directions, angles = bearings(np.array([between, between]))
        weights, joint = np.array([share, 1 - share]) ** -0.5, np.zeros((len(first), 4, 4))
        joint[:, :2, :2], joint[:, 2:, 2:] = weights[..., None] * spreads
        axes, sigmas, rotations = np.linalg.svd(joint)
        means = (np.hstack(-weights * sphere * angles * directions)[:, None] @ axes)[:, 0]
        slack = 2.0**-40 * (sphere + self.noise * points.sigma[ends].sum(axis=0))
        return _view(means, sigmas, rotations, self.radius - slack, False)
