"""Compiled programs on disk, so that a second command need not compile.

Loading one unpickles it, so only a folder and files that nobody else can write to are used. The cache is a
convenience: whatever goes wrong with it, the program is compiled instead.
"""

import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from stochjax.lazy import jax

VARIABLE = "STOCHJAX_CACHE"  # A folder; or empty, for no cache.
MOST_BYTES = 256 << 20
_MARK = b"stochjax program, format 1\n"
_SUFFIX = ".program"
_chosen: list[Path | None] = []


def usual_folder() -> Path | None:
    if VARIABLE in os.environ:
        return _named_folder()
    with suppress(RuntimeError):  # There may be no home.
        home = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
        return Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or home) / "stochjax"
    return None


def _named_folder() -> Path | None:
    return Path(name).expanduser() if (name := os.environ.get(VARIABLE)) else None


@contextmanager
def using(folder: Path | None) -> Iterator[None]:
    _chosen.append(folder)
    try:
        yield
    finally:
        _chosen.pop()


def _is_private(path: Path, status: os.stat_result) -> bool:
    """Windows gives no owner, but keeps others out of a user's own profile."""
    if not hasattr(os, "getuid"):
        return path.resolve().is_relative_to(Path.home().resolve())
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


@cache
def _surroundings() -> bytes:
    """Hash all that a compiled program depends on, beside its arguments."""
    import jaxlib

    processor = platform.processor() if sys.platform != "linux" else ""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        processor = repr(re.findall(r"^(?:model name|flags|Features|CPU part).*", first, re.M))
    facts = sys.version, jax.__version__, jaxlib.__version__, np.__version__, platform.machine(), processor
    digest = hashlib.blake2b(repr((facts, os.environ.get("XLA_FLAGS"))).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def _file(description: Any, device: Any) -> Path | None:
    folder = _chosen[-1] if _chosen else _named_folder()
    # A function is known by its name, and the hash of the source. JAX's own cache, if it is on, does this job already.
    text = re.sub(r" at 0x\w+", "", repr((description, device.platform, device.device_kind, device.id)))
    if folder is None or getattr(jax.config, "jax_compilation_cache_dir", None):
        return None
    folder.mkdir(0o700, parents=True, exist_ok=True)
    name = hashlib.blake2b(_surroundings() + text.encode() + device.client.platform_version.encode(), digest_size=20)
    return folder / (name.hexdigest() + _SUFFIX) if _is_private(folder, folder.stat()) else None


def _read(file: Path, device: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    with file.open("rb") as stream:
        if not _is_private(file, os.fstat(stream.fileno())) or stream.read(len(_MARK)) != _MARK:
            return None
        checksum, body = stream.read(64), stream.read()
    if hashlib.blake2b(file.name.encode() + body).digest() != checksum:
        return None
    file.touch()
    program, inputs, outputs = pickle.loads(body)
    return deserialize_and_load(program, inputs, outputs, backend=device.client, execution_devices=[device])


def _write(file: Path, compiled: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    body = pickle.dumps(serialize(compiled))
    with tempfile.NamedTemporaryFile(dir=file.parent, suffix=_SUFFIX, delete=False) as stream:
        stream.write(_MARK + hashlib.blake2b(file.name.encode() + body).digest() + body)
    os.replace(stream.name, file)
    entries, room = [(entry.stat(), entry) for entry in file.parent.glob(f"*{_SUFFIX}")], MOST_BYTES
    for status, entry in sorted(entries, key=lambda item: -item[0].st_mtime_ns):
        if (room := room - status.st_size) < 0:
            entry.unlink()


def fetch(description: Any, device: Any, compile_: Callable[[], Any]) -> Any:
    """Return the program that `description` stands for: from the cache, or else compiled and put there."""
    file = None
    with suppress(Exception):
        if (file := _file(description, device)) and (loaded := _read(file, device)):
            return loaded
    compiled = compile_()
    if file:
        with suppress(Exception):
            _write(file, compiled)
    return compiled
