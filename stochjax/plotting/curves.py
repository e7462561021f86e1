"""Answers against their range or their threshold, with the band that holds at all of them at once."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from stochjax.estimation.result import Estimate
from stochjax.intervals.printing import percent
from stochjax.objectives.base import Question, Threshold
from stochjax.objectives.components import Connected
from stochjax.objectives.networks import Network
from stochjax.plotting.charts import label


class Place(NamedTuple):
    """Where a question's answer is drawn."""

    panel: str
    series: str
    x: float
    x_name: str


def places(questions: list[Question], unit: str = "") -> list[Place]:
    has_ranges = len({question.objective.r for question in questions if isinstance(question.objective, Network)}) > 1
    found = []
    for question in questions:
        objective, name = question.objective, label(question.objective, unit)
        side = question.side.replace("_", " ") if isinstance(question, Threshold) else ""
        bound = question.bound if isinstance(question, Threshold) else 0.0
        if isinstance(objective, Network) and (has_ranges or not side):
            mean = "chance of being connected" if isinstance(objective, Connected) else f"expected {objective.noun}"
            panel, series = (f"chance of {objective.noun}", f"{side} {bound:g}") if side else (mean, "")
            found.append(Place(panel, series, objective.r, "range" + f" ({unit})" * bool(unit)))
        elif side:
            found.append(Place(f"chance that {name} is {side} x", "", bound, "x"))
        else:
            found.append(Place(f"expected {name}", "", 0.0, ""))
    return found


def draw_curves(axes: list[Any], questions: list[Question], results: list[Estimate], unit: str) -> None:
    panels = defaultdict[str, dict[str, list[tuple[float, ...]]]](lambda: defaultdict(list))
    located = places(questions, unit)
    for place, result in zip(located, results, strict=True):
        panels[place.panel][place.series].append((place.x, result.value, result.low, result.high))
    for ax, (panel, curves) in zip(axes, panels.items(), strict=False):
        if ax is None:
            continue
        for series, rows in curves.items():
            x, values, lows, highs = np.array(sorted(rows)).T
            (line,) = ax.plot(x, values, "o-", markersize=3, linewidth=1, label=series)
            ax.fill_between(x, lows, highs, color=line.get_color(), alpha=0.25, lw=0)
            ax.vlines(x, lows, highs, color=line.get_color())
        if any(curves):
            ax.legend(fontsize="small")
        x_name = next(place.x_name for place in located if place.panel == panel)
        ax.set(xlabel=x_name, ylabel=panel, **({} if x_name else {"xticks": []}))
        ax.set_title(f"{percent(results[0].confidence)} intervals", fontsize="medium")
