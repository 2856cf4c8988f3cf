"""The figures of docs/benchmarks/policies.md. Run it as `python benchmarks/placement.py ../shared`.

The folder holds the public graphs, the topologies, `bin/scenario` and `bin/referee`. Everything goes through the
`geolayer` command, and every offline figure is the referee's, after a check that `evaluate` agrees with it.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from policy_workloads import aws_topology, messages, neighbourhoods
from programs import Figures, geolayer, run

WIKI, FACEBOOK = "wiki-vote/wiki-Vote.txt.gz", "facebook/facebook_combined.txt.gz"
COLLEGE = "collegemsg/CollegeMsg.txt.gz"
SHIFTING = "--history 300000 --test 10 --shift-every 100000"
WALKS = {
    "wiki": (WIKI, "global-8", ""),
    "facebook": (FACEBOOK, "global-8", ""),
    "slashdot": ("slashdot/soc-Slashdot0902.txt.gz", "global-8", "--history 1000000 --test 100000"),
    "gap": (WIKI, "alibaba-4", "--history 1000 --test 100"),
    "gap-writes": (FACEBOOK, "alibaba-4", "--history 10000 --test 1000 --writes 0.3"),
    "wiki-shift": (WIKI, "global-8", SHIFTING),
    "facebook-shift": (FACEBOOK, "global-8", SHIFTING),
    "wiki-32": (WIKI, "aws-32", ""),
    "college-graph": (COLLEGE, "global-8", "--history 1 --test 1"),
}
UNSEEN = ("wiki", "facebook", "slashdot", "wiki-neighbourhoods", "facebook-neighbourhoods", "collegemsg", "wiki-32")
FITTED = ("gap", "gap-writes")
LIVE = ("wiki-shift", "facebook-shift")


@dataclass(frozen=True)
class Bench:
    shared: Path
    work: Path
    seed: int

    def rows(self, name: str) -> Iterator[tuple[str, Figures]]:
        folder = self.scenario(name)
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

    def scenario(self, name: str) -> Path:
        folder = self.work / name
        if (folder / "test.jsonl").exists():
            return folder
        if name == "collegemsg":
            messages(self.scenario("college-graph"), self.shared / "data" / COLLEGE, folder, self.seed)
        elif name.endswith("-neighbourhoods"):
            neighbourhoods(self.scenario(name.removesuffix("-neighbourhoods")), folder, self.seed)
        else:
            edges, network, options = WALKS[name]
            topology = self.shared / "topologies" / f"{network}.toml"
            if network == "aws-32":
                aws_topology(self.shared / "data/cloud", topology := self.work / "aws-32.toml")
            command = [sys.executable, self.shared / "bin/scenario", self.shared / "data" / edges, topology, folder]
            subprocess.run([*command, "--seed", str(self.seed), *options.split()], check=True)
        return folder


def line(name: str, policy: str, figures: Figures) -> str:
    remarks = [figures["usage"], *figures["notes"]]
    if changes := figures.get("changed_per_epoch"):
        remarks.append(f"{fmean(changes[-10:]):.2%} of copies change per epoch at the end")
    cells = [name, policy, f"{figures['total_usd']:.6f}", f"{figures['association_usd']:.6f}"]
    cells += [f"{figures['slo_met']:.2%}", f"{figures['mean_latency_ms']:.1f}", "; ".join(remarks)]
    return f"| {' | '.join(cells)} |"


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
        print(
            "| Scenario | Policy | Total USD | Of which penalty | Within SLO | Mean ms | Remarks |\n" + "|---" * 7 + "|"
        )
        for name in args.only:
            for policy, figures in bench.rows(name):
                print(line(name, policy, figures), flush=True)


if __name__ == "__main__":
    main()
