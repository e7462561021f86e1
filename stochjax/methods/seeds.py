"""Seeds, and the keys that jobs derive from them."""

import hashlib
import numbers
import sys
from typing import Any

import numpy as np

from stochjax.errors import InputError
from stochjax.lazy import jax
from stochjax.points.validation import traced
from stochjax.samplers.bits import split_mix


def as_seed(rng: Any) -> int:
    """Return the whole number that repeats a run, from anything that SPEC 7 allows, or from a JAX key."""
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    if "jax" in sys.modules and isinstance(rng, jax.Array):
        if isinstance(rng, jax.core.Tracer):
            raise traced("rng")
        rng = np.asarray(jax.random.key_data(rng) if jax.dtypes.issubdtype(rng.dtype, jax.dtypes.prng_key) else rng)
    try:
        return int(np.random.default_rng(rng).integers(1 << 53))  # Small enough for any reader of JSON.
    except (TypeError, ValueError):
        raise InputError(
            f"rng is {rng!r}, but it must be None, a whole number of at least 0, a NumPy generator or a JAX key."
        ) from None


def derive(seed: int, purpose: str, index: int) -> int:
    """Return 64 bits that depend on every bit of the seed."""
    return int.from_bytes(hashlib.blake2b(f"{seed:x} {purpose} {index}".encode(), digest_size=8).digest(), "little")


def derive_many(seed: int, purpose: str, start: int, stop: int) -> list[int]:
    """Return a seed for each index, which is small enough for any reader of JSON."""
    return list((split_mix(np.uint64(derive(seed, purpose, 0)), np.arange(start, stop)) >> np.uint64(11)).tolist())


def streams(seeds: list[int]) -> np.ndarray:
    """Return 64 well-mixed bits for each seed."""
    short = np.array([seed if seed < 1 << 64 else derive(seed, "stream", 0) for seed in seeds], np.uint64)
    return split_mix(short, np.zeros(1, int))


def job_key(seed: int, index: int) -> np.ndarray:
    return np.array(divmod(derive(seed, "job", index), 1 << 32), np.uint32)
