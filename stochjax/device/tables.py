"""The arrays that programs take and return."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from stochjax.kernels.cloud import Cloud
from stochjax.lazy import Array, jax
from stochjax.samplers.plain import Law


class Batch(NamedTuple):
    """Realizations."""

    entries: Array  # (nodes, lanes), with -1 for an absent node
    noise: Array | None = None  # (axes, nodes, lanes) for continuous nodes


class Shortcut(Protocol):
    """A tuple of arrays that spares a kernel most of its search."""

    def measure(self, batch: Batch, cloud: Callable[[], Cloud], kernel: Callable[[Cloud], Array]) -> Array:
        """Return what `kernel(cloud())` would."""


class Tables(NamedTuple):
    """The arrays of an instance. They are arguments of a program, so their values never cause a compilation."""

    law: Law
    places: np.ndarray  # (axes, entries) coordinates, or (1, entries) indices into `matrix`
    scale: np.ndarray  # The length of one unit of `places` or `matrix`.
    matrix: np.ndarray | None = None
    spread: np.ndarray | None = None  # (axes, noise axes, nodes or 1), or (axes, nodes) diagonals
    margin: np.ndarray | None = None  # That of a `Cloud`.
    shortcut: Shortcut | None = None
    reach: np.ndarray | None = None  # That of a `Cloud`.

    def of_members(self, members: np.ndarray | int) -> "Tables":
        """Index the first axis of tables that were made for `Instances`."""
        return jax.tree.map(lambda table: table[members, ...], self)
