"""The options of a run, checked once."""

import math
from dataclasses import dataclass, replace
from typing import Any

from stochjax.choices import ENGINES, METHODS
from stochjax.errors import InputError
from stochjax.intervals.tolerance import Tolerance
from stochjax.objectives.base import Question
from stochjax.points import labelled
from stochjax.points.model import Points
from stochjax.points.validation import one_of, real_number, whole_number


@dataclass(frozen=True)
class Settings(Tolerance):
    confidence: float
    method: str
    max_samples: float
    max_seconds: float
    engine: str = "auto"
    atol_unit: str = ""  # Until it meets its points.

    def in_unit(self, points: Points, question: Question) -> "Settings":
        if not self.atol_unit:
            return self
        if not question.is_length:
            raise InputError(f"atol is in {self.atol_unit}, but {question!r} is not a length.")
        atol = labelled.in_unit("atol", self.atol, self.atol_unit, points.distance_unit, points.space.metric)
        return replace(self, atol=atol, atol_unit="")

    @staticmethod
    def checked(
        rtol: Any, atol: Any, confidence: Any, method: Any, max_samples: Any, max_seconds: Any, engine: Any = "auto"
    ) -> "Settings":
        atol, atol_unit = labelled.unit_of_length("atol", atol)
        settings = Settings(
            real_number("rtol", rtol),
            atol,
            confidence_level(confidence),
            one_of("method", method, METHODS),
            math.inf if max_samples is None else whole_number("max_samples", max_samples, 1),
            math.inf if max_seconds is None else real_number("max_seconds", max_seconds),
            one_of("engine", engine, ENGINES),
            atol_unit,
        )
        if not 0 <= settings.rtol < 1:
            raise InputError(f"rtol is {rtol}, but it must be at least 0 and below 1. For 1%, use 0.01.")
        if not 0 <= settings.atol < math.inf:
            raise InputError(f"atol is {atol}, but it must be finite and at least 0.")
        if engine == "host" and method in ("envelope", "paper"):
            raise InputError(f"engine is 'host', but only JAX makes the draws of method={method!r}. Use engine='auto'.")
        if settings.max_seconds <= 0:
            raise InputError(f"max_seconds is {max_seconds}, but it must be above 0, or None for no limit.")
        if settings.rtol == settings.atol == 0 and settings.max_samples == settings.max_seconds == math.inf:
            raise InputError("rtol and atol are both 0 and there is no budget, so the run would never end. Set one.")
        return settings


def confidence_level(confidence: Any) -> float:
    level = real_number("confidence", confidence)
    if not 0 < level < 1:
        raise InputError(f"confidence is {confidence}, but it must lie between 0 and 1. For 95%, use 0.95.")
    return level
