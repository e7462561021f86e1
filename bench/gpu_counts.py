"""Compile a JAX function for an NVIDIA A100 without having one, and count what the program would do.

These are static counts from the compiler's optimized program. They are not timings, and nothing is run. They leave out
arithmetic, caches, contention of atomics, CUDA graphs, and the tuning that XLA does on a real device. So compare two
programs only if they do about the same arithmetic, and with the same JAX version.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies

A100 = """
platform_name: "CUDA"  device_description_str: "A100 80GB"
gpu_device_info {
  cuda_compute_capability { major: 8 }  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  device_memory_size: 80000000000  memory_bandwidth: 2039000000000  l2_cache_size: 41943040
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
}"""
_FREE = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier", "after-all", "add-dependency"}
_PARTIAL_READS = {"slice", "dynamic-slice", "gather"}
_UPDATE_OPERAND = {"dynamic-update-slice": 1, "scatter": -1}


class Counts(NamedTuple):
    launches: int  # Kernels and copies on the device. A sort or a library call counts as one.
    syncs: int  # Waits of the host: each conditional, and each test of a loop whose trip count is not known.
    bytes: int  # Read and written, each element at most once in a launch.


class _Op(NamedTuple):
    name: str
    bytes: int
    kind: str
    operands: list[str]
    attributes: str


def compile_for_gpu(function: Callable[..., Any], *example_arguments: Any, options: Any = None) -> jax.stages.Compiled:
    """Compile for the shapes and types of the arguments, which are trees of arrays or of `ShapeDtypeStruct`s."""
    device = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices[0]
    place = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place), example_arguments)
    return jax.jit(function).lower(*shapes).compile(compiler_options=options)


def count(compiled: jax.stages.Compiled, trips: int | Sequence[int] = 1, branch: int = -1) -> Counts:
    """Count one call. A loop whose trip count the compiler does not know is assumed to run `trips` times.

    A sequence gives that number for each depth of such loops, outermost first; its last also serves all deeper ones.
    Conditionals take the given `branch`: by default the last, which for `lax.cond` is the true one.
    """
    computations = _parse(compiled.as_text() or "")

    def visit(name: str, assumed: Sequence[int]) -> np.ndarray:
        ops, total, sync = computations[name], np.zeros(3, np.int64), np.array([0, 1, 0])
        for op in ops.values():
            called = dict(re.findall(r"(\w+)=%([\w.-]+)", op.attributes))
            if op.kind == "while" and (known := re.search(r'"known_trip_count":{"n":"(\d+)"', op.attributes)):
                total += int(known[1]) * visit(called["body"], assumed)
            elif op.kind == "while":
                body, test = (visit(called[part], assumed[1:] or assumed) for part in ("body", "condition"))
                total += assumed[0] * body + (assumed[0] + 1) * (test + sync)
            elif op.kind == "conditional":
                listed = re.search(r"branch_computations={%(.*?)}", op.attributes)
                names = listed[1].split(", %") if listed else [called["false_computation"], called["true_computation"]]
                total += visit(names[branch], assumed) + sync
            elif op.kind in ("call", "async"):
                total += visit(called.get("to_apply") or called["calls"], assumed)
            elif op.kind == "fusion":
                total += (1, 0, _fused_bytes(computations[called["calls"]]))
            elif op.kind not in _FREE and not op.kind.endswith("-done"):
                total += (1, 0, op.bytes + sum(ops[operand].bytes for operand in op.operands))
        return total

    return Counts(*visit("ENTRY", [trips] if isinstance(trips, int) else trips).tolist())


def _parse(text: str) -> dict[str, dict[str, _Op]]:
    """Return the operations of each computation of HLO text, in order."""
    computations: dict[str, dict[str, _Op]] = {}
    for name, body in re.findall(r"^%?(ENTRY|[\w.-]+) [^\n]*{\n(.*?)^}", text, re.MULTILINE | re.DOTALL):
        ops = computations[name] = {}
        for result, shape, kind, operands, rest in re.findall(r"%([\w.-]+) = (.+?) ([a-z][\w-]*)\((.*?)\)(.*)", body):
            arrays = re.findall(r"\b[a-z]+(\d*)\w*\[([\d,]*)\]", shape)
            size = sum(int(bits or 8) * math.prod(map(int, re.findall(r"\d+", axes))) // 8 for bits, axes in arrays)
            ops[result] = _Op(result, size, kind.removesuffix("-start"), re.findall(r"%([\w.-]+)", operands), rest)
    return computations


def _fused_bytes(ops: dict[str, _Op]) -> int:
    """Work back from a kernel's results to the share of each input that it reads. Updates happen in place."""
    root = list(ops.values())[-1]
    share, moved = defaultdict(float, {root.name: 1.0}), float(root.bytes)
    for op in reversed(ops.values()):
        used = min(share[op.name], 1.0)
        parts = [used] * len(op.operands)
        if op.kind == "parameter":
            moved += used * op.bytes
        elif op.kind in _PARTIAL_READS:
            parts[0] *= op.bytes / ops[op.operands[0]].bytes
        elif op.kind in _UPDATE_OPERAND and (op is root or (root.kind in _FREE and op.name in root.operands)):
            touched = min(op.bytes, ops[op.operands[_UPDATE_OPERAND[op.kind]]].bytes)
            moved -= op.bytes - touched
            parts[0] = touched / op.bytes if op.kind == "scatter" else 0.0
        for operand, part in zip(op.operands, parts, strict=True):
            share[operand] += part
    return round(moved)
