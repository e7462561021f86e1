"""Compiling and running JAX functions without touching the caller's settings."""

import os
import sys
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np

from stochjax.device import disk_cache
from stochjax.device.devices import Device, resolve
from stochjax.errors import InputError
from stochjax.lazy import Array, jax

CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
GPU_OPTIONS: dict[str, Any] = {"xla_gpu_autotune_level": 0}  # Kernels chosen by the clock would add in other orders.
_RESIDENT_BYTES = 1 << 18
MOST_PROGRAMS = 256
COMPILED: OrderedDict[Hashable, Any] = OrderedDict()  # The least recently used comes first.
_compiling, _listing = threading.Lock(), threading.Lock()
_first_process: dict[str, int] = {}
_resident: dict[tuple[int, Device], Array] = {}


def bucket(size: int, least: int = 16) -> int:
    """Round up to a power of two, so that similar sizes share one compilation."""
    return max(least, 1 << (size - 1).bit_length())


def row_bucket(rows: int) -> int:
    """Round up to a multiple of 16, by at most an eighth on large sizes. Work grows with the square of this."""
    step = max(16, bucket(rows) // 16)
    return max(step, -(-rows // step) * step)


def pad(array: np.ndarray, *shape: int, fill: float = 0, dtype: Any = None) -> np.ndarray:
    """Return `array` in the corner of a read-only array whose last axes have the given sizes."""
    padded = np.full(array.shape[: array.ndim - len(shape)] + shape, fill, dtype or array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    padded.flags.writeable = False
    return padded


@contextmanager
def usual_promotion() -> Iterator[None]:
    """Our code mixes ranks and types, which a user's strict settings would refuse."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """The JAX settings that programs are written for. All are local to the thread."""
    with (
        jax.enable_x64(True),
        usual_promotion(),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.transfer_guard("allow"),
        jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())),
    ):
        yield


def guest() -> AbstractContextManager[None]:
    """Our own settings, if JAX is loaded. If it is not, the user has no settings."""
    return own_settings() if "jax" in sys.modules else nullcontext()


def signature(arguments: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def _keep_on_device(leaf: Any, device: Device) -> Any:
    """Send a large read-only table to a device once, and keep it there while the table lives."""
    if not isinstance(leaf, np.ndarray) or leaf.nbytes < _RESIDENT_BYTES or leaf.flags.writeable:
        return leaf
    key = id(leaf), device
    if key not in _resident:
        _resident[key] = jax.device_put(leaf.copy(), device)
        weakref.finalize(leaf, _resident.pop, key, None)
    return _resident[key]


class Program:
    """A JAX function whose first `static` arguments are hashable settings, and whose others are trees of arrays.

    It is compiled once for each device, settings and shapes, even when several threads ask at once.
    """

    def __init__(self, function: Callable[..., Any], static: int = 0) -> None:
        self.function, self.static = function, static
        self.compilations = 0

    def traceable(self, *settings: Any) -> Any:
        """Return a jitted function of the arrays. It is new each time, so JAX's own caches let go of it."""

        def program(*arrays: Any) -> Any:
            return self.function(*settings, *arrays)

        return jax.jit(program)

    def __call__(self, device: Device, *arguments: Any) -> Any:
        _refuse_a_fork()
        device = resolve(device)[0] if isinstance(device, str) else device
        settings, arrays = arguments[: self.static], arguments[self.static :]
        key = self, device, settings, signature(arrays)
        with own_settings():
            compiled = _recall(key)
            if compiled is None:
                with _compiling:
                    compiled = _recall(key) or _keep(key, self._load(device, settings, arrays))
            return compiled(*jax.tree.map(lambda leaf: _keep_on_device(leaf, device), arrays))

    def _load(self, device: Device, settings: tuple[Any, ...], arrays: tuple[Any, ...]) -> Any:
        options = CPU_OPTIONS if device.platform == "cpu" else GPU_OPTIONS

        def compile_() -> Any:
            place = jax.sharding.make_single_device_sharding(device)
            shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place), arrays)
            self.compilations += 1
            return self.traceable(*settings).lower(*shapes).compile(compiler_options=options)

        if any(getattr(setting, "is_foreign", False) for setting in settings):
            return compile_()
        return disk_cache.fetch((self.function, settings, signature(arrays), options), device, compile_)


def _recall(key: Hashable) -> Any:
    with _listing:
        if key in COMPILED:
            COMPILED.move_to_end(key)
        return COMPILED.get(key)


def _keep(key: Hashable, compiled: Any) -> Any:
    with _listing:
        COMPILED[key] = compiled
        while len(COMPILED) > MOST_PROGRAMS:
            COMPILED.popitem(last=False)
    return compiled


def _refuse_a_fork() -> None:
    if _first_process.setdefault("id", os.getpid()) != os.getpid():
        raise InputError(
            "This process was forked from one that had already used JAX, which then hangs. Start processes with "
            'spawn: multiprocessing.get_context("spawn").'
        )
