"""What users' programs and stored files rely on. Lines may be added to public_surface.txt, but never taken out."""

import dataclasses
import inspect
import io
import json
import pickle

import pytest

import cpu_reference
import stochjax as sj
from stochjax.cli import arguments
from stochjax.objectives import BY_COMMAND
from tests.support import ROOT, assert_converges_to, python

TYPES = (sj.Estimate, sj.Term, sj.Report, sj.Distribution, sj.Influence)


def parameters(name, function):
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else index
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name} {place} {parameter.name}{default}"


def surface(command):
    for module in (sj, sj.pure, cpu_reference):
        for name in module.__all__:
            yield (label := f"{module.__name__}.{name}")
            member = getattr(module, name)
            if member in TYPES:
                names = [field.name for field in dataclasses.fields(member)] + list(vars(member))
                yield from (f"{label}.{name}" for name in names if not name.startswith("_"))
            elif member not in (sj.Points, sj.InputError, sj.BudgetWarning, sj.GuessWarning):
                yield from parameters(label, member)
    for side in ("at_most", "at_least"):
        yield from parameters(f"objective.{side}", getattr(sj.MST(), side))
    for name in arguments.COMMANDS:
        for action in arguments.command_parser(name)._actions:
            flag = action.option_strings[-1] if action.option_strings else action.metavar
            yield f"{name} {flag} default {action.default!r}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())
        loose = ["--atol", 9] * (name == "influence")
        yield from (
            f"{name} key {key}" for key in json.loads(command(name, "examples/sensors.csv", "mst", "--json", *loose)[1])
        )


def test_the_public_surface_is_pinned(command):
    assert set(surface(command)) == set((ROOT / "tests" / "public_surface.txt").read_text().splitlines())


def test_format_one_opens_whole_and_resumes():
    points, question, result, law, report = pickle.loads((ROOT / "tests" / "stored_v1.pickle").read_bytes())
    assert repr(points) == "Points(existential, 3 nodes, 3 sites, euclidean)" and question == sj.ClosestPair()
    assert result.to_dict()["seed"] == 1 and sum(term.probability for term in result.terms) == 1 and result.history
    assert law.quantile(0.4).value == 3 and report.ok
    tighter = sj.estimate(points, question, method="paper", confidence=result.confidence, rtol=0.02, resume=result)
    assert_converges_to(tighter, 0.875)
    assert tighter.samples > result.samples


STORED = pickle.loads((ROOT / "tests" / "stored_v1_all.pickle").read_bytes())
STORED_TWO = pickle.loads((ROOT / "tests" / "stored_v2.pickle").read_bytes())


@pytest.mark.parametrize(("points", "question", "method", "result"), STORED["runs"] + STORED_TWO["runs"], ids=repr)
def test_every_model_and_objective_of_each_format_resumes(points, question, method, result):
    options = {"method": method, "confidence": result.confidence, "rtol": 0.05}
    resumed, fresh = (sj.estimate(points, question, resume=earlier, rng=2, **options) for earlier in (result, None))
    assert resumed.converged and resumed.samples >= result.samples and resumed.seed == result.seed
    assert max(result.low, fresh.low, resumed.low) <= min(result.high, fresh.high, resumed.high)


def test_the_other_results_of_format_one_open():
    assert {type(question.objective) for _, question, *_ in STORED["runs"]} >= {sj.MST, sj.Matching, sj.Clustering}
    assert "may be absent" in STORED["failed"].error and STORED["report"].to_dict()["ok"]
    assert 15 < STORED["laws"][0].quantile(0.5).low < 25


def test_jax_is_not_imported_until_it_is_needed():
    code = """if True:
        import contextlib, sys, stochjax, stochjax.cli
        for words in (["--help"], ["estimate", "--help"], ["estimate", "a.csv", "mst", "--typo"]):
            with contextlib.suppress(SystemExit):
                stochjax.cli.main(words)
        assert "numpy" not in sys.modules
        stochjax.read("examples/sensors.csv")
        assert all(hasattr(stochjax, name) for name in stochjax.__all__) and "jax" not in sys.modules
    """
    assert python(code).returncode == 0


def test_the_command_line_lists_every_objective():
    assert list(arguments.OBJECTIVES) == list(BY_COMMAND)


def test_the_other_results_of_format_two_open():
    assert STORED_TWO["influence"].to_dict()["method"] == "exact" and STORED_TWO["report"].ok
    assert STORED_TWO["law"].samples == 50 and "may be absent" in STORED_TWO["failed"].error


STORED_GROUPS = pickle.loads((ROOT / "tests" / "stored_v2_groups.pickle").read_bytes())


@pytest.mark.parametrize(("flags", "groups", "results"), STORED_GROUPS["files"])
def test_each_result_of_a_stored_batch_resumes_on_its_group_read_again(flags, groups, results):
    again = sj.read(io.StringIO(STORED_GROUPS["text"]), coords="x,y", group="g", **flags)
    assert type(again) is dict and list(again) == list(groups)
    for label, result in zip(groups, results, strict=True):
        assert repr(again[label]) == repr(groups[label])
        resumed = sj.estimate(again[label], sj.MST(), confidence=result.confidence, rtol=0.05, resume=result)
        assert resumed.converged and result.low <= resumed.value <= result.high
