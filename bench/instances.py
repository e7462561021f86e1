"""Uniform instances in the unit square, in our form and in the peers'."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

import stochjax as sj


class Workload(NamedTuple):
    points: sj.Points
    sites: np.ndarray  # (nodes, choices, axes)
    cumulative: np.ndarray  # (nodes, choices)

    @property
    def single(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sites.astype(np.float32), self.cumulative.astype(np.float32)


def existential(present: int, seed: int = 0) -> Workload:
    """Twice as many sites as are present, each with probability 1/2."""
    sites = np.random.default_rng(seed).random((2 * present, 2))
    return Workload(sj.existential(sites, 0.5), sites[:, None], np.full((2 * present, 1), 0.5))


def locational(nodes: int, seed: int = 0, choices: int = 4) -> Workload:
    """Each node has equally likely sites of its own, anywhere in the square."""
    sites, cells = np.random.default_rng(seed).random((nodes, choices, 2)), np.arange(nodes * choices)
    table = sparse.coo_array((np.full(len(cells), 1 / choices), (cells // choices, cells)))
    cumulative = np.tile(np.arange(1, choices + 1) / choices, (nodes, 1))
    return Workload(sj.locational(sites.reshape(-1, 2), table), sites, cumulative)


def small_field(seed: int) -> Workload:
    """From 8 to 64 sites, with probabilities from 0.5 to 1."""
    rng = np.random.default_rng(seed)
    sites = rng.random((rng.integers(8, 65), 2))
    chances = rng.uniform(0.5, 1, len(sites))
    return Workload(sj.existential(sites, chances), sites[:, None], chances[:, None])


def with_rare_far_point(sites: int, model: str) -> sj.Points:
    """One site lies 1e9 away, and is taken with probability 1e-9."""
    places = np.random.default_rng(0).random((sites, 2))
    places[-1] = 1e9, 0
    if model == "existential":
        return sj.existential(places, np.append(np.full(sites - 1, 0.5), 1e-9))
    cells = np.arange(sites)
    table = sparse.coo_array((np.append(np.ones(sites - 1), 3e-9), (cells // 4, cells)))
    return sj.locational(places, table, remainder="normalize")
