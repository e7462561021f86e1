"""Random Gaussian instances, whose answers come from a simulation or a quadrature that uses no kernel or sampler."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import cpu_reference
import stochjax as sj
from cpu_reference.metrics import SPHERE_RADIUS, distance
from cpu_reference.solvers.blocks import block_of
from stochjax.engines import host

DRAWS = 20_000
ERRORS = ("fixed", "round", "elliptical", "turned", "singular")


@dataclass(frozen=True, eq=False)
class Moving:
    means: np.ndarray
    factors: np.ndarray  # (nodes, d, d). A node's step is this times a standard normal.
    p: np.ndarray
    metric: str
    seed: int

    @cached_property
    def points(self) -> sj.Points:
        return sj.gaussian(self.means, cov=self.factors @ self.factors.mT, p=self.p, metric=self.metric)

    @cached_property
    def simulation(self) -> tuple[np.ndarray, np.ndarray]:
        """The (draws, n, n) distances and the (draws, n) presence. The gap of two means is taken before their steps."""
        rng, fixed = np.random.default_rng([self.seed, 2]), cpu_reference.pairwise(self.means, self.metric)
        steps = np.einsum("nij,snj->sni", self.factors, rng.normal(size=(DRAWS, *self.means.shape)))
        if radius := SPHERE_RADIUS.get(self.metric):
            lat, lon = np.radians(self.means.astype(np.longdouble)).T
            up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
            east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], axis=1)
            tangent = (steps[..., :1] * np.cross(up, east) + steps[..., 1:] * east) / radius
            angle = np.sqrt((tangent**2).sum(axis=2, keepdims=True)) + 1e-300
            x = up * np.cos(angle) + tangent * np.sin(angle) / angle
            near, far = (np.sqrt(((x[:, :, None] + sign * x[:, None]) ** 2).sum(axis=3)) for sign in (-1, 1))
            moved = (2 * radius * np.arctan2(near, far)).astype(float)
        else:
            gaps = (self.means[:, None] - self.means) + (steps[:, :, None] - steps[:, None])
            moved = distance(gaps, np.zeros(gaps.shape[-1]), self.metric)
        still = ~self.factors.any(axis=(1, 2))
        return np.where(still[:, None] & still, fixed, moved), rng.random((DRAWS, len(self.p))) < self.p

    def values(self, objective) -> np.ndarray:
        """The objective on each simulated draw, with NaN where it is undefined."""
        (distances, present), values = self.simulation, np.full(DRAWS, np.nan)
        for mask in np.unique(present, axis=0):
            if mask.sum() >= objective.fewest:
                lanes = (present == mask).all(axis=1)
                values[lanes] = _values(objective, distances[lanes][:, mask][:, :, mask])
        return values


def _values(objective, distances: np.ndarray) -> np.ndarray:
    """The reference would take too long on so many draws. The solvers are tested against it on their own."""
    return host.solve(objective, block_of(distances, None)) if distances.size else np.zeros(len(distances))


def _factor(rng: np.random.Generator, kind: str, axes: int) -> np.ndarray:
    if kind == "round":  # Equal but for rounding, so that the eigenvectors of the covariance come in any order.
        return np.diag(1 + 2.0**-52 * rng.integers(0, 3, axes))
    deviations = 10 ** rng.uniform(-0.7, 0, axes) * (kind != "fixed")
    if kind == "singular":
        deviations[rng.integers(axes)] = 0
    return (np.linalg.qr(rng.normal(size=(axes, axes)))[0] if kind == "turned" else np.eye(axes)) * deviations


def _place(rng: np.random.Generator, flat: np.ndarray, metric: str, scale: float) -> np.ndarray:
    """Put points that are `flat` from a random origin, in units of `scale`, into a space."""
    if metric not in SPHERE_RADIUS:
        return flat * scale + (rng.random() < 0.4) * min(1e9 * scale, 10 ** rng.uniform(0, 9))
    origin, degrees = rng.uniform(-1, 1, 2) * [60, 180], np.degrees(flat * scale / SPHERE_RADIUS[metric])
    places = origin + degrees / [1, np.cos(np.radians(origin[0]))]
    return np.stack([places[:, 0].clip(-90, 90), (places[:, 1] + 180) % 360 - 180], axis=1)


def random_moving(seed: int) -> Moving:
    rng = np.random.default_rng([seed, 3])
    metric = str(rng.choice(["euclidean", "euclidean", "manhattan", "chebyshev", "haversine", "angular"]))
    radius, nodes = SPHERE_RADIUS.get(metric), int(rng.integers(2, 6))
    axes, scale = (2, radius * 10 ** rng.uniform(-9, 0)) if radius else (rng.integers(1, 4), 10 ** rng.uniform(-9, 9))
    flat = rng.integers(0, 4, (nodes, axes)) * 0.3
    if rng.random() < 0.3 and not radius:  # A far node moves the centre away from all the others.
        flat[-1] = 10 ** rng.uniform(6, 15)
    kinds = [*rng.choice(ERRORS, nodes - 1, p=[0.45, 0.15, 0.15, 0.15, 0.1]), rng.choice(ERRORS[1:4])]
    factors = np.array([_factor(rng, kind, axes) for kind in kinds]) * scale * 10 ** rng.uniform(-1.5, 0.5)
    p = np.where(rng.random(nodes) < 0.7, 1.0, rng.uniform(0.2, 1, nodes))
    return Moving(_place(rng, flat, metric, scale), factors, p, metric, seed)


def ball_chance(mean: np.ndarray, cov: np.ndarray, radius: float) -> float:
    """Integrate a normal density over a ball about the origin, by Gauss's rule in polar coordinates."""
    x, w = np.polynomial.legendre.leggauss(64)
    turn = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    directions, weights = np.array([[1.0], [-1.0]]), np.ones(2)
    if len(mean) > 1:
        directions, weights = np.stack([np.cos(turn), np.sin(turn)], axis=1), np.full(128, 2 * np.pi / 128)
    if len(mean) > 2:
        rings = np.sqrt(1 - x**2)[:, None, None] * directions
        directions = np.dstack([rings, np.broadcast_to(x[:, None], (64, 128))]).reshape(-1, 3)
        weights = np.outer(w, weights).ravel()
    lengths = radius * (x + 1) / 2
    offsets = lengths[:, None, None] * directions - mean
    density = np.exp(-np.einsum("rdi,ij,rdj->rd", offsets, np.linalg.inv(cov), offsets) / 2)
    return float(
        (radius / 2 * w * lengths ** (len(mean) - 1)) @ density @ weights / np.sqrt(np.linalg.det(2 * np.pi * cov))
    )


def random_collision(seed: int) -> tuple[sj.Points, float, float, float]:
    """Return two nodes that rarely meet, a radius, their chance to be within it, and that chance's relative error."""
    rng = np.random.default_rng([seed, 4])
    metric = "haversine" if rng.random() < 0.3 else "euclidean"
    axes, scale = (
        (2, 10 ** rng.uniform(-4, -2)) if metric == "haversine" else (rng.integers(1, 4), 10 ** rng.uniform(-9, 9))
    )
    kinds = ["round"] * 2 if rng.random() < 0.4 else [rng.choice(ERRORS[1:4]), rng.choice(ERRORS)]
    factors = np.array([_factor(rng, kind, axes) for kind in kinds])
    cov, direction = (factors @ factors.mT).sum(axis=0), rng.normal(size=axes)
    gap = np.linalg.cholesky(cov) @ direction / np.linalg.norm(direction) * rng.uniform(0, 9)
    radius, means = (
        10 ** rng.uniform(-3, 0) * np.linalg.eigvalsh(cov)[0] ** 0.5,
        _place(rng, np.array([0 * gap, gap]), metric, scale),
    )
    if metric == "euclidean":
        gap = (means[1] - means[0]) / scale
    points = Moving(means, factors * scale, np.ones(2), metric, seed).points
    return points, radius * scale, ball_chance(gap, cov, radius), 0.01 if metric == "haversine" else 1e-7
