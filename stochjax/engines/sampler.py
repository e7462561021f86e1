"""Plain draws, from the integer thresholds that a device draws from."""

import numpy as np

from stochjax.points.model import Points
from stochjax.points.realizations import Realizations
from stochjax.samplers.plain import ABSENT, Law


def _entries(points: Points, law: Law, rng: np.random.Generator, size: int) -> np.ndarray:
    first, sizes, thresholds = points.start[:-1].astype(np.int32), points.sizes, np.asarray(law.thresholds)
    if points.is_existential and points.is_certain:
        return np.broadcast_to(first, (size, points.nodes))
    uniform = rng.bit_generator.random_raw((size, points.nodes)) >> (1 if thresholds.dtype == np.uint64 else 33)
    if points.is_existential and thresholds.ndim == 2:  # Arithmetic beats `where` on a random mask.
        return (uniform < thresholds[0, : points.nodes]) * (first - ABSENT) + ABSENT
    passed = np.zeros(uniform.shape, int)
    if thresholds.ndim == 2:
        for row in thresholds[: sizes.max(), : points.nodes]:
            passed += uniform >= row
    else:
        for bit in reversed(range(int(sizes.max()).bit_length())):
            further = np.minimum(passed + (1 << bit), sizes)
            passed = np.where(uniform >= thresholds[first + further - 1], further, passed)
    return np.where(passed < sizes, first + passed, ABSENT)


def _noise(kind: str, rng: np.random.Generator, size: int, axes: int, nodes: int) -> np.ndarray:
    if kind == "box":
        return rng.uniform(-1, 1, (size, axes, nodes))
    if kind == "normal":
        return rng.standard_normal((size, axes, nodes))
    wider = rng.standard_normal((size, axes + 2, nodes))
    return wider[:, :axes] / np.linalg.norm(wider, axis=1, keepdims=True)


def draw(points: Points, law: Law, key: np.ndarray, size: int) -> Realizations:
    rng = np.random.Generator(np.random.SFC64(key))
    entries = _entries(points, law, rng, size)
    if points.spread is None:
        return Realizations(points, entries)
    return Realizations(points, entries, _noise(points.noise, rng, size, points.spread.shape[1], points.nodes))
