"""`stochjax.pure.mean` over many instances, beside the Numba loop and beside its own gradient."""

from functools import partial

import jax
import numpy as np

import stochjax as sj
from bench import numba_peer
from bench.measure import duration, heading, race, row
from stochjax.machine import cores

INSTANCES, NODES, DRAWS, CHANCE = 1000, 32, 512, 0.9


def run(device: str, quick: bool) -> bool:
    """A CPU device runs a loop on one core, so the batch is also sharded over a device for each core."""
    jax.config.update("jax_num_cpu_devices", cores())
    sites = np.random.default_rng(0).random((INSTANCES, NODES, 2), np.float32)
    chances = np.full((INSTANCES, NODES), CHANCE, np.float32)
    batch = sj.pure.Existential(sites, chances), jax.random.split(jax.random.key(0), INSTANCES)
    devices = jax.devices(device)[: max(count for count in range(1, cores() + 1) if not INSTANCES % count)]
    mesh = jax.make_mesh((len(devices),), ("batch",), (jax.sharding.AxisType.Explicit,), devices=devices)
    placements = {"one device": devices[0], f"{len(devices)} devices": jax.NamedSharding(mesh, jax.P("batch"))}

    def mean(model: sj.pure.Existential, key: jax.Array) -> jax.Array:
        return sj.pure.mean(model, sj.MST(), key, DRAWS)

    def peer() -> float:
        pairs = zip(sites[:, :, None], chances[:, :, None], strict=True)
        return float(np.mean([numba_peer.sample(*pair, DRAWS, True).mean() for pair in pairs]))

    def finish(function, arguments):
        return jax.block_until_ready(function(*arguments))

    heading("`vmap` of `mean`", "Value", "Numba", "Ratio", "Gradient in every leaf", "Times the value")
    passed = True
    for name, place in placements.items():
        value, gradient = (
            partial(finish, jax.jit(jax.vmap(f)), jax.device_put(batch, place)) for f in (mean, jax.grad(mean))
        )
        if abs(np.mean(np.asarray(value())) / peer() - 1) > 1e-3:
            raise RuntimeError("Numba and stochjax disagree.")
        ours, theirs, backward = race(value, peer, gradient, rounds=1 if quick else 5)
        row(
            name, duration(ours), duration(theirs), f"{theirs / ours:.2f}", duration(backward), f"{backward / ours:.2f}"
        )
        passed &= theirs >= 2 * ours and backward <= 3 * ours
    return passed
