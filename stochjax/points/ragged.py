"""Realizations of several instances, as one block for the solvers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpu_reference.solvers.blocks import Block
from stochjax.points.model import Points
from stochjax.points.realizations import Realizations, shifts_of, site_rows
from stochjax.segments import Segments


class Part(NamedTuple):
    member: int
    entries: np.ndarray  # (size, its nodes), numbered among those of all members
    noise: np.ndarray | None = None  # (size, d, its nodes)


def _flat(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0].ravel() if len(arrays) == 1 else np.concatenate(arrays, axis=None)


@dataclass(frozen=True, eq=False)
class Ragged:
    """The lanes of its parts follow each other."""

    points: Points
    parts: list[Part]

    @cached_property
    def by_part(self) -> Segments:
        return Segments.of([len(part.entries) for part in self.parts])

    @cached_property
    def block(self) -> Block:
        points, parts, shifts = self.points, self.parts, None
        by_lane = Segments.of(self.by_part.spread([part.entries.shape[1] for part in parts]))
        if points.is_continuous:
            shifts = _flat([shifts_of(points, points.by_node[part.member], part.noise) for part in parts])  # type: ignore[arg-type]
        rows = site_rows(points, _flat([part.entries for part in parts]))
        return Block(points.solver_sites, rows, by_lane.starts, shifts)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.add.reduceat(self.block.rows >= 0, self.block.offsets[:-1], dtype=np.int32)

    def alone(self, lanes: np.ndarray) -> Iterator[Realizations]:
        """Yield some lanes, which are in rising order, as realizations of their own instances."""
        own, points = self.by_part.among(lanes), self.points
        for index in np.flatnonzero(own.sizes).tolist():
            (member, entries, noise), kept = self.parts[index], lanes[own[index]] - self.by_part.starts[index]
            entries = np.maximum(entries[kept] - points.by_entry[member].start, -1)
            yield Realizations(points.member(member), entries, None if noise is None else noise[kept])
