"""Writing to the terminal. Results go to standard output, and all else to standard error."""

import json
import re
import sys
from typing import Any

CONVERGED, FELL_SHORT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130  # The exit statuses.
_FLAGS = {"rng": "seed", "r": "within"}
# Quoted text is the user's own, and stays as it is.
_PYTHON_NAMES = re.compile(
    r"""\b(method|metric|engine)='(\w+)'|(?<!\w)'[^'\n]*'|(?<![\w./\\-])(max_samples|max_seconds|rtol|atol|min_length|at_most|at_least|"""
    r"""(?:method|engine|confidence|device|rng|k|r|neighbor|encoding|delimiter)(?= is ))(?![\w(/:-]|\.\w)"""
)


def printable(text: object) -> str:
    """Keep control characters in a file from reaching the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(*lines: str, aside: bool = False) -> None:
    print(printable("\n".join(lines)), file=sys.stderr if aside else sys.stdout, flush=True)


def say_json(item: dict[str, Any]) -> None:
    print(json.dumps(item, allow_nan=False), flush=True)


def _as_flag(match: re.Match[str]) -> str:
    if (name := match[1] or match[3]) is None:
        return match[0]
    return f"--{_FLAGS.get(name, name.replace('_', '-'))} {match[2] or ''}".strip()


def complain(problem: object, kind: str = "error") -> None:
    say(f"stochjax: {kind}: {_PYTHON_NAMES.sub(_as_flag, str(problem))}", aside=True)
