"""Clocks, peak memory and tables."""

import compileall
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from stochjax.machine import cores
from tests.cases.folders import DATA, ROOT


def machine(device: str) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    names = filter(find_spec, ("jax", "numpy", "scipy", "rustworkx", "numba", "quitefastmst"))
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    return f"{model}, {cores()} cores, device {device}; Python {platform.python_version()}, {packages}"


def seconds(work: Callable[[], object]) -> float:
    time.sleep(0.05)  # The threads of the last work may still be spinning.
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(*works: Callable[[], object], rounds: int) -> list[float]:
    """Warm each up, run them in turn so that noise hits all alike, and return each one's median time."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def python(*arguments: str) -> str:
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True, cwd=ROOT).stdout


def compile_packages() -> None:
    """As pip does on installing, and has done for the peers' libraries."""
    for package in ("stochjax", "cpu_reference"):
        compileall.compile_dir(ROOT / package, quiet=1)


def process(*words: str, **variables: str) -> tuple[list[dict[str, Any]], float, float]:
    """Return the lines of JSON that a Python module prints, its seconds and its peak megabytes."""
    start, line = time.perf_counter(), [sys.executable, "-m", *words]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(line, cwd=ROOT, env=os.environ | variables, **pipes) as running:
        printed, usage = running.stdout.read(), os.wait4(running.pid, 0)[2]
    elapsed = time.perf_counter() - start
    return list(map(json.loads, printed.splitlines())), elapsed, usage.ru_maxrss / 1000


def alone(setup: str, work: str) -> tuple[float, float]:
    """Return the seconds that `work` takes in a new process after `setup`, and that process's peak megabytes."""
    code = f"""
import time, numpy as np, stochjax as sj
{setup}
start = time.perf_counter()
{work}
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    elapsed, kilobytes = python("-c", code).split()[-2:]
    return float(elapsed), int(kilobytes) / 1000


def duration(value: float) -> str:
    unit, scale = ("s", 1) if value >= 0.9995 else ("ms", 1e3) if value >= 0.9995e-3 else ("µs", 1e6)
    return f"{value * scale:.3g} {unit}"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def data_file(name: str) -> Path | None:
    if (DATA / name).exists():
        return DATA / name
    print(f"Skipped {name}, which is not in STOCHJAX_DATA.", file=sys.stderr)
    return None
