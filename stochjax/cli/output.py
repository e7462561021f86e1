"""The lines and the objects that the commands print."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from stochjax.estimation.checking import Report
from stochjax.estimation.distribution import Distribution
from stochjax.estimation.influences import Influence
from stochjax.estimation.result import Estimate
from stochjax.intervals.printing import percent, with_interval
from stochjax.objectives import Connected, Question
from stochjax.points.limits import LONGEST_EDGE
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


def _place(result: Estimate | Influence) -> str:
    return "host engine" if result.engine == "host" else f"jax engine on {result.device}"


def _subject(question: Question) -> str:
    name = repr(question.objective).replace(f"r={LONGEST_EDGE}", "").removesuffix("()").replace(".0)", ")")
    if question.window is None:
        return f"Pr[{name}]" if isinstance(question, Connected) else f"E[{name}]"
    least, most = question.window
    return f"Pr[{name} <= {most:.12g}]" if least == -math.inf else f"Pr[{name} >= {least:.12g}]"


def joint_lines(results: list[Estimate], questions: list[Question]) -> list[str]:
    rows, first = [("", "value", "low", "high", "samples", "method")], results[0]
    for result, question in zip(results, questions, strict=True):
        subject = _subject(question) + f" in {result.unit}" * bool(result.unit)
        numbers, method = with_interval(result.value, result.low, result.high), result.method
        rows.append((subject, *numbers, f"{result.samples:,}", method if result.converged else "not converged"))
    promise = f"With {percent(first.confidence)} confidence, all intervals hold at once."
    undefined = _undefined(max(result.undefined_probability for result in results))
    return [f"{promise} {_place(first)}, {first.seconds:.1f} s, seed {first.seed}", *_table(rows), *undefined]


def influence_lines(result: Influence, points: Points, question: Question, top: int) -> list[str]:
    """A node goes by its label, or else by its place among those read, from 1."""
    rows, own = [("node", "at", "p", "influence", "low", "high")], {n: i for i, n in enumerate(points.node_numbers)}
    for number in [number for number in result.ranking if number in own][:top]:
        node = own[number]
        site = () if points.space.is_matrix else points.space.sites[points.site[points.likeliest[node]]]
        place = ", ".join([*(f"{x:.6g}" for x in site[:3]), *["..."] * (len(site) > 3)])
        label = str(number + 1 if points.labels is None else points.labels[node]).replace("\n", " ")
        numbers = with_interval(*(float(part[number]) for part in (result.value, result.low, result.high)))
        value = "no draws" if math.isnan(result.value[number]) else numbers[0]
        rows.append((label, place, f"{points.presence[node]:.3g}", value, *numbers[1:]))
    state = "exact" if result.method == "exact" else f"{'' if result.converged else 'not '}converged"
    run = f": {result.samples:,} samples, {_place(result)}, {result.seconds:.1f} s, seed {result.seed}"
    return [
        f"{_subject(question)}{f' in {result.unit}' * bool(result.unit)} with each node, less without it. "
        f"With {percent(result.confidence)} confidence, all intervals hold at once.",
        *_table(rows),
        *[f"  and {points.nodes - top:,} more; see --top or --json"] * (points.nodes > top),
        f"  {state}{run * (state != 'exact')}",
    ]


def estimate_lines(result: Estimate, question: Question) -> list[str]:
    subject, (value, low, high) = _subject(question), with_interval(result.value, result.low, result.high)
    value = f"{value} {result.unit}".strip()
    if result.is_exact:
        lines = [f"{subject} = {value}   exact"]
    elif not result.samples and not result.low and result.high == math.inf:
        lines = [f"{subject} was not started"]
    else:
        state = "converged" if result.converged else "not converged"
        lines = [
            f"{subject} = {value}   {percent(result.confidence)} interval [{low}, {high}]",
            f"  {state}: {result.samples:,} samples, method {result.method}, {_place(result)}, "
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
    engines = report.engine.replace(",", " and ")
    verdict = "ok" if report.ok else f"FAILED on {report.failures}"
    return [
        f"{report.objective} by {engines} on {report.device} against cpu_reference: {verdict}",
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
