"""Switches that send a small input down a branch which only a large one would take."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import stochjax as sj

_JAX, _HOST = {"HOST_START": 1e9}, {"JAX_START": 1e9}
_SEARCH = {"FEW_NODES": 2, "SEARCHED_ENTRIES": 0, "FEW_ARCS": 0}
_LIMITS = {"LIMITS_START": 1e-15, "LIMITS_NEIGHBOR": 0.0, "SCIPY_START": 0.0, "SEARCHED_PAIRS_ENTRY": 0.0}

BRANCHES = {
    "usual": {},
    "jax": _JAX,
    "limits": _JAX | _LIMITS,
    "host": _HOST | _LIMITS,
    "searches": _SEARCH,
    "searches with limits": _SEARCH | _LIMITS,
    "chords": _JAX | {"STORED_SITES": 0, "FEW_SITES": 0, "_HOST_NODES": 0},
    "listed pairs": _JAX
    | {"worth_listing": lambda points: points.nodes > 2, "_EXPECTED_HITS": 0.3, "SEARCHED_ENTRIES": 0},
    "gpu": _JAX | {"platform_of": lambda device: "gpu", "MAX_LANES": 256},
    "dense links": _JAX | {"can_list": lambda points: False},
    "short lists": _JAX | {"LISTED": 8, "SEARCHED_ENTRIES": 0},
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
