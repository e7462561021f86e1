"""A device that compiles each program for an A100, runs nothing, and returns zeros."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np

from bench.gpu_counts import Counts, compile_for_gpu, count
from stochjax.device import programs, stage

LANES = 4096
TRIPS = 8  # Of a loop whose length is not known. No program of the table has one.
MISSING = "XLA's GPU compiler is not installed; see docs/performance.md"


class A100:
    platform = "gpu"

    def memory_stats(self) -> dict[str, int]:
        return {"bytes_limit": 60 * 10**9}  # JAX takes three quarters.


class Compiled(NamedTuple):
    program: programs.Program
    settings: tuple[Any, ...]
    counts: Counts
    scratch: int  # Bytes beside its arguments.
    lanes: int
    text: str


def has_compiler() -> bool:
    return any(find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


@contextmanager
def recording() -> Iterator[list[Compiled]]:
    """Yield a list that gains each program called on an `A100`."""
    calls, run = list[Compiled](), programs.Program.__call__

    def call(program: programs.Program, device: Any, *arguments: Any) -> Any:
        if not isinstance(device, A100):
            return run(program, device, *arguments)
        settings, arrays = arguments[: program.static], arguments[program.static :]
        if (key := (program, settings, programs.signature(arrays))) not in _KNOWN:
            with programs.own_settings():
                compiled = compile_for_gpu(program.traceable(*settings), *arrays, options=programs.GPU_OPTIONS)
            memory, lanes = compiled.memory_analysis(), max(getattr(setting, "lanes", 0) for setting in (*settings, 0))
            scratch = memory.temp_size_in_bytes + memory.output_size_in_bytes
            record = Compiled(program, settings, count(compiled, TRIPS), scratch, lanes, compiled.as_text())
            _KNOWN[key] = record, compiled.out_info
        record, shapes = _KNOWN[key]
        calls.append(record)
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)

    with mock.patch.object(programs.Program, "__call__", call), mock.patch.object(stage, "MAX_LANES", LANES):
        yield calls


_KNOWN: dict[Any, tuple[Compiled, Any]] = {}
