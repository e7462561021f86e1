"""The stored cases: small.json was solved by enumeration, and large.json by closed forms."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import stochjax as sj
from stochjax.objectives import Question

FOLDER = Path(__file__).parent


class Case(NamedTuple):
    instance: str
    points: sj.Points
    question: Question
    value: float
    promised: bool = True  # Whether an envelope must reach rtol=0.05 within the file's budget.

    def __str__(self) -> str:
        return f"{self.instance}: {self.question!r}"

    def held_by(self, result: sj.Estimate) -> bool:
        """The stored values have rounding of their own."""
        return result.low <= self.value * (1 + 1e-9) and self.value * (1 - 1e-9) <= result.high


@cache
def load(name: str) -> dict[str, list[Case]]:
    """Return the cases of "small" or "large", by instance."""
    cases: dict[str, list[Case]] = {}
    for item in json.loads((FOLDER / f"{name}.json").read_text()):
        if item["model"] == "existential":
            points = sj.existential(item["sites"], item["p"], item["metric"])
        else:
            points = sj.locational(item["sites"], item["table"], item["metric"], item["remainder"])
        for entry in item["questions"]:
            question = getattr(sj, entry["objective"])(**entry["args"])
            for side in entry.keys() & {"at_most", "at_least"}:
                question = getattr(question, side)(entry[side])
            case = Case(item["name"], points, question, entry["value"], entry["promised"])
            cases.setdefault(item["name"], []).append(case)
    return cases


def in_paper(case: Case) -> bool:
    """Whether the case is in an FPRAS cell of Huang and Li's Table 1, or is an expected diameter."""
    objective, existential = case.question.objective, case.points.is_existential
    if case.question.window is not None:
        return case.question.is_about_any_pair
    if isinstance(objective, sj.ClosestPair):
        return existential or objective.k == 1
    if isinstance(objective, sj.Clustering | sj.NeighborDistance):
        return existential
    return not isinstance(objective, sj.NeighborGraph | sj.Matching)
