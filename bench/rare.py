"""What conditioned sampling gains on hard inputs, and what it costs in set-up and on ordinary ones."""

import warnings
from functools import partial

import stochjax as sj
from bench.measure import alone, data_file, duration, heading, race, row
from tests.cases import known

_HARD = {
    "rare far point": (sj.MST(), sj.Diameter(), sj.Clustering(2), sj.CycleCover()),
    "every point rare": (sj.MST(), sj.ClosestPair(), sj.NeighborDistance(), sj.Matching(2)),
    "twins that rarely part": (sj.ClosestPair(),),
    "rare hop between clusters": (sj.PerfectMatching(),),
    "nodes that nearly always collide": (sj.ClosestPair(),),
    "line with rare far points": (sj.MST(),),
    "locational line with rare hops": (sj.PerfectMatching(),),
}
_ENVELOPES = {
    "core": ("existential", "sj.MST().envelopes(points)[0]"),
    "pairs, summed": ("existential", "sj.MST().special_envelopes(points)[0]"),
    "pairs, counted": ("existential", "sj.Diameter().at_least(9).envelopes(points)[0]"),
    "neighbors": ("existential", "sj.CycleCover().special_envelopes(points)[0]"),
    "neighbors, second nearest, locational": ("locational", "sj.CycleCover(3).special_envelopes(points)[0]"),
    "parity": ("locational", "sj.PerfectMatching().special_envelopes(points)[0]"),
    "hierarchy": ("existential", "sj.Clustering(3).special_envelopes(points)[0]"),
    "hierarchy, by permanents": ("locational", "sj.ClosestPair().special_envelopes(points)[0]"),
}
_ORDINARY = {
    "mote_locs.txt": ({"coords": "2,3", "p": 0.8}, (sj.MST(), sj.Clustering(3), sj.CycleCover())),
    "buffalo.csv.gz": (
        {"coords": "utm-easting,utm-northing", "node": "individual-local-identifier"},
        (sj.ClosestPair(), sj.PerfectMatching()),
    ),
}


def _samples(case: known.Case, method: str, device: str, budget: int) -> str:
    if method == "paper" and not known.in_paper(case):
        return "not covered"
    with warnings.catch_warnings(action="ignore", category=sj.BudgetWarning):
        result = sj.estimate(
            case.points, case.question, rtol=0.05, method=method, rng=0, device=device, max_samples=budget
        )
    return f"{result.samples:,}" if result.converged else f"over {result.samples:,}"


def run(device: str, quick: bool) -> bool:
    heading("Instance", "Question", "plain", "paper", "envelope")
    for name, cases in (known.load("small") | known.load("large")).items():
        for case in (case for case in cases if case.question in _HARD.get(name, ())):
            counts = (_samples(case, method, device, 10 ** (6 - quick)) for method in ("plain", "paper", "envelope"))
            row(name, f"`{case.question!r}`", *counts)

    heading("Envelope", "200 sites", "2,000 sites", "Peak memory at 2,000")
    for name, (model, recipe) in _ENVELOPES.items():
        setup = f"from bench.instances import *\npoints = with_rare_far_point({{}}, {model!r})"
        small, large = (alone(setup.format(sites), f"{recipe}.build()") for sites in (200, 2000))
        row(name, duration(small[0]), duration(large[0]), f"{large[1]:.0f} MB")

    heading("File", "Objective", "plain", "auto / plain")
    for name, (options, objectives) in _ORDINARY.items():
        if path := data_file(name):
            for objective in objectives:
                ask = partial(sj.estimate, sj.read(path, **options), objective, rng=0, device=device)
                plain, auto = race(partial(ask, method="plain"), ask, rounds=3 if quick else 21)
                row(name, f"`{objective!r}`", duration(plain), f"{auto / plain:.2f}")
    return True
