"""The panel of sites, with their probabilities, error ellipses and likely edges."""

from collections import Counter
from typing import Any

import numpy as np

from stochjax.device.encoding import Precision, encode
from stochjax.host import sampler
from stochjax.methods.seeds import job_key
from stochjax.objectives.base import Objective
from stochjax.plotting.layout import Layout, lay_out
from stochjax.points.model import Points

_EDGE_SECONDS = 4.0
_MOST_NODES_FOR_EDGES = 6000
_DRAWS = 256
INK, EDGE_COLOR = "#1f5f99", "#c2410c"


def edge_shares(points: Points, objective: Objective, seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return (edges, 2) pairs of entries, the share of draws whose solution has each, and the number of draws."""
    seconds = objective.reference_seconds(float(points.presence.sum()))
    draws = int(np.clip(_EDGE_SECONDS / seconds, 4, _DRAWS))
    drawn, used = (
        sampler.draw(points, encode(points, Precision()).tables.law, job_key(seed, 0), draws),
        Counter[tuple[int, ...]](),
    )
    for lanes, placed in drawn.by_count(objective.fewest):
        for entries, one in zip(drawn.entries[lanes], placed, strict=True):
            edges, present = objective.solution(one.plain_distances(objective.kernel is None)), entries[entries >= 0]
            used.update({tuple(sorted(present[list(edge)])) for edge in edges})
    return np.array(list(used), int).reshape(-1, 2), np.array(list(used.values())) / draws, draws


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


def _draw_ellipses(ax: Any, layout: Layout, spread: np.ndarray) -> None:
    from matplotlib.collections import PolyCollection

    shown = layout.units @ spread
    variances, axes = np.linalg.eigh(shown @ shown.mT)
    turn = np.linspace(0, 2 * np.pi, 33)
    rings = (axes * 2 * np.sqrt(variances.clip(min=0))[:, None]) @ np.stack([np.cos(turn), np.sin(turn)])
    ax.add_collection(PolyCollection(layout.places[:, None] + rings.mT, facecolors=f"{INK}18", edgecolors=f"{INK}70"))


def draw_sites(ax: Any, points: Points, objective: Objective, seed: int) -> None:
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
    if points.spread is not None:
        _draw_ellipses(ax, layout, points.spread)
        notes.append("ellipses: 2 sigma")
    if objective.is_sum:
        if points.presence.sum() > _MOST_NODES_FOR_EDGES:
            notes.append("too many nodes to draw edges")
        else:
            ends, shares, draws = edge_shares(points, objective, seed)
            _draw_edges(ax, layout, ends, shares)
            notes.append(f"darker edges are used more often in {draws} draws")
    ax.autoscale_view()
    if layout.aspect:
        ax.set_aspect(layout.aspect, adjustable="datalim")
    ax.set(xlabel=layout.axis_names[0], ylabel=layout.axis_names[1])
    ax.set_title("\n".join(notes), fontsize="medium")
