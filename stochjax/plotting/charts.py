"""The panels about the answer: its histogram, and its interval as it narrows."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from stochjax.estimation.result import Estimate
from stochjax.intervals.printing import percent, with_interval
from stochjax.objectives import Custom
from stochjax.objectives.base import Objective, Question, Threshold
from stochjax.objectives.networks import Network
from stochjax.plotting.sites import EDGE_COLOR, INK


def label(objective: Objective, unit: str) -> str:
    if isinstance(objective, Custom):
        return objective.noun
    settings = (
        f", {f.name.replace('_', ' ')} = {getattr(objective, f.name)}"
        for f in fields(objective)
        if getattr(objective, f.name) != f.default
    )
    return objective.noun + "".join(settings) + f" ({unit})" * (bool(unit) and objective.is_length)


def draw_histogram(ax: Any, values: np.ndarray, question: Question, result: Estimate | None, unit: str) -> None:
    defined = values[~np.isnan(values)]
    if len(defined):
        pad = 0.0 if np.ptp(defined) > 1e-6 * defined.max() else 0.05 * defined.max() or 0.5
        span = defined.min() - pad, defined.max() + pad
        bins = min(41, 2 * math.isqrt(len(defined)) + 1)
        if isinstance(question.objective, Network):  # Each bin gets equally many whole numbers.
            step = math.ceil((np.ptp(defined) + 1) / bins)
            bins = math.ceil((np.ptp(defined) + 1) / step)
            span = defined.min() - 0.5, defined.min() - 0.5 + bins * step
        ax.hist(
            defined,
            bins,
            range=span,
            weights=np.full(len(defined), 1 / len(values)),
            color=INK,
            alpha=0.8,
        )
    if isinstance(question, Threshold) and np.isfinite(question.bound):
        ax.axvline(question.bound, color=EDGE_COLOR, label=f"{question.side.replace('_', ' ')} {question.bound:g}")
        ax.legend(fontsize="small")
    elif result is not None and question.window is None:
        ax.axvline(result.value, color=EDGE_COLOR, label="expected value")
        ax.legend(fontsize="small")
    undefined = f"; {1 - len(defined) / len(values):.1%} undefined" * (len(defined) < len(values))
    ax.locator_params(axis="x", nbins=5, integer=isinstance(question.objective, Network))
    ax.set(xlabel=label(question.objective, unit), ylabel="share of draws")
    ax.set_title(f"{len(values):,} plain draws{undefined}", fontsize="medium")


def draw_narrowing(ax: Any, question: Question, result: Estimate) -> None:
    value, low, high = with_interval(result.value, result.low, result.high)
    if result.is_exact or not result.history:
        ax.text(0.5, 0.5, f"{value}\nno draws were needed", ha="center", va="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    samples, values, lows, highs = np.array(result.history).T
    ax.fill_between(samples, lows, highs, step="post", color=INK, alpha=0.15, lw=0)
    ax.vlines(samples, lows, highs, color=INK)
    ax.plot(samples, values, "o-", color=EDGE_COLOR, markersize=3)
    ax.set(
        xscale="log",
        xlabel="samples",
        ylabel="probability" if question.window else f"expected {label(question.objective, result.unit)}",
    )
    ax.set_xlim(max(0.8, 10 ** np.floor(np.log10(0.9 * samples[0]))), 10 ** np.ceil(np.log10(1.1 * samples[-1])))
    ax.tick_params(axis="x", which="minor", labelbottom=False)
    if 0 < result.high - result.low < np.inf:  # The first intervals are far wider, and would flatten the rest.
        reach = 8 * (result.high - result.low)
        ax.set_ylim(max(0.0, result.low - reach), min(highs.max(), result.high + reach))
    ax.set_title(f"{value}, {percent(result.confidence)} interval [{low}, {high}]", fontsize="medium")
