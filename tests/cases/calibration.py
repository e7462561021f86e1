"""How often the 95% interval misses a known answer, beside the usual rule of sampling and averaging."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import stochjax as sj
from tests.cases import known
from tests.cases.known import Case

RTOL, BUDGET, LEVEL = 0.05, 100_000, 1e-4

# For each stored instance, methods with an objective, or with the side of its threshold on some pair.
_PLAN = {
    "plane": [("plain", sj.MST()), ("paper", sj.Clustering(2)), ("envelope", sj.NeighborGraph())],
    "plane, locational": [("plain", sj.PerfectMatching()), ("paper", sj.MST()), ("plain", sj.CycleCover(3))],
    "space, mixed": [("plain", sj.Diameter()), ("envelope", sj.Matching(2)), ("paper", sj.CycleCover())],
    "grid with a repeated point": [("plain", sj.NeighborGraph()), ("envelope", sj.ClosestPair())],
    "grid with shared sites": [("paper", sj.ClosestPair()), ("plain", sj.NeighborDistance())],
    "graph metric": [("plain", sj.Matching(2))],
    "no triangle inequality": [("envelope", sj.MST())],
    "centimetres in UTM": [("plain", sj.ClosestPair()), ("exact", sj.MST())],
    "rare far point": [
        ("envelope", sj.MST()),
        ("paper", sj.Diameter()),
        ("envelope", sj.CycleCover()),
        ("plain", sj.MST()),
    ],
    "every point rare": [("envelope", sj.Clustering(3)), ("envelope", sj.Matching(2)), ("envelope", "at_most")],
    "twins that rarely part": [("envelope", sj.ClosestPair()), ("paper", sj.NeighborDistance())],
    "rare hop between clusters": [
        ("envelope", sj.PerfectMatching()),
        ("paper", sj.PerfectMatching()),
        ("paper", "at_least"),
    ],
    "nodes that nearly always collide": [("envelope", sj.ClosestPair())],
    "line": [("auto", sj.MST())],
    "line with rare far points": [("auto", sj.MST())],
    "line of rare points": [("auto", sj.Diameter())],
    "locational line with rare hops": [("auto", sj.PerfectMatching())],
}


def plan() -> list[tuple[Case, str]]:
    stored, chosen = known.load("small") | known.load("large"), []
    for name, wanted in _PLAN.items():
        for method, key in wanted:
            pair_sides = (case for case in stored[name] if getattr(case.question, "is_about_any_pair", False))
            matches = (case for case in pair_sides if case.question.side == key) if isinstance(key, str) else None
            chosen.append((next(matches or (case for case in stored[name] if case.question == key)), method))
    apart = sj.gaussian([[0, 0], [6.2, 0]], [0.6, 0.8])
    wild = sj.gaussian([0, 1, 0], [0, 0, 1e9], [1, 1, 1e-9])
    grid, square = (
        sj.existential(np.indices((4, 4)).reshape(2, -1).T, 0.5),
        sj.uniform(np.zeros((2, 2)), half_width=0.5),
    )
    chain, count = sj.existential(np.arange(30), 0.7), sj.Custom(lambda positions, present: present.sum(), 30)
    arcs = np.arange(1, 30)
    ring = sj.existential(np.stack([f(np.arange(30) * np.pi / 15) for f in (np.cos, np.sin)], axis=1), 0.999)
    split = 1 - 0.999**30 - 30 * (0.999**arcs * 0.001 ** (30 - arcs)).sum()  # Unless one arc is present.
    boxed = sj.gaussian([[0, 0], [1, 1], [0, 0]], [0, 1, 0], metric="chebyshev")
    return [
        *chosen,
        (Case("4 by 4 grid", grid, sj.Connected(1), 11506 / 2**16), "plain"),
        (Case("a chain", chain, sj.Components(1), 0.7 + 29 * 0.21), "auto"),
        (Case("a chain", chain, sj.Isolated(1), 2 * 0.21 + 28 * 0.063), "plain"),
        (Case("a chain", chain, count, 21), "auto"),
        (Case("a unit square", square, sj.Diameter(), 0.5214054), "auto"),
        (Case("a unit square", square, sj.LargestComponent(0.5), 1 + np.pi / 4 - 1 / 3 + 1 / 32), "auto"),
        (Case("rare collision", apart, sj.Pairs(0.5), stats.ncx2.cdf(0.25, 2, 6.2**2)), "envelope"),
        (Case("two normals", sj.gaussian([0, 0], 1), sj.Diameter(), 2 / np.pi**0.5), "auto"),
        (Case("rare collision", apart, sj.ClosestPair().at_most(0.5), stats.ncx2.cdf(0.25, 2, 6.2**2)), "envelope"),
        (Case("rare wild node", wild, sj.MST(), 1 + (2 / np.pi) ** 0.5), "auto"),
        (
            Case(
                "an ellipse",
                sj.gaussian([[0, 0], [0, 10]], [[0, 0], [25, 50]]),
                sj.ClosestPair().at_most(5),
                9.74151e-3,
            ),
            "envelope",
        ),
        (Case("a reliable ring", ring, sj.Components(0.3).at_least(2), split), "envelope"),
        (Case("a rare corner", boxed, sj.Diameter().at_least(7), 2 * stats.norm.sf(6)), "auto"),
    ]


def _span(sites: np.ndarray, p: np.ndarray) -> float:
    """The mean of the tree on a line: each gap counts if nodes are present on both its sides."""
    left, right = (-np.expm1(np.cumsum(np.log1p(-side))) for side in (p, p[::-1]))
    return float(np.diff(sites) @ (left[:-1] * right[-2::-1]))


def large_plan() -> list[tuple[Case, str]]:
    """Lines of 1,000 nodes whose answers are in closed form, each built to defeat a spread or a likely cap."""
    line, half = np.arange(1000.0), np.full(1000, 0.5)
    far, rare = np.append(line, 3e4), np.append(half, 1e-3)
    halves, ties = line + 4000 * (line >= 500), line // 100
    # The wild node adds its overshoot on either side, and the others never change places.
    z = 499.5 / 300
    wild = 999 + 2 * 300 * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    twins = integrate.quad(lambda t: (2 * stats.norm.sf(t / 2**0.5)) ** 500, 0, 0.2, points=[0.01])[0]
    cases = [
        Case("one huge sigma", sj.gaussian(np.append(line, 499.5), np.append(0 * line, 300)), sj.MST(), wild),
        Case("a rare far node", sj.existential(far, rare), sj.MST(), _span(far, rare)),
        Case("tight twins", sj.gaussian(line // 2 * 100, 1), sj.ClosestPair(), twins),
        Case("an empty middle", sj.existential(halves, half), sj.Clustering(2), 4003),
        Case("heavy ties", sj.existential(ties, half / 20), sj.MST(), _span(ties, half / 20)),
        Case("a long chain", sj.existential(line, half), sj.Components(1), 0.5 + 999 / 4),
        Case(
            "one error, as its spread", sj.gaussian(np.append(line, 2000), np.append(0 * line, 60)), sj.Diameter(), 2000
        ),
        Case("small errors", sj.gaussian(line, 0.01), sj.MST(), 999),
    ]
    crowd, couples = sj.gaussian(np.zeros((1000, 2)), 1), line // 2 * 100 + line % 2
    # Twins add nothing to a cover, and lone nodes nothing to the largest component. Both rule out enumeration.
    stranded = sj.existential([*couples, *couples[::2], couples[-1] + 5e3], [*line**0, *half[::2], 1e-2])
    bridged = sj.existential([*line, 1000, *(2000 + 9 * line[:50])], [*np.where(line == 500, 0.05, 1), 1, *half[:50]])
    cases += [
        Case("a dense crowd", crowd, sj.ClosestPair(), (np.pi / (500 * 999)) ** 0.5),  # To about 0.1%.
        Case("tight twins", sj.gaussian(line // 2 * 100, 1), sj.NeighborGraph(), 1000 / np.pi**0.5),
        Case("a rare far node", stranded, sj.CycleCover(), 1000 + 100),
        Case("a rare bridge", bridged, sj.LargestComponent(1), 500 + 0.05 * 501),
    ]
    pairs = Case("a dense crowd", crowd, sj.Pairs(0.1), 500 * 999 * -np.expm1(-(0.1**2) / 4))
    return [*((case, "auto") for case in cases), (pairs, "plain")]


def usual_rule_misses(case: Case, seed: int, device: str | None) -> bool:
    """Draw 1,000, or 32 of a large instance, and double them until the normal-theory interval is narrow enough."""
    values, rng = np.empty(0), np.random.default_rng(seed)
    while True:
        more = sj.sample(
            case.points,
            case.question,
            max(1000 if case.points.nodes < 1000 else 32, len(values)),
            rng=rng,
            device=device,
        )
        values = np.append(values, np.nan_to_num(more))
        half = 1.96 * stats.sem(values)
        if half <= RTOL * values.mean() or 2 * len(values) > BUDGET:
            return abs(values.mean() - case.value) > half + 1e-4 * case.value


class Score(NamedTuple):
    seeds: int
    misses: int
    converged: int
    off: int  # Converged, but not within the tolerance.
    samples: float
    usual_misses: int

    @property
    def passes(self) -> bool:
        counts = (self.misses, self.seeds), (self.off, max(1, self.converged))
        return all(stats.binomtest(*pair, 0.05, alternative="greater").pvalue > LEVEL for pair in counts)


def score(case: Case, method: str, seeds: int, device: str | None = None) -> Score:
    options = {"rtol": RTOL, "method": method, "max_samples": BUDGET, "device": device}
    with warnings.catch_warnings(action="ignore", category=sj.BudgetWarning):
        results = [sj.estimate(case.points, case.question, rng=seed, **options) for seed in range(seeds)]
    converged = [result for result in results if result.converged]
    return Score(
        seeds,
        sum(not case.held_by(result) for result in results),
        len(converged),
        sum(abs(result.value - case.value) > RTOL * case.value for result in converged),
        float(np.median([result.samples for result in results])),
        sum(usual_rule_misses(case, seed, device) for seed in range(seeds)),
    )


def joint_misses(seeds: int, device: str | None = None) -> dict[str, int]:
    """Count the seeds on which any interval of a curve, or any node's influence, misses. The chain has closed forms."""
    chain, ranges, nodes = sj.existential(np.arange(12), 0.5), range(1, 7), np.arange(12)
    # A node starts a component if none of the r before it is present.
    curve = [(0.5 * 0.5 ** np.minimum(nodes, r)).sum() for r in ranges]
    influences, misses = np.where((nodes == 0) | (nodes == 11), 0.5, 0), {"estimate_all": 0, "influence": 0}
    for seed in range(seeds):
        options = {"method": "plain", "rng": seed, "device": device}
        results = sj.estimate_all(chain, map(sj.Components, ranges), rtol=RTOL, **options)
        misses["estimate_all"] += any(not r.low <= truth <= r.high for r, truth in zip(results, curve, strict=True))
        found = sj.influence(chain, sj.Components(1), atol=0.1, **options)
        misses["influence"] += bool(((influences < found.low) | (influences > found.high)).any())
    return misses


def batch_misses(size: int, device: str | None = None) -> dict[str, int]:
    """Count the misses among `size` different lines, for each of three questions whose answers are in closed form."""
    rng, counts = np.random.default_rng(0), {}
    places = np.sort(rng.random((size, 12)), axis=1) * 10 ** rng.uniform(-3, 3, (size, 1))
    p = rng.uniform(0.3, 1, (size, 12)) * (np.arange(12) < rng.integers(6, 13, (size, 1)))
    labels, (left, right) = (
        np.repeat(np.arange(size), 12),
        (1 - np.cumprod(1 - side, axis=1) for side in (p, p[:, ::-1])),
    )
    lines, chains = (
        sj.existential(sites.ravel(), p.ravel()).split(labels) for sites in (places, np.indices(p.shape)[1])
    )
    sigma = 10 ** rng.uniform(-0.3, 0.3, size)
    pairs = sj.gaussian(np.zeros(2 * size), np.repeat(sigma, 2)).split(np.repeat(np.arange(size), 2))
    for instances, question, truths in (
        (lines, sj.MST(), (np.diff(places) * left[:, :-1] * right[:, -2::-1]).sum(axis=1)),
        (chains, sj.Components(1), p[:, 0] + (p[:, 1:] * (1 - p[:, :-1])).sum(axis=1)),
        (pairs, sj.ClosestPair().at_most(2), 2 * stats.norm.cdf(2**0.5 / sigma) - 1),
    ):
        results = sj.estimate_many(instances, question, rtol=RTOL, method="plain", rng=0, device=device)
        assert all(result.converged for result in results)
        counts[repr(question)] = sum(not r.low <= truth <= r.high for r, truth in zip(results, truths, strict=True))
    return counts
