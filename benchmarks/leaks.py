"""What grows under steady load, with no restart:  python benchmarks/leaks.py [--seconds N] [--rate N]

It runs `geolayer soak --churn` on a temporary store of `global-8` with two copies. Each process's and each table's own
figures go to standard error.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from programs import Figures, geolayer
from tables import print_table

RATE = 50  # At a lower one, the copies that placement makes and drops weigh more among a DC's rows.


def print_growth(result: Figures) -> None:
    """DCs, cluster actors and Ray's own processes are each shown by the one that grew most."""
    memory, rows = result["second_half"]["memory_bytes"], result["second_half"]["rows"]
    kinds: dict[str, list[str]] = {}
    for name in memory:
        kind = "DCs" if name in rows else "cluster actors" if ":" in name else name
        kinds.setdefault("Ray's own" if name.startswith("Ray's") or name == "keeper" else kind, []).append(name)

    def row(what: str, names: list[str], ends: Figures, per: int, form: str) -> list[str]:
        name = max(names, key=lambda name: ends[name][1] / ends[name][0])
        first, last = (end / per for end in ends[name])
        worst = f"{name}, of {len(names)}" if len(names) > 1 else ""
        return [what, worst, form.format(first), form.format(last), f"{last / first - 1:+.1%}"]

    table = [row(f"Memory: {kind}", names, memory, 2**20, "{:,.1f} MB") for kind, names in sorted(kinds.items())]
    table.append(row("Rows", list(rows), rows, 1, "{:,.0f}"))
    print(result["second_half"], file=sys.stderr)
    print_table("Growth", ("", "Grew most", "Halfway", "At the end", "Growth"), table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--rate", type=float, default=RATE, help="requests a second")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        options = "--seconds", arguments.seconds, "--rate", arguments.rate, "--report", Path(scratch, "soak.html")
        print_growth(geolayer("soak", "--churn", *options))
