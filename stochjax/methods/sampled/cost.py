"""What a proposal's draws cost, and how to cut them into pieces."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stochjax import costs
from stochjax.device.stage import cached_lanes, wide_lanes
from stochjax.intervals.rows import Rows
from stochjax.methods.sampled.programs import CAPACITY, SLOT_LANES
from stochjax.points.instances import Instances
from stochjax.segments import Each

if TYPE_CHECKING:
    from stochjax.methods.sampled.proposal import Proposal

_DEVICE_CELLS = 1 << 22  # The most numbers in the realizations of a job that is not fused.
_FUSED_LANES = 1 << 20  # In one job, which may take many calls.


@dataclass(eq=False)
class Cost(Rows):
    seconds: Each  # A guess at the time for a draw, on one core or on a GPU.
    span: Each  # The most lanes in a piece.
    room: Each  # And in a job.
    granule: Each  # Pieces are multiples of this many lanes.
    on_gpu: Each

    @staticmethod
    def none(size: int) -> "Cost":
        return Cost(np.ones(size), *np.ones((3, size), np.int64), np.zeros(size, bool))  # type: ignore[call-arg]

    @staticmethod
    def of(proposal: "Proposal") -> "Cost":
        points, objective, envelope = proposal.points, proposal.question.objective, proposal.envelope
        on_host, encoding, nodes = proposal.route.on_host, proposal.encoding, points.by_node.sizes
        seconds = proposal.route.engine.draw_seconds(points, objective, encoding)
        cells = nodes * (points.space.sites.shape[1] if points.is_continuous else 1)
        if envelope:
            seconds, cells = 2 * seconds + costs.TILTED_DRAW_CELL * envelope.cells, max(cells, envelope.cells)
        if proposal.platform != "cpu" and not on_host:
            is_many = isinstance(points, Instances)
            lanes = SLOT_LANES if is_many else wide_lanes(nodes, encoding.width, cells // nodes, costs.GPU_BYTES)
            span, room = (CAPACITY, _FUSED_LANES) if proposal.is_fused else (lanes, lanes)
            return Cost(seconds / costs.GPU_SPEEDUP, span, room, lanes, True)
        if proposal.is_fused:
            span, room = CAPACITY, _FUSED_LANES
        elif on_host and not envelope:
            span = costs.lanes_within(costs.HOST_CELLS / cells, 1, costs.HOST_LANES)
            room = 1 + costs.HOST_CELLS // cells
        else:
            span = room = int(costs.lanes_within(_DEVICE_CELLS / cells, 16, 1024 if envelope else 4096))
        granule = 1 if on_host else min(span, encoding.lanes or cached_lanes(encoding.width))
        return Cost(seconds, span, room, granule, False)

    def piece_size(self, samples: Each, questions: int = 1) -> Each:
        """Split a round evenly, in a way that does not depend on the number of workers."""
        seconds = costs.JOB * np.sqrt(questions)  # Each question adds to the fixed cost of a job.
        pieces = np.ceil(samples / np.clip(seconds / self.seconds, self.granule, self.span))
        for_other_cores = np.minimum(max(2, 16 // questions), np.floor(samples * self.seconds / costs.SHORTEST_JOB))
        pieces = np.where(self.on_gpu, pieces, np.maximum(pieces, for_other_cores))
        pieces += pieces % 2 * (pieces > 1)
        return np.minimum(self.span, self.granule * np.ceil(samples / pieces / self.granule)).astype(np.int64)
