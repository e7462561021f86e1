"""A run as plain numbers, and carrying on from them."""

from collections.abc import Iterator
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
STATE_FORMAT = 3  # Format 1 has no "format" key.


def save(run: Run, rows: np.ndarray) -> Iterator[dict[str, Any]]:
    ledger, sampled, labels = run.ledger, run.sampled, run.brief.labels
    sequence, names = ledger.sequence[rows], list(vars(sampled.moments))
    numbers = np.vstack([sequence.level, sequence.low, sequence.high, *sequence.sums]).T.tolist()
    moments = np.transpose(list(vars(sampled.moments[rows]).values())).tolist()
    drawn = ledger.keys_used[rows].tolist(), (sampled.source_of[rows] >= 0).tolist(), sampled.scale.unit[rows].tolist()
    for row, keys, is_sampled, unit, own, sums in zip(rows.tolist(), *drawn, numbers, moments, strict=True):
        level, low, high, low_gains, high_gains, low_stakes, high_stakes, a, b, c, d = own
        state = {
            "format": STATE_FORMAT,
            "points": labels[row].fingerprint,
            "jobs": keys,
            "function": labels[row].function,
        }
        state["sequence"] = {
            "level": level,
            "low": low,
            "high": high,
            "low_gains": low_gains,
            "low_stakes": low_stakes,
            "high_gains": high_gains,
            "high_stakes": high_stakes,
            "leads": ((a, c), (b, d)),
        }
        if is_sampled:
            strata = sampled.by_stratum[row].tolist() if row in sampled.by_stratum else []
            state |= {
                "proposal": [ledger.method[row], unit],
                "moments": dict(zip(names, sums, strict=True)),
                "strata": strata,
            }
        yield state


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


def restore(run: Run, state: dict[str, Any], samples: int, history: Any) -> None:
    """Carry on the confidence sequence of an earlier run, with draws that it has not made."""
    fields = state["sequence"]
    careful = [[fields[f"{side}_{name}"] for side in ("low", "high")] for name in ("gains", "stakes")]
    sums, ends = (
        np.vstack([careful, np.transpose(fields.get("leads", [(0, 0)] * 2))]),
        np.array([fields["low"], fields["high"]]),
    )
    if state.get("format", 1) < 3:  # Its sums were not charged for their rounding.
        outwards = np.array([-_UNCHARGED, _UNCHARGED])
        sums[1::2], ends = sums[1::2] * (1 - outwards), ends * (1 + outwards)
    sequence = Sequence(np.array([fields["level"]]), ends[:1], ends[1:], sums[..., None])
    run.ledger.take_up(state["jobs"], sequence, samples, history)
    if state.get("proposal"):
        moments = Moments(**{name: np.array([value]) for name, value in state["moments"].items()})
        run.sampled.take_up(Earlier(*state["proposal"], moments, np.array(state["strata"])))  # type: ignore[call-arg]
