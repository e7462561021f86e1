"""Many instances of one kind and size as one `Points`, so that they are bounded, encoded and drawn all at once."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from stochjax.points.model import Points
from stochjax.points.space import Space
from stochjax.segments import Each, Segments

MOST_ENTRIES = 999  # An instance with more has draws that outweigh its own Python, and set-ups of its own.


@cache
def size_class(nodes: int) -> int:
    """Round up to 16, 32, 48, 64, 96, 128, 192 and so on. One compiled program serves a class."""
    power = max(16, 1 << (nodes - 1).bit_length())
    return 3 * power // 4 if 32 < nodes <= 3 * power // 4 else power


def kind_of(points: Points) -> Hashable | None:
    """Points of one kind can be joined. Those with none stay alone."""
    space, nodes, entries, spread = points.space, len(points.absent), len(points.site), points.spread
    if not 0 < entries <= MOST_ENTRIES or space.is_matrix or (spread is not None and len(spread) != nodes):
        return None
    rows, errors = size_class(nodes), None if spread is None else (points.noise, spread.ndim)
    choices = None if entries == nodes else (entries // rows // 8).bit_length()
    return rows, choices, errors, space.metric, space.sites.shape[1], points.unit


@dataclass(frozen=True, eq=False, repr=False)
class Instances(Points):
    """The nodes, entries and sites of its members, end to end. No realization mixes two members."""

    first_nodes: np.ndarray = field(kw_only=True)  # (members + 1,)
    first_sites: np.ndarray = field(kw_only=True)

    @staticmethod
    def joined(members: Sequence[Points]) -> "Instances":
        """They must be of one kind."""
        first, sites = members[0], [member.space.sites for member in members]
        absent, chance = [member.absent for member in members], [member.chance for member in members]
        by_node, by_entry, by_site = (Segments.of(list(map(len, parts))) for parts in (absent, chance, sites))
        return Instances(
            Space(np.concatenate(sites), first.space.metric),
            np.concatenate([member.node for member in members]) + by_entry.spread(by_node.starts[:-1]),
            np.concatenate([member.site for member in members]) + by_entry.spread(by_site.starts[:-1]),
            np.concatenate(chance),
            np.concatenate(absent),
            None if first.spread is None else np.concatenate([member.spread for member in members]),
            noise=first.noise,
            unit=first.unit,
            first_nodes=by_node.starts,
            first_sites=by_site.starts,
        )

    @cached_property
    def by_node(self) -> Segments:
        return Segments(self.first_nodes)

    @cached_property
    def by_entry(self) -> Segments:
        return Segments(self.start[self.first_nodes])

    @cached_property
    def by_site(self) -> Segments:
        return Segments(self.first_sites)

    @property
    def fingerprints(self) -> list[str]:
        """Lay out each member's numbers in one run, in the order that it would hash them."""
        by_node, by_entry, by_site = self.by_node, self.by_entry, self.by_site
        node, site = self.node - by_entry.spread(by_node.starts[:-1]), self.site - by_entry.spread(by_site.starts[:-1])
        parts = [(self.space.sites, by_site), (node, by_entry), (site, by_entry), (self.chance, by_entry)]
        parts += [(array, by_node) for array in (self.absent, self.spread) if array is not None]
        by_part = Segments.of(np.transpose([by.sizes * array[0].size for array, by in parts]).ravel())
        numbers, found, fresh = np.empty(by_part.starts[-1], "<f8"), [], self.new_digest()
        for index, (array, _) in enumerate(parts):
            numbers[by_part.places(np.arange(index, len(by_part), len(parts)))] = array.ravel()
        for start, stop in itertools.pairwise(by_part.starts[:: len(parts)].tolist()):
            (digest := fresh.copy()).update(numbers.data[start:stop])
            found.append(digest.hexdigest())
        return found

    def forget(self) -> None:
        """What it remembers refers back to it, and would wait for Python's search for garbage."""
        self._memo.clear()

    def member(self, index: int) -> Points:
        return self.remember(("member", index), lambda: self._member(index))

    def _member(self, index: int) -> Points:
        nodes, entries, sites = self.by_node[index], self.by_entry[index], self.by_site[index]
        return Points(
            Space(self.space.sites[sites], self.space.metric),
            self.node[entries] - nodes.start,
            self.site[entries] - sites.start,
            self.chance[entries],
            self.absent[nodes],
            None if self.spread is None else self.spread[nodes],
            noise=self.noise,
            unit=self.unit,
        )


def one_by_one(function: Callable[[Points], tuple[float, ...]], points: Points) -> tuple[Each, ...]:
    """Apply a function that takes only one instance to each."""
    if not isinstance(points, Instances):
        return function(points)
    return tuple(np.transpose([function(points.member(index)) for index in range(len(points.by_node))]))
