"""The scenarios of `placement.py` and `paper.py`, made from the public graphs."""

import csv
import gzip
import json
import random
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from statistics import median

import numpy as np
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.formats.trace_file import format_request
from geolayer.model.topology import MONTH_S
from geolayer.model.trace import Request

SLOS_MS = (100, 200, 300, 400)
WIKI, FACEBOOK = "wiki-vote/wiki-Vote.txt.gz", "facebook/facebook_combined.txt.gz"
COLLEGE = "collegemsg/CollegeMsg.txt.gz"
SHIFTING = "--history 300000 --test 10 --shift-every 100000"
WALKS = {  # The graph, the topology and the options for bin/scenario.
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


def scenario_folder(shared: Path, work: Path, name: str, seed: int = 1) -> Path:
    """A scenario under `work`, made unless it is there already."""
    folder = work / name
    if (folder / "test.jsonl").exists():
        return folder
    if name == "collegemsg":
        messages(scenario_folder(shared, work, "college-graph", seed), shared / "data" / COLLEGE, folder, seed)
    elif name.endswith("-neighbourhoods"):
        neighbourhoods(scenario_folder(shared, work, name.removesuffix("-neighbourhoods"), seed), folder, seed)
    else:
        edges, network, options = WALKS[name]
        topology = shared / "topologies" / f"{network}.toml"
        if network == "aws-32":
            topology = work / "aws-32.toml"
            aws_topology(shared / "data/cloud", topology)
        command = [sys.executable, shared / "bin/scenario", shared / "data" / edges, topology, folder]
        subprocess.run([*command, "--seed", str(seed), *options.split()], check=True)
    return folder


def neighbourhoods(base: Path, out: Path, seed: int, history: int = 50_000, test: int = 10_000) -> None:
    """On the graph of `base`: read a vertex with all its outgoing edges and their targets, or write it and one edge."""
    scenario, rng = read_scenario(base), random.Random(seed)
    graph, ids, incidence = scenario.graph, scenario.ids, scenario.graph.incidence
    ranked = rng.sample(range(graph.vertex_count), graph.vertex_count)
    popularity = np.arange(1, graph.vertex_count + 1) ** -0.9
    requests = []
    for number, vertex in enumerate(rng.choices(ranked, popularity.tolist(), k=history + test)):
        slots = np.arange(*incidence.offsets[vertex : vertex + 2])
        slots = slots[incidence.outgoing[slots]]
        edges = [ids.edges[edge] for edge in incidence.edges[slots] - graph.vertex_count]
        t, dc, start = number * MONTH_S / history, scenario.topology.names[graph.home[vertex]], ids.vertices[vertex]
        if rng.random() < 0.1:
            requests.append(Request(t, dc, "write", [start], rng.sample(edges, min(1, len(edges)))))
        else:
            targets = [ids.vertices[target] for target in incidence.neighbours[slots]]
            requests.append(Request(t, dc, "read", [start, *targets], edges, rng.choice(SLOS_MS)))
    _write(base, out, requests, history)


def messages(base: Path, log: Path, out: Path, seed: int, contacts: int = 10) -> None:
    """Replay a log of messages on the graph of `base`, and keep its last tenth as the test.

    From the sender's home, each message reads the recipient with its latest contacts, and then writes the recipient.
    """
    scenario, rng = read_scenario(base), random.Random(seed)
    graph, ids = scenario.graph, scenario.ids
    ends = zip(graph.src, graph.dst, ids.edges, strict=True)
    edge_between = {(ids.vertices[src], ids.vertices[dst]): edge for src, dst, edge in ends}
    with gzip.open(log, "rt") as lines:
        sent = sorted((line.split() for line in lines), key=lambda row: int(row[2]))
    latest: dict[str, dict[str, str]] = defaultdict(dict)  # By user, the edge to each contact, oldest first.
    requests = []
    for sender, recipient, time in sent:
        dc = scenario.topology.names[graph.home[ids.vertex_items[sender]]]
        recent = dict(list(latest[recipient].items())[-contacts:])
        requests.append(Request(int(time), dc, "read", [recipient, *recent], [*recent.values()], rng.choice(SLOS_MS)))
        requests.append(Request(int(time), dc, "write", [recipient], []))
        for user, contact in (sender, recipient), (recipient, sender):
            latest[user].pop(contact, None)
            latest[user][contact] = edge_between[sender, recipient]
    _write(base, out, requests, 2 * (len(sent) * 9 // 10))


def aws_topology(cloud: Path, out: Path) -> None:
    """Measured round trips, each region's median price of transfer to the others, and an assumed 80 Mbit/s."""
    rtt_ms = json.loads((cloud / "aws-ping-p50-1y.json").read_text())["data"]
    usd_per_gb = defaultdict(list)
    with open(cloud / "aws_transfer_costs.csv", newline="") as file:
        for row in csv.DictReader(file):
            if row["dst"] in rtt_ms:
                usd_per_gb[row["src"]].append(float(row["cost"]))
    lines = ["penalty_usd = 1e-6", "[prices]", "storage_usd_per_gb_month = 0.016", "get_usd_per_million = 0.10"]
    lines += ["put_usd_per_million = 1.40", "transfer_usd_per_gb = 0.043"]
    for region in sorted(rtt_ms):
        lines += ["[[dc]]", f'name = "{region}"']
        lines += [f"transfer_usd_per_gb = {median(usd_per_gb[region])}"] if usd_per_gb[region] else []
    for a, b in combinations(sorted(rtt_ms), 2):
        lines += ["[[link]]", f'between = ["{a}", "{b}"]', f"rtt_ms = {(rtt_ms[a][b] + rtt_ms[b][a]) / 2}", "mbps = 80"]
    out.write_text("\n".join(lines) + "\n")


def _write(base: Path, out: Path, requests: Sequence[Request], history: int) -> None:
    shutil.copytree(base, out, ignore=shutil.ignore_patterns("*.jsonl"), dirs_exist_ok=True)
    for name, part in ("history", requests[:history]), ("test", requests[history:]):
        with open(out / f"{name}.jsonl", "w", encoding="utf-8") as file:
            file.writelines(map(format_request, part))
