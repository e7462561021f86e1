"""What stochjax raises and warns."""

import importlib
import os
import sys
import warnings
from types import ModuleType


class InputError(ValueError):
    """An argument or a file is not usable. The message names the cause and the remedy."""


class BudgetWarning(UserWarning):
    """A run ended before it reached its tolerance. Its interval is valid, but wider than asked."""


class GuessWarning(UserWarning):
    """An input was read by a guess that changes the answer. The message names the guess, and how to settle it."""


def guess(message: str) -> None:
    """Warn at the line of the user's own code."""
    frame, level, package = sys._getframe(), 1, os.path.dirname(__file__)
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GuessWarning, stacklevel=level)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module.partition('.')[0]}, which is not installed. "
            f'In your copy of stochjax, run: pip install ".[{extra}]"'
        ) from error
