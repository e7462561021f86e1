"""A user's own function of a realization."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochjax.device import devices
from stochjax.device.coordinates import Coordinates
from stochjax.device.programs import Program, bucket, own_settings, pad
from stochjax.envelopes.base import Recipe
from stochjax.errors import InputError
from stochjax.kernels.cloud import Cloud, Kernel
from stochjax.lazy import Array, jax, jnp
from stochjax.objectives.base import Objective
from stochjax.points import validation
from stochjax.points.extent import Extent
from stochjax.points.model import Points
from stochjax.points.realizations import Placed
from stochjax.points.space import row_blocks
from stochjax.stored import PICKLE_FORMAT, restore


def _apply(kernel: Kernel, places: Array, present: Array) -> Array:
    """Run the function on (axes, nodes, lanes) places."""
    return jnp.asarray(jax.vmap(kernel.arguments[0].function)(places.T, present.T), jnp.float64)


def _in_range(cloud: Cloud, custom: "Custom") -> Array:
    """A value out of range is NaN, which sends it to the host, where it is an error."""
    values = _apply(custom.kernel, jnp.asarray(cloud.places), cloud.present)
    return jnp.where((values >= 0) & (values <= custom.limit), values, jnp.nan)


APPLY = Program(_apply, static=1)


@dataclass(frozen=True, init=False, repr=False)
class Custom(Objective):
    """Your own objective: ``function(positions, present)`` of one realization, written in JAX.

    Parameters
    ----------
    function : callable
        It gets (n, d) float64 coordinates and an (n,) mask, in the order of the nodes, and returns one number. The
        position of an absent node is finite, and means nothing. On the sphere, latitude comes first.
        It is compiled once for each `Custom`.
    cap : float
        The interval rests on all values lying in [0, cap]. A value outside is an error.

    Examples
    --------
    >>> import stochjax as sj
    >>> eastmost = sj.Custom(lambda positions, present: (positions[:, 0] * present).max(), cap=4)
    >>> sj.estimate(sj.existential([[0, 0], [4, 0]], p=0.25), eastmost)
    Estimate(1, exact)
    """

    function: Callable[[Any, Any], Any] = field(compare=False)
    limit: float
    identity: str = ""  # What a function does cannot be compared, so no two are taken for the same.
    noun = "value"
    is_length = False
    needs_exact_ties = True

    def __init__(self, function: Callable[[Any, Any], Any], cap: float) -> None:
        if not callable(function):
            raise InputError(f"function is {function!r}, but it must be a function of positions and present.")
        if not 1e-150 < (limit := validation.real_number("cap", cap)) < 1e150:
            raise InputError(f"cap is {cap}, but it must be above 0 and finite.")
        vars(self).update(function=function, limit=limit, identity=secrets.token_hex(8))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return restore, (PICKLE_FORMAT, "Custom", {"function": self.function, "cap": self.limit}), vars(self)

    def __repr__(self) -> str:
        return f"Custom({getattr(self.function, '__name__', type(self.function).__name__)}, cap={self.limit!r})"

    @property
    def fewest(self) -> int:
        return 0

    @property
    def kernel(self) -> Kernel:
        return Kernel(_in_range, (self,), is_length=False, depth=1 << 30, is_foreign=True)

    def cap(self, extent: Extent) -> float:
        return self.limit

    def ceiling(self, points: Points) -> float:
        return self.limit

    def envelopes(self, points: Points) -> list[Recipe]:
        return []

    def check(self, points: Points) -> None:
        if points.space.is_matrix:
            raise InputError(f"{self!r} needs coordinates, but these points have only distances.")
        if not points.nodes:
            raise InputError(f"{self!r} needs a node that can be present, but all have probability 0.")
        points.tell_of_swap(f"{self!r} gets")
        self.trace(points.nodes + points.never_present, points.space.sites.shape[1])

    def trace(self, nodes: int, axes: int) -> None:
        """Refuse a function that JAX cannot run on such realizations."""
        shapes = jax.ShapeDtypeStruct((1, nodes, axes), np.float64), jax.ShapeDtypeStruct((1, nodes), bool)
        try:
            with own_settings():
                result = jax.eval_shape(jax.vmap(self.function), *shapes)
        except Exception as error:
            raise InputError(
                f"{self!r} cannot be traced by JAX, on positions of shape {(nodes, axes)}. Use jax.numpy, and "
                f"jnp.where in place of `if` or positions[present]. It raised {type(error).__name__}: "
                f"{str(error).strip().partition(chr(10))[0]}"
            ) from error
        if getattr(result, "shape", None) != (1,) or jnp.iscomplexobj(result):
            found = f"{result.dtype} of shape {result.shape[1:]}" if hasattr(result, "shape") else type(result).__name__
            raise InputError(f"{self!r} returns {found}, but it must return one real number.")

    def values(self, places: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Return the function on (axes, nodes, lanes) places."""
        lanes, parts = min(64, bucket((1 << 22) // len(present) ** 2, least=1)), [np.zeros(0)]
        for part in row_blocks(present.shape[1], 1, cells=lanes):
            arrays = pad(places[..., part], lanes), pad(present[:, part], lanes)
            parts.append(np.asarray(APPLY(devices.host(), self.kernel, *arrays))[: len(part)])
        values = np.concatenate(parts)
        for lane in np.flatnonzero(~((values >= 0) & (values <= self.limit)))[:1]:
            raise InputError(
                f"{self!r} gave {values[lane]} with {present[:, lane].sum()} of {len(present)} nodes present, but its "
                f"values must lie between 0 and cap. Raise cap, or mend the function."
            )
        return values

    def of_placed(self, placed: Placed) -> np.ndarray:
        """Return each lane's value, from positions that are worked out on the host."""
        assert placed.source is not None
        return self.values(*Coordinates.of(placed.points).place(np, *placed.source.lanes_last)[:2])

    def reference(self, distances: Any) -> float:
        raise InputError(f"{self!r} needs coordinates, and not distances.")
