"""Realizations as JAX arrays, drawn plainly or given an event."""

import itertools
import math
import warnings
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from cpu_reference.solvers import library
from stochjax import costs
from stochjax.device import devices
from stochjax.device.coordinates import Coordinates
from stochjax.device.devices import Device, DeviceChoice
from stochjax.device.programs import Program, bucket, own_settings, pad
from stochjax.device.stage import MAX_LANES, floor_power, is_wide
from stochjax.device.tables import Batch
from stochjax.errors import InputError
from stochjax.execution.workers import Workers
from stochjax.lazy import Array, jax, jnp
from stochjax.methods.conditioned import Proposed, Rejecting
from stochjax.methods.seeds import as_seed, job_key
from stochjax.objectives import Diameter
from stochjax.objectives.base import Question, checked_pair
from stochjax.planning.conditioning import Conditioner, Source
from stochjax.points import validation
from stochjax.points.extent import Extent
from stochjax.points.model import Points

MOST_NUMBERS = 1 << 31
_JOB_CELLS = {False: 1 << 20, True: 1 << 25}  # By whether the device is wide.
_AHEAD = 4  # Jobs in flight. It is fixed, so that a seed repeats on any machine.
_STEPS = 1000  # A length of this share of the points' extent is taken to matter.
_VISIBLE = 1e-3  # A rounding of this share of a length is worth a warning.


class Drawn(NamedTuple):
    """Realizations, with the nodes in the order they were given. It is a JAX pytree.

    Attributes
    ----------
    positions : (size, n, d) array, or None for points that have only distances
        The position of an absent node is finite, and means nothing.
    present : (size, n) array of bool
    sites : (size, n) array of int, or None for Gaussian and uniform nodes
        Each node's site, or -1 if it is absent.
    """

    positions: Array | None
    present: Array
    sites: Array | None


def _refill(held: Batch, new: Batch, lanes: Array) -> Batch:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1)[..., lanes], held, new)


def _show(dtype: str, coordinates: Coordinates, batch: Batch) -> Drawn:
    places, present, sites = coordinates.place(jnp, *batch)
    return Drawn(
        None if places is None else places.T.astype(dtype), present.T, sites.T if batch.noise is None else None
    )


REFILL = Program(_refill)
SHOW = Program(_show, static=1)


def _proposals(conditioner: Conditioner, workers: Workers, lanes: int, seed: int) -> Iterator[Proposed]:
    """The first job goes alone, since what it keeps may change the source."""
    flight, indices = deque[tuple[Source, Future[Any]]](), itertools.count()
    while (lacking := conditioner.size - conditioner.kept) > 0:
        source = conditioner.source
        ahead = _AHEAD if conditioner.pace else 1 if isinstance(source, Rejecting) else -(-lacking // lanes)
        while len(flight) < min(ahead, _AHEAD):
            flight.append((source, workers.submit(source.propose, job_key(seed, next(indices)), lanes)))
        used, future = flight.popleft()
        conditioner.count(used, proposed := future.result()[0])
        yield proposed


def _filled(proposals: Iterator[Proposed], lanes: int, device: Device) -> Iterator[Batch]:
    """Pack the kept lanes into batches, of which only the last is not full."""
    held, filled = None, 0
    for batch, kept, _ in proposals:
        if len(kept) == lanes and not filled:
            yield batch
            continue
        while len(kept):
            held = held or batch
            index = np.append(np.arange(filled), held.entries.shape[1] + kept[: lanes - filled])
            held = REFILL(device, held, batch, pad(index, lanes, dtype=np.int32))
            kept, filled = kept[lanes - filled :], len(index) % lanes
            if not filled:
                yield held
    if held and filled:
        yield held


def _warn_of_float32(points: Points, given: Question | None) -> None:
    if points.space.is_matrix:
        return
    lengths = [*points.sigma[points.sigma > 0], getattr(given and given.objective, "r", 0.0)]
    if given and given.window and given.objective.is_length:
        lengths.append(min(map(abs, given.window)))
    sites = points.space.sites
    moved = np.abs(sites) * 2.0**-24 if points.is_continuous else np.abs(sites.clip(-1e38, 1e38).astype("f4") - sites)
    rounding = moved.max() * math.radians(points.space.radius or math.degrees(1))
    lengths.append(Extent.of(points).diameter / _STEPS)
    if rounding > _VISIBLE * (shortest := min(filter(None, lengths), default=math.inf)):
        warnings.warn(
            f"The positions are float32, which rounds them by up to {rounding:.1g}, beside a length of {shortest:.2g}. "
            "For float64, call draw under jax.enable_x64(True); or move the origin closer.",
            stacklevel=3,
        )


def draw(
    points: Points,
    size: int,
    *,
    given: Question | None = None,
    rng: Any = None,
    device: DeviceChoice = None,
    max_seconds: float | None = 120,
) -> Drawn:
    """Return `size` independent realizations as JAX arrays on the device.

    Parameters
    ----------
    points : Points
    size : int
    given : threshold, optional
        Such as ``ClosestPair().at_most(0.1)``. The draws then follow the model's law given that event. An event that
        is impossible, or that `max_seconds` cannot reach, is an error.
    rng, device, max_seconds
        As for `estimate`, with one device.

    Positions are drawn and tested in float64. They are returned in float32, as JAX's own are, unless x64 is enabled.
    Under `jax.set_mesh`, each device of the mesh gets a copy.

    Examples
    --------
    >>> import stochjax as sj
    >>> points = sj.existential([[0], [1], [9]], p=[1, 0.5, 1e-12])
    >>> drawn = sj.draw(points, 100, given=sj.Diameter().at_least(5), rng=0)
    >>> drawn.positions.shape, bool(drawn.present[:, 2].all())
    ((100, 3, 1), True)
    """
    question = checked_pair(points, Diameter() if given is None else given)
    if given is not None and question.window is None:
        raise InputError(f"given is {question!r}, but it must be an event, such as {question!r}.at_least(1).")
    size, seed, given = validation.whole_number("size", size, 0), as_seed(rng), given and question
    seconds = math.inf if max_seconds is None else validation.real_number("max_seconds", max_seconds)
    place, *others = devices.resolve(device)
    if others or seconds <= 0 or not points.nodes:
        raise InputError("draw needs one device, a max_seconds above 0, and a node that can be present.")
    cells = (points.nodes + points.never_present) * (1 if points.space.is_matrix else points.space.sites.shape[1])
    if size * cells > MOST_NUMBERS:
        raise InputError(f"size is {size:,}, which would make over {MOST_NUMBERS:,} numbers. Draw in parts.")
    dtype, coordinates = jax.dtypes.canonicalize_dtype(float).name, Coordinates.of(points)
    points.tell_of_swap("The positions have")
    if dtype == "float32":
        _warn_of_float32(points, given)
    lanes = min(MAX_LANES if is_wide(place) else 2048, floor_power(_JOB_CELLS[is_wide(place)] / cells))
    lanes = max(16, lanes if given else min(lanes, bucket(size, least=256)))
    mesh = jax.sharding.get_abstract_mesh()
    with Workers(place) as workers, own_settings(), nullcontext() if mesh.empty else jax.set_mesh(None):
        try:
            with library.limited(max(seconds, costs.QUICK)):
                proposals = _proposals(Conditioner(points, given, max(size, 1), seconds, place), workers, lanes, seed)
                parts = [SHOW(place, dtype, coordinates, batch) for batch in _filled(proposals, lanes, place)]
        except library.Stopped:
            raise InputError(f"given is {given!r}, whose set-up takes more than max_seconds. Raise that.") from None
        drawn: Drawn = jax.tree.map(lambda *arrays: jnp.concatenate(arrays)[:size], *parts)
    return drawn if mesh.empty else jax.device_put(drawn, jax.P())
