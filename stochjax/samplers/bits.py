"""Counter-based random numbers: a cell's bits depend on the key, its row and its lane, and on nothing else.

So a realization is the same whatever the block size or the device.
"""

import numpy as np

from stochjax.lazy import Array, jnp, lax

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_STREAM_SHIFT = 28  # The top bits of the row counter tell apart the uses of one key.
LARGEST_NORMAL = 8.6  # The Box-Muller transform of 53 bits gives no more.
PLAIN, CONDITIONED, RADIUS, ANGLE, STATES, PICKS = range(6)


def threefry(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds, as in `jax.random`, but unrolled so that a CPU vectorizes it."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = a + schedule[0], b + schedule[1]
    for group in range(5):
        for rotation in _ROTATIONS[group % 2]:
            a = a + b
            b = ((b << rotation) | (b >> (32 - rotation))) ^ a
        a, b = a + schedule[(group + 1) % 3], b + schedule[(group + 2) % 3] + np.uint32(group + 1)
    return a, b


def integers(key: Array, stream: int, shape: tuple[int, int], first_lane: Array | int, wide: bool) -> Array:
    """Return (rows, lanes) uniform integers of 63 bits if `wide`, and else the first 31 of those bits."""
    rows = lax.broadcasted_iota(jnp.uint32, shape, 0) + np.uint32(stream << _STREAM_SHIFT)
    lanes = lax.broadcasted_iota(jnp.uint32, shape, 1) + jnp.asarray(first_lane, jnp.uint32)
    high, low = threefry(key, rows, lanes)
    return ((high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)) >> 1 if wide else high >> 1


def uniforms(key: Array, stream: int, shape: tuple[int, int], first_lane: Array | int = 0) -> Array:
    """Return multiples of 2**-53 in [0, 1); or without x64, which our own programs always have, of 2**-24."""
    if jnp.result_type(float) == jnp.float32:
        return (integers(key, stream, shape, first_lane, wide=False) >> 7).astype(jnp.float32) * 2.0**-24
    return (integers(key, stream, shape, first_lane, wide=True) >> 10).astype(jnp.int64) * 2.0**-53


def noise(kind: str, key: Array, shape: tuple[int, int, int], first_lane: Array | int) -> Array:
    """Return (axes, nodes, lanes) noise that is "normal", or uniform in the unit "ball" or in the "box"."""
    axes, nodes, lanes = shape
    if kind == "box":
        return 2 * uniforms(key, RADIUS, (axes * nodes, lanes), first_lane).reshape(shape) - 1
    if kind == "normal":
        return normals(key, shape, first_lane)
    wider = normals(key, (axes + 2, nodes, lanes), first_lane)  # A sphere's shadow, two dimensions down, is uniform.
    return wider[:axes] / jnp.sqrt(jnp.maximum((wider * wider).sum(axis=0), jnp.finfo(wider.dtype).tiny))


def normals(key: Array, shape: tuple[int, int, int], first_lane: Array | int) -> Array:
    """Return (axes, nodes, lanes) standard normals, by the Box-Muller transform."""
    axes, nodes, lanes = shape
    half = ((axes + 1) // 2 * nodes, lanes)
    radius = jnp.sqrt(-2 * jnp.log(1 - uniforms(key, RADIUS, half, first_lane)))
    angle = 2 * np.pi * uniforms(key, ANGLE, half, first_lane)
    return jnp.concatenate([radius * jnp.cos(angle), radius * jnp.sin(angle)]).reshape(-1, nodes, lanes)[:axes]


def split_mix(seeds: np.ndarray | np.uint64, places: np.ndarray) -> np.ndarray:
    """Return the 64 bits that SplitMix64 gives at some places of its stream from each seed, in NumPy."""
    z = seeds + (places.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))
