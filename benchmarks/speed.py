"""The store's speed with default settings, each figure as a ratio within one run:  python benchmarks/speed.py DATA

Run it on a machine that is doing nothing else.
"""

import argparse
import asyncio
import gzip
import os
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from random import Random
from statistics import geometric_mean, median
from unittest.mock import patch

import geolayer
import numpy as np
from epoch_work import EPOCH_REQUESTS, epoch_s
from geolayer.load.ldbc import QUERIES
from geolayer.load.ldbc_inputs import PARAMETERS, read_parameters
from geolayer.load.ldbc_queries import Queries
from geolayer.model.formats.topology_file import format_document, read_document
from geolayer.runtime.embedded import PRIVATE_RAY
from inputs.sources import data_file
from inputs.walks import Walks, write_walks
from programs import geolayer as command
from programs import run
from tables import print_table

ACTORS = 12  # Eight DCs, three clusters and the metrics endpoint.
LOAD_S = 30
HUB_EDGES = 20_000

Row = tuple[str, str, str]  # What was measured, the figures, and their ratio.


def ratio_row(what: str, ours: float, theirs: float, form: str) -> Row:
    return what, f"{form.format(ours)}, {form.format(theirs)}", f"{ours / theirs:.2f}"


def median_ms(call: Callable[[], object], times: int) -> float:
    took = []
    for _ in range(times):
        started = time.perf_counter()
        call()
        took.append(time.perf_counter() - started)
    return median(took) * 1e3


class Bench:
    def __init__(self, data: Path, work: Path) -> None:
        self.data, self.work = data, work

    def bare(self) -> dict[str, float]:
        (self.work / "ray_bootstrap_config.yaml").write_text("{}")
        own = {"HOME": str(self.work), "RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_worker_niceness": "0"}
        with patch.dict(os.environ, PRIVATE_RAY | own):
            started = time.time()
            figures = run(Path(__file__).with_name("bare_ray.py"), ACTORS)
        return figures | {"start_s": figures["ready_at"] - started}

    @contextmanager
    def store(self, *options: object) -> Iterator[Path]:
        folder = Path(tempfile.mkdtemp(dir=self.work))
        command("up", folder, *options)
        try:
            yield folder
        finally:
            command("down", folder)

    @contextmanager
    def facebook_store(self) -> Iterator[Path]:
        with self.store("--wan", "off") as store:
            command("import", store, data_file(self.data, "facebook"))
            yield store

    @cached_property
    def tenth_of_slashdot(self) -> Path:
        with gzip.open(data_file(self.data, "slashdot"), "rt") as file:
            edges = [line for line in file if not line.startswith("#")]
        (path := self.work / "tenth.txt").write_text("".join(edges[: len(edges) // 10]))
        return path

    def scenario(self, edges: Path, requests: int) -> Path:
        folder = self.work / f"{edges.stem}-{requests}"
        if not folder.exists():
            write_walks(edges, "global-8", folder, Walks(history=requests, test=1))
        return folder

    def latency(self) -> Iterator[Row]:
        async def awaited_ms(store: Path) -> float:
            async with geolayer.connect_async(store, "london") as db:
                return median([(await db.read(["near"])).latency_ms for _ in range(1000)])

        bare, started = self.bare(), time.time()
        with self.store() as store, geolayer.connect(store, "london") as db:
            db.vertex("anyone")
            start_s = time.time() - started
            command("pause", store)
            db.put_many([geolayer.Vertex("near"), geolayer.Vertex("far", home="virginia")])
            local = {"sync": median_ms(lambda: db.vertex("near"), 1000), "async": asyncio.run(awaited_ms(store))}
            remote_ms = median_ms(lambda: db.vertex("far"), 50)
            eq_1_ms = db.topology.latency_ms(db.topology.index("london"), db.topology.index("virginia"), 3)
        yield ratio_row("`up` to the first read, against empty actors", start_s, bare["start_s"], "{:.1f} s")
        for client, ms in local.items():
            yield ratio_row(f"Idle local read, {client}, against a bare call", ms, bare["call_ms"], "{:.2f} ms")
        yield ratio_row("Repeated remote read, emulated, against Eq. 1", remote_ms, eq_1_ms, "{:.1f} ms")

    def throughput(self) -> Iterator[Row]:
        """Each turn has requests of its own. Bare calls are timed before and after, as a machine's speed drifts."""
        before = self.bare()["calls_per_s"]
        with self.facebook_store() as store:
            load = partial(command, "load", store, "--seconds", LOAD_S)
            rates = [load("--seed", seed)["requests_per_s"] for seed in (1, 2)]
            paced = load("--seed", 3, "--rate", rates[-1] / 2)
        bare = (before + self.bare()["calls_per_s"]) / 2
        for when, rate in zip(("first", "next"), rates, strict=True):
            yield ratio_row(f"Requests a second, {when} {LOAD_S} s, against bare calls", rate, bare, "{:,.0f}")
        what = "Read p99 at half the last rate, against the median"
        yield ratio_row(what, paced["p99_ms"], paced["p50_ms"], "{:,.1f} ms")

    def ray_calls(self) -> Iterator[Row]:
        bare = self.bare()["calls_per_s"]
        with patch.dict(os.environ, GEOLAYER_TRANSPORT="ray"), self.facebook_store() as store:
            command("load", store, "--seconds", LOAD_S / 2, "--seed", 2)
            rate = command("load", store, "--seconds", LOAD_S)["requests_per_s"]
        yield ratio_row("Requests a second, every message a Ray call, against bare calls", rate, bare, "{:,.0f}")

    def epochs(self) -> Iterator[Row]:
        def p99_ms(control: str, seed: int) -> tuple[float, int]:
            command(control, store)
            before = command("status", store)
            took_ms = command("load", store, "--seconds", LOAD_S, "--rate", 200, "--seed", seed)["p99_ms"]
            after = command("status", store)
            return took_ms, sum(after[key] - before[key] for key in ("replicas_created", "replicas_evicted"))

        with self.facebook_store() as store:
            for when, seed in (("from homes only", 1), ("as the hot vertices change", 2)):
                (paused_ms, _), (running_ms, moved) = p99_ms("pause", seed), p99_ms("resume", seed)
                what = f"p99 at 200 a second while epochs move {moved:,} copies {when}, against paused"
                yield ratio_row(what, running_ms, paused_ms, "{:.1f} ms")

    def traversals(self) -> Iterator[Row]:
        """One DC holds everything, so that no traversal leaves it."""
        eight = read_document("global-8")
        one_dc = {"prices": eight["prices"], "dc": eight["dc"][:1]}
        (topology := self.work / "one.toml").write_text(format_document(one_dc))
        with self.store("--topology", topology) as store:
            for graph in ("snb", "facebook"):
                command("import", store, data_file(self.data, graph))
            yield from asyncio.run(ldbc_rows(store, data_file(self.data, "snb"), self.work))
            with geolayer.connect(store) as db:
                yield three_hops_row(db, data_file(self.data, "facebook"), self.work)
                yield hub_row(db)

    def planning(self) -> Iterator[Row]:
        slashdot = data_file(self.data, "slashdot")
        folders = self.scenario(self.tenth_of_slashdot, 100_000), self.scenario(slashdot, 1_000_000)
        command("plan", folders[0], "--out", self.work / "plan.csv")  # The first plan compiles the policy.
        small, large = (command("plan", folder, "--out", self.work / "plan.csv") for folder in folders)
        yield ratio_row("Planning slashdot, against a tenth of the input", large["wall_s"], small["wall_s"], "{:.1f} s")
        yield ratio_row("Its memory, against the same", large["peak_gb"], small["peak_gb"], "{:.2f} GB")
        facebook = self.scenario(data_file(self.data, "facebook"), EPOCH_REQUESTS)
        for what, large_s, small_s in (
            ("with nine times as much again that nobody reads", epoch_s(facebook, 10), epoch_s(facebook)),
            ("on slashdot, all over it, against a tenth of it", epoch_s(folders[1]), epoch_s(folders[0])),
        ):
            yield ratio_row(f"An epoch's plan for {EPOCH_REQUESTS:,} requests, {what}", large_s, small_s, "{:.2f} s")

    def writers(self) -> Iterator[Row]:
        async def write_ms(store: Path, dc: str, rounds: int) -> list[float]:
            async def one(vertex: str) -> float:
                started = time.perf_counter()
                await db.update_vertex(vertex, {"by": dc})
                return (time.perf_counter() - started) * 1e3

            medians = []
            async with geolayer.connect_async(store, dc) as db:
                await db.put_many([geolayer.Vertex(vertex) for vertex in vertices], overwrite=False)
                for _ in range(rounds):
                    medians.append(median(await asyncio.gather(*map(one, vertices))))
                    await asyncio.sleep(0.3)
            return medians

        vertices = [f"account{i}" for i in range(50)]
        with self.store("--epoch", 2) as store:
            asyncio.run(write_ms(store, "london", 10))
            moved = asyncio.run(write_ms(store, "seoul", 60))
            homes = command("status", store)["homes_moved"]
        what = f"Write latency, emulated, once {homes} homes have followed their writers to Seoul, against before"
        yield ratio_row(what, moved[-1], moved[1], "{:.0f} ms")


async def ldbc_rows(store: Path, snb: Path, work: Path) -> list[Row]:
    """With LDBC's parameters, or every tenth person. Both sides run each query once before it is timed."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from ldbc_oracle import Oracle

    oracle, rows, ratios = Oracle(snb, work), [], []
    persons = oracle.ask("MATCH (p:Person) RETURN p.id ORDER BY p.id")[::10]
    parameters = {f"IC-{query}": read_parameters(snb, query) for query in PARAMETERS}
    async with geolayer.connect_async(store) as db:
        for name, query in QUERIES.items():
            ours, theirs = [], []
            for arguments in parameters.get(name, persons):
                in_cypher = partial(getattr(oracle, query.__name__), *arguments)
                assert await query(Queries(db), *arguments) == in_cypher()
                for _ in range(10):
                    started = time.perf_counter()
                    await query(Queries(db), *arguments)
                    ours.append((time.perf_counter() - started) * 1e3)
                    theirs.append(median_ms(in_cypher, 1))
            rows.append(ratio_row(f"{name}, against `ladybug`", median(ours), median(theirs), "{:.2f} ms"))
            ratios.append(median(ours) / median(theirs))
    return [*rows, ("The geometric mean of those", "", f"{geometric_mean(ratios):.2f}")]


def three_hops_row(db: geolayer.Client, facebook: Path, work: Path) -> Row:
    import ladybug

    edges = np.loadtxt(facebook, np.int64)
    np.savetxt(work / "edges.csv", edges, "%d", ",")
    np.savetxt(work / "vertices.csv", np.unique(edges), "%d")
    engine = ladybug.Connection(ladybug.Database())
    for statement in (
        "CREATE NODE TABLE V(id INT64 PRIMARY KEY)",
        "CREATE REL TABLE E(FROM V TO V)",
        f"COPY V FROM '{work}/vertices.csv' (header=false)",
        f"COPY E FROM '{work}/edges.csv' (header=false)",
    ):
        engine.execute(statement)
    query = "MATCH (:V {id: $id})-[:E]->()-[:E]->()-[:E]->(d) RETURN count(DISTINCT d.id)"
    ours, theirs = [], []
    for source in Random(1).sample(np.unique(edges[:, 0]).tolist(), 100):
        walk = db.V(str(source)).repeat(lambda t: t.out().dedup(), 3)
        assert walk.count() == engine.execute(query, {"id": source}).get_next()[0]
        ours.append(median_ms(walk.count, 1))
        theirs.append(median_ms(partial(engine.execute, query, {"id": source}), 1))
    return ratio_row("Three hops on facebook, against `ladybug`", median(ours), median(theirs), "{:.2f} ms")


def hub_row(db: geolayer.Client) -> Row:
    degrees = {"hub": HUB_EDGES, "small": 10}
    edges = [geolayer.Edge(f"{name}/{i}", "fan", name) for name, degree in degrees.items() for i in range(degree)]
    db.put_many(map(geolayer.Vertex, ("fan", *degrees)), edges)
    hub_ms, small_ms = (median_ms(db.V(name).in_().limit(10).ids, 200) for name in degrees)
    return ratio_row(f"`in_().limit(10)` at {HUB_EDGES:,} edges, against 10", hub_ms, small_ms, "{:.2f} ms")


if __name__ == "__main__":
    parts = "latency", "throughput", "ray_calls", "epochs", "traversals", "planning", "writers"
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the public files; docs/benchmarks/README.md says what to download")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.data.resolve(), Path(scratch))
        for part in arguments.only:
            print_table(part.replace("_", " ").capitalize(), ("Measure", "Figures", "Ratio"), getattr(bench, part)())
