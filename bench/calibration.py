"""The whole calibration, as a table and a picture."""

import numpy as np
from scipy import stats

from bench.measure import ROOT, heading, row
from tests.cases.calibration import LEVEL, Score, batch_misses, joint_misses, large_plan, plan, score

PICTURE = ROOT / "docs" / "calibration.png"


def draw(labels: list[str], scores: list[Score]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((9, 11), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(scores))
    ax.axvline(5, color="grey", linestyle="--", label="the 5% that 95% confidence allows")
    ax.scatter(
        [100 * s.usual_misses / s.seeds for s in scores], places, c="#c2410c", marker="x", label="sample and average"
    )
    ax.scatter([100 * s.misses / s.seeds for s in scores], places, c="#1f5f99", label="stochjax")
    ax.set_yticks(places, labels, fontsize=8)
    ax.set(xlabel="intervals that miss the truth, % of seeds", ylim=(len(scores), -1))
    ax.grid(axis="y", alpha=0.3)
    ax.legend(loc="upper right")
    figure.savefig(PICTURE, dpi=90)


def run(device: str, quick: bool) -> bool:
    heading("Instance", "Question", "Method", "Seeds", "Samples", "Converged", "Off", "Misses", "Usual rule's misses")
    labels, scores = [], []
    for case, method in plan() + large_plan():
        seeds = (30 if quick else 200) // (5 if case.points.nodes >= 1000 else 1)
        scores.append(found := score(case, method, seeds, device))
        question = f"{case.question.objective!r}{f'.{case.question.side}' if case.question.window else ''}"
        labels.append(f"{case.instance}: {question}, {method}")
        counts = found.converged, found.off, f"{found.misses}{'' if found.passes else ' FAILS'}", found.usual_misses
        row(case.instance, f"`{question}`", method, seeds, f"{found.samples:,.0f}", *counts)
    if not quick:
        draw(labels, scores)
    seeds = 30 if quick else 200
    print(f"\nSeeds of {seeds} on which any interval missed: {(joint := joint_misses(seeds, device))}")
    print(f"Misses among the 20,000 instances of a batch: {(batches := batch_misses(20_000, device))}")
    passed = all(found.passes for found in scores) and max(batches.values()) <= 0.05 * 20_000
    return passed and stats.binom.sf(max(joint.values()) - 1, seeds, 0.05) > LEVEL
