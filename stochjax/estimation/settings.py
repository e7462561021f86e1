"""The options of a run, checked once."""

import hashlib
import math
import numbers
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from stochjax.errors import InputError
from stochjax.objectives.base import Question, as_question
from stochjax.points.model import Points
from stochjax.points.validation import one_of, real_number, whole_number

METHODS = ("auto", "exact", "plain", "envelope", "paper")


@dataclass(frozen=True)
class Settings:
    rtol: float
    atol: float
    confidence: float
    method: str
    max_samples: float
    max_seconds: float

    @staticmethod
    def checked(rtol: Any, atol: Any, confidence: Any, method: Any, max_samples: Any, max_seconds: Any) -> "Settings":
        settings = Settings(
            real_number("rtol", rtol),
            real_number("atol", atol),
            confidence_level(confidence),
            one_of("method", method, METHODS),
            math.inf if max_samples is None else whole_number("max_samples", max_samples, 1),
            math.inf if max_seconds is None else real_number("max_seconds", max_seconds),
        )
        if not 0 <= settings.rtol < 1:
            raise InputError(f"rtol is {rtol}, but it must be at least 0 and below 1. For 1%, use 0.01.")
        if not 0 <= settings.atol < math.inf:
            raise InputError(f"atol is {atol}, but it must be finite and at least 0.")
        if settings.max_seconds <= 0:
            raise InputError(f"max_seconds is {max_seconds}, but it must be above 0, or None for no limit.")
        if settings.rtol == settings.atol == 0 and settings.max_samples == settings.max_seconds == math.inf:
            raise InputError("rtol and atol are both 0 and there is no budget, so the run would never end. Set one.")
        return settings

    def tolerance(self, value: float) -> float:
        return max(self.atol, self.rtol * value)

    def met(self, value: float, low: float, high: float) -> bool:
        """Whether `value` is within tolerance of all of [low, high]. Its ends are the worst cases, as rtol < 1."""
        return value - low <= self.tolerance(low) and high - value <= self.tolerance(high) < math.inf


def confidence_level(confidence: Any) -> float:
    level = real_number("confidence", confidence)
    if not 0 < level < 1:
        raise InputError(f"confidence is {confidence}, but it must lie between 0 and 1. For 95%, use 0.95.")
    return level


def checked_pair(points: Any, objective: Any) -> Question:
    """Return the question, if it can be asked of the points."""
    if not isinstance(points, Points):
        raise InputError(
            f"points is of type {type(points).__name__}, but it must come from stochjax.existential, locational, "
            "gaussian or read."
        )
    question = as_question(objective)
    question.objective.check(points)
    return question


def as_seed(rng: Any) -> int:
    """Return the whole number that repeats a run, from anything that SPEC 7 allows, or from a JAX key."""
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    if isinstance(rng, jax.Array):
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


def job_key(seed: int, index: int) -> np.ndarray:
    return np.array(divmod(derive(seed, "job", index), 1 << 32), np.uint32)
