"""Stores of every released format must keep opening. Never regenerate a sample: add one for each new format."""

import asyncio
import json
from pathlib import Path

import lmdb
import pytest
from geolayer import Edge, Vertex
from geolayer.model.errors import Conflict
from geolayer.runtime.settings import Settings
from virtual import TWO_COPIES, on_virtual_store

TOPOLOGY = {
    "dc": [{"name": "london"}, {"name": "us-east"}],
    "link": [{"between": ["london", "us-east"], "rtt_ms": 80, "mbps": 92}],
}
BACKED_UP = TWO_COPIES | {"residency": [{"label": "Secret", "dcs": ["london", "beijing", "singapore"]}]}


def restart_from(bench, sample, lost=(), late=None, has_data=True):
    """With the roster that such a store's settings lead to."""
    for dc, tables in json.loads(Path(__file__).with_name(sample).read_text()).items():
        bench.store.crash(dc)
        (bench.folder / dc / "data.mdb").unlink()
        with lmdb.open(str(bench.folder / dc), max_dbs=len(tables)) as env, env.begin(write=True) as txn:
            for name, rows in tables.items():
                table = env.open_db(name.lower().encode(), txn)
                for row, value in rows.items():
                    txn.put(bytes.fromhex(row), bytes.fromhex(value), db=table)
    settings = Settings("id", bench.document, 0, lost=list(lost), has_data=has_data)
    bench.store.config = bench.store.latest = bench.store.config.under(settings.roster)
    for name in list(bench.store.actors):
        bench.store.crash(name)
    for name in bench.store.config.sites:
        if name != late:
            bench.store.start(name)


@on_virtual_store(topology=TOPOLOGY)
async def test_a_store_of_format_1_opens_whole_and_finishes_what_it_owed(bench):
    """The sample is every row of two DCs, stopped during a partition with a log entry and a chore undelivered."""
    restart_from(bench, "format_1.json")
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


@pytest.mark.parametrize("crash_after_s", [0, 0.4, 1.1])
@on_virtual_store(topology=BACKED_UP)
async def test_a_backed_up_store_of_format_1_opens_whole_and_then_outlives_a_dc_by_itself(bench, crash_after_s):
    """The sample has copies, a deletion, a moved home, a failover behind it, and an edge's deletion half done."""
    restart_from(bench, "format_1_backed_up.json", lost=["us-west"])
    await asyncio.sleep(crash_after_s)
    bench.store.restart(bench.store.config)
    for lost in (None, "london"):
        if lost:
            bench.store.crash(lost)
            await asyncio.sleep(15)
        await bench.until_steady()
        assert await bench.problems() == []
        db = bench.client("singapore")
        found = await db.read(["a", "b", "gone", "heir", "moved", "s"], ["ab", "gone-b", "heir-a"])
        props = {id: vertex.props for id, vertex in found.vertices.items()}
        assert props == {"a": {"n": 2}, "b": {}, "heir": {}, "moved": {}, "s": {"text": "classified"}}
        assert (list(found.edges), found.vertices["moved"].home) == (["heir-a"], "singapore")
        assert await db.V("b").both().ids() == []
        for id in props:
            with pytest.raises(Conflict):
                await db.put_vertex(id, if_version=0)
    assert b"classified" not in bench.store.data_file("us-east").read_bytes()


@on_virtual_store(topology=BACKED_UP)
async def test_a_dc_that_missed_the_migration_goes_through_what_the_roster_has_done_since(bench):
    restart_from(bench, "format_1_backed_up.json", lost=["us-west"], late="london")
    await bench.when(lambda: bench.seat("london").state == "away")
    bench.store.config = bench.store.latest
    bench.store.start("london")
    await bench.until_steady()
    assert (await bench.fail_over("london")).lossless
    assert (await bench.client("beijing").vertex("a")).props == {"n": 2}
    assert await bench.problems() == []


@on_virtual_store(topology=TWO_COPIES)
async def test_a_store_of_format_2_opens_whole_and_sheds_what_it_had_deleted(bench):
    """The sample has a copy, moved homes, deletions, and an edge's deletion half done."""
    restart_from(bench, "format_2.json", has_data=False)
    assert await bench.problems() == []
    await bench.age(8)
    found = await bench.client("us-east").read(["a", "b", "gone", "moved", "strayed"], ["ab", "ba", "moved-a"])
    assert {id: vertex.home for id, vertex in found.vertices.items()} == {
        "a": "london",
        "b": "beijing",
        "moved": "singapore",
    }
    assert list(found.edges) == ["ab", "moved-a"]
    assert (bench.rows()["REGISTRY"], bench.rows().keys()) == (2 * 5, {"ITEMS", "ARCS", "REGISTRY", "FORWARDS"})
    assert await bench.problems() == []
