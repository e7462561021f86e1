"""State with a *row* for each answer."""

from typing import Any, Self

import numpy as np

from stochjax.segments import pick

SIGNS = np.array([[1.0], [-1.0]])  # Of the lower and the upper side, along an axis of two.


def quietly() -> np.errstate:
    """For arithmetic on all rows at once, where those that would warn are then masked out."""
    return np.errstate(all="ignore")


class Rows:
    """A base for dataclasses of arrays whose last axis runs over the rows. They are indexed by rows, as arrays are."""

    def __getitem__(self, rows: Any) -> Self:
        rows = rows if isinstance(rows, tuple) else (..., rows)
        return type(self)(*[part[rows] for part in vars(self).values()])

    def of_members(self, members: np.ndarray) -> Self:
        """Like indexing, where a field may be one number that stands for all."""
        return type(self)(*[pick(part, members) for part in vars(self).values()])

    def __setitem__(self, rows: Any, other: Self) -> None:
        rows = rows if isinstance(rows, tuple) else (..., rows)
        for part, new in zip(vars(self).values(), vars(other).values(), strict=True):
            part[rows] = new
