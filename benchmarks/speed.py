"""The store's speed, each figure as a ratio within one run:  python benchmarks/speed.py ../shared

The folder holds the public graphs, the topologies and `bin/scenario`. Run it on a machine that is doing nothing else.
"""

import argparse
import asyncio
import gzip
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from random import Random
from statistics import median
from unittest.mock import patch

import geolayer
import numpy as np
from epoch_work import EPOCH_REQUESTS, epoch_s
from geolayer.runtime.embedded import PRIVATE_RAY
from programs import geolayer as command
from programs import run
from tables import print_row

FACEBOOK, SLASHDOT = "data/facebook/facebook_combined.txt.gz", "data/slashdot/soc-Slashdot0902.txt.gz"
ACTORS = 12  # Eight DCs, three clusters and the metrics endpoint.

Row = tuple[str, str, str, str]  # What was measured, the figures, their ratio, and its target.


def median_ms(call: Callable[[], object], times: int) -> float:
    took = []
    for _ in range(times):
        started = time.perf_counter()
        call()
        took.append(time.perf_counter() - started)
    return median(took) * 1e3


class Bench:
    def __init__(self, shared: Path, work: Path) -> None:
        self.shared, self.work = shared, work

    @cached_property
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
            command("import", store, self.shared / FACEBOOK)
            yield store

    @cached_property
    def tenth_of_slashdot(self) -> Path:
        with gzip.open(self.shared / SLASHDOT, "rt") as file:
            edges = [line for line in file if not line.startswith("#")]
        (path := self.work / "tenth.txt").write_text("".join(edges[: len(edges) // 10]))
        return path

    def scenario(self, edges: Path, requests: int) -> Path:
        folder = self.work / f"{edges.stem}-{requests}"
        if not folder.exists():
            places = edges, self.shared / "topologies/global-8.toml", folder
            sizes = "--history", str(requests), "--test", "1"
            subprocess.run(
                [sys.executable, self.shared / "bin/scenario", *places, *sizes], check=True, stdout=sys.stderr
            )
        return folder

    def start(self) -> Iterator[Row]:
        help_ms = median_ms(lambda: subprocess.check_output([sys.executable, "-m", "geolayer", "--help"]), 5)
        yield "`--help`", f"{help_ms / 1e3:.2f} s", "", "under 0.5 s"
        bare_s, started = self.bare["start_s"], time.time()
        with self.store() as store, geolayer.connect(store) as db:
            db.vertex("anyone")
            took_s = time.time() - started
        yield (
            "`up` to the first read, against empty actors",
            f"{took_s:.1f} s, {bare_s:.1f} s",
            f"{took_s / bare_s:.2f}",
            "at most 1.5",
        )

    def latency(self) -> Iterator[Row]:
        async def awaited_ms(store: Path) -> float:
            async with geolayer.connect_async(store, "london") as db:
                return median([(await db.read(["near"])).latency_ms for _ in range(1000)])

        bare_ms = self.bare["call_ms"]
        with self.store() as store:
            command("pause", store)
            with geolayer.connect(store, "london") as db:
                db.put_many([geolayer.Vertex("near"), geolayer.Vertex("far", home="virginia")])
                local = {"sync": median_ms(lambda: db.vertex("near"), 1000), "async": asyncio.run(awaited_ms(store))}
                remote_ms = median_ms(lambda: db.vertex("far"), 50)
                eq_1_ms = db.topology.latency_ms(db.topology.index("london"), db.topology.index("virginia"), 3)
        for client, ms in local.items():
            yield (
                f"Idle local read, {client}, against a bare call",
                f"{ms:.2f} ms, {bare_ms:.2f} ms",
                f"{ms / bare_ms:.2f}",
                "at most 1.5",
            )
        figures = f"{remote_ms:.1f} ms, {eq_1_ms:.1f} ms"
        yield (
            "Repeated remote read, emulated, against Eq. 1",
            figures,
            f"+{remote_ms - eq_1_ms:.1f} ms",
            "at most +10 ms",
        )

    def throughput(self) -> Iterator[Row]:
        def against_bare(what: str, target: str) -> Row:
            rate, bare = command("load", store, "--seconds", 30)["requests_per_s"], self.bare["calls_per_s"]
            return (
                f"Requests a second, {what}, against bare calls",
                f"{rate:,.0f}, {bare:,.0f}",
                f"{rate / bare:.1f}",
                target,
            )

        with self.facebook_store() as store:
            yield against_bare("first 30 s", "at least 5")
            yield against_bare("next 30 s", "at least 5")
            yield self._traversals(store)
        with patch.dict(os.environ, GEOLAYER_TRANSPORT="ray"), self.facebook_store() as store:
            command("load", store, "--seconds", 15)
            yield against_bare("every message a Ray call", "")

    def epochs(self) -> Iterator[Row]:
        def p99_ms(control: str, seed: int) -> tuple[float, int]:
            command(control, store)
            before = command("status", store)
            took_ms = command("load", store, "--seconds", 30, "--rate", 200, "--seed", seed)["p99_ms"]
            after = command("status", store)
            return took_ms, sum(after[key] - before[key] for key in ("replicas_created", "replicas_evicted"))

        with self.facebook_store() as store:
            for when, seed in (("from homes only", 1), ("as the hot vertices change", 2)):
                (paused_ms, _), (running_ms, moved) = p99_ms("pause", seed), p99_ms("resume", seed)
                what = f"p99 at 200 a second while epochs move {moved:,} copies {when}, against paused"
                yield what, f"{running_ms:.1f} ms, {paused_ms:.1f} ms", f"{running_ms / paused_ms:.2f}", "at most 2"

    def _traversals(self, store: Path) -> Row:
        import ladybug

        edges = np.loadtxt(self.shared / FACEBOOK, np.int64)
        np.savetxt(self.work / "edges.csv", edges, "%d", ",")
        np.savetxt(self.work / "vertices.csv", np.unique(edges), "%d")
        engine = ladybug.Connection(ladybug.Database())
        for statement in (
            "CREATE NODE TABLE V(id INT64 PRIMARY KEY)",
            "CREATE REL TABLE E(FROM V TO V)",
            f"COPY V FROM '{self.work}/vertices.csv' (header=false)",
            f"COPY E FROM '{self.work}/edges.csv' (header=false)",
        ):
            engine.execute(statement)
        query = "MATCH (:V {id: $id})-[:E]->()-[:E]->()-[:E]->(d) RETURN count(DISTINCT d.id)"
        ours, theirs = [], []
        with geolayer.connect(store) as db:
            for source in Random(1).sample(np.unique(edges[:, 0]).tolist(), 100):
                walk = db.V(str(source)).repeat(lambda t: t.out().dedup(), 3)
                assert walk.count() == engine.execute(query, {"id": source}).get_next()[0]
                ours.append(median_ms(walk.count, 1))
                theirs.append(median_ms(lambda source=source: engine.execute(query, {"id": source}), 1))
        figures = f"{median(ours):.1f} ms, {median(theirs):.1f} ms"
        return "3-hop traversal, against embedded `ladybug`", figures, f"{median(ours) / median(theirs):.1f}", ""

    def importing(self) -> Iterator[Row]:
        took_s, sizes = [], []
        for edges in (self.tenth_of_slashdot, self.shared / SLASHDOT):
            with self.store("--wan", "off") as store:
                started = time.perf_counter()
                loaded = command("import", store, edges)
                took_s.append(time.perf_counter() - started)
                command("pause", store)
                time.sleep(5)
                actors = command("status", store)["actors"]
                disk_bytes = sum(path.stat().st_size for path in store.glob("data/*/data.mdb"))
                sizes.append(np.array([loaded["vertices"] + loaded["edges"], disk_bytes, actors[0]["memory_bytes"]]))
        items, disk_bytes, root_bytes = sizes[1] - sizes[0]
        yield (
            "Each further item, on disk and at the root",
            f"{disk_bytes / items:.0f} B, {root_bytes / items:.0f} B",
            "",
            "",
        )
        yield (
            f"Import of {loaded['edges']:,} edges, {loaded['self_loops']:,} of them loops",
            f"{took_s[1]:.0f} s",
            "",
            "at most 60 s",
        )
        yield (
            "The same, against a tenth of it",
            f"{took_s[1]:.0f} s, {took_s[0]:.1f} s",
            f"{took_s[1] / took_s[0]:.1f}",
            "at most 12",
        )

    def planning(self) -> Iterator[Row]:
        folders = self.scenario(self.tenth_of_slashdot, 100_000), self.scenario(self.shared / SLASHDOT, 1_000_000)
        command("plan", folders[0], "--out", self.work / "plan.csv")  # The first plan compiles the policy.
        small, large = (command("plan", folder, "--out", self.work / "plan.csv") for folder in folders)
        yield "Planning slashdot", f"{large['wall_s']:.0f} s, {large['peak_gb']:.2f} GB", "", "at most 20 s, 2 GB"
        for name, key, unit in (("time", "wall_s", "s"), ("memory", "peak_gb", "GB")):
            figures = f"{large[key]:.3g} {unit}, {small[key]:.3g} {unit}"
            yield f"Its {name}, against a tenth of the input", figures, f"{large[key] / small[key]:.1f}", "at most 12"
        facebook = self.scenario(self.shared / FACEBOOK, EPOCH_REQUESTS)
        for what, large_s, small_s in (
            ("with nine times as much again that nobody reads", epoch_s(facebook, 10), epoch_s(facebook)),
            ("on slashdot, all over it, against a tenth of it", epoch_s(folders[1]), epoch_s(folders[0])),
        ):
            figures = f"{large_s:.2f} s, {small_s:.2f} s"
            yield (
                f"An epoch's plan for {EPOCH_REQUESTS:,} requests, {what}",
                figures,
                f"{large_s / small_s:.1f}",
                "about 1",
            )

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
        yield what, f"{moved[-1]:.0f} ms, {moved[1]:.0f} ms", f"{moved[-1] / moved[1]:.2f}", ""


if __name__ == "__main__":
    parts = "start", "latency", "throughput", "epochs", "importing", "planning", "writers"
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.shared.resolve(), Path(scratch))
        print("| Measure | Figures | Ratio | Target |\n|---|---|---|---|")
        for part in arguments.only:
            for row in getattr(bench, part)():
                print_row(row)
