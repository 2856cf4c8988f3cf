"""Running the programs that benchmarks measure."""

import json
import os
import subprocess
import sys
import time
from typing import Any

Figures = dict[str, Any]


def geolayer(*arguments: object) -> Figures:
    return run("-m", "geolayer", *arguments, "--json")


def run(*arguments: object) -> Figures:
    """What a Python program prints as JSON, with the time and memory that it took."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, arguments))}")
    wall_s, cpu_s, peak_gb = time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20
    usage = f"{wall_s:.0f} s wall, {cpu_s:.0f} s CPU, {peak_gb:.2f} GB"
    return json.loads(printed) | {"usage": usage, "wall_s": wall_s, "peak_gb": peak_gb}
