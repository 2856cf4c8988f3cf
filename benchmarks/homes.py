"""Reproduces docs/benchmarks/homes.md. Example: python benchmarks/homes.py DATA --only gp"""

import argparse
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from geolayer.model.graph import from_masks
from geolayer.policies.homes import COSPLAY, load_policy
from geolayer.policies.homes.objective import Bill, CopyCosts, Reads, at_least, existing_holders, users_within
from geolayer.policies.homes.periods import bill_periods
from geolayer.policies.homes.problem import Layout, Settings, Users
from inputs.societies import generated, gp_users, months, read_friends, scattered
from inputs.sources import data_file
from tables import print_table

PAPER_USERS, PAPER_EDGES = 321_505, 3_437_409
REAL = ("facebook", "slashdot")
OUTSIDE = {"tight": 0.2, "loose": 0.5}
GRAPHS = (*OUTSIDE, *REAL)
PAPER = Settings(beta=1)
SEED = 1


class Result(NamedTuple):
    layout: Layout
    bill: Bill


def snapshots(data: Path, graph: str, shrink: int = 1) -> Iterator[Users]:
    """A graph month by month. A generated one has the paper's size divided by `shrink`."""
    rng = np.random.default_rng(SEED)
    if graph in REAL:
        return months(scattered(read_friends(data_file(data, graph)), rng), rng)
    return months(generated(PAPER_USERS // shrink, PAPER_EDGES // shrink, OUTSIDE[graph], rng), rng)


@cache
def last_month(data: Path, graph: str) -> Users:
    return deque(snapshots(data, graph), maxlen=1)[0]


def run(name: str, users: Users, settings: Settings) -> Result:
    policy, _ = load_policy(name)
    layout = policy(users, settings)
    return Result(layout, CopyCosts.of(users, settings).bill(layout.holders, existing_holders(users)))


def convergence(data: Path, graphs: Sequence[str]) -> None:
    def row(graph: str, candidates: int) -> Sequence[object]:
        users, settings = replace(last_month(data, graph)), replace(PAPER, candidates=candidates)  # Nothing cached.
        wall, cpu = time.perf_counter(), time.process_time()
        layout, bill = run("cosplay", users, settings)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        saved = 1 - bill.total(COSPLAY) / run("greedy", users, settings).bill.total(COSPLAY)
        met = (users_within(users, layout.home) >= at_least(settings.required_qos(users.dc_count), len(users))).all()
        if not met:
            raise SystemExit(f"cosplay broke its QoS requirement on {graph}, with {candidates} candidates")
        return graph, candidates, f"{saved:.1%}", f"{wall:.1f}", f"{cpu:.1f}"

    columns = "Graph", "Candidates", "Saving against greedy", "Wall-clock, s", "CPU, s"
    print_table("cosplay", columns, (row(graph, candidates) for graph in graphs for candidates in (2, 6, 10)))


def rivals(data: Path, graphs: Sequence[str]) -> None:
    """As in the paper, only cosplay pays for redistribution."""
    names = "full", "random", "spar", "metis"

    def row(graph: str) -> Sequence[object]:
        users = last_month(data, graph)
        cost = run("cosplay", users, PAPER).bill.total(COSPLAY)
        bills = (run(name, users, PAPER).bill for name in names)
        return graph, *(f"{1 - cost / (bill.storage_usd + bill.traffic_usd):.0%}" for bill in bills)

    paper = "The paper", "74%", "66%", "50%", "44%"
    print_table("Rivals", ("Graph", *(f"`{name}`" for name in names)), [paper, *map(row, graphs)])


def periods(data: Path, graphs: Sequence[str]) -> None:
    def row(graph: str) -> Sequence[object]:
        greedy, estimated, ideal = (
            list(bill_periods(snapshots(data, graph, shrink=5), load_policy(name)[0], PAPER, foresight=foresight))
            for name, foresight in (("greedy", False), ("cosplay", False), ("cosplay", True))
        )
        greedy_usd, estimated_usd, ideal_usd = (sum(p.total_usd for p in each) for each in (greedy, estimated, ideal))
        shares = (
            1 - estimated_usd / greedy_usd,
            1 - ideal_usd / greedy_usd,
            sum(period.bill.redistribution_usd for period in estimated) / estimated_usd,
            sum(period.maintenance_usd for period in greedy) / greedy_usd,
        )
        return graph, *(f"{share:.1%}" for share in shares)

    columns = (
        "Graph",
        "Saving against greedy",
        "With the true costs known in advance",
        "Redistribution's share of the bill",
        "Maintenance's share of greedy's bill",
    )
    paper = "The paper", "over 40%", "about the same", "under 2%", "under 5%"
    print_table("cosplay over 48 months", columns, [paper, *map(row, graphs)])


def tamer(data: Path, graphs: Sequence[str]) -> None:
    def row(graph: str, candidates: int) -> Sequence[object]:
        users, settings = last_month(data, graph), Settings(candidates=candidates)
        layout, bill = run("tamer", users, settings)
        savings = (1 - bill.traffic_usd / run(name, users, settings).bill.traffic_usd for name in ("greedy", "random"))
        shares = *savings, users_within(users, layout.home)[2] / len(users), np.bincount(layout.home).max() / len(users)
        return graph, candidates, *(f"{share:.0%}" for share in shares)

    columns = (
        "Graph",
        "Candidates",
        "Against greedy",
        "Against random",
        "Within the nearest 3",
        "Homes at the fullest DC",
    )
    paper = {3: ("4%", "14%", "100%", ""), 5: ("36%", "45%", "67%", "")}
    rows = [each for n in paper for each in (("The paper", n, *paper[n]), *(row(graph, n) for graph in graphs))]
    print_table("TAMER", columns, rows)


def least_storage_usd(users: Users, settings: Settings) -> float:
    """No layout that meets GP's requirement costs less: the Lagrangian bound, over every set of DCs for every user."""
    reads, sets = Reads.of(users, settings), from_masks(np.arange(1, 2**users.dc_count), users.dc_count)
    cost = np.outer(CopyCosts.of(users, settings).storage_usd, sets.sum(axis=1))
    on_time = reads.count @ (sets @ reads.fast.T).T
    prices = cost.mean() * np.geomspace(1e-4, 10, 200)
    return max((cost - price * on_time).min(axis=1).sum() + price * reads.needed for price in prices)


def gp(data: Path, graphs: Sequence[str]) -> None:
    users = gp_users(read_friends(data_file(data, "facebook")), np.random.default_rng(SEED))
    limits = Settings(latency_ms=150), Settings(latency_ms=100)
    full_usd = run("full", users, Settings()).bill.storage_usd
    strategies = [
        *(("gp", {"partitions": count}) for count in (9, 100, 1000)),
        *((name, {}) for name in ("cover", "genetic", "random-count")),
        *((name, {"copies": copies}) for name in ("k-random", "k-nearest") for copies in (1, 2, 3)),
        *(("friend-based", {"copies": copies}) for copies in (2, 3)),
        ("full", {}),
    ]

    def row(name: str, options: dict[str, int]) -> Sequence[object]:
        cells = ["`" + name + "".join(f" --{option} {value}" for option, value in options.items()) + "`"]
        for limit in limits:
            layout, bill = run(name, users, replace(limit, **options))
            share = Reads.of(users, limit).share_on_time(layout.holders)
            cells += [f"{share:.1%}", f"{1 - bill.storage_usd / full_usd:.1%}"]
        return cells

    bound = ["The bound"]
    for limit in limits:
        bound += [f"{limit.percentile:.1f}%", f"{1 - least_storage_usd(users, limit) / full_usd:.1%}"]
    columns = "Policy", "Reads under 150 ms", "Saving", "Reads under 100 ms", "Saving"
    rows = [*(row(*strategy) for strategy in strategies), bound]
    print_table("GP", columns, rows)


PARTS: dict[str, Callable[[Path, Sequence[str]], None]] = {
    part.__name__: part for part in (convergence, rivals, periods, tamer, gp)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with SNAP's graphs (inputs/sources.py)")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="the tables to make")
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, default=GRAPHS, help="gp always uses facebook")
    args = parser.parse_args()
    for part in args.only:
        PARTS[part](args.data, args.graphs)


if __name__ == "__main__":
    main()
