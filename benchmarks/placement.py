"""The figures of docs/benchmarks/policies.md. Run it as `python benchmarks/placement.py ../shared`.

The folder holds the public graphs, the topologies, `bin/scenario` and `bin/referee`. Everything goes through the
`geolayer` command, and every offline figure is the referee's, after a check that `evaluate` agrees with it.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from policy_workloads import scenario_folder
from programs import Figures, geolayer, run
from tables import print_table

UNSEEN = ("wiki", "facebook", "slashdot", "wiki-neighbourhoods", "facebook-neighbourhoods", "collegemsg", "wiki-32")
FITTED = ("gap", "gap-writes")
LIVE = ("wiki-shift", "facebook-shift")


@dataclass(frozen=True)
class Bench:
    shared: Path
    work: Path
    seed: int

    def rows(self, name: str) -> Iterator[tuple[str, Figures]]:
        folder = scenario_folder(self.shared, self.work, name, self.seed)
        if name in UNSEEN:
            for policy in ("adaptive", "hubs"):
                yield policy, self.judge(folder, "test.jsonl", "--policy", policy)
        elif name in FITTED:
            for policy in ("exact", "adaptive", "geolayer"):
                yield policy, self.judge(folder, "history.jsonl", "--policy", policy, "--slo-target", 1)
        else:
            yield "cache", (cache := geolayer("simulate", folder, "--policy", "cache"))
            yield f"adaptive at {cache['slo_met']:.2%}", geolayer("simulate", folder, "--slo-target", cache["slo_met"])
            for policy in ("adaptive", "hubs"):
                yield policy, geolayer("simulate", folder, "--policy", policy)

    def judge(self, folder: Path, trace: str, *options: object) -> Figures:
        plan, routes = self.work / "plan.csv", self.work / "routes.jsonl"
        planned = geolayer("plan", folder, "--out", plan, *options)
        ours = geolayer("evaluate", folder, "--plan", plan, "--trace", folder / trace, "--routes", routes)
        theirs = run(self.shared / "bin/referee", folder, plan, folder / trace, routes)
        for key in theirs.keys() - {"usage", "wall_s", "peak_gb"}:
            if not math.isclose(ours[key], theirs[key], rel_tol=1e-6):
                sys.exit(f"{folder}: evaluate gives {key} = {ours[key]}, and the referee {theirs[key]}")
        return planned | theirs | {"usage": planned["usage"]}


def row(name: str, policy: str, figures: Figures) -> list[str]:
    remarks = [figures["usage"], *figures["notes"]]
    if changes := figures.get("changed_per_epoch"):
        remarks.append(f"{fmean(changes[-10:]):.2%} of copies change per epoch at the end")
    cells = [name, policy, f"{figures['total_usd']:.6f}", f"{figures['association_usd']:.6f}"]
    return [*cells, f"{figures['slo_met']:.2%}", f"{figures['mean_latency_ms']:.1f}", "; ".join(remarks)]


def main() -> None:
    everything = (*UNSEEN, *FITTED, *LIVE)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--only", nargs="+", choices=everything, default=everything, metavar="SCENARIO")
    parser.add_argument("--scenarios", type=Path, help="keep the scenarios here, and reuse those that are there")
    parser.add_argument("--seed", type=int, default=1, help="for the scenarios that have to be made")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args.shared, args.scenarios or Path(scratch), args.seed)
        bench.work.mkdir(parents=True, exist_ok=True)
        columns = "Scenario", "Policy", "Total USD", "Of which penalty", "Within SLO", "Mean ms", "Remarks"
        rows = (row(name, policy, figures) for name in args.only for policy, figures in bench.rows(name))
        print_table("Placement", columns, rows)


if __name__ == "__main__":
    main()
