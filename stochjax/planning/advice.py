"""Why a run did not converge, and what would help."""

import math

import numpy as np

from stochjax.methods.sampled.work import Sampled
from stochjax.objectives.base import Threshold
from stochjax.planning.settings import Settings

_HOPELESS = 1000  # A bound this many times the value means that rare events may carry the answer.


def advise(sampled: Sampled, row: int, settings: Settings) -> str:
    if sampled.source_of[row] < 0:
        return "Raise max_seconds or the tolerance, or use method='auto'."
    ledger, proposal, rows = sampled.ledger, sampled.proposal(row), np.array([row])
    if ledger.sequence.has_crossed[row]:
        return (
            "Its two ends crossed, so only the sure bounds are left. That has a chance below 1 - confidence: run it "
            "again with another seed, and report it as a fault if it happens again."
        )
    (value,), (range_,), question = ledger.answers(rows).value, sampled.range(rows), proposal.question
    (tolerance,), bias = ledger.goal(rows).tolerance(value), sampled.scale[row]
    if (
        sampled.doubts[row] * range_ > tolerance * sampled.moments.count[row]
        or bias.absolute > tolerance > 0
        or bias.relative > settings.rtol > 0
    ):
        return (
            "Rounding leaves too much in doubt: some of the coordinates, the errors and the threshold are tiny beside "
            "others, or a distance ties with the threshold. Loosen the tolerance, or move the threshold a little."
        )
    if range_ < _HOPELESS * value:
        (needed,) = sampled.needed(rows)
        more = f"About {needed:.2g} more samples would reach it. " if settings.rtol + settings.atol > 0 else ""
        return f"{more if needed < math.inf else ''}Raise max_samples or max_seconds, or loosen rtol."
    rare = "The answer is far below its bound, so rare events may carry it."
    if sampled.has_seen_nothing(rows).all():
        enough = _rounded_up(1.5 * ledger.answers(rows).high[0])
        rare = f"Every draw gave 0, so it is almost surely 0, and rtol is out of reach: atol={enough:g} would do."
    if settings.method == "plain":
        return f"{rare} Use method='auto', which draws them on purpose, or set atol."
    if settings.engine == "host":
        return f"{rare} Use engine='auto', since only JAX draws them on purpose, or set atol."
    if isinstance(question, Threshold) and question.objective.pair_side not in ("", question.side):
        reason = "No method can promise a relative error for this threshold, unless P = NP."
    elif proposal.points.space.stretch > 1.001:
        reason = "The matrix breaks the triangle inequality, or is too large to test, which loosens the bounds."
    else:
        reason = "No known envelope is close enough to this question on these points."
    remedy = " Set atol, or raise max_samples or max_seconds." if value else ""
    return f"{rare} {reason}{remedy}"


def _rounded_up(number: float) -> float:
    """To one digit."""
    step = 10.0 ** math.floor(math.log10(min(max(number, 1e-300), 1e300)))
    return math.ceil(min(number / step, 10)) * step
