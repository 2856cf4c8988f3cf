"""How long the root takes over one epoch's plan, from its directory and its latest requests to its orders."""

import time
from pathlib import Path
from random import Random
from statistics import median

from geolayer.actors.cluster.directory import Directory
from geolayer.actors.cluster.epochs import Epochs
from geolayer.actors.cluster.planner import Decision, Snapshot, decide
from geolayer.actors.config import Config
from geolayer.actors.messages.tree import Access
from geolayer.actors.net.node import Node
from geolayer.actors.net.virtual import VirtualNetwork, run_virtual
from geolayer.actors.net.world import World
from geolayer.actors.records import Key, Listing
from geolayer.model.formats.scenario import Scenario, read_scenario

EPOCH_REQUESTS = 10_000


def epoch_s(folder: Path, graphs: int = 1) -> float:
    """The store holds the scenario's graph `graphs` times over, and its requests all go to the first."""
    scenario, directory = read_scenario(folder), Directory()
    config, history = Config(scenario.topology), scenario.history()
    keys, *_ = [_list(scenario, number, directory) for number in range(graphs)]
    patterns = (history.items[history.offsets[r] : history.offsets[r + 1]] for r in range(EPOCH_REQUESTS))
    accesses = [
        Access(history.t[r], history.origin[r], history.is_write[r], history.slo_ms[r], tuple(keys[i] for i in items))
        for r, items in enumerate(patterns)
    ]

    async def plan_here(snapshot: Snapshot) -> Decision:
        return decide(snapshot)

    async def once() -> float:
        node = Node(config.tree.name, World(VirtualNetwork(Random()), time.time, Random()), config)
        epochs = Epochs(node, config, directory, plan_here)
        epochs.window.add(accesses)
        started = time.perf_counter()
        assert await epochs.plan(lambda: config.controls)
        return time.perf_counter() - started

    return median(run_virtual(once()) for _ in range(3))


def _list(scenario: Scenario, number: int, directory: Directory) -> list[Key]:
    graph = scenario.graph
    keys = [b"%b%d/%d" % (b"v" if i < graph.vertex_count else b"e", number, i) for i in range(graph.item_count)]
    ends = [()] * graph.vertex_count + [(keys[src], keys[dst]) for src, dst in zip(graph.src, graph.dst, strict=True)]
    for key, home, size_bytes, edge in zip(keys, graph.home.tolist(), graph.size_bytes.tolist(), ends, strict=True):
        directory.update(1 << home, Listing(key, 1 << home, home, size_bytes, scenario.topology.everywhere, *edge))
    return keys
