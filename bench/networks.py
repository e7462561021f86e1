"""Connectivity, curves, conditioned draws and influence. A ratio above 1 means that stochjax is faster."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np

import stochjax as sj
from bench import numba_peer
from bench.measure import data_file, duration, heading, race, row, seconds
from bench.speed import report


def _connected(name: str, points: sj.Points, radius: float, size: int, device: str, rounds: int) -> None:
    links = np.argwhere(np.triu(points.space.matrix <= radius, 1)).astype(np.int32)
    ours = partial(sj.sample, points, sj.Connected(radius), size, device=device, engine="jax")
    theirs = partial(numba_peer.connected, points.chance, links, size)
    if abs((share := ours().mean()) - theirs().mean()) > 4 / size**0.5:
        raise RuntimeError(f"The union-find and stochjax disagree on {name}.")
    times = race(ours, theirs, rounds=rounds)
    report(f"`Connected`, {name}, {share:.0%} connected", "Numba union-find", *np.divide(times, size), 2)


def _curve(name: str, points: sj.Points, questions: list, device: str, rounds: int) -> None:
    def alone(question: object) -> sj.Estimate:  # On a copy, which keeps no tables.
        return sj.estimate(replace(points), question, device=device)

    dearest = max(questions, key=lambda question: sj.estimate(points, question, rtol=0.03, device=device).samples)
    times = race(
        lambda: sj.estimate_all(replace(points), questions, device=device), partial(alone, dearest), rounds=rounds
    )
    report(f"`{type(dearest).__name__}` at 20 ranges, {name}", "its dearest range", *times, 0.5)


def _collisions(nodes: int, device: str, rounds: int) -> None:
    """Nodes on a ring, ten sigmas apart, at a radius that gives a chance near 1e-7."""
    turns = np.arange(nodes) * 2 * np.pi / nodes
    points = sj.gaussian(5 / np.sin(np.pi / nodes) * np.stack([np.cos(turns), np.sin(turns)], axis=1), 1.0)
    options = (
        sj.estimate(points, sj.ClosestPair().at_most(r), rtol=0.1, method="envelope") for r in np.arange(1, 4, 0.05)
    )
    radius, chance = next(
        (r, one.value) for r, one in zip(np.arange(1, 4, 0.05), options, strict=True) if one.value > 9e-8
    )

    def draw(given: object = None) -> None:
        jax.block_until_ready(sj.draw(points, 100_000, given=given, device=device))

    times = race(partial(draw, sj.ClosestPair().at_most(radius)), draw, rounds=rounds)
    report(
        f"`draw` given a collision of {chance:.0e}, {nodes} nodes", "plain draws", *np.divide(times, 100_000), 1 / 20
    )


def _published(device: str) -> bool:
    heading("Published value", "Truth", "Estimate", "Time, with compilation")
    grids = {4: 11506 / 2**16, 6: 1732082741 / 2**36, 10: 2.243e-4}  # From OEIS A059525.
    cases = [
        (
            f"{side} by {side} grid",
            sj.existential(np.indices((side, side)).reshape(2, -1).T, 0.5),
            sj.Connected(1),
            truth,
        )
        for side, truth in grids.items()
    ]
    for nodes, axes, objective, truth in [
        (2, 2, sj.Diameter(), 0.5214054),
        (10, 1, sj.ClosestPair(), 1 / 99),
        (128, 2, sj.MST(), 7.62),
    ]:
        cases.append((f"{nodes} uniform", sj.uniform(np.zeros((nodes, axes)), half_width=0.5), objective, truth))
    passed = True
    for name, points, objective, truth in cases:
        result = sj.estimate(
            points, objective, rtol=0.05 if truth < 1e-3 else 0.01, rng=0, device=device, max_seconds=60
        )
        passed &= result.converged and result.low <= truth <= result.high
        row(
            f"{name}, `{objective!r}`",
            f"{truth:.4g}",
            f"[{result.low:.4g}, {result.high:.4g}]",
            duration(result.seconds),
        )
    return passed


def run(device: str, quick: bool) -> bool:
    passed = _published(device)
    heading("Work", "Peer", "stochjax", "Peer's time", "Ratio", "Target")
    rounds, path = 1 if quick else 3, data_file("mote_locs.txt")
    field = sj.existential(np.random.default_rng(0).random((500, 2)), 0.8)
    motes = path and sj.read(path, coords="2,3", p=0.8)
    for name, points, radius, size, ranges in [
        ("the motes", motes, 7.0, 2_000_000, np.linspace(6, 12, 20)),
        ("500 nodes", field, 0.085, 200_000, np.linspace(0.087, 0.125, 20)),
    ]:
        if points:
            _connected(name, points, radius, size, device, rounds)
            for kind in (sj.Connected, sj.Components):
                _curve(name, points, list(map(kind, ranges)), device, rounds)
    for nodes in (2, 16, 128):
        _collisions(nodes, device, rounds)
    if motes:
        results = list[sj.Influence]()
        elapsed = seconds(lambda: results.append(sj.influence(motes, sj.MST(), atol=0.1, device=device)))
        print(f"\n{results[0]!r} of the motes: {results[0].samples:,} samples, {elapsed:.1f} s with its compilations.")
        passed &= results[0].converged
    return passed
