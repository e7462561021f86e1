"""How many cores this process may use."""

import math
import os
from pathlib import Path

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words(*files: Path) -> list[str]:
    try:
        return [word for file in files for word in file.read_text().split()]
    except OSError:
        return []


def _quota() -> float:
    """Return the least CPU quota of this process's control groups and their parents, in cores."""
    least = math.inf
    for line in _words(_OWN_GROUPS):
        _, controllers, path = (*line.split(":", 2), "", "")[:3]
        if controllers and "cpu" not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            old = _GROUPS / "cpu" / group
            words = _words(_GROUPS / group / "cpu.max") or _words(old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us")
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                least = min(least, int(words[0]) / int(words[1]))
    return least


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _quota()))
