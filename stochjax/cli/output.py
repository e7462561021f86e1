"""The lines and the objects that the commands print."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from stochjax.estimation.checking import Report
from stochjax.estimation.distribution import Distribution
from stochjax.estimation.result import Estimate
from stochjax.intervals.printing import percent, with_interval
from stochjax.objectives import Question
from stochjax.points.model import Points


def reading(points: Points, described: bool) -> list[str]:
    """Say what was read; and how, unless that is already `described`."""
    never = f" ({points.never_present:,} never present)" * (points.never_present > 0)
    sites = "" if points.is_existential else f" on {len(points.space):,} sites"
    nodes = points.nodes + points.never_present
    head = f"{points.name}: {nodes:,} node{'s' * (nodes != 1)}{never}{sites}, {points.model}"
    how = textwrap.wrap(f"Read as: {points.description}.", 110, initial_indent="  ", subsequent_indent="    ")
    return [head] if described else [head, *how]


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]


def _undefined(probability: float) -> list[str]:
    line = f"  With probability {probability:.3g} there are too few nodes: that counts 0, and meets no threshold."
    return [line] * (probability >= 1e-6)


def estimate_lines(result: Estimate, question: Question) -> list[str]:
    value, low, high = with_interval(result.value, result.low, result.high)
    name = repr(question.objective).removesuffix("()")
    if question.window is None:
        subject = f"E[{name}]"
    else:
        least, most = question.window
        subject = f"Pr[{name} <= {most:.12g}]" if least == -math.inf else f"Pr[{name} >= {least:.12g}]"
    value = f"{value} {result.unit}".strip()
    if result.is_exact:
        lines = [f"{subject} = {value}   exact"]
    else:
        state = "converged" if result.converged else "not converged"
        lines = [
            f"{subject} = {value}   {percent(result.confidence)} interval [{low}, {high}]",
            f"  {state}: {result.samples:,} samples, method {result.method}, {result.device}, "
            f"{result.seconds:.1f} s, seed {result.seed}",
        ]
    rows = [
        (
            t.name,
            f"{'' if t.probability_is_exact else '~'}{t.probability:.4g}",
            f"{t.samples:,}",
            f"{t.contribution:.4g}",
        )
        for t in result.terms
    ]
    terms = _table([("term", "probability", "samples", "contribution"), *rows]) if rows else []
    return [*lines, *_undefined(result.undefined_probability), *terms]


def check_lines(report: Report) -> list[str]:
    verdict = "ok" if report.ok else f"FAILED on {report.failures}"
    return [
        f"{report.objective} on {report.device} against cpu_reference: {verdict}",
        f"  {report.samples} realizations, largest relative difference {report.largest_error:.1e}, seed {report.seed}",
    ]


def _open_ends(law: Distribution, quantiles: list[float]) -> list[str]:
    """Say how many samples would close each infinite bound that samples can close."""
    rooms = {q: 1 - law.undefined_probability - q for q in quantiles if law.quantile(q).high == math.inf}
    needed = {q: 1.2 * law.samples * (law.margin / room) ** 2 for q, room in rooms.items() if room > 1e-9}
    return [
        f"  The bound on quantile {q:g} would close with about --samples {float(f'{size:.2g}'):.0f}."
        for q, size in needed.items()
    ]


def distribution_lines(law: Distribution, quantiles: list[float], bounds: list[float]) -> list[str]:
    rows = [(f"quantile {q:g}", *(f"{x:.6g}" for x in law.quantile(q))) for q in quantiles]
    rows += [(f"Pr[<= {r:.12g}]", *(f"{x:.4f}" for x in law.cdf(r))) for r in bounds]
    head = f"{law.objective}{f' in {law.unit}' * bool(law.unit)}: {law.samples:,} samples, seed {law.seed}."
    promise = f"With {percent(law.confidence)} confidence, all bounds hold at once."
    undefined = f"  With probability {law.undefined_probability:.3g} there are too few nodes: that ranks as inf."
    table = _table([("", "value", "low", "high"), *rows])
    return [
        f"{head} {promise}",
        *table,
        *_open_ends(law, quantiles),
        *[undefined] * (law.undefined_probability >= 1e-6),
    ]


def distribution_dict(law: Distribution, quantiles: list[float], bounds: list[float]) -> dict[str, Any]:
    def finite(**numbers: float) -> dict[str, float | None]:
        return {key: value if math.isfinite(value) else None for key, value in numbers.items()}

    return law.to_dict() | {
        "quantiles": [finite(q=q, **law.quantile(q)._asdict()) for q in quantiles],
        "cdf": [finite(r=r, **law.cdf(r)._asdict()) for r in bounds],
    }
