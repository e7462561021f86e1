"""The cores and the memory that this process may use, within its container's limits."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from stochjax.errors import InputError

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _words(*files: Path) -> list[str]:
    try:
        return [word for file in files for word in file.read_text().split()]
    except OSError:
        return []


def _limits(controller: str, new: str, *old: str) -> Iterator[list[int]]:
    """Yield the numbers in the files of this process's control groups and their parents, in either layout."""
    for line in _words(_OWN_GROUPS):
        _, controllers, path = (*line.split(":", 2), "", "")[:3]
        if controllers and controller not in controllers.split(","):
            continue
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            words = _words(_GROUPS / group / new) or _words(*(_GROUPS / controller / group / name for name in old))
            if len(words) == len(old) and all(word.isdecimal() and int(word) for word in words):
                yield list(map(int, words))


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (quota / period for quota, period in _limits("cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"))
    return math.ceil(min([allowed, *quotas]))


def memory() -> float:
    """In bytes. It is infinite where the system does not say."""
    if sys.platform == "win32":
        return math.inf
    import resource

    own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    limits = [limit for limit in own if limit != resource.RLIM_INFINITY]
    limits += [limit for (limit,) in _limits("memory", "memory.max", "memory.limit_in_bytes")]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *limits])


def require_memory(size: float, purpose: str, total: float | None = None, remedy: str = "Use fewer nodes.") -> None:
    """Refuse at once what would be killed later."""
    if size > (total := total or memory()):
        raise InputError(
            f"{purpose}, which takes about {size / 1e9:,.1f} GB, but this machine allows {total / 1e9:,.1f} GB. "
            f"{remedy}"
        )
