"""What stochjax raises and warns."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """An argument or a file is not usable. The message names the cause and the remedy."""


class BudgetWarning(UserWarning):
    """A run ended before it reached its tolerance. Its interval is valid, but wider than asked."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module.partition('.')[0]}, which is not installed. "
            f'In your copy of stochjax, run: pip install ".[{extra}]"'
        ) from error
