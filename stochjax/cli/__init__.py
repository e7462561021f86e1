"""The command line."""

import gc
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from stochjax.cli import arguments, terminal
from stochjax.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):  # Labels may hold what the terminal cannot show.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = arguments.parse(sys.argv[1:] if argv is None else argv)
        from stochjax.cli import commands  # Only now, so that --help and a mistyped flag answer at once.

        return commands.run(args)
    except InputError as error:
        terminal.complain(error)
        return terminal.BAD_INPUT
    except MemoryError:
        terminal.complain("There is not enough memory for this input. Use fewer nodes, or raise the limit.")
        return terminal.BAD_INPUT
    except KeyboardInterrupt as interrupt:
        return terminal.TERMINATED if isinstance(interrupt, _Terminated) else terminal.INTERRUPTED
    except terminal.OutputFailed as error:
        if not str(error):
            return terminal.FELL_SHORT
        terminal.complain(error)
        return terminal.BAD_INPUT


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a command as Ctrl-C does."""


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


def program() -> int:
    """Run as a process of its own. Imports leave many objects and no garbage, so searching them is time lost."""
    gc.set_threshold(100_000)
    signal.signal(signal.SIGTERM, _terminate)
    status = main()
    gc.freeze()  # Python searches once more as it exits.
    return status
