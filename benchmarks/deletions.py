"""The rows that a store has while a million items are made and deleted:  python benchmarks/deletions.py

It runs on virtual time, on `alibaba-5`. Each round makes vertices, each with an edge to one of a few that stay, and
deletes those of the round before.
"""

import argparse
import asyncio
import tempfile
from collections import Counter
from pathlib import Path

from geolayer import AsyncClient, Edge, Vertex
from geolayer.actors.config import Config, Controls
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.model.formats.topology_file import load_topology
from geolayer.runtime.operate.virtual_store import VirtualStore
from tables import print_table

ROUND_ITEMS, ROUND_S = 4000, 120
LASTING = 100
REST_S = 1800
TICK_S = 10  # Long, as idle ticks would be most of the work.
SHOWN = "items", "arcs", "registry", "unlinked", "graves", "receipts"


async def measure(items: int, folder: Path) -> list[list[str]]:
    config = Config(load_topology("alibaba-5"), Controls(paused=True), tick_s=TICK_S)
    names, rounds, table, last = config.topology.names, items // ROUND_ITEMS, [], list[str]()

    async def note(when: str) -> None:
        stats = await operator.stats()
        rows = sum((Counter((stats[name] or {})["rows"]) for name in names), Counter())
        del rows["meta"], rows["heat"]
        table.append([when, *(f"{rows[name]:,}" for name in SHOWN), f"{rows.total():,}"])

    with VirtualStore(config, folder) as store:
        operator, db = Operator(store.client(), config), AsyncClient(store.session(0), 120)
        await db.put_many([Vertex(f"u{i}", home=names[i % len(names)]) for i in range(LASTING)])
        await asyncio.sleep(REST_S)
        await note("Before")
        for number in range(1, rounds + 1):
            ids = [f"p{number}-{i}" for i in range(ROUND_ITEMS // 2)]
            await db.put_many(map(Vertex, ids), [Edge(id, id, f"u{i % LASTING}") for i, id in enumerate(ids)])
            await asyncio.gather(*map(db.delete_vertex, last))
            last = ids
            await asyncio.sleep(ROUND_S)
            if number % max(rounds // 4, 1) == 0:
                await note(f"After {number * ROUND_ITEMS:,}")
        await asyncio.gather(*map(db.delete_vertex, last))
        await asyncio.sleep(REST_S)
        await note(f"{REST_S // 60} minutes after the last")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--items", type=int, default=1_000_000)
    with tempfile.TemporaryDirectory() as scratch:
        found = run_virtual(measure(parser.parse_args().items, Path(scratch)))
    print_table("Rows", ("", *map(str.capitalize, SHOWN), "All"), found)
