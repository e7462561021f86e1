"""The steps that dense and sparse Borůvka share. A component is labelled by the row of its root."""

from stochjax.kernels.reductions import count, pick
from stochjax.lazy import Array, jnp, lax


def component_minimum(labels: Array, values: Array, rows: int, empty: float) -> Array:
    """Return, in the row of each label, the least of the `values` that bear it."""
    lanes = labels.shape[1]
    slots = labels * lanes + lax.broadcasted_iota(jnp.int32, labels.shape, 1)
    minima = jnp.full(rows * lanes, empty, values.dtype).at[slots.ravel()]
    return minima.min(values.ravel(), mode="promise_in_bounds", wrap_negative_indices=False).reshape(rows, lanes)


def merge(targets: Array) -> tuple[Array, Array]:
    """Hook each root to its target, which is itself if it has none. Return the new roots, and who gave an edge.

    Edges are chosen under a total order, so the only cycles are two roots that chose the same edge.
    """
    rows = lax.broadcasted_iota(jnp.int32, targets.shape, 0)
    parents = jnp.where((pick(targets, targets) == rows) & (rows < targets), rows, targets)

    def jump(state: tuple[Array, Array]) -> tuple[Array, Array]:
        further = pick(state[0], state[0])
        return further, count(further != state[0]).any()

    return lax.while_loop(lambda state: state[1], jump, (parents, jnp.bool_(True)))[0], parents != rows
