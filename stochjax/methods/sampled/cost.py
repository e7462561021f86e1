"""What a proposal's draws cost, and how to cut them into jobs."""

import math
from typing import TYPE_CHECKING, NamedTuple

from stochjax import costs
from stochjax.device.stage import cached_lanes, floor_power
from stochjax.methods.sampled import routes
from stochjax.methods.sampled.programs import CAPACITY

if TYPE_CHECKING:
    from stochjax.methods.sampled.proposal import Proposal

_DEVICE_CELLS, _HOST_CELLS = 1 << 22, 1 << 19  # The most numbers in the realizations of one job.


class Cost(NamedTuple):
    seconds: float  # A guess at one core's time for a draw.
    span: int  # The most lanes in a job.
    granule: int  # Jobs are multiples of this many lanes.
    on_device: bool

    @staticmethod
    def of(proposal: "Proposal") -> "Cost":
        points, objective, envelope = proposal.points, proposal.question.objective, proposal.envelope
        on_host, shortcut = proposal.route.on_host, proposal.has_shortcut
        if on_host:
            seconds = routes.host_seconds(points, objective, objective.host_shortcut(points) if shortcut else None)
        else:
            dtype = proposal.encoding.tables.places.dtype.name
            seconds = routes.device_seconds(
                points, objective, dtype, objective.device_shortcut(points) if shortcut else None
            )
        cells = points.nodes * (points.space.sites.shape[1] if points.is_continuous else 1)
        if envelope:
            seconds = 2 * seconds + costs.TILTED_DRAW_CELL * envelope.cells
            span = max(16, min(1024, floor_power(_DEVICE_CELLS / max(cells, envelope.cells))))
        else:
            span = min(4096, floor_power(_HOST_CELLS / cells)) if on_host else CAPACITY
        return Cost(seconds, span, 1 if on_host else min(span, cached_lanes(proposal.encoding.width)), not on_host)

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
