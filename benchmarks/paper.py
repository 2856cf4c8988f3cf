"""The online experiments of the GeoLayer paper (Section VII), on public graphs. Prints Markdown tables.

Costs and latencies are modelled, by Eq. 1-5. Every policy plans from a scenario's history alone.
"""

import argparse
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

from geolayer.model.formats.scenario import read_scenario
from geolayer.model.graph import Bools, Graph
from geolayer.model.topology import Topology
from geolayer.model.trace import Trace
from geolayer.policies.evaluation import Evaluation, evaluate
from geolayer.policies.planning import plan
from geolayer.policies.replicas import load_policy
from geolayer.policies.replicas.geolayer import geolayer
from geolayer.policies.routing import Router, cheapest_cover, greedy_cover, greedy_step, random_router
from geolayer.policies.view import Policy
from inputs.networks import round_trips_ms
from inputs.scenarios import scenario_folder
from tables import print_table

GRAPHS = ("wiki", "facebook", "slashdot")
RIVALS = ("random-3", "top-3", "adp", "dcd")
NETWORKS = {  # AWS regions in Europe, and in Asia. The scenarios' own network is the highly heterogeneous one.
    "low": "eu-central-1 eu-central-2 eu-north-1 eu-south-1 eu-south-2 eu-west-1 eu-west-2 eu-west-3",
    "medium": "ap-east-1 ap-northeast-1 ap-northeast-2 ap-south-1 ap-southeast-1 ap-southeast-3 ap-southeast-7 "
    "me-central-1",
}


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    topology: Topology
    graph: Graph
    history: Trace
    test: Trace

    def place(self, policy: Policy) -> Bools:
        return plan(self.topology, self.graph, self.history, policy, slo_target=1).placement

    def serve(self, placement: Bools, router: Router = cheapest_cover) -> Evaluation:
        return evaluate(self.topology, self.graph, placement, self.test, router)


@dataclass(frozen=True)
class Bench:
    data: Path
    scenarios: Path
    graphs: tuple[str, ...]

    def cases(self, names: Iterable[str] = ()) -> list[Case]:
        return [_case(scenario_folder(self.data, self.scenarios, name)) for name in names or self.graphs]


def rivals(bench: Bench) -> None:
    """Fig. 7, 8 and 10: every policy under one router, and then each under the router that the paper gives it."""
    same, paired = [], []
    for case in bench.cases():
        planned = {name: _planned(case, name) for name in ("geolayer", *RIVALS)}
        alike = {name: case.serve(placement) for name, (placement, _) in planned.items()}
        own = {name: case.serve(placement, _papers_router(name)) for name, (placement, _) in planned.items()}
        for name, (_, seconds) in planned.items():
            same.append([case.name, name, *_against(alike[name], alike["geolayer"]), seconds])
            paired.append([case.name, name, *_against(own[name], own["geolayer"])])
    columns = ["Graph", "Policy", "Total USD", "of it, writes", "Mean ms", "SLO met", "Speedup", "Saving"]
    print_table("Rivals under one router", [*columns, "Planning s, CPU / wall"], same)
    print_table("Rivals in the paper's pairing", columns, paired)


def gap(bench: Bench) -> None:
    """Fig. 9: the cost of the history itself, against the integer program's."""
    policies = {"geolayer": geolayer, "geolayer, no pre-caching": partial(geolayer, precache_quantile=None)}
    rows = []
    for case in bench.cases(["gap", "gap-writes"]):
        past = replace(case, test=case.history)
        best = past.serve(past.place(load_policy("exact")))
        results = {"exact": best} | {name: past.serve(past.place(policy)) for name, policy in policies.items()}
        for name, result in results.items():
            excess = result.total_usd / best.total_usd - 1
            rows.append([case.name, name, f"{result.total_usd:.6f}", f"{result.slo_met:.1%}", f"{excess:.1%}"])
    print_table("Optimality gap", ["Scenario", "Policy", "Total USD", "SLO met", "Gap"], rows)


def heterogeneity(bench: Bench) -> None:
    """Fig. 11: the same graph, homes and requests on three networks, in the paper's pairing."""
    rows = []
    for base in bench.cases():
        networks = {level: _network(bench.data, base.topology, regions.split()) for level, regions in NETWORKS.items()}
        for level, topology in (networks | {"high": base.topology}).items():
            case = replace(base, topology=topology) if level in networks else base
            ours_ms, *theirs_ms = (
                case.serve(_planned(case, name)[0], _papers_router(name)).mean_latency_ms
                for name in ("geolayer", *RIVALS)
            )
            links_ms = sorted(ms for row in topology.rtt_ms for ms in row if ms)
            speedups = [f"{ms / ours_ms:.1f}x" for ms in (*theirs_ms, fmean(theirs_ms))]
            rows.append([case.name, level, f"{links_ms[0]:.0f}-{links_ms[-1]:.0f}", f"{ours_ms:.1f}", *speedups])
    print_table("Network heterogeneity", ["Graph", "Network", "Links, ms", "geolayer, ms", *RIVALS, "Mean"], rows)


def threshold(bench: Bench) -> None:
    """Fig. 12: a hit is an item of a test read that its origin holds."""
    rows = []
    for case in bench.cases():
        for quantile in (0.1, 0.3, 0.5, 0.55, 0.6, 0.7, 0.9, None):
            placement = case.place(partial(geolayer, precache_quantile=quantile))
            result = case.serve(placement)
            hits = placement[result.reads.items, result.reads.origin[result.reads.request_of]].mean()
            figures = f"{hits:.1%}", f"{result.copies_per_item:.2f}", f"{result.total_usd:.5f}", f"{result.slo_met:.1%}"
            rows.append([case.name, quantile or "off", *figures])
    print_table(
        "Pre-caching threshold", ["Graph", "Quantile", "Hit rate", "Copies per item", "Total USD", "SLO met"], rows
    )


def ablation(bench: Bench) -> None:
    """Fig. 16: random (RP) or layered (LP) placement, with random (RR) or stepwise (SR) routing, against RP + RR."""
    rows = []
    for case in bench.cases():
        base_ms, *others_ms = (
            case.serve(_planned(case, name)[0], router).mean_latency_ms
            for name in ("random-3", "geolayer")
            for router in (random_router(0), greedy_cover)
        )
        rows.append([case.name, f"{base_ms:.1f}", *(f"{base_ms / ms:.2f}x" for ms in others_ms)])
    print_table("Ablation", ["Graph", "RP + RR, ms", "RP + SR", "LP + RR", "LP + SR"], rows)


EXPERIMENTS = {each.__name__: each for each in (rivals, gap, heterogeneity, threshold, ablation)}


@cache
def _case(folder: Path) -> Case:
    scenario = read_scenario(folder)
    test = scenario.trace(folder / "test.jsonl")
    return Case(folder.name, scenario.topology, scenario.graph, scenario.history(), test)


@cache
def _planned(case: Case, name: str) -> tuple[Bools, str]:
    """A built-in policy's placement, and the seconds that it took."""
    policy = load_policy(name)
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    placement = case.place(policy)
    return placement, f"{time.process_time() - cpu_s:.1f} / {time.perf_counter() - wall_s:.1f}"


def _papers_router(policy: str) -> Router:
    return {"geolayer": greedy_cover, "adp": _set_cover, "dcd": _set_cover}.get(policy) or random_router(0)


def _set_cover(
    topology: Topology, origin: int, holders: Sequence[int], size_bytes: Sequence[int], slo_ms: float
) -> list[int]:
    """Local copies, and then greedy set cover with no regard for layers."""
    here = 1 << origin
    return greedy_step(topology, origin, [mask & here or mask for mask in holders])


def _network(data: Path, topology: Topology, regions: list[str]) -> Topology:
    """`topology` with the round trips of `regions`."""
    rtt_ms = round_trips_ms(data)
    return replace(topology, rtt_ms=tuple(tuple(rtt_ms[a][b] for b in regions) for a in regions))


def _against(result: Evaluation, ours: Evaluation) -> list[str]:
    """A result's own figures, and then how much faster and cheaper `ours` is."""
    return [
        f"{result.total_usd:.5f}",
        f"{result.write_usd:.5f}",
        f"{result.mean_latency_ms:.1f}",
        f"{result.slo_met:.1%}",
        f"{result.mean_latency_ms / ours.mean_latency_ms:.1f}x",
        f"{1 - ours.total_usd / result.total_usd:.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="SNAP's graphs and AWS's round trips (inputs/sources.py)")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, default=GRAPHS[:2], help="default: wiki facebook")
    parser.add_argument("--scenarios", type=Path, help="keep the scenarios in this folder, and reuse those that are")
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        bench = Bench(args.data, args.scenarios or Path(scratch), tuple(args.graphs))
        for name in args.only:
            EXPERIMENTS[name](bench)


if __name__ == "__main__":
    main()
