"""One `Points` as many instances, by a label for each node."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stochjax.errors import InputError
from stochjax.points.model import Points
from stochjax.points.space import Space
from stochjax.segments import Segments
from stochjax.stored import made


def _sorted_by(groups: np.ndarray, count: int) -> tuple[np.ndarray, Segments]:
    return np.argsort(groups, kind="stable"), Segments.of(np.bincount(groups, minlength=count))


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # The NA of pandas is neither equal nor unequal.
        return True


class Split(Mapping[Any, Points]):
    """It holds the arrays in the order of the instances, and each instance is a view of them.

    An instance is what its own nodes would have made, without the sites that they do not use.
    """

    def __init__(self, points: Points, labels: list[Any], groups: np.ndarray) -> None:
        """`groups` has the number of each given node's label."""
        self._points, self._numbers, count = points, {label: i for i, label in enumerate(labels)}, len(labels)
        given, by_given = _sorted_by(groups, count)
        given_ranks, own = np.empty_like(given), groups[points.node_numbers]
        given_ranks[given] = by_given.ranks
        nodes, self._by_node = _sorted_by(own, count)
        entries, self._by_entry = _sorted_by(own[points.node], count)
        cells, site = np.unique(self._by_entry.owners * len(points.space) + points.site[entries], return_inverse=True)
        owners, self._sites = np.divmod(cells, max(1, len(points.space)))
        self._by_site = Segments.of(np.bincount(owners, minlength=count))

        self._node, self._site = np.repeat(self._by_node.ranks, np.diff(points.start)[nodes]), self._by_site.ranks[site]
        self._chance = points.chance[entries]
        self._absent = points.absent[nodes]
        self._given = given_ranks[points.node_numbers][nodes]
        self._never_present = (by_given.sizes - self._by_node.sizes).tolist()
        self._labels = None if points.labels is None else points.labels[nodes]
        self._places = None if points.space.is_matrix else points.space.sites[self._sites]
        numbers = np.arange(len(points.space)) if points.given_sites is None else points.given_sites
        self._site_numbers = None if np.array_equal(numbers[points.site], points.node_numbers) else numbers[self._sites]
        self._spread, self._moves = points.spread, [False] * count
        if points.spread is not None:
            self._spread = points.spread[nodes] if len(points.spread) == points.nodes else points.spread
            self._moves = (self._by_node.sum(points.sigma[nodes]) > 0).tolist()

    @staticmethod
    def by(points: Points, labels: Any) -> "Split":
        size = points.nodes + points.never_present
        try:
            listed = labels.tolist() if hasattr(labels, "tolist") else [] if isinstance(labels, str) else list(labels)
            numbers = {label: number for number, label in enumerate(dict.fromkeys(listed))}
            groups = np.fromiter(map(numbers.__getitem__, listed), int, len(listed))
        except TypeError:
            raise InputError("labels must be a flat list with one label, such as a name, for each node.") from None
        if len(groups) != size:
            raise InputError(f"labels has {len(groups):,} labels, but it needs one for each of {size:,} nodes.")
        for number, label in enumerate(numbers):
            if _is_missing(label):
                raise InputError(f"labels[{np.argmax(groups == number)}] is {label!r}, but every node needs a label.")
        return Split(points, list(numbers), groups)

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._numbers)

    def __contains__(self, label: object) -> bool:
        return label in self._numbers

    def __repr__(self) -> str:
        return f"Split({len(self):,} instances of {self._points!r})"

    def __getitem__(self, label: Any) -> Points:
        name = self._points.name
        return self.view(self._numbers[label], f"{name}[{label}]" if name else "")

    def view(self, number: int, name: str) -> Points:
        points, spread, never_present = self._points, self._spread, self._never_present[number]
        nodes, entries, sites = self._by_node[number], self._by_entry[number], self._by_site[number]
        if spread is None or not self._moves[number]:
            spread = None
        elif len(spread) == len(self._absent):
            spread = spread[nodes]
        places = self._places
        return made(
            Points,
            space=points.space.subset(self._sites[sites])
            if places is None
            else Space(places[sites], points.space.metric),
            node=self._node[entries],
            site=self._site[entries],
            chance=self._chance[entries],
            absent=self._absent[nodes],
            spread=spread,
            labels=None if self._labels is None else self._labels[nodes],
            never_present=never_present,
            name=name,
            noise="normal" if spread is None else points.noise,
            given_nodes=self._given[nodes] if never_present else None,
            given_sites=self._given_sites(number),
            description=points.description,
            unit=points.unit,
            is_swapped=points.is_swapped,
            _memo={},
        )

    def _given_sites(self, number: int) -> np.ndarray | None:
        """Where each node was given a site of its own, they are numbered alike. Else sites keep the whole's numbers."""
        if self._site_numbers is None:
            return self._given[self._by_node[number]] if self._never_present[number] else None
        return self._site_numbers[self._by_site[number]]
