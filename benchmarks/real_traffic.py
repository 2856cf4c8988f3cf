"""The figures for real traffic in docs/benchmarks/policies.md: `python benchmarks/real_traffic.py ../shared`.

The folder holds `bin/travel-scenario` and its data. Costs are modelled, and attainment is on virtual time.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from subprocess import run

from foresight import with_foresight
from geolayer.actors.config import Controls
from geolayer.load.simulator import simulate
from geolayer.model.formats.scenario import Scenario, read_scenario
from tables import print_table

STARTS = ("2012-10-01", "2017-03-01")
PARTS = ("hubs", "own-targets", "caches")


def simulated(scenario: Scenario, label: str, policy: str, slo_target: float = 0.99) -> tuple[list[str], float]:
    """A row of the table, and the settled attainment."""
    began = time.process_time()
    result = simulate(scenario, Controls(policy, slo_target))
    worst, where = min((met, dc) for dc, met in result["slo_met_by_dc"].items() if met is not None)
    dollars = (f"{result[key]:.4f}" for key in ("total_usd", "billed_usd"))
    shares = f"{result['observed_slo_met']:.2%}", f"{result['settled_slo_met']:.2%}", f"{where} {worst:.1%}"
    return [label, *dollars, *shares, f"{time.process_time() - began:.0f}"], result["settled_slo_met"]


def rows(scenario: Scenario, parts: list[str]) -> Iterator[list[str]]:
    if "hubs" in parts:
        for policy in ("adaptive", "hubs", "busy-hubs"):
            yield simulated(scenario, policy, policy)[0]
        bound = with_foresight(scenario, 0.99)
        yield ["with foresight", f"{bound['total_usd']:.4f}", "", f"{bound['slo_met']:.2%}", "", "", ""]
        yield ["GETs and PUTs alone", f"{bound['floor_usd']:.4f}", "", "", "", "", ""]
    if "own-targets" in parts:
        topology = replace(scenario.topology, dcs=tuple(replace(dc, slo_target=0.99) for dc in scenario.topology.dcs))
        yield simulated(replace(scenario, topology=topology), "adaptive, 99% at each DC", "adaptive")[0]
    if "caches" in parts:
        for policy in ("cache", "ttl"):
            row, met = simulated(scenario, policy, policy)
            yield row
            yield simulated(scenario, f"adaptive at {met:.2%}", "adaptive", met)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--start", nargs="+", default=STARTS, metavar="DATE")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args()
    columns = "Policy", "Total USD", "Billed USD", "Within SLO", "Settled", "Worst origin", "CPU s"
    for start in args.start:
        with tempfile.TemporaryDirectory() as folder:
            run([sys.executable, args.shared / "bin/travel-scenario", folder, "--start", start], check=True)
            print_table(f"30 days from {start}", columns, rows(read_scenario(Path(folder)), args.only))


if __name__ == "__main__":
    main()
