"""Time a cosim command in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

# A child's own peak starts at that of its parent, so a small process stands between the two.
_WRAPPER = """import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "cosim", *sys.argv[1:]], check=True, capture_output=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / (1024**2 if sys.platform == "darwin" else 1024))
"""


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


def measure_command(*arguments: str, environment: dict[str, str] | None = None) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        wrapped = [sys.executable, "-c", _WRAPPER, *arguments]
        done = subprocess.run(
            wrapped, cwd=folder, env=os.environ | (environment or {}), capture_output=True, check=True
        )
        return Usage(time.perf_counter() - started, float(done.stdout))
