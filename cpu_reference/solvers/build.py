"""Compiling the solvers. The packaging hook runs this file alone, so it uses only the standard library."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

FOLDER = Path(__file__).parent
SOURCES = FOLDER / "src"
SUFFIX = ".dll" if sys.platform == "win32" else ".so"
# Ties need the reference's arithmetic, so a product is never fused with a sum.
FLAGS = ["-std=c++17", "-O2", "-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-fPIC"]


def _flags() -> list[str]:
    return FLAGS + shlex.split(os.environ.get("STOCHJAX_CXXFLAGS", ""))


def library_path() -> Path:
    """Name the library after its sources and flags, so that one which is out of date is never loaded."""
    digest = hashlib.blake2b(repr(_flags()).encode(), digest_size=8)
    for source in sorted(SOURCES.glob("*pp")):
        digest.update(source.read_bytes())
    return FOLDER / f"solvers-{digest.hexdigest()}{SUFFIX}"


def system_compiler() -> list[str] | None:
    """Return the first of $CXX, c++, g++ and clang++ that builds a small program."""
    probe = "#include <optional>\nint main() { return std::optional<int>(0).value(); }"
    for command in (shlex.split(os.environ.get("CXX", "")), ["c++"], ["g++"], ["clang++"]):
        if command and shutil.which(command[0]):
            with tempfile.TemporaryDirectory() as folder:
                line = [*command, *FLAGS, "-x", "c++", "-", "-o", str(Path(folder, "probe"))]
                if not subprocess.run(line, input=probe.encode(), capture_output=True).returncode:
                    return command
    return None


def _compiler() -> list[str]:
    if command := system_compiler():
        return command
    if find_spec("ziglang"):  # By default it would use all that this processor has, and keep debugging data.
        return [sys.executable, "-m", "ziglang", "c++", "-mcpu=baseline", "-g0"]
    raise RuntimeError(
        "The solvers must be compiled, but there is no C++17 compiler. Run the pip install command again."
    )


def _run(line: list[str]) -> None:
    if (done := subprocess.run(line, capture_output=True, text=True)).returncode:
        raise RuntimeError(f"The solvers failed to compile. {shlex.join(line)}\n{done.stderr[-4000:]}")


def build() -> Path:
    """Return the library, which is compiled unless it is up to date."""
    if (target := library_path()).exists():
        return target
    command, sources = _compiler() + _flags(), sorted(SOURCES.glob("*.cpp"))
    with tempfile.TemporaryDirectory(dir=FOLDER, prefix=".build") as folder, ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = [str(Path(folder, source.stem + ".o")) for source in sources]
        list(
            pool.map(
                _run, ([*command, "-c", str(source), "-o", to] for source, to in zip(sources, objects, strict=True))
            )
        )
        _run([*command, "-shared", *objects, "-o", linked := str(Path(folder, target.name))])
        os.replace(linked, target)
    for old in set(FOLDER.glob(f"solvers-*{SUFFIX}")) - {target} if _flags() == FLAGS else ():
        old.unlink(missing_ok=True)
    return target
