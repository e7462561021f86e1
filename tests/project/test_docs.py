"""The manual's commands print what it shows, and its links lead somewhere. Its Python runs as doctests."""

import re
import shlex

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SESSIONS = [
    found for page in PAGES for found in re.findall(r"```console\n\$ stochjax (.*)\n([^`]*)```", page.read_text())
]
NUMBER = r"\d[\d,]*\.?\d*(?:e-?\d+)?"
EFFORT = r"  converged.*|[\d.]+ s, seed"  # Depends on the machine.


@pytest.mark.parametrize(("line", "shown"), SESSIONS, ids=[line for line, _ in SESSIONS])
def test_commands(line, shown, command):
    status, out, _ = command(*shlex.split(line), "--device", "cpu")
    assert status == 0 and re.sub(NUMBER, "#", out).split() == re.sub(NUMBER, "#", shown).split()
    found, wanted = (re.findall(NUMBER, re.sub(EFFORT, "", text)) for text in (out, shown))
    for a, b in zip(found, wanted, strict=True):
        assert float(a.replace(",", "")) == pytest.approx(float(b.replace(",", "")), rel=0.05)


def test_the_commands_were_found():
    assert len(SESSIONS) >= 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
