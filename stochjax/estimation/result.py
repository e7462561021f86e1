"""What a run returns."""

import html
import math
from dataclasses import InitVar, asdict, dataclass, field, fields
from typing import Any

import numpy as np

from stochjax.errors import InputError
from stochjax.execution import checkpoints
from stochjax.execution.run import Run
from stochjax.intervals.printing import percent, with_interval
from stochjax.planning.briefs import Label
from stochjax.stored import Stored, made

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
        In a batch, those of its own work.
    seed : int
        Pass it as `rng` to repeat the run. An instance of a batch repeats alone, unless the batch's plan for its size
        took another engine or precision.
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
        items = {key: getattr(self, key) for key in _JSON_KEYS}
        finite = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in items.items()}
        return finite | {"terms": list(map(asdict, self.terms)), "format_version": FORMAT_VERSION}


_JSON_KEYS = [field.name for field in fields(Estimate) if field.name != "history"]


def results_of(run: Run, rows: np.ndarray | None = None) -> list[Estimate]:
    """Return the answers of some rows as they stand, or of all. Each can be resumed."""
    ledger, settings, results = run.ledger, run.settings, []
    rows = np.arange(len(ledger)) if rows is None else rows
    answers, usual_engine = ledger.answers(rows), settings.engine.replace("auto", "host")
    spent = ledger.samples[rows], run.seconds(rows)
    columns = rows, *answers, ledger.goal(rows).met(*answers), *spent, run.undefined[rows]
    lines = zip(*(column.tolist() for column in columns), checkpoints.save(run, rows), strict=True)
    for row, value, low, high, converged, samples, seconds, undefined, state in lines:
        label = run.brief.labels[row]
        method = ledger.method[row] or settings.method
        engine = ledger.engine[row] or usual_engine
        if row in ledger.errors:
            results.append(_failure(label, ledger.errors[row], settings.confidence))
            continue
        terms = tuple(Term(*term) for term in run.sampled.terms(row, value)) if settings.method == "paper" else ()
        results.append(
            made(
                Estimate,
                value=value,
                low=low,
                high=high,
                confidence=settings.confidence,
                converged=converged,
                samples=samples,
                method=method,
                device="cpu" if engine == "host" else run.platform,
                seconds=seconds,
                seed=label.seed,
                undefined_probability=undefined,
                objective=label.objective,
                name=label.name,
                terms=terms,
                history=tuple(ledger.histories[row]),
                error=None,
                _advice="" if converged else run.advice(row),
                _state=state,
                _format_version=FORMAT_VERSION,
                unit=label.unit,
                engine=engine,
            )
        )
    return results


def _failure(label: Label, error: Exception, confidence: float) -> Estimate:
    cause = "There is not enough memory for it." if type(error) is MemoryError else str(error)
    cause = cause if isinstance(error, InputError | MemoryError) else f"{type(error).__name__}: {cause}"
    nothing = math.nan, 0.0, math.inf, confidence, False, 0, "none", "none", 0.0, label.seed, math.nan, label.objective
    return Estimate(
        *nothing, label.name, error=cause if label.name in cause else f"{label.name}: {cause}", engine="none"
    )


def shortfall(result: Estimate) -> str:
    _, low, high = with_interval(result.value, result.low, result.high)
    return (
        f"{result.objective} has not converged after {result.samples:,} samples and {result.seconds:.1f} s. "
        f"The interval [{low}, {high}] is valid, but wider than asked. {vars(result)['_advice']}"
    )
