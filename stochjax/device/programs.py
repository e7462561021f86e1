"""Compiling and running JAX functions without touching the caller's settings."""

import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stochjax.device.devices import Device
from stochjax.lazy import Array, jax

_CPU_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_RESIDENT_BYTES = 1 << 18
_compiling = threading.Lock()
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
def own_settings() -> Iterator[None]:
    """The JAX settings that programs are written for. All are local to the thread."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.disable_jit(False),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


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
        self.compiled: dict[Hashable, Any] = {}

    @property
    def jitted(self) -> Any:
        return jax.jit(self.function, static_argnums=range(self.static))

    def __call__(self, device: Device, *arguments: Any) -> Any:
        settings, arrays = arguments[: self.static], arguments[self.static :]
        key = device, settings, signature(arrays)
        with own_settings():
            if key not in self.compiled:
                with _compiling:
                    if key not in self.compiled:
                        self.compiled[key] = self._compile(device, settings, arrays)
            return self.compiled[key](*jax.tree.map(lambda leaf: _keep_on_device(leaf, device), arrays))

    def _compile(self, device: Device, settings: tuple[Any, ...], arrays: tuple[Any, ...]) -> Any:
        place = jax.sharding.make_single_device_sharding(device)
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place), arrays)
        lowered = self.jitted.lower(*settings, *shapes)
        return lowered.compile(compiler_options=_CPU_OPTIONS if device.platform == "cpu" else None)
