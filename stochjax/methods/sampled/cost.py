"""What a proposal's draws cost, and how to cut them into jobs."""

import math
from typing import NamedTuple

from stochjax import costs
from stochjax.device.encoding import Encoding
from stochjax.device.stage import cached_lanes, floor_power
from stochjax.envelopes.base import Envelope
from stochjax.methods.sampled.weighing import CAPACITY
from stochjax.objectives.base import Objective
from stochjax.points.model import Points

_SPAN_CELLS = 1 << 22


def _plain_seconds(points: Points, objective: Objective, encoding: Encoding) -> float:
    tables = encoding.tables
    per_node = costs.GAUSSIAN_DRAW_NODE if points.is_gaussian else costs.DISCRETE_DRAW_NODE
    drawing = costs.DRAW_LANE + per_node * points.nodes
    if tables.shortcut is not None:
        return tables.shortcut.seconds(points.nodes) or drawing
    slowdown = costs.KERNEL_SLOWDOWN[tables.places.dtype.name] if objective.kernel else 1
    return drawing + slowdown * objective.seconds(max(float(points.presence.sum()), objective.fewest))


class Cost(NamedTuple):
    seconds: float  # A guess at one core's time for a draw.
    span: int  # The most lanes in a job.
    granule: int  # Jobs are multiples of this many lanes.
    on_device: bool

    @staticmethod
    def of(points: Points, objective: Objective, encoding: Encoding, envelope: Envelope | None) -> "Cost":
        seconds, on_device = _plain_seconds(points, objective, encoding), objective.kernel is not None
        cells = points.nodes * (points.space.sites.shape[1] if points.is_gaussian else 1)
        if envelope:
            seconds, cells = 2 * seconds + costs.TILTED_DRAW_CELL * envelope.cells, max(cells, envelope.cells)
        span = CAPACITY if on_device and not envelope else max(16, min(1024, floor_power(_SPAN_CELLS / cells)))
        return Cost(seconds, span, min(span, cached_lanes(encoding.width)) if on_device else 1, on_device)

    def job_sizes(self, samples: int, platform: str) -> list[int]:
        """Split a round into jobs, in a way that does not depend on the number of workers."""
        job_seconds = costs.JOB * (costs.GPU_JOB_FACTOR if self.on_device and platform != "cpu" else 1)
        longest = min(self.span, max(self.granule, job_seconds / self.seconds))
        jobs = math.ceil(samples / longest)
        if platform == "cpu":  # Give other cores a share.
            jobs = max(jobs, min(16, math.floor(samples * self.seconds / costs.SHORTEST_JOB)))
        if jobs > 1:
            jobs += jobs % 2
        size = min(self.span, self.granule * math.ceil(samples / jobs / self.granule))
        return [min(size, samples - start) for start in range(0, samples, size)]
