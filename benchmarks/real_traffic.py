"""A month of a real site's history, simulated under each policy:  python benchmarks/real_traffic.py DATA

DATA has Travel Stack Exchange's dump, GeoNames' cities, and AWS's round trips and prices (inputs/sources.py). Costs are
modelled, and attainment is on virtual time.
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import tee
from pathlib import Path

from foresight import with_foresight
from geolayer.actors.config import Controls
from geolayer.load.simulator import simulate
from geolayer.model.formats.scenario import Scenario, read_scenario
from inputs.travel import write_travel
from tables import print_table

STARTS = ("2012-10-01", "2013-12-01", "2017-03-01")
PARTS = ("hubs", "own-targets", "caches")
SUMMARY = {
    "`adaptive`": "the default, aiming at 99%",
    "`busy-hubs`": "everything at the cheapest DCs that serve 99%",
    "`hubs`": "everything at a hub near every region",
    "`cache`": "copy on read",
}


def simulated(scenario: Scenario, label: str, policy: str, slo_target: float = 0.99) -> tuple[list[str], float]:
    """A row of the table, and the settled attainment."""
    result = simulate(scenario, Controls(policy, slo_target))
    worst, where = min((met, dc) for dc, met in result["slo_met_by_dc"].items() if met is not None)
    dollars = (f"{result[key]:.4f}" for key in ("billed_usd", "total_usd"))
    shares = f"{result['observed_slo_met']:.2%}", f"{result['settled_slo_met']:.2%}", f"{where} {worst:.1%}"
    return [label, *dollars, *shares], result["settled_slo_met"]


def rows(scenario: Scenario, parts: list[str]) -> Iterator[list[str]]:
    if "hubs" in parts:
        for policy in ("adaptive", "busy-hubs", "hubs"):
            yield simulated(scenario, f"`{policy}`", policy)[0]
        bound = with_foresight(scenario, 0.99)
        yield ["with foresight", "", f"{bound['total_usd']:.4f}", f"{bound['slo_met']:.2%}", "", ""]
        yield ["GETs and PUTs alone", *[f"{bound['floor_usd']:.4f}"] * 2, "", "", ""]
    if "own-targets" in parts:
        topology = replace(scenario.topology, dcs=tuple(replace(dc, slo_target=0.99) for dc in scenario.topology.dcs))
        yield simulated(replace(scenario, topology=topology), "`adaptive`, 99% at each DC", "adaptive")[0]
    if "caches" in parts:
        for policy in ("cache", "ttl"):
            row, met = simulated(scenario, f"`{policy}`", policy)
            yield row
            yield simulated(scenario, f"`adaptive` at {met:.2%}", "adaptive", met)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--start", nargs="+", default=STARTS, metavar="DATE")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    args = parser.parse_args()
    columns = "Policy", "Billed USD", "With the penalty", "Within SLO", "Settled", "Worst origin, settled"
    for start in args.start:
        with tempfile.TemporaryDirectory() as folder:
            write_travel(args.data, Path(folder), start)
            printed, kept = tee(rows(read_scenario(Path(folder)), args.only))
            print_table(f"30 days from {start}", columns, printed)
        summary = ((f"{name}: {SUMMARY[name]}", f"${usd}", met) for name, usd, _, _, met, _ in kept if name in SUMMARY)
        print_table(f"Summary from {start}", ("Policy", "Billed", "Reads within 100 ms, once settled"), summary)


if __name__ == "__main__":
    main()
