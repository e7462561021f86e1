"""The command line and its pictures."""

import io
import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import stochjax as sj
from stochjax.plotting.sites import edge_shares
from tests.support import ROOT, line

SENSORS = "examples/sensors.csv"


def test_the_answer_its_interval_and_how_the_file_was_read(command):
    status, out, err = command("estimate", SENSORS, "mst", "--seed", 1)
    assert (status, err) == (0, "") and "30 nodes, existential" in out and "probabilities from 'p'" in out
    assert re.search(r"E\[MST\] = 18\d\.\d +95% interval \[18\d\.\d, 18\d\.\d\]", out)


def test_json_is_what_python_gives(command):
    status, out, _ = command("estimate", SENSORS, "mst", "--at-least", 190, "--rtol", 0.05, "--seed", 3, "--json")
    wanted = sj.estimate(sj.read(SENSORS), sj.MST().at_least(190), rtol=0.05, rng=3).to_dict()
    assert status == 0 and json.loads(out) | {"seconds": 0} == wanted | {"seconds": 0}


def test_a_spent_budget_is_status_one(command):
    status, out, err = command("estimate", SENSORS, "mst", "--max-samples", 100)
    assert status == 1 and "not converged" in out and "wider than asked" in err


def test_the_terms_of_the_paper_are_a_table(command):
    status, out, _ = command("estimate", "examples/animals.csv", "mst", "--node", "animal", "--method", "paper")
    assert status == 0 and re.search(r"term +probability +samples +contribution\n +no node outside", out)


def test_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"0 0\n3 4\n")))
    assert "E[Diameter] = 5   exact" in command("estimate", "-", "diameter")[1]


def test_files_and_groups_come_in_order_and_a_bad_one_is_named(command, tmp_path):
    (tmp_path / "a.csv").write_text("g,x\nq,0\nbad,oops\nq,2\nr,1\nr,6\n")
    status, out, err = command("estimate", tmp_path / "a.csv", tmp_path / "none.csv", "mst", "--group", "g", "--json")
    results = [json.loads(row) for row in out.splitlines()]
    assert status == 2 and [result["value"] for result in results] == [2, None, 5, None]
    assert "a.csv[bad]: In line 3" in err and "none.csv" in results[3]["error"]


def test_check_and_distribution(command):
    status, out, _ = command("check", SENSORS, "mst")
    assert status == 0 and "against cpu_reference: ok" in out
    status, out, _ = command("distribution", SENSORS, "mst", "--quantiles", "0.5", "--cdf", "100,400", "--json")
    law = json.loads(out)
    assert status == 0 and 180 < law["quantiles"][0]["low"] < law["quantiles"][0]["high"] < 190
    assert [round(row["value"], 2) for row in law["cdf"]] == [0, 1]


def test_help_shows_examples(command, capsys):
    with pytest.raises(SystemExit):
        command("estimate", "--help")
    assert "stochjax estimate sensors.csv mst" in capsys.readouterr().out


@pytest.mark.skipif(os.name != "posix", reason="it needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_ctrl_c_prints_the_interval():
    screen, terminal = os.openpty()
    # A job in the background of a shell inherits an ignored Ctrl-C.
    code = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); runpy.run_module('stochjax')"
    )
    words = ["-c", code, *f"estimate {SENSORS} mst --rtol 1e-7 --method plain --confidence 0.999999 --json".split()]
    with subprocess.Popen([sys.executable, *words], cwd=ROOT, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while not re.search(rb" s left, (\d{3}|\d+,\d{3}),\d{3} ", shown):  # At least 100,000 samples.
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=60)[0])
    os.close(screen)
    assert process.returncode == 130 and not result["converged"] and 170 < result["low"] < result["high"] < 200


@pytest.mark.parametrize(
    "arguments",
    [
        f"{SENSORS} mst",
        "examples/animals.csv perfect-matching --node animal",
        "examples/molecules.csv mst --sigma error",
    ],
)
def test_pictures(arguments, command, tmp_path):
    assert command("estimate", *arguments.split(), "--plot", tmp_path / "a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_plain_text(command, tmp_path):
    (tmp_path / "$\\x$.csv").write_text("id,x\n$\\broken{$,0\n$\\broken{$,1\n_<b>,2\n")
    assert command("estimate", tmp_path / "$\\x$.csv", "mst", "--node", "id", "--plot", tmp_path / "a.svg")[0] == 0
    assert "$\\broken{$" in (tmp_path / "a.svg").read_text()


def test_edges_are_shaded_by_their_use():
    ends, shares, _ = edge_shares(sj.existential(line(0, 1, 3), [1, 0.75, 1]), sj.MST(), 0)
    used = dict(zip(map(tuple, ends.tolist()), shares, strict=True))
    assert used == pytest.approx({(0, 1): 0.75, (1, 2): 0.75, (0, 2): 0.25}, abs=0.15)


@pytest.mark.parametrize(
    "points",
    [
        sj.existential(1 - np.eye(4), 0.5, "precomputed"),
        sj.existential(line(1, 1, 1), 1),
        sj.existential(line(0, 1), 0),
        sj.existential([[0, 179], [1, -179], [5, 170]], 0.9, "haversine"),
    ],
    ids=repr,
)
def test_awkward_points_draw_on_given_axes(points):
    figure = Figure()
    axes = figure.subplots(1, 3)
    assert sj.plot(points, sj.MST(), sj.estimate(points, sj.MST()), ax=axes) is figure
    figure.savefig(io.BytesIO())
    assert axes[0].get_title() and axes[1].get_title()


def test_lists_of_objectives_ranges_and_thresholds(command, tmp_path):
    line = "estimate", "examples/sensors.csv", "--seed", 1, "--rtol", 0.1
    status, out, _ = command(*line, "connected,pairs", "--within", "18,20", "--json", "--plot", tmp_path / "curve.svg")
    names = [json.loads(item)["objective"] for item in out.splitlines()]
    assert status == 0 and names == ["Connected(r=18.0)", "Connected(r=20.0)", "Pairs(r=18.0)", "Pairs(r=20.0)"]
    assert "chance of being connected" in (tmp_path / "curve.svg").read_text()
    status, out, errors = command(*line, "mst", "--at-most", "150,190", "--max-samples", 100)
    assert status == 1 and "Pr[MST <= 190]" in out and "not converged" in out and "questions fell short" in errors


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("estimate connected", "needs --within"),
        ("estimate mst,diameter --within 1", "--within does not apply"),
        ("estimate mst,tree", "invalid choice"),
        ("estimate pairs --within -1", "--within is -1"),
        ("influence mst,diameter", "one objective"),
        ("check mst,diameter --plot a.png", "only for estimate"),
    ],
)
def test_bad_lists_and_ranges(words, cause, command):
    name, *rest = words.split()
    status, _, errors = command(name, "examples/sensors.csv", *rest)
    assert status == 2 and cause in errors


def test_influence_ranks_labels_and_keeps_them_as_text(command, tmp_path):
    (tmp_path / "a.csv").write_text("id,x,y,p\n$a^$,0,0,1\nb,1,0,0.5\nb,1,9,0.25\nc,2,0,1\n")
    line = "influence", tmp_path / "a.csv", "connected", "--within", 1, "--node", "id", "--remainder", "absent"
    status, out, _ = command(*line, "--top", 2, "--plot", tmp_path / "map.svg")
    assert status == 0 and [row.split()[0] for row in out.splitlines()[-4:]] == ["b", "$a^$", "and", "exact"]
    assert "$a^$" in (tmp_path / "map.svg").read_text()
    item = json.loads(command(*line, "--json")[1])
    assert item["labels"] == ["$a^$", "b", "c"] and item["value"] == pytest.approx([-0.25, 2 / 3, -0.25])


@pytest.mark.parametrize(
    ("names", "labels"), [("a 007 c", ["a", "007", "c"]), ("a a c", None), ("a  c", None), ("a \x1b[2J c", None)]
)
def test_influence_names_nodes_by_a_column_that_tells_them_apart(names, labels, command, tmp_path):
    rows = (f"{name},{x},0.5\n" for x, name in enumerate(names.split(" ")))
    (tmp_path / "a.csv").write_text("ID,x,p\n" + "".join(rows))
    status, out, _ = command("influence", tmp_path / "a.csv", "connected", "--within", 1, "--json")
    assert status == 0 and json.loads(out)["labels"] == labels
