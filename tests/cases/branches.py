"""Switches that send a small input down a branch which only a large one would take."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import stochjax as sj


def _prunable(points, exact_ties=False):
    return points.model == "existential" and points.space.metric in ("euclidean", "haversine", "angular")


_HOST = {"HOST_WORTHY": 0.0, "JAX_START": 1e9, "HOST_SQUARE": 1e-12}
_SEARCH = _HOST | {"FEW_NODES": 2, "SEARCHED_ENTRIES": 0, "SEARCH_LANE": 0.0}
_LIMITS = {"LIMITS_START": 1e-15, "LIMITS_NEIGHBOR": 0.0}
BRANCHES = {
    "usual": {},
    "limits": _LIMITS,
    "host": _HOST | _LIMITS,
    "searches": _SEARCH,
    "searches with limits": _SEARCH | _LIMITS,
    "long edges": _SEARCH | {"worth_pruning": _prunable, "_MOST_GROUPS": 2, "LONG_EDGES_SETUP_NODE": 0.0},
    "chords": {"STORED_SITES": 0, "FEW_SITES": 0, "_HOST_NODES": 0, "VISIT_HOST_SQUARE": 1.0},
    "listed pairs": {"worth_listing": lambda points: points.nodes > 2, "_EXPECTED_HITS": 0.3, "SEARCHED_ENTRIES": 0},
    "candidate edges": {"worth_pruning": _prunable},
    "gpu": {"platform_of": lambda device: "gpu", "MAX_LANES": 256},
    "device only": {"HOST_WORTHY": 1e9, "SPARSE_TREE_SETUP_NODE": 0.0},
    "dense links": {"can_list": lambda points: False},
    "short lists": {"LISTED": 8, "SEARCHED_ENTRIES": 0},
}


@contextmanager
def forced(branch: str) -> Iterator[list[str]]:
    """Set each of the branch's names in every module that has it. Yield those that none has."""
    for name in sj.__all__:
        getattr(sj, name)
    modules = [module for name, module in sys.modules.items() if name.startswith("stochjax.")]
    with ExitStack() as stack:
        for name, value in BRANCHES[branch].items():
            for module in (module for module in modules if name in vars(module)):
                stack.enter_context(mock.patch.object(module, name, value))
        yield [name for name in BRANCHES[branch] if not any(name in vars(module) for module in modules)]
