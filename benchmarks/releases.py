"""Requests a second, beside another checkout's:  python benchmarks/releases.py OTHER EDGES

OTHER is the folder that holds that checkout, which must be named `geolayer`. Each gets a store on `alibaba-5`
with the edge list EDGES and `--wan off`, and they take turns under `geolayer load`, closed loop.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any

import geolayer
from geolayer.model.formats.topology_file import format_document, read_document
from tables import print_table

TURNS, SECONDS = 4, 5


def run(checkout: Path, *arguments: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "geolayer", *map(str, arguments), "--json"]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return json.loads(subprocess.run(command, env=environment, cwd=checkout, stdout=subprocess.PIPE, check=True).stdout)


def compare(checkouts: list[Path], edges: Path, min_copies: int) -> list[object]:
    """The first turn warms each store up, and is not counted."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        topology, stores = Path(folder, "topology.toml"), [Path(folder, name) for name in ("other", "this")]
        topology.write_text(format_document(read_document("alibaba-5") | {"min_copies": min_copies}))
        for checkout, store in zip(checkouts, stores, strict=True):
            run(checkout, "up", store, "--topology", topology, "--wan", "off")
            stack.callback(run, checkout, "down", store)
            run(checkout, "import", store, edges)
        rates: list[list[float]] = [[], []]
        for _ in range(TURNS):
            for checkout, store, each in zip(checkouts, stores, rates, strict=True):
                run(checkout, "resume", store)
                result = run(checkout, "load", store, "--seconds", SECONDS)
                run(checkout, "pause", store)  # So that its planning does not slow the other's turn.
                each.append(result["requests_per_s"])
    other, this = (median(each[1:]) for each in rates)
    return [min_copies, f"{other:,.0f}", f"{this:,.0f}", f"{this / other:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other", type=Path)
    parser.add_argument("edges", type=Path)
    parser.add_argument("--min-copies", type=int, nargs="+", default=[1, 2])
    given = parser.parse_args()
    both = [given.other.resolve(), Path(geolayer.__file__).parents[1]]
    rows = (compare(both, given.edges.resolve(), copies) for copies in given.min_copies)
    print_table("Requests a second", ["min_copies", "Other", "This", "Ratio"], rows)
