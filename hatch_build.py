"""Put compiled kernels into the wheel, if ASFM_WHEEL_KERNELS is "all" or some kinds. `nox -s dist` sets it."""

import os
import runpy
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KINDS = os.environ.get("ASFM_WHEEL_KERNELS", "").split()


class KernelsHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """Kernels are compiled by running asfm."""
        return self.metadata.core.dependencies if KINDS else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not KINDS or version == "editable":
            return
        self._scratch = tempfile.TemporaryDirectory()  # which lasts as long as the hook
        # The builder's own Numba settings and caches must not reach the wheel.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], self._scratch.name)
        environment |= runpy.run_path(f"{self.root}/asfm/kernels/compiler/prebuilt.py")["ENVIRONMENT"]
        # A kernel that no sample reaches is a warning, and here an error.
        command = [sys.executable, "-W", "error::RuntimeWarning", "-m", "asfm", "compile"]
        subprocess.run(
            command + [kind for kind in KINDS if kind != "all"], cwd=self.root, env=environment, check=True
        )
        for path in Path(self._scratch.name).glob("asfm-*/*.nbc"):
            build_data["force_include"][str(path)] = f"asfm/kernels/prebuilt/{path.parent.name}/{path.name}"
        # A later release of either would be installed by default, and could not load these kernels.
        build_data["dependencies"] += [f"{name}=={metadata.version(name)}" for name in ("numba", "llvmlite")]
        build_data.update(pure_python=False, infer_tag=True)
