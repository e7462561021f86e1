"""A run as plain numbers, and carrying on from them."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from stochjax.device.encoding import Precision, encode
from stochjax.execution.run import Run
from stochjax.intervals.moments import Moments
from stochjax.intervals.sequence import Sequence
from stochjax.methods.sampled.work import Earlier
from stochjax.objectives.base import Question
from stochjax.points.gaps import round_nodes
from stochjax.points.limits import MAX_MAGNITUDE, MOST_TURNS
from stochjax.points.model import Points
from stochjax.points.space import STORED_SITES, row_blocks

_UNCHARGED = 2.0**-36
STATE_FORMAT = 4  # Format 1 has no "format" key. Before 4, the sequence and the moments were dictionaries.


def save(run: Run, rows: np.ndarray) -> Iterator[dict[str, Any]]:
    ledger, sampled, labels, sequence = run.ledger, run.sampled, run.brief.labels, run.ledger.sequence[rows]
    sequences = zip(*np.vstack([sequence.level, sequence.low, sequence.high, *sequence.sums]).tolist(), strict=True)
    moments = zip(*(part.tolist() for part in vars(sampled.moments[rows]).values()), strict=True)
    proposals = zip(ledger.method[rows].tolist(), sampled.scale.unit[rows].tolist(), strict=True)
    columns = rows.tolist(), ledger.keys_used[rows].tolist(), sequences, proposals, moments
    for row, keys, numbers, proposal, sums in zip(*columns, strict=True):
        yield {
            "format": STATE_FORMAT,
            "points": labels[row].fingerprint,
            "function": labels[row].function,
            "jobs": keys,
            "sequence": numbers,
            "proposal": proposal,
            "moments": sums,
            "strata": sampled.by_stratum[row].tolist() if row in sampled.by_stratum else (),
        }


def is_about(state: dict[str, Any], points: Points) -> bool:
    """Points from format 1 hold a full matrix for each Gaussian node, however many the dimensions."""
    if state["points"] == points.fingerprint or points.spread is None:
        return bool(state["points"] == points.fingerprint)
    parts = row_blocks(points.nodes, points.spread.shape[1] ** 2)
    return bool(state["points"] == points.digest(points.spread_of(part) for part in parts))


def doubt_about(state: dict[str, Any], points: Points, question: Question) -> str | None:
    """Return why a stored interval cannot be trusted, if it is from a case that its format could get wrong."""
    version = state.get("format", 1)
    has_ties = question.window is not None or question.objective.needs_exact_ties
    if version < 2 and has_ties and (doubt := _doubt_in_format_one(state, points, question)):
        return doubt
    if version < 3 and points.spread is not None:
        return _doubt_in_format_two(points, question, has_ties)
    return None


def _doubt_in_format_two(points: Points, question: Question, has_ties: bool) -> str | None:
    largest, least = points.sigma.max(), points.sigma[points.sigma > 0].min()
    if largest > MOST_TURNS * 2 * np.pi * (points.space.radius or np.inf):
        return "huge errors on the sphere could turn the bounds around"
    length = getattr(question.objective, "r", min(map(abs, question.window or [np.inf])))
    if has_ties and (0 < length < 1e-10 * largest or least < 1 / MAX_MAGNITUDE):
        return "a tiny threshold or error could be lost in rounding"
    return None


def _doubt_in_format_one(state: dict[str, Any], points: Points, question: Question) -> str | None:
    if points.spread is None:
        is_large_sphere = points.space.radius and len(points.space) > STORED_SITES
        return "ties among many sites on the sphere could be decided wrongly" if is_large_sphere else None
    deviations = np.linalg.norm(points.spread_of(np.arange(points.nodes)), axis=2)
    if (np.count_nonzero(deviations == 0, axis=0) > 1).any():
        return "ties between fixed nodes could be decided wrongly"
    bounds = [abs(bound) for bound in question.window or () if bound]
    if encode(points, Precision()).rounding.per_edge > 1e-6 * min(deviations[deviations > 0].min(), *bounds, np.inf):
        return "small errors could be rounded away"
    is_turned = points.diagonals is None or (points.diagonals < 0).any()
    if is_turned and round_nodes(points).all() and "pairs" in (state.get("proposal") or [""])[0]:
        return "collisions under a round covariance could be missed"
    return None


def _sequence_before_four(stored: dict[str, Any], version: int) -> np.ndarray:
    careful = [[stored[f"{side}_{name}"] for side in ("low", "high")] for name in ("gains", "stakes")]
    sums = np.vstack([careful, np.transpose(stored.get("leads", [(0.0, 0.0)] * 2))])
    ends = np.array([stored["low"], stored["high"]])
    if version < 3:  # Its sums were not charged for their rounding.
        outwards = np.array([-_UNCHARGED, _UNCHARGED])
        sums[1::2], ends = sums[1::2] * (1 - outwards), ends * (1 + outwards)
    return np.hstack([stored["level"], ends, sums.ravel()])


def restore(run: Run, state: dict[str, Any], samples: int, history: Any) -> None:
    """Carry on the confidence sequence of an earlier run, with draws that it has not made."""
    version = state.get("format", 1)
    numbers = np.array(state["sequence"]) if version >= 4 else _sequence_before_four(state["sequence"], version)
    level, low, high = numbers[:3, None]
    run.ledger.take_up(state["jobs"], Sequence(level, low, high, numbers[3:].reshape(4, 2, 1)), samples, history)
    if state.get("proposal"):
        sums = state["moments"] if version >= 4 else [state["moments"][field.name] for field in fields(Moments)]
        (method, unit), moments = state["proposal"], Moments(*np.array(sums, float)[:, None])
        run.sampled.take_up(Earlier(method, unit, moments, np.array(state["strata"])))
