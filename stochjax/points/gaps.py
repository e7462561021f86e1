"""The gap between two Gaussian nodes, as independent normals along its principal axes."""

from typing import NamedTuple

import numpy as np

from stochjax.points.model import Points


def _deviations(points: Points) -> np.ndarray:
    """Return the (d, nodes) deviations along each node's principal axes, or one column if all nodes share them."""

    def build() -> np.ndarray:
        assert points.spread is not None
        diagonals = points.diagonals
        return np.linalg.svd(points.spread, compute_uv=False).T if diagonals is None else np.abs(diagonals)

    return points.remember("principal deviations", build)


def round_nodes(points: Points) -> np.ndarray:
    """Return which nodes have the same error in all directions."""
    deviations = _deviations(points)
    return np.broadcast_to(np.ptp(deviations, axis=0) <= 1e-14 * deviations.max(axis=0), points.nodes)


def _has_principal_axes(points: Points) -> bool:
    return points.diagonals is not None or bool(round_nodes(points).all())


class Gaps(NamedTuple):
    """For each pair, y = means + sigmas * z, where z = rotations @ (the two nodes' noise) is standard normal.

    In a flat space y is the gap itself, turned. On the sphere it is the chord to first order, seen from above the
    pair's middle, and `slack` and `foreshortening` bound the rest.
    """

    means: np.ndarray  # (pairs, d)
    sigmas: np.ndarray  # (pairs, d)
    rotations: np.ndarray  # (pairs, d, 2d)
    deviations: np.ndarray  # (2, pairs): of each node, at most.
    half_angles: np.ndarray  # (pairs,) on the sphere.
    radius: float | None

    @staticmethod
    def of(points: Points, first: np.ndarray, second: np.ndarray, to_antipode: bool = False) -> "Gaps":
        space, half, sign = points.space, np.zeros(len(first)), -1 if to_antipode else 1
        ends = space.embedding[points.site[first]], sign * space.embedding[points.site[second]]
        means, deviations = ends[0] - ends[1], points.sigma[np.stack([first, second])]
        if space.radius:
            steps = [np.moveaxis(points.embedded_spread[:, :, end], -1, 0) for end in (first, second)]
            middle = ends[0] + ends[1]
            half = np.arctan2(np.linalg.norm(means, axis=1), np.linalg.norm(middle, axis=1))
            plane = space.radius * np.linalg.svd(middle[:, None])[2][:, 1:]
            means = (plane @ means[:, :, None])[:, :, 0]
            joint = plane @ np.concatenate([steps[0], -sign * steps[1]], axis=2)
        else:
            joint = np.concatenate([points.spread_of(first), -points.spread_of(second)], axis=2)
        if not space.radius and points.remember("axes are principal", lambda: _has_principal_axes(points)):
            sigmas = np.linalg.norm(joint, axis=2)
            rotations = joint / np.where(sigmas > 0, sigmas, 1)[:, :, None]
        else:
            axes, sigmas, rotations = np.linalg.svd(joint, full_matrices=False)
            means = (means[:, None] @ axes)[:, 0]
        return Gaps(means, sigmas, rotations, deviations, half, space.radius)

    def slack(self, noise: float) -> np.ndarray:
        """While each node's noise is within `noise`: chord * foreshortening - slack <= |y| <= chord + slack."""
        rounding = 2.0**-46 * (np.abs(self.means).sum(axis=1) + noise * self.deviations.sum(axis=0))
        if not self.radius:
            return rounding
        angles = noise * self.deviations / self.radius
        curving = (angles**2 / 2 * np.sin(self.half_angles) + angles**3 / 6).sum(axis=0)
        return rounding + self.radius * (curving + 2.0**-48)

    def misfit(self, points: Points) -> np.ndarray:
        """Bound the further slack, for each unit of noise, that comes from factoring covariances which are turned."""
        if points.diagonals is not None:
            return np.zeros(len(self.means))
        lost = 2.0**-25 * np.hypot(*self.deviations)  # The root of the error in a covariance.
        return lost * np.minimum(lost / np.maximum(2 * self.sigmas.min(axis=1) - lost, 1e-300), 1)

    def foreshortening(self, noise: float) -> np.ndarray:
        """A chord is square to its own middle, which lies near the pair's."""
        if not self.radius:
            return np.ones(len(self.means))
        sine = noise * self.deviations.sum(axis=0) / self.radius / (2 * np.cos(self.half_angles))
        return np.sqrt(1 - np.minimum(sine + 2.0**-40, 1) ** 2)


def straight_radii(points: Points, radius: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return the Euclidean radii, or chords, of a ball inside and a ball around the metric's ball of `radius`."""
    space = points.space
    straight, root = np.asarray(space.straight(radius)) * (space.radius or 1), np.sqrt(space.sites.shape[1])
    return straight / (root if space.norm == 1 else 1), straight * (root if space.norm == np.inf else 1)


def densest(points: Points, radius: float) -> np.ndarray:
    """Bound each Gaussian node's chance to be present within `radius` of any one place, by the peak of its density."""
    if points.space.radius:
        return points.presence
    width = straight_radii(points, radius)[1] * np.sqrt(2 / np.pi)
    return points.presence * (width / np.maximum(_deviations(points), max(width, 1e-300))).prod(axis=0)
