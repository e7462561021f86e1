"""What a run returns."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

FORMAT_VERSION = 1


def with_interval(value: float, low: float, high: float) -> tuple[str, str, str]:
    """Write three numbers to two digits of the interval's half-width, with the ends rounded outwards."""
    from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

    if not math.isfinite(value + high):
        return f"{value:.6g}", f"{low:g}", f"{high:g}"
    if high - low <= 1e-8 * high:
        return f"{value:.8g}", f"{low:.8g}", f"{high:.8g}"
    place = math.floor(math.log10(high - low) - math.log10(2)) - 1
    step, roundings = Decimal(1).scaleb(place), (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING)
    rounded = [Decimal(repr(x)).quantize(step, how) for x, how in zip((value, low, high), roundings, strict=True)]
    style = "f" if 1e-4 <= high < 1e9 else "e"
    a, b, c = (format(number, style) if number else "0" for number in rounded)
    return a, b, c


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


@dataclass(frozen=True)
class Term:
    """One stratum of the paper's decomposition.

    Attributes
    ----------
    name : str
    probability : float
    samples : int
        The draws that fell into the stratum.
    contribution : float
        Its part of the estimate. The parts sum to the value, but have no interval of their own.
    probability_is_exact : bool
        If false, `probability` is estimated from the draws.
    """

    name: str
    probability: float
    samples: int
    contribution: float
    probability_is_exact: bool


@dataclass(frozen=True, repr=False)
class Estimate:
    """An answer, with an interval that holds the truth with probability at least `confidence`.

    Attributes
    ----------
    value, low, high : float
    confidence : float
    converged : bool
        Whether `value` is within ``max(atol, rtol * t)`` of every t in the interval.
    samples : int
        The realizations drawn, pilots included. An exact method draws none.
    method : str
        What ran last: "exact", "plain", "envelope:NAME" or "paper:NAME".
    device : str
    seconds : float
    seed : int
        Pass it as `rng` to repeat the run.
    undefined_probability : float
        The chance of too few nodes for the objective. Such a realization counts 0, and meets no threshold.
    objective, name : str
        The question, and the instance it was asked of.
    terms : tuple of Term
        The decomposition, for ``method="paper"``.
    history : tuple of (samples, value, low, high)
        The interval as the draws came in.
    error : str or None
        Why `estimate_many` could not answer for this instance. Then `value` is NaN.
    """

    value: float
    low: float
    high: float
    confidence: float
    converged: bool
    samples: int
    method: str
    device: str
    seconds: float = field(compare=False)
    seed: int
    undefined_probability: float
    objective: str
    name: str = ""
    terms: tuple[Term, ...] = ()
    history: tuple[tuple[int, float, float, float], ...] = ()
    error: str | None = None
    _advice: str = field(default="", compare=False)  # What would help, if it has not converged.
    _state: dict[str, Any] | None = field(default=None, compare=False)  # Plain numbers, to resume from.
    _format_version: int = FORMAT_VERSION

    def __repr__(self) -> str:
        if self.error:
            return f"Estimate(failed: {self.error})"
        value, low, high = with_interval(self.value, self.low, self.high)
        interval = "exact" if self.is_exact else f"{percent(self.confidence)} interval [{low}, {high}]"
        work = "" if self.is_exact else f", {self.samples:,} samples, {self.method}"
        return f"Estimate({value}, {interval}{work}{'' if self.converged else ', not converged'})"

    def __float__(self) -> float:
        return self.value

    @property
    def is_exact(self) -> bool:
        """Whether the interval holds nothing but rounding."""
        return self.method == "exact" and self.high - self.low <= 1e-8 * self.high < math.inf

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, but for `history`, ready for JSON: a number that is not finite becomes None."""
        items = {key: value for key, value in asdict(self).items() if key != "history" and not key.startswith("_")}
        finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in items.items()}
        return finite | {"terms": list(items["terms"]), "format_version": FORMAT_VERSION}
