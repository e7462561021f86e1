"""Plain draws, from the integer thresholds that a device draws from."""

import threading
from contextlib import nullcontext

import numpy as np

from stochjax.points.model import Points
from stochjax.points.ragged import Part, Ragged
from stochjax.points.realizations import Realizations
from stochjax.samplers.bits import split_mix
from stochjax.samplers.plain import ABSENT, Law

_MANY_PARTS = 16
_short_calls = threading.Lock()  # Two threads that both make them lose more on Python's own lock than they gain.


def _integers(rng: np.random.Generator, size: int, nodes: int, dtype: np.dtype) -> np.ndarray:
    """Return uniform integers with one bit fewer than `dtype` has."""
    raw = rng.bit_generator.random_raw(-(-size * nodes * dtype.itemsize // 8)).view(dtype)
    raw >>= 1
    return raw[: size * nodes].reshape(size, nodes)


def _entries(points: Points, nodes: slice, thresholds: np.ndarray, rng: np.random.Generator, size: int) -> np.ndarray:
    first = points.remember("first entries", lambda: points.start[:-1].astype(np.int32))[nodes]
    if points.is_existential and points.is_certain:
        return np.broadcast_to(first, (size, len(first)))
    uniform, sizes = _integers(rng, size, len(first), thresholds.dtype), points.sizes[nodes].astype(np.int32)
    if points.is_existential:
        passed = uniform >= thresholds[0, : len(first)]
        return first | -passed.view(np.int8)  # All bits set are ABSENT. Arithmetic beats `where` on a random mask.
    passed = np.zeros(uniform.shape, np.int32)
    if thresholds.ndim == 2:
        for row in thresholds[: sizes.max(), : len(first)]:
            passed += uniform >= row
    else:
        for bit in reversed(range(int(sizes.max()).bit_length())):
            further = np.minimum(passed + (1 << bit), sizes)
            passed = np.where(uniform >= thresholds[first - first[0] + further - 1], further, passed)
    return first + passed if points.is_certain else np.where(passed < sizes, first + passed, ABSENT)


def _noise(kind: str, rng: np.random.Generator, size: int, axes: int, nodes: int) -> np.ndarray:
    if kind == "box":
        return rng.uniform(-1, 1, (size, axes, nodes))
    if kind == "normal":
        return rng.standard_normal((size, axes, nodes))
    wider = rng.standard_normal((size, axes + 2, nodes))
    return wider[:, :axes] / np.linalg.norm(wider, axis=1, keepdims=True)


def draw_parts(points: Points, law: Law, members: np.ndarray, keys: np.ndarray, sizes: np.ndarray) -> Ragged:
    """Each part's draws depend only on its member, its size, and its row of the (parts, 2) `keys`."""
    rng, parts, thresholds = np.random.Generator(np.random.SFC64(0)), [], np.asarray(law.thresholds)
    thresholds = thresholds if np.ndim(law.first) == 2 else thresholds[None]
    state = rng.bit_generator.state
    seeds = split_mix(np.ascontiguousarray(keys).view(np.uint64), np.arange(4))
    with _short_calls if len(sizes) >= _MANY_PARTS and not points.is_continuous else nullcontext():
        for member, seed, size in zip(members.tolist(), seeds, sizes.tolist(), strict=True):
            rng.bit_generator.state = {**state, "state": {"state": seed}}  # Far quicker than a new generator.
            nodes, noise = points.by_node[member], None
            if points.spread is not None:
                noise = _noise(points.noise, rng, size, points.spread.shape[1], nodes.stop - nodes.start)
            parts.append(Part(member, _entries(points, nodes, thresholds[member], rng, size), noise))
    return Ragged(points, parts)


def draw(points: Points, law: Law, key: np.ndarray, size: int) -> Realizations:
    (part,) = draw_parts(points, law, np.zeros(1, int), key[None], np.array([size])).parts
    return Realizations(points, part.entries, part.noise)
