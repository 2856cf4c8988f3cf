"""Stores of every released format must keep opening. Never regenerate a sample: add one for each new format."""

import json
from pathlib import Path

import lmdb
from geolayer import Edge, Vertex
from geolayer.actors.membership import Roster
from virtual import on_virtual_store

TOPOLOGY = {
    "dc": [{"name": "london"}, {"name": "us-east"}],
    "link": [{"between": ["london", "us-east"], "rtt_ms": 80, "mbps": 92}],
}


@on_virtual_store(topology=TOPOLOGY)
async def test_a_store_of_format_1_opens_whole_and_finishes_what_it_owed(bench):
    """The sample is every row of two DCs, stopped during a partition with a log entry and a chore undelivered."""
    for dc, tables in json.loads(Path(__file__).with_name("format_1.json").read_text()).items():
        bench.store.crash(dc)
        (bench.folder / dc / "data.mdb").unlink()
        with lmdb.open(str(bench.folder / dc), max_dbs=len(tables)) as env, env.begin(write=True) as txn:
            for name, rows in tables.items():
                table = env.open_db(name.lower().encode(), txn)
                for row, value in rows.items():
                    txn.put(bytes.fromhex(row), bytes.fromhex(value), db=table)
    bench.store.restart(bench.store.config.under(Roster.founding(bench.store.config.topology, empty=False)))

    assert await bench.problems() == []
    db = bench.client("us-east")
    found = await db.read(["a", "gone", "moved"], ["ab", "gone-b"])
    assert found.vertices == {
        "a": Vertex("a", "Person", {"age": 32, "tags": ["x", b"\x01"]}, "london", 2),
        "moved": Vertex("moved", "", {}, "us-east", 1),
    }
    assert found.edges == {"ab": Edge("ab", "a", "b", "knows", {"since": 2020}, "london", 1)}
    assert found.vertex_routes["a"] == "us-east"
    assert await db.V("b").both().ids() == ["a"]
    assert (await bench.client("london").put_vertex("b", if_version=1)).home == "us-east"
    assert (await bench.operator.steer()).slo_target == 0.9
