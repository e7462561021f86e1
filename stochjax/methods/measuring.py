"""An objective on a batch of realizations, by its kernel or by its solver."""

import numpy as np

from stochjax.device.stage import Stage
from stochjax.device.tables import Batch
from stochjax.lazy import ArrayLike
from stochjax.objectives.base import Objective


def measure(objective: Objective, stage: Stage, batch: Batch, size: int) -> tuple[ArrayLike, ArrayLike]:
    """Return the values and node counts of the first `size` lanes, followed by filler."""
    if objective.kernel is not None:
        return stage.measure(objective.kernel, batch, size)
    values, counts = np.zeros(batch.entries.shape[1]), np.zeros(batch.entries.shape[1], np.int32)
    for lanes, distances in stage.download(batch, size).by_count(objective.fewest):
        values[lanes], counts[lanes] = objective.solve(distances), distances.shape[1]
    return values, counts
