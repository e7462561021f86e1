"""The command line."""

import gc
import os
import sys
from collections.abc import Sequence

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
    except KeyboardInterrupt:
        return terminal.INTERRUPTED
    except BrokenPipeError:  # The reader has left, as `head` does. Keep Python from flushing to it again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return terminal.FELL_SHORT


def program() -> int:
    """Run as a process of its own. Imports leave many objects and no garbage, so searching them is time lost."""
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()  # Python searches once more as it exits.
    return status
