"""Weighted draws given an event, from tables that are set up once on the host.

Each source draws in proportion to a height H that is above 0 on the event. The weight is H's mean over H.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stochjax import costs
from stochjax.device import devices
from stochjax.device.sharding import for_one
from stochjax.envelopes.collisions import Collisions
from stochjax.envelopes.core import Core
from stochjax.envelopes.pairs import ClosePairs, TwoEntries
from stochjax.errors import InputError
from stochjax.estimation.draws import Drawn
from stochjax.estimation.kernel import kernel
from stochjax.methods.enumeration import Enumeration
from stochjax.objectives.base import Question, checked_pair
from stochjax.points.model import Points
from stochjax.pure.models import Existential, Gaussian, Locational, Model, Uniform, key_bits
from stochjax.samplers import bits

_MOST_CELLS = 1 << 23  # In a table.


class _Listed(NamedTuple):
    """Every realization in the event."""

    options: Any  # (realizations, nodes)
    log_masses: Any  # (realizations,)


class _Tilts(NamedTuple):
    """For each pair of Gaussian nodes, a view of its gap is y = means + sigmas * (rotations @ both nodes' noise)."""

    means: Any
    sigmas: Any
    rotations: Any
    rates: Any  # Its height has the factor exp(-rate * |y|²).


class _Pinned(NamedTuple):
    """H adds a height for each listed pair of options that is taken. A node of -1 asks nothing."""

    nodes: Any  # (2, pairs)
    options: Any  # (2, pairs)
    log_heights: Any
    log_masses: Any
    tilts: _Tilts | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Conditioned:
    """What `condition` returns: a pytree for `weighted`."""

    model: Model
    source: _Listed | _Pinned
    event: Question = field(metadata={"static": True})


class _Box(Uniform):
    noise_kind = "box"

    @property
    def spread(self) -> Array:
        return jnp.asarray(self.radius, float)


jax.tree_util.register_dataclass(_Box)


def _sites_as_given(points: Points) -> np.ndarray:
    return points.site if points.given_sites is None else points.given_sites[points.site]


def _has_own_sites(points: Points) -> bool:
    return np.array_equal(_sites_as_given(points), points.node_numbers)


def _model(points: Points) -> Model:
    """Nodes and sites keep the numbers that they were given under. Those with no chance borrow the first's place."""
    nodes, space, given = points.nodes + points.never_present, points.space, _sites_as_given(points)
    rows = np.zeros(nodes if _has_own_sites(points) else given.max() + 1, int)
    rows[given] = points.site
    sites, p = space.subset(rows).sites, np.bincount(points.node_numbers, points.presence, nodes)
    if not _has_own_sites(points):
        table = np.zeros((nodes, len(sites)))
        np.add.at(table, (points.node_numbers[points.node], given), points.chance)
        return Locational(sites, table, space.metric)
    if points.spread is None:
        return Existential(sites, p, space.metric)
    spread = points.spread_of(rows) if points.diagonals is None else points.diagonals.T[rows]
    if points.noise == "ball":
        return Uniform(sites, spread[:, 0], p, space.metric)
    return (Gaussian if points.is_gaussian else _Box)(sites, spread, p, space.metric)


def _options(points: Points, entries: np.ndarray) -> np.ndarray:
    """Entry -1 is absence."""
    given = _sites_as_given(points)
    return (
        (entries < 0).astype(np.int32)
        if _has_own_sites(points)
        else np.append(given, given.max() + 1).astype(np.int32)[entries]
    )


def _listed(enumeration: Enumeration) -> _Listed:
    points, (answers, chances) = enumeration.points, enumeration.table(devices.host())
    (numbers,) = np.nonzero(answers * chances)
    entries = np.full((len(numbers), points.nodes + points.never_present), -1)
    entries[:, points.node_numbers] = enumeration.realizations(numbers)[0].entries
    return _Listed(_options(points, entries), np.log(chances[numbers]))


def _pinned(points: Points, entries: np.ndarray, masses: np.ndarray) -> _Pinned:
    """`masses` are the heights of the (2, pairs) entries times their chances."""
    entries, masses = entries[:, masses > 0], masses[masses > 0]
    nodes = np.where(entries >= 0, points.node_numbers[points.node[entries]], -1).astype(np.int32)
    log_chances = np.log(np.append(points.chance, 1.0))[entries].sum(axis=0)
    return _Pinned(nodes, _options(points, entries), np.log(masses) - log_chances, np.log(masses))


def _of_collisions(points: Points, envelope: Collisions) -> _Pinned:
    (events,) = np.nonzero(envelope.weights)
    entries, (tilt, rotations) = np.stack([envelope.first, envelope.second])[:, events], envelope.view(events)
    plain = _pinned(points, entries, points.chance[entries].prod(axis=0))
    rates = tilt.rates * (envelope.sigma[events] > 0)  # A listed pair of fixed nodes meets the threshold.
    tilt = tilt._replace(rates=rates, means=tilt.means * (rates != 0)[:, None])
    tilts = _Tilts(tilt.means, tilt.sigmas, rotations, rates)
    return plain._replace(log_heights=rates * tilt.radii**2, log_masses=plain.log_masses + tilt.log_mass, tilts=tilts)


def _of_envelope(points: Points, envelope: Any) -> _Pinned | None:
    """Return an envelope as pinned pairs, if it is of that kind."""
    if isinstance(envelope, Collisions):
        return _of_collisions(points, envelope)
    if isinstance(envelope, ClosePairs):
        return _pinned(points, np.stack([envelope.first, envelope.second]), envelope.weights * envelope.factor)
    if isinstance(envelope, TwoEntries) and points.entries**2 <= _MOST_CELLS:
        masses = envelope.rows(np.arange(points.entries))
        ends = np.array(np.triu_indices(points.entries, 1))
        return _pinned(points, ends, (masses + masses.T)[*ends] * envelope.factor)
    if isinstance(envelope, Core):
        entries = np.stack([np.arange(-1, points.entries), np.full(points.entries + 1, -1)])
        return _pinned(points, entries, envelope.weights * envelope.factor)
    return None


def condition(points: Points, event: Question) -> Conditioned:
    """Set up draws given a threshold, such as ``ClosestPair().at_most(0.1)``, for `weighted`. This runs on the host.

    However rare the event, draws meet it if the realizations can be listed, or if it needs a close or a far pair or a
    rare far site. For any other event they are plain draws, whose weight is 0 outside it.
    """
    event = checked_pair(points, event)
    if event.window is None:
        raise InputError(f"event is {event!r}, but it must be a threshold, such as {event!r}.at_least(1).")
    source: _Listed | _Pinned | None = None
    if points.nodes and not event.objective.is_decided(points):
        enumeration = Enumeration(points, event)
        if enumeration.count * points.nodes <= _MOST_CELLS:
            source = _listed(enumeration)
        else:
            kernel(event, points.space.metric)  # It refuses an objective that has none.
            built = (recipe.built() for recipe in event.envelopes(points) if recipe.seconds < 100 * costs.QUICK)
            sources = [_pinned(points, np.full((2, 1), -1), np.ones(1)), *(_of_envelope(points, one) for one in built)]
            source = min(filter(None, sources), key=lambda one: np.logaddexp.reduce(one.log_masses, initial=-math.inf))
    if source is None or not len(source.log_masses):
        raise InputError(f"event is {event!r}, which is impossible for these points, or less likely than 1e-300.")
    points.tell_of_swap("The positions have")
    return Conditioned(_model(points), source, event)


def _pick(log_masses: Array, key: Array) -> Array:
    uniform = bits.uniforms(key, bits.PICKS, (1, 1))[0, 0]
    cumulative = jnp.cumsum(jnp.exp(log_masses - log_masses.max()))
    return jnp.minimum(
        jnp.searchsorted(cumulative, uniform * cumulative[-1], "right", method="scan_unrolled"), len(cumulative) - 1
    )


def _tilted(source: _Pinned, pair: Array, noise: Array) -> tuple[Array, Array]:
    """Move the part of the pair's (d, nodes) noise that makes its gap. Return that, and each pair's log factor."""
    assert source.tilts is not None
    means, sigmas, rotations, rates = source.tilts

    def normals(noise: Array) -> Array:
        return jnp.einsum("pij,jp->pi", rotations, jnp.vstack([noise[:, source.nodes[0]], noise[:, source.nodes[1]]]))

    plain, shrinkage = normals(noise)[pair], 1 + 2 * rates[pair] * sigmas[pair] ** 2
    wanted = plain / jnp.sqrt(shrinkage) - 2 * rates[pair] * sigmas[pair] * means[pair] / shrinkage
    noise = noise.at[:, source.nodes[:, pair]].add(
        ((wanted - plain) @ rotations[pair]).reshape(2, -1).T.astype(noise.dtype)
    )
    return noise, -rates * ((means + sigmas * normals(noise)) ** 2).sum(axis=1)


def _weighted(given: Conditioned, key: Array) -> tuple[Drawn, Array]:
    model, source = given.model, given.source
    picked, log_mass = _pick(source.log_masses, key), jax.nn.logsumexp(source.log_masses)
    if isinstance(source, _Listed):
        return model.drawn(source.options[picked][:, None], None), log_mass
    options, noise, log_heights = model.choose(key, 1, 0)[:, 0], model.noise(key, 1, 0), source.log_heights
    for node, option in zip(source.nodes[:, picked], source.options[:, picked], strict=True):
        options = jnp.where(jnp.arange(len(options)) == node, option, options)
    if noise is not None and source.tilts is not None:
        tilted, log_factors = _tilted(source, picked, noise[..., 0])
        noise, log_heights = tilted[..., None], log_heights + log_factors
    is_taken = ((source.nodes < 0) | (options[source.nodes] == source.options)).all(axis=0)
    lane = options[:, None]
    meets = kernel(given.event, model.metric_name)(model.positions(lane, noise)[0], model.present(lane)[0]) == 1
    log_height = jax.nn.logsumexp(jnp.where(is_taken, log_heights, -jnp.inf))
    return model.drawn(lane, noise), jnp.where(meets, log_mass - log_height, -jnp.inf)


_compiled = jax.jit(partial(for_one, _weighted))


def weighted(given: Conditioned, key: Array) -> tuple[Drawn, Array]:
    """Return one realization and its log weight: the mean of ``exp(log_weight) * f(drawn)`` is that of f on the event.

    So the weights' mean is the event's chance, and a weighted average is the mean given the event. The event is tested
    in JAX's float type, so enable x64 where its length is tiny beside the coordinates or the errors.

    Examples
    --------
    >>> import jax, stochjax as sj
    >>> given = sj.pure.condition(sj.existential([[0], [1], [9]], p=[1, 0.5, 1e-12]), sj.Diameter().at_least(5))
    >>> drawn, log_weight = sj.pure.weighted(given, jax.random.key(0))
    >>> bool(drawn.present[2]), f"{jax.numpy.exp(log_weight):.3g}"
    (True, '1e-12')
    """
    if not isinstance(given, Conditioned):
        raise InputError(f"given is of type {type(given).__name__}, but it must come from stochjax.pure.condition.")
    return _compiled(given, key_bits(key))
