"""Writing to the terminal. Results go to standard output, and all else to standard error."""

import json
import os
import re
import sys
from contextlib import suppress
from typing import Any

CONVERGED, FELL_SHORT, BAD_INPUT, INTERRUPTED, TERMINATED = 0, 1, 2, 130, 143  # The exit statuses.
_FLAGS = {"rng": "seed", "r": "within"}
# Quoted text is the user's own, and stays as it is.
_PYTHON_NAMES = re.compile(
    r"""\b(method|metric|engine)='(\w+)'|(?<!\w)'[^'\n]*'|(?<![\w./\\-])(max_samples|max_seconds|rtol|atol|min_length(?!=)|at_most|at_least|"""
    r"""(?:method|engine|confidence|device|rng|k|r|neighbor|encoding|delimiter)(?= is ))(?![\w(/:-]|\.\w)"""
)


def printable(text: object) -> str:
    """Keep control characters in a file from reaching the terminal."""
    if (text := str(text)).replace("\n", "").isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class OutputFailed(Exception):
    """Standard output takes no more. The message says why, unless its reader has only left, as `head` does."""


def _write(text: str) -> None:
    if sys.stdout is None:
        raise OutputFailed("Standard output is closed, so no result can be shown.")
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Keep Python from flushing to it again.
        cause = f"Standard output cannot be written: {error.strerror}."
        raise OutputFailed("" if isinstance(error, BrokenPipeError) else cause) from None


def say(*lines: str, aside: bool = False) -> None:
    text = printable("\n".join(lines))
    if not aside:
        _write(text)
    elif sys.stderr is not None:
        with suppress(OSError):  # There is nowhere left to tell.
            print(text, file=sys.stderr, flush=True)


def say_json(item: dict[str, Any]) -> None:
    _write(json.dumps(item, allow_nan=False))


def is_watched() -> bool:
    """Whether a progress bar would be seen."""
    return sys.stderr is not None and sys.stderr.isatty()


def _as_flag(match: re.Match[str]) -> str:
    if (name := match[1] or match[3]) is None:
        return match[0]
    return f"--{_FLAGS.get(name, name.replace('_', '-'))} {match[2] or ''}".strip()


def complain(problem: object, kind: str = "error") -> None:
    say(f"stochjax: {kind}: {_PYTHON_NAMES.sub(_as_flag, str(problem))}", aside=True)
