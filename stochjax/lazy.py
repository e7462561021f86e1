"""JAX, imported when it is first used. That takes seconds, which work done on the host should not pay."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["Array", "ArrayLike", "jax", "jnp", "lax"]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__") and attribute != "__version__":  # Tools that inspect a module import nothing.
            raise AttributeError(attribute)
        importlib.import_module("jax")  # First the package, so that two threads take its locks in one order.
        value = getattr(importlib.import_module(self.__name__), attribute)
        setattr(self, attribute, value)
        return value


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import Array, lax
    from jax.typing import ArrayLike
else:
    jax, jnp, lax = _LazyModule("jax"), _LazyModule("jax.numpy"), _LazyModule("jax.lax")
    Array = ArrayLike = Any
