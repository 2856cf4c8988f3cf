"""The figures of docs/benchmarks/analytics.md.

python benchmarks/analytics.py DATA layouts    # Every layout, on the in-process transport and virtual time.
python benchmarks/analytics.py DATA live       # On Ray: a few of those rows, and reads during a job.
"""

import argparse
import asyncio
import gc
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path
from random import Random

import numpy as np
from geolayer import Edge, Vertex, connect_async
from geolayer.actors.analytics.algorithms import ALGORITHMS
from geolayer.actors.analytics.analysis import Analysis
from geolayer.actors.analytics.driver import analyze
from geolayer.actors.analytics.job import Job
from geolayer.actors.config import Config, Controls
from geolayer.actors.dc.state.storage import Storage
from geolayer.actors.dc.state.tables import Writing
from geolayer.actors.messages.tree import Flush
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.actors.records import Arc, Record, edge_key, vertex_key
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.items import pack_body
from geolayer.model.topology import Topology
from geolayer.policies.partition import partition
from geolayer.runtime.client.async_client import AsyncClient
from geolayer.runtime.operate.lifecycle import temporary_store
from geolayer.runtime.operate.options import UpOptions
from geolayer.runtime.operate.virtual_crew import VirtualCrew
from geolayer.runtime.operate.virtual_store import VirtualStore
from inputs.networks import write_network
from inputs.sources import data_file
from tables import print_table

GRAPHS = {"wiki-vote": "wiki", "facebook": "facebook", "slashdot": "slashdot"}
UNDIRECTED = ("facebook",)
LAYOUTS = ("in-place", "central", "traffic", "layered", "best")
LOAD_EDGES = 48_000
READS_PER_S, READ_VERTICES, QUIET_S = 100, 4, 10

Row = tuple[object, ...]


@dataclass(frozen=True)
class Graph:
    vertices: list[Vertex]
    pairs: list[list[int]]
    hub: str  # The vertex with the most outgoing edges, where searches start.

    @classmethod
    def read(cls, data: Path, name: str, topology: Topology) -> "Graph":
        """With the partitioner that `import` uses, so that staying in place is a fair rival."""
        pairs = np.loadtxt(data_file(data, GRAPHS[name]), dtype=np.int64)
        ids, ends = np.unique(pairs, return_inverse=True)
        homes = partition(ends[:, 0], ends[:, 1], np.full(len(ids), topology.everywhere), len(topology.dcs))
        if name in UNDIRECTED:
            pairs = np.concatenate([pairs, pairs[:, ::-1]])
        vertices = [Vertex(str(id), home=topology.names[home]) for id, home in zip(ids, homes, strict=True)]
        return cls(vertices, pairs.tolist(), str(np.bincount(pairs[:, 0]).argmax()))

    async def load(self, db: AsyncClient) -> None:
        await db.put_many(self.vertices)
        for start in range(0, len(self.pairs), LOAD_EDGES):
            pairs = enumerate(self.pairs[start : start + LOAD_EDGES], start)
            await db.put_many(edges=[Edge(str(number), str(u), str(v)) for number, (u, v) in pairs])

    def write(self, folder: Path, topology: Topology, dc: int) -> None:
        """The records and arcs that `load` would leave in one DC, in a tenth of the time."""
        homes = {int(vertex.id): topology.index(vertex.home or "") for vertex in self.vertices}
        keys = {vertex: vertex_key(str(vertex)) for vertex in homes}
        body = pack_body("", {})
        record = Record(stamp=1, version=1, home=dc, holders=1 << dc, allowed=topology.everywhere, body=body)

        def fill(txn: Writing) -> None:
            for vertex in (vertex for vertex, home in homes.items() if home == dc):
                txn.set_record(keys[vertex], record)
            for number, (u, v) in enumerate(self.pairs):
                if homes[u] == dc:
                    txn.set_record(edge_key(str(number)), record._replace(src=keys[u], dst=keys[v], linked=1))
                    txn.set_arc(keys[u], Arc(edge_key(str(number)), True, "", keys[v], homes[v], 1), True)
                if homes[v] == dc:
                    txn.set_arc(keys[v], Arc(edge_key(str(number)), False, "", keys[u], homes[u], 1), True)

        with closing(Storage(folder, dc, create=True, sync=False)) as storage:
            if not storage.now.counts["vertices"]:
                storage.commit_now(fill)

    def source(self, algorithm: str) -> str | None:
        return self.hub if ALGORITHMS[algorithm].rooted else None


async def layouts(args: argparse.Namespace, name: str, network: Path, work: Path) -> list[Row]:
    topology, rows = load_topology(network), []
    graph = Graph.read(args.data, name, topology)
    # With no ticks, the directory fills only when it is asked to, and nothing but the job uses the links.
    config = Config(topology, Controls(paused=True), tick_s=1e9, epoch_s=1e9)
    for dc, dc_name in enumerate(topology.names):
        graph.write(work / dc_name, topology, dc)
    with VirtualStore(config, work) as store:
        operator = Operator(store.client(), config)
        for node in reversed(list(config.tree.walk())[1:]):
            await operator.ask(node.name, Flush(), timeout_s=3600)
        for algorithm, layout in product(args.algorithms, args.layouts):
            result = await analyze(operator, VirtualCrew(store), Job(algorithm, graph.source(algorithm), layout=layout))
            error = f"{result.predicted.wan_bytes / result.wan_bytes - 1:+.1%}"
            rows.append((*job_cells(result), error, len(result.sites), f"{result.migrated_ratio:.0%}"))
    return rows


async def live(args: argparse.Namespace, name: str, store: Path) -> list[Row]:
    def reads_cells(waits_ms: list[float]) -> Row:
        p50_ms, p99_ms = np.percentile(waits_ms, (50, 99))
        return f"{len(waits_ms):,}", f"{p50_ms:.0f}", f"{p99_ms:.0f}", f"{p99_ms / np.percentile(quiet_ms, 99):.2f}"

    async with connect_async(store) as db:
        graph = Graph.read(args.data, name, db.topology)
        await graph.load(db)
        await read_until(db, graph, asyncio.create_task(asyncio.sleep(QUIET_S)))  # To learn where the items are.
        quiet_ms = await read_until(db, graph, asyncio.create_task(asyncio.sleep(QUIET_S)))
        rows = [("No job", "", "", "", *reads_cells(quiet_ms))]
        for algorithm, layout in product(args.algorithms, args.layouts):
            job = asyncio.create_task(db.analyze(algorithm, source=graph.source(algorithm), layout=layout))
            waits_ms = await read_until(db, graph, job)
            rows.append((*job_cells(job.result()), *reads_cells(waits_ms)))
    return rows


def job_cells(result: Analysis) -> Row:
    return f"`{result.algorithm}`", f"`{result.layout}`", f"{result.wan_bytes:,}", f"{result.seconds:.2f}"


async def read_until(db: AsyncClient, graph: Graph, task: asyncio.Task) -> list[float]:
    """Reads are timed from when they were due, so that a stall is not hidden. One that fails ends the benchmark."""
    random, started, reads = Random(0), time.perf_counter(), []

    async def read(due: float) -> float:
        await db.read(vertices=[vertex.id for vertex in random.sample(graph.vertices, READ_VERTICES)])
        return (time.perf_counter() - due) * 1e3

    for due in count(started, 1 / READS_PER_S):
        await asyncio.sleep(due - time.perf_counter())
        if task.done():
            break
        reads.append(asyncio.create_task(read(due)))
    return await asyncio.gather(*reads)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("part", choices=("layouts", "live"))
    parser.add_argument("--graphs", nargs="+", choices=GRAPHS, help="all for layouts, wiki-vote for live")
    parser.add_argument("--topologies", nargs="+", help="alibaba-4, and for layouts global-8 too")
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=["pagerank"])
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument("--work", type=Path, help="keeps the in-process stores, so that each is loaded once")
    args = parser.parse_args()
    gc.set_threshold(1_000_000)  # Or most of the time goes to searching a large graph's rows for cycles.
    is_live = args.part == "live"
    graphs = args.graphs or (["wiki-vote"] if is_live else GRAPHS)
    networks = args.topologies or (["alibaba-4"] if is_live else ["alibaba-4", "global-8"])

    def rows(scratch: Path) -> Iterator[Row]:
        for name, network in product(graphs, networks):
            write_network(network, topology := scratch / f"{network}.toml", args.data)
            if is_live:
                with temporary_store(UpOptions(str(topology))) as connection:
                    connection.operate(lambda operator: operator.steer(paused=True))
                    found = asyncio.run(live(args, name, connection.store))
            else:
                found = run_virtual(layouts(args, name, topology, (args.work or scratch) / f"{name}-{network}"))
            yield from ((name, network, *row) for row in found)

    own = ("Reads", "p50, ms", "p99, ms", "p99 against quiet") if is_live else ("Prediction", "Sites", "Edges migrated")
    columns = "Graph", "Topology", "Algorithm", "Layout", "WAN bytes", "Seconds", *own
    with tempfile.TemporaryDirectory(prefix="geolayer-") as scratch:
        print_table("Reads during a job" if is_live else "Layouts", columns, rows(Path(scratch)))


if __name__ == "__main__":
    main()
