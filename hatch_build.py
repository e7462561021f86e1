"""The packaging hook, which compiles the solvers into each wheel and each editable install."""

import runpy
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOLVERS = runpy.run_path(str(Path(__file__).parent / "cpu_reference" / "solvers" / "build.py"))


class CompileSolvers(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return [] if SOLVERS["system_compiler"]() else ["ziglang>=0.13"]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = SOLVERS["build"]()
        if version != "editable":  # The library does not link to Python, so one wheel serves every version.
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
            build_data["force_include"][str(library)] = f"cpu_reference/solvers/{library.name}"
