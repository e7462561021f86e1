"""Plain draws: each node picks one of its entries, or none, by integer thresholds."""

from typing import NamedTuple

from stochjax.lazy import Array, ArrayLike, jnp, lax
from stochjax.samplers import bits

ABSENT = -1


class Law(NamedTuple):
    """A node takes its first entry whose threshold exceeds a uniform integer, and is absent if none does."""

    first: ArrayLike  # (nodes,) each node's first entry
    sizes: ArrayLike  # (nodes,) its number of entries
    thresholds: ArrayLike  # (choices, nodes) if no node has many entries, and else (entries,)


def draw(law: Law, key: Array, lanes: int, first_lane: Array | int = 0, wide: bool = False) -> Array:
    """Return the (nodes, lanes) entries of plain realizations, with -1 for an absent node."""
    first, sizes, thresholds = (jnp.asarray(part) for part in law)
    first, sizes = first[:, None], sizes[:, None]
    uniform = bits.integers(key, bits.PLAIN, (len(first), lanes), first_lane, wide=thresholds.dtype == jnp.uint64)
    if thresholds.ndim == 2:
        passed = sum((uniform >= row[:, None]).astype(jnp.int32) for row in thresholds)
    else:

        def bisect(state: tuple[Array, Array]) -> tuple[Array, Array]:
            step, passed = state
            further = jnp.minimum(passed + step, sizes)
            return step // 2, jnp.where(uniform >= thresholds.at[first + further - 1].get(mode="clip"), further, passed)

        passed = jnp.zeros(uniform.shape, jnp.int32)
        if wide:  # Steps enough for any node, so that the host need not ask whether to go on.
            steps = len(thresholds).bit_length()
            passed = lax.fori_loop(0, steps, lambda _, state: bisect(state), (jnp.int32(1 << steps - 1), passed))[1]
        else:
            start = jnp.int32(1) << (31 - lax.clz(sizes.max())), passed
            passed = lax.while_loop(lambda state: state[0] > 0, bisect, start)[1]
    return jnp.where(passed < sizes, first + passed, ABSENT)
