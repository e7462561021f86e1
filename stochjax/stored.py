"""How public objects are pickled: as a format number, a class's name and its fields, with no private path."""

from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
PICKLE_FORMAT = 2  # Format 1 named each class's module, so those names must keep resolving.
_CLASSES: dict[str, type] = {}


@cache
def _parameters(name: str) -> tuple[str, ...]:
    import inspect  # It is slow to load, and `import stochjax` loads this file.

    return tuple(inspect.signature(_CLASSES[name]).parameters)


class Stored:
    """A base for dataclasses. A field that is added later needs a default, which older pickles then get."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("stochjax."):
            _CLASSES[cls.__name__] = cls

    def __reduce_ex__(self, protocol: Any) -> Any:
        name = type(self).__name__
        if _CLASSES.get(name) is not type(self):  # A user's subclass.
            return object.__reduce_ex__(self, protocol)
        arguments = {key: getattr(self, key) for key in _parameters(name)}
        return restore, (PICKLE_FORMAT, name, arguments)


def made(kind: type[T], /, **fields: Any) -> T:
    """Make a frozen dataclass from all its fields. Its own way is slow beside a small instance's draws."""
    new = object.__new__(kind)
    vars(new).update(fields)
    return new


def restore(version: int, name: str, fields: dict[str, Any]) -> Any:
    import stochjax

    if version > PICKLE_FORMAT:
        raise ValueError(f"This {name} was stored in format {version}, by a newer stochjax. Upgrade to open it.")
    if name not in _CLASSES:
        getattr(stochjax, name if name in stochjax.__all__ else "MST")  # Loading a class's module registers it.
    return _CLASSES[name](**fields)


restore.__module__ = "stochjax"
