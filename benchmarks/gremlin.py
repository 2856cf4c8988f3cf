"""Gremlin beside the client's own traversals, within one run:  python benchmarks/gremlin.py DATA

Run it on a machine that is doing nothing else.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

import geolayer
from gremlin_python.driver.driver_remote_connection import DriverRemoteConnection
from gremlin_python.process.anonymous_traversal import traversal
from inputs.sources import data_file
from programs import geolayer as command
from tables import print_table

DC = "london"

Query = Callable[[str], object]


@contextmanager
def served(graph: Path, *options: object) -> Iterator[tuple[Path, geolayer.Client, Any]]:
    """A store with placement paused, a client of it, and gremlinpython's `g`."""
    with ExitStack() as stack:
        store = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "store"
        command("up", store, "--topology", "alibaba-5", *options)
        stack.callback(command, "down", store)
        command("pause", store)
        command("import", store, graph)
        arguments = sys.executable, "-m", "geolayer", "gremlin", store, "--dc", DC, "--port", "0", "--json"
        server = stack.enter_context(subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True))
        stack.callback(server.terminate)
        assert server.stdout
        remote = DriverRemoteConnection(json.loads("".join(iter(server.stdout.readline, "}\n")) + "}")["url"])
        stack.callback(remote.close)
        yield store, stack.enter_context(geolayer.connect(store, DC)), traversal().with_(remote)


def took_ms(query: Query, start: str) -> float:
    started = time.perf_counter()
    query(start)
    return (time.perf_counter() - started) * 1e3


def starts_in(db: geolayer.Client, count: int) -> list[str]:
    """Vertices that have an outgoing edge. They are found by a scan, which is no traffic that placement learns from."""
    return Random(0).sample(sorted({edge.src for edge in db.scan_edges()}), count)


def small_tree(db: geolayer.Client) -> str:
    """The root of 3 children and 9 grandchildren, all at the client's DC: the least that the store can be asked."""
    db.put_many(
        [geolayer.Vertex(f"t{i}") for i in range(13)],
        [geolayer.Edge(f"t{i}", f"t{(i - 1) // 3}", f"t{i}") for i in range(1, 13)],
    )
    return "t0"


def two_hops(db: geolayer.Client, g: Any, starts: list[str]) -> Iterator[tuple[str, ...]]:
    pairs: dict[str, tuple[Query, Query]] = {
        "Their count": (lambda v: db.V(v).out().out().count(), lambda v: g.V(v).out().out().count().next()),
        "Their distinct ids": (
            lambda v: db.V(v).out().out().dedup().ids(),
            lambda v: g.V(v).out().out().dedup().id_().to_list(),
        ),
        "The distinct vertices": (
            lambda v: db.V(v).out().out().dedup().items(),
            lambda v: g.V(v).out().out().dedup().to_list(),
        ),
    }
    for name, (own, gremlin) in pairs.items():
        for start in starts:  # So that neither pays for finding the homes.
            own(start)
        rows = [(took_ms(own, start), took_ms(gremlin, start)) for start in starts]
        own_ms, gremlin_ms = map(median, zip(*rows, strict=True))
        yield name, f"{own_ms:.2f} ms", f"{gremlin_ms:.2f} ms", f"{gremlin_ms / own_ms:.2f}"


def as_copies_arrive(store: Path, db: geolayer.Client, g: Any, seconds: int) -> Iterator[tuple[str, ...]]:
    random = Random(1)
    starts = starts_in(db, 10)
    command("resume", store)
    began, slots = time.monotonic(), [[] for _ in range(seconds // 5)]
    while (slot := int(time.monotonic() - began) // 5) < len(slots):
        query = g.with_("slo_ms", 50).V(random.choice(starts)).out().out().count()
        slots[slot].append(took_ms(lambda _, query=query: query.next(), ""))
    for slot, took in enumerate(slots):
        yield f"{5 * slot} to {5 * slot + 5}", f"{len(took):,}", f"{median(took):.1f} ms"


def filter_at_homes(db: geolayer.Client, g: Any, count: int) -> Iterator[tuple[str, ...]]:
    db.put_many(
        geolayer.Vertex(f"p{i}", "Person", {"name": f"n{i}", "age": i % 90}, db.topology.names[i % 5])
        for i in range(count)
    )
    queries: dict[str, Query] = {
        "`scan_vertices()`, filtered in the client": lambda _: [
            v for v in db.scan_vertices() if v.props.get("name") == "n7"
        ],
        "`g.V().has('Person', 'name', 'n7')`": lambda _: g.V().has("Person", "name", "n7").next(),
        "`g.V().has('age', 7).count()`": lambda _: g.V().has("age", 7).count().next(),
    }
    times_ms = {name: median(took_ms(query, "") for _ in range(3)) for name, query in queries.items()}
    for name, ms in times_ms.items():
        yield name, f"{ms:,.0f} ms", f"{ms / next(iter(times_ms.values())):.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    graph = data_file(parser.parse_args().data, "facebook")
    columns = "Two hops out", "`db.V()`", "gremlinpython", "Ratio"
    with served(graph, "--wan", "off") as (_, db, g):
        print_table("Two hops, wall-clock", columns, two_hops(db, g, starts_in(db, 200)))
        print_table("Two hops in a small local tree, wall-clock", columns, two_hops(db, g, [small_tree(db)] * 1000))
        print_table(
            "A filter over 100,000 more vertices, wall-clock",
            ("Query", "Time", "Ratio"),
            filter_at_homes(db, g, 100_000),
        )
    with served(graph, "--epoch", 5) as (store, db, g):
        print_table("Two hops, emulated", columns, two_hops(db, g, starts_in(db, 9)))
    with served(graph, "--epoch", 5) as (store, db, g):
        print_table("As copies arrive, emulated", ("Seconds", "Queries", "Median"), as_copies_arrive(store, db, g, 30))


if __name__ == "__main__":
    main()
