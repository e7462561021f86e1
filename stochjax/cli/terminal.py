"""Writing to the terminal. Results go to standard output, and all else to standard error."""

import json
import sys
from typing import Any

CONVERGED, FELL_SHORT, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130  # The exit statuses.


def printable(text: object) -> str:
    """Keep control characters in a file from reaching the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def say(*lines: str, aside: bool = False) -> None:
    print(printable("\n".join(lines)), file=sys.stderr if aside else sys.stdout, flush=True)


def say_json(item: dict[str, Any]) -> None:
    print(json.dumps(item, allow_nan=False), flush=True)


def complain(problem: object, kind: str = "error") -> None:
    say(f"stochjax: {kind}: {problem}", aside=True)
