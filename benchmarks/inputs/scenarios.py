"""The scenarios of `placement.py` and `paper.py`, made from the public graphs."""

import gzip
import random
import shutil
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.topology import MONTH_S
from geolayer.model.trace import Request

from .folder import write_traces
from .sources import data_file
from .walks import SLOS_MS, Walks, write_walks

WALKS = {  # The graph, the topology and the requests.
    "wiki": ("wiki", "global-8", Walks()),
    "facebook": ("facebook", "global-8", Walks()),
    "slashdot": ("slashdot", "global-8", Walks(1_000_000, 100_000)),
    "gap": ("wiki", "alibaba-4", Walks(1000, 100)),
    "gap-writes": ("facebook", "alibaba-4", Walks(10_000, 1000, writes=0.3)),
    "facebook-shift": ("facebook", "global-8", Walks(30_000, 10, shift_every=10_000)),
    "wiki-32": ("wiki", "aws-32", Walks()),
    "college-graph": ("collegemsg", "global-8", Walks(1, 1)),
}


def scenario_folder(data: Path, work: Path, name: str, seed: int = 1) -> Path:
    """A scenario under `work`, made unless it is there already."""
    folder = work / f"seed-{seed}" / name
    if (folder / "test.jsonl").exists():
        return folder
    if name == "collegemsg":
        messages(scenario_folder(data, work, "college-graph", seed), data_file(data, name), folder, seed)
    elif name.endswith("-neighbourhoods"):
        neighbourhoods(scenario_folder(data, work, name.removesuffix("-neighbourhoods"), seed), folder, seed)
    else:
        graph, network, walks = WALKS[name]
        write_walks(data_file(data, graph), network, folder, replace(walks, seed=seed), data)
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


def _write(base: Path, out: Path, requests: Sequence[Request], history: int) -> None:
    shutil.copytree(base, out, ignore=shutil.ignore_patterns("*.jsonl"), dirs_exist_ok=True)
    write_traces(out, requests[:history], requests[history:])
