"""What a run returns."""

import html
import math
from dataclasses import InitVar, asdict, dataclass, field
from typing import Any

from stochjax.execution import checkpoints
from stochjax.execution.run import Run
from stochjax.intervals.printing import percent, with_interval
from stochjax.stored import Stored

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Term(Stored):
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
class Estimate(Stored):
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
    unit : str
        Of the value, if it is a length and the input gave one.
    engine : str
        What drew last: "jax" or "host". It is empty in a result that was stored before there were two.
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
    # These are no fields, so that a frame of results has no column for them.
    _advice: InitVar[str] = ""  # What would help, if it has not converged.
    _state: InitVar[dict[str, Any] | None] = None  # Plain numbers, to resume from.
    _format_version: InitVar[int] = FORMAT_VERSION
    unit: str = ""
    engine: str = ""

    def __post_init__(self, _advice: str, _state: dict[str, Any] | None, _format_version: int) -> None:
        vars(self).update(_advice=_advice, _state=_state, _format_version=_format_version)

    def _repr_html_(self) -> str:
        value, low, high = with_interval(self.value, self.low, self.high)
        rows = {"name": self.name, "objective": self.objective, "error": self.error}
        if not self.error:
            rows["value"] = f"{value} {self.unit}"
            rows[f"{percent(self.confidence)} interval"] = "exact" if self.is_exact else f"[{low}, {high}]"
            rows["run"] = (
                f"{self.samples:,} samples, {self.method}, {'converged' if self.converged else 'not converged'}"
            )
        cells = (f"<tr><th>{key}</th><td>{html.escape(text)}</td></tr>" for key, text in rows.items() if text)
        return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(cells)}</table>'

    def __repr__(self) -> str:
        if self.error:
            return f"Estimate(failed: {self.error})"
        value, low, high = with_interval(self.value, self.low, self.high)
        interval = "exact" if self.is_exact else f"{percent(self.confidence)} interval [{low}, {high}]"
        work = "" if self.is_exact else f", {self.samples:,} samples, {self.method}"
        value = f"{value} {self.unit}".strip()
        return f"Estimate({value}, {interval}{work}{'' if self.converged else ', not converged'})"

    def __float__(self) -> float:
        return self.value

    @property
    def is_exact(self) -> bool:
        """Whether the interval holds nothing but rounding."""
        return self.method == "exact" and self.high - self.low <= 1e-8 * self.high < math.inf

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, but for `history`, ready for JSON: a number that is not finite becomes None."""
        items = {key: value for key, value in asdict(self).items() if key != "history"}
        finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in items.items()}
        return finite | {"terms": list(items["terms"]), "format_version": FORMAT_VERSION}


def result_of(run: Run) -> Estimate:
    """Return a run's answer as it stands. It can be resumed if the run has ended."""
    ledger, work, confidence = run.ledger, run.work, run.settings.confidence
    asked: dict[str, Any] = {"seed": ledger.seed, "objective": repr(run.question), "name": run.name}
    if run.error:
        message = str(run.error) if run.name in str(run.error) else f"{run.name}: {run.error}"
        nothing = math.nan, 0.0, math.inf, confidence, False, 0, "none", "none", 0.0
        return Estimate(*nothing, undefined_probability=math.nan, error=message, engine="none", **asked)
    value, low, high = map(float, run.answer())
    engine = (work and work.engine) or run.settings.engine.replace("auto", "host")
    converged = bool(run.settings.met(value, low, high))
    return Estimate(
        value=value,
        low=low,
        high=high,
        confidence=confidence,
        converged=converged,
        samples=ledger.samples,
        method=work.method if work else run.settings.method,
        device="cpu" if engine == "host" else ledger.platform,
        engine=engine,
        seconds=run.seconds,
        undefined_probability=run.points.chance_of_count(run.question.objective.fewest)[0],
        terms=tuple(Term(*fields) for fields in work.terms()) if work else (),
        history=tuple((int(n), float(v), float(a), float(b)) for n, v, a, b in ledger.history),
        _advice="" if converged else run.planner.advice(value),
        _state=checkpoints.save(run) if run.ended else None,
        unit=run.points.unit * run.question.is_length,
        **asked,
    )
