"""Ragged arrays: the values of several instances end to end, along the first axis.

Code that reduces through `Segments` serves one instance and many alike. It gives a number for one, and else an array.
"""

from functools import cached_property
from typing import Any

import numpy as np

Each = Any  # A number for one instance, or an array with one for each of many.


class Segments:
    """Instance i owns the places from `starts[i]` up to `starts[i + 1]`. One that owns none reduces to 0."""

    def __init__(self, starts: np.ndarray) -> None:
        self.starts = starts

    @staticmethod
    def of(sizes: Any) -> "Segments":
        return Segments(np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, instance: int) -> slice:
        return slice(self._listed[instance], self._listed[instance + 1])

    @cached_property
    def _listed(self) -> list[int]:
        return list(self.starts.tolist())

    @cached_property
    def sizes(self) -> Each:
        return np.diff(self.starts)

    @cached_property
    def owners(self) -> np.ndarray:
        """Each place's instance."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def ranks(self) -> np.ndarray:
        """Each place's number within its instance."""
        return np.arange(self.starts[-1]) - self.starts[self.owners]

    def among(self, places: np.ndarray) -> "Segments":
        """Return the segments of some places, which are in rising order."""
        return type(self)(places.searchsorted(self.starts))

    def places(self, instances: np.ndarray) -> np.ndarray:
        """Return the places of some instances, end to end."""
        own = Segments.of(np.diff(self.starts)[instances])
        return np.arange(own.starts[-1]) + own.spread(self.starts[instances] - own.starts[:-1])

    def spread(self, values: Each) -> Any:
        """Give each place its instance's value, in a form that broadcasts."""
        return np.repeat(values, self.sizes, axis=0)

    def reduce(self, combine: np.ufunc, values: np.ndarray) -> Each:
        found = combine.reduceat(values, self.starts[:-1][self.sizes > 0])
        if len(found) == len(self):
            return found
        whole = np.zeros((len(self), *found.shape[1:]), found.dtype)
        whole[self.sizes > 0] = found
        return whole

    def sum(self, values: np.ndarray) -> Each:
        return self.reduce(np.add, values)

    def max(self, values: np.ndarray) -> Each:
        return self.reduce(np.maximum, values)

    def min(self, values: np.ndarray) -> Each:
        return self.reduce(np.minimum, values)

    def argmax(self, values: np.ndarray) -> Each:
        """Return the first place of each instance's largest value."""
        return self.min(np.where(values == self.spread(self.max(values)), np.arange(len(values)), len(values)))

    def order(self, values: np.ndarray) -> np.ndarray:
        """Return the places in the order that sorts each instance's values."""
        return np.lexsort((values, self.owners))

    def padded(self, values: np.ndarray, width: int, fill: float = 0, dtype: Any = None) -> np.ndarray:
        """Turn (..., places) values into a read-only (instances, ..., width) table."""
        table = np.full((len(self), *values.shape[:-1], width), fill, dtype or values.dtype)
        table[self.owners, ..., self.ranks] = np.moveaxis(values, -1, 0)
        table.flags.writeable = False
        return table


class Whole(Segments):
    """All places belong to one instance, so no result has an axis of instances."""

    @cached_property
    def sizes(self) -> int:
        return int(self.starts[1])

    def spread(self, values: Each) -> Any:
        return values

    def reduce(self, combine: np.ufunc, values: np.ndarray) -> Each:
        return combine.reduce(values) if len(values) else np.zeros(values.shape[1:])[()]

    def order(self, values: np.ndarray) -> np.ndarray:
        return np.argsort(values, kind="stable")

    def padded(self, values: np.ndarray, width: int, fill: float = 0, dtype: Any = None) -> np.ndarray:
        table = np.full((*values.shape[:-1], width), fill, dtype or values.dtype)
        table[..., : values.shape[-1]] = values
        table.flags.writeable = False
        return table


def pick(values: Each, instances: np.ndarray) -> np.ndarray:
    """Return the values of some instances. A number stands for all."""
    return values[instances] if np.ndim(values) else np.full(len(instances), values)
