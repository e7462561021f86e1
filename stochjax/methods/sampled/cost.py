"""What a proposal's draws cost, and how to cut them into jobs."""

import math
from typing import TYPE_CHECKING, NamedTuple

from stochjax import costs
from stochjax.device.stage import cached_lanes, floor_power, wide_lanes
from stochjax.methods.sampled.programs import CAPACITY

if TYPE_CHECKING:
    from stochjax.methods.sampled.proposal import Proposal

_DEVICE_CELLS, _HOST_CELLS = 1 << 22, 1 << 19  # The most numbers in the realizations of one job.


class Cost(NamedTuple):
    seconds: float  # A guess at the time for a draw, on one core or on a GPU.
    span: int  # The most lanes in a job.
    granule: int  # Jobs are multiples of this many lanes.
    on_gpu: bool

    @staticmethod
    def of(proposal: "Proposal") -> "Cost":
        points, objective, envelope = proposal.points, proposal.question.objective, proposal.envelope
        on_host, encoding = proposal.route.on_host, proposal.encoding
        seconds = proposal.route.engine.draw_seconds(points, objective, encoding)
        cells = points.nodes * (points.space.sites.shape[1] if points.is_continuous else 1)
        if envelope:
            seconds, cells = 2 * seconds + costs.TILTED_DRAW_CELL * envelope.cells, max(cells, envelope.cells)
        if proposal.platform != "cpu" and not on_host:
            lanes = wide_lanes(points.nodes, encoding.width, cells // points.nodes, costs.GPU_BYTES)
            return Cost(seconds / costs.GPU_SPEEDUP, CAPACITY if proposal.is_fused else lanes, lanes, True)
        if proposal.is_fused:
            span = CAPACITY
        elif on_host and not envelope:
            span = min(8192, floor_power(_HOST_CELLS / cells))
        else:
            span = max(16, min(1024 if envelope else 4096, floor_power(_DEVICE_CELLS / cells)))
        return Cost(seconds, span, 1 if on_host else min(span, encoding.lanes or cached_lanes(encoding.width)), False)

    def job_sizes(self, samples: int, questions: int = 1) -> list[int]:
        """Split a round into jobs, in a way that does not depend on the number of workers."""
        seconds = costs.JOB * math.sqrt(questions)  # Each question adds to the fixed cost of a job.
        longest = min(self.span, max(self.granule, seconds / self.seconds))
        jobs = math.ceil(samples / longest)
        if not self.on_gpu:  # Give other cores a share.
            jobs = max(jobs, min(max(2, 16 // questions), math.floor(samples * self.seconds / costs.SHORTEST_JOB)))
        if jobs > 1:
            jobs += jobs % 2
        size = min(self.span, self.granule * math.ceil(samples / jobs / self.granule))
        return [min(size, samples - start) for start in range(0, samples, size)]
