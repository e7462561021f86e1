"""The panel of sites, with their probabilities, error ellipses and likely edges."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stochjax import costs
from stochjax.device.encoding import Precision, encode
from stochjax.engines import host, sampler
from stochjax.estimation.influences import Influence
from stochjax.methods.seeds import job_key
from stochjax.objectives import MST, Objective, Question, Threshold
from stochjax.objectives.networks import Network
from stochjax.plotting.layout import Layout, lay_out
from stochjax.points.model import Points
from stochjax.points.realizations import Realizations

_EDGE_SECONDS, _MOST_EDGES = 0.4, 50_000
_MOST_NODES_FOR_EDGES = 6000
_DRAWS = 256
INK, EDGE_COLOR = "#1f5f99", "#c2410c"


def _link_range(question: Question) -> float | None:
    """The range of a network, or of a threshold on one length."""
    if isinstance(objective := question.objective, Network):
        return objective.r
    return question.bound if isinstance(question, Threshold) and objective.is_length and not objective.is_sum else None


def _solutions(objective: Objective, drawn: Realizations) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each lane's entries, and (edges, 2) places among them."""
    return zip(drawn.entries, host.edges(objective, drawn.block), strict=True)


def _links(drawn: Realizations, radius: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for lanes, placed in drawn.by_count(2):
        for entries, one in zip(drawn.entries[lanes], placed, strict=True):
            yield entries[entries >= 0], one.links(radius)[0].T


def edge_shares(points: Points, question: Question, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return (edges, 2) pairs of entries, the share of draws that have each, and the number of draws.

    The edges are the links within the question's range, if it has one, and else those of the solution.
    """
    radius, solved = _link_range(question), question.objective if question.objective.is_sum else MST()
    seconds = costs.SHORTEST_JOB / 8 + 4 * host.solver_seconds(points, solved)
    draws, used = int(np.clip(_EDGE_SECONDS / seconds, 4, _DRAWS)), [np.zeros((0, 2), int)]
    drawn = sampler.draw(points, encode(points, Precision()).tables.law, job_key(seed, 0), draws)
    for entries, edges in _solutions(solved, drawn) if radius is None else _links(drawn, radius):
        if len(edges) > _MOST_EDGES:
            return used[0], np.zeros(0), 0
        used.append(np.unique(np.sort(entries[edges], axis=1), axis=0))
    codes, counts = np.unique(np.vstack(used) @ [points.entries, 1], return_counts=True)
    return np.stack(np.divmod(codes, points.entries), axis=1), counts / draws, draws


def _draw_edges(ax: Any, layout: Layout, ends: np.ndarray, shares: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    segments, strength = layout.places[ends], shares / shares.max(initial=1e-9)
    # An edge across the cut of a map leaves on one side and enters on the other.
    gaps = segments[:, 1, 0] - segments[:, 0, 0]
    (wraps,) = np.nonzero(np.abs(gaps) > layout.period / 2)
    shift, returning = np.sign(gaps[wraps]) * layout.period, segments[wraps]
    segments[wraps, 1, 0] -= shift
    returning[:, 0, 0] += shift
    strength = np.append(strength, strength[wraps]) * (1 if shares.max(initial=0) > 0.1 else 0.25)
    width = (0.4 + 1.6 * strength) * (1 if len(layout.places) < 500 else 0.5)
    if len(ends):
        lines = LineCollection(
            [*segments, *returning], colors=EDGE_COLOR, alpha=0.04 + 0.9 * strength, linewidths=width
        )
        ax.add_collection(lines, autolim=False)


def _draw_errors(ax: Any, layout: Layout, points: Points) -> None:
    from matplotlib.collections import PolyCollection

    assert layout.units is not None and points.spread is not None
    shown = layout.units * points.spread[:, None] if points.spread.ndim == 2 else layout.units @ points.spread
    variances, axes = np.linalg.eigh(shown @ shown.mT)
    turn = np.linspace(0, 2 * np.pi, 33)
    outline = np.stack([np.cos(turn), np.sin(turn)]) * (2 if points.is_gaussian else 1)
    if points.noise == "box":
        outline /= np.abs(outline).max(axis=0)
    rings = (axes * np.sqrt(variances.clip(min=0))[:, None]) @ outline
    ax.add_collection(PolyCollection(layout.places[:, None] + rings.mT, facecolors=f"{INK}18", edgecolors=f"{INK}70"))


def draw_sites(ax: Any, points: Points, question: Question, seed: int) -> None:
    if not points.nodes:
        ax.set_title("No node is ever present")
        return
    layout, notes = lay_out(points), []
    size = float(np.clip(2500 / points.entries, 1.5, 45))
    style = {"zorder": 3, "rasterized": points.entries > 5000}
    if points.is_existential:
        varied = np.ptp(points.chance) > 0
        shade = {"c": points.chance, "cmap": "Blues", "vmin": 0, "vmax": 1} if varied else {"color": INK}
        dots = ax.scatter(*layout.places.T, s=size, edgecolors=INK, linewidths=size / 80, **shade, **style)
        if varied:
            ax.figure.colorbar(dots, cax=ax.inset_axes([1.02, 0, 0.03, 1]), label="probability")
        elif points.chance[0] < 1:
            notes.append(f"each present with probability {points.chance[0]:.3g}")
    else:
        areas = size * (0.15 + 0.85 * points.chance / points.chance.max())
        dots = ax.scatter(*layout.places.T, s=areas, c=points.node % 10, cmap="tab10", vmin=0, vmax=10, lw=0, **style)
        notes.append("colour: node; area: probability")
        if points.labels is not None and points.nodes <= 10:
            legend = ax.legend(dots.legend_elements(num=None)[0], ["."] * points.nodes, fontsize="small")
            for text, label in zip(legend.get_texts(), points.labels, strict=True):
                text.set(text=str(label)[:30], parse_math=False, usetex=False)
    if points.spread is not None and layout.units is not None:
        _draw_errors(ax, layout, points)
        notes.append("ellipses: 2 sigma" if points.is_gaussian else "outlines: where each node may be")
    if (radius := _link_range(question)) is not None or question.objective.is_sum:
        ends, shares, draws = (
            edge_shares(points, question, seed) if points.presence.sum() <= _MOST_NODES_FOR_EDGES else (None, None, 0)
        )
        what = "edges are used" if radius is None else f"links are within {radius:g} {points.unit}".strip()
        if ends is not None and shares is not None and draws:
            _draw_edges(ax, layout, ends, shares)
        notes.append(f"darker {what} more often in {draws} draws" if draws else "too large to draw its edges")
    _frame(ax, layout, points, notes)


def draw_influences(ax: Any, points: Points, result: Influence) -> None:
    """Each node is at its likeliest site. One whose interval holds 0 has a pale rim."""
    layout, own = lay_out(points), points.node_numbers
    values, places = result.value[own], layout.places[points.likeliest]
    top, size = np.abs(values).max() or 1.0, float(np.clip(6000 / points.nodes, 6, 120))
    rims = np.where((result.low[own] > 0) | (result.high[own] < 0), "#222222", "#c8c8c8")
    style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top, "edgecolors": rims, "linewidths": size / 150}
    dots = ax.scatter(*places.T, s=size * (0.35 + 0.65 * np.abs(values) / top), c=values, **style)
    name = "mean with the node, less without it" + f" ({result.unit})" * bool(result.unit)
    ax.figure.colorbar(dots, cax=ax.inset_axes([1.02, 0, 0.03, 1]), label=name)
    for node in np.argsort(-np.abs(values))[:3]:
        text = str(own[node] + 1 if points.labels is None else points.labels[node])[:30]
        ax.annotate(text, places[node], xytext=(6, 5), textcoords="offset points", parse_math=False, usetex=False)
    key = "dark rims: surely not 0" + "; nodes count from 1" * (points.labels is None)
    _frame(ax, layout, points, [f"influence on {result.objective}", key])


def _frame(ax: Any, layout: Layout, points: Points, notes: list[str]) -> None:
    ax.autoscale_view()
    if layout.aspect and points.space.radius:  # A map keeps its shape by its box, so that it never passes a pole.
        (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
        more = max(0.0, (east - west) / layout.aspect / 3 - (north - south)) / 2
        wider = max(0.0, (north - south) * layout.aspect / 2 - (east - west)) / 2
        ax.set(xlim=(west - wider, east + wider), ylim=(max(-90, south - more), min(90, north + more)))
        ax.set_aspect(layout.aspect, adjustable="box")
        if points.space.metric == "angular":
            ax.invert_xaxis()
    elif layout.aspect:
        ax.set_aspect(layout.aspect, adjustable="datalim")
    ax.set(xlabel=layout.axis_names[0], ylabel=layout.axis_names[1])
    ax.set_title("\n".join(notes), fontsize="medium", parse_math=False)
