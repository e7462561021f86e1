"""Processes that lend their cores to a solver which holds Python's lock.

They start once threads have waited for each other for a while, and end with this process. They are fresh
interpreters, so nothing is forked and the user's main module is not imported again. Results do not depend on them.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from stochjax import costs

_SERVE = """
import pickle, sys
requests, replies, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
sys.path[:] = pickle.load(requests)
while requests.peek(1):
    function, arguments = pickle.load(requests)
    pickle.dump(function(*arguments), replies)
    replies.flush()
"""


class _Helper:
    def __init__(self) -> None:
        line, pipe = [sys.executable, "-P", "-c", _SERVE], subprocess.PIPE
        self.process: Any = subprocess.Popen(line, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        atexit.register(self.close)
        self.process.stdin.write(pickle.dumps(sys.path))  # type: ignore[union-attr]

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        pickle.dump((function, arguments), self.process.stdin, pickle.HIGHEST_PROTOCOL)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)

    def close(self) -> None:
        self.process.kill()
        self.process.communicate()
        atexit.unregister(self.close)


class Helpers:
    def __init__(self) -> None:
        self.idle: list[_Helper] = []
        self.busy: set[int] = set()  # The threads that are solving.
        self.contended = 0.0  # Seconds for which they have solved here, side by side.
        self.usable, self.owner = not getattr(sys, "frozen", False), os.getpid()

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(*arguments)`."""
        self.busy.add(thread := threading.get_ident())
        try:
            if self.usable and self.contended >= costs.HELPER_START and self.owner == os.getpid():
                try:
                    return self._elsewhere(function, arguments)
                except (
                    OSError,
                    EOFError,
                    pickle.UnpicklingError,
                ):  # If it is the function that fails, it fails here too.
                    self.usable = False
            start, shared = time.perf_counter(), len(self.busy) > 1
            result = function(*arguments)
            self.contended += (time.perf_counter() - start) * (shared or len(self.busy) > 1)
            return result
        finally:
            self.busy.discard(thread)

    def _elsewhere(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        try:
            helper = self.idle.pop()
        except IndexError:
            helper = _Helper()
        try:
            result = helper.call(function, arguments)
        except BaseException:
            helper.close()
            raise
        self.idle.append(helper)
        return result


HELPERS = Helpers()
