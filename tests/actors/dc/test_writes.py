import asyncio
from random import Random

import pytest
from geolayer import Conflict, Edge, NotFound, Unavailable, Vertex
from geolayer.actors.dc.state.tables import Table
from geolayer.actors.records import Op, Write, pack, vertex_key
from mirror import Mirror
from virtual import on_virtual_store


@pytest.mark.parametrize("policy", ["geolayer", "adaptive", "cache"])
@on_virtual_store(policy="home", epoch_s=3)
async def test_every_dc_reads_what_networkx_holds_while_placement_runs(bench, policy):
    await bench.operator.steer(policy=policy)
    clients = [bench.client(name) for name in bench.store.config.topology.names]
    mirror = Mirror(clients, Random(7))
    await mirror.fill()
    for step in range(60):
        writer = clients[step // 12]
        await mirror.write(writer)
        await mirror.compare(writer, "strong" if step % 12 == 0 else "session")
        if step % 12 == 11:
            await bench.operator.settle()
            for reader in clients:
                await mirror.compare(reader)
        await bench.operator.settle()
    assert (await bench.operator.meter()).total("copies_created") > 0
    assert await bench.problems() == []


@on_virtual_store()
async def test_dcs_that_create_one_id_at_once_agree_on_its_home(bench):
    clients = [bench.client(name) for name in bench.store.config.topology.names]
    results = await asyncio.gather(*(db.put_vertex("a") for db in clients))
    assert len({vertex.home for vertex in results}) == 1
    assert sorted(vertex.version for vertex in results) == [1, 2, 3, 4, 5]


@on_virtual_store()
async def test_a_deleted_id_can_be_made_again_at_another_home(bench):
    db = bench.client("london")
    await db.put_many([Vertex("a"), Vertex("b", home="beijing")], [Edge("e", "a", "b")])
    assert (await db.put_vertex("a", home="singapore")).home == "london"
    await db.delete_vertex("a")
    assert (await db.put_vertex("a", home="singapore")).home == "singapore"
    assert await db.V("a").both().ids() == []
    assert (await db.put_edge("e", "b", "a")).home == "beijing"
    assert await bench.problems() == []


@on_virtual_store()
async def test_a_deleted_vertex_takes_its_edges_from_every_copy(bench):
    db = bench.client("london")
    edges = [Edge("out", "a", "b"), Edge("in", "b", "a"), Edge("loop", "a", "a"), Edge("stays", "b", "b")]
    await db.put_many([Vertex("a"), Vertex("b", home="beijing")], edges)
    await bench.copy("us-west", ["a", "b"], [edge.id for edge in edges])
    assert await db.delete_vertex("a") is True
    await bench.operator.settle()
    found = await bench.client("us-west").read(["a", "b"], [edge.id for edge in edges])
    assert (list(found.vertices), list(found.edges)) == (["b"], ["stays"])
    assert await bench.client("us-west").V("b").both_e().dedup().ids() == ["stays"]
    assert await db.delete_vertex("a") is False


@on_virtual_store()
async def test_writes_that_cannot_be_right_are_refused_and_change_nothing(bench):
    db = bench.client("london")
    await db.put_many([Vertex("a"), Vertex("b", home="beijing")], [Edge("e", "a", "b")])
    with pytest.raises(NotFound, match="vertex 'nobody'"):
        await db.put_edge("f", "a", "nobody")
    with pytest.raises(NotFound, match="vertex 'nobody'"):
        await db.put_edge("f", "nobody", "a")
    with pytest.raises(Conflict, match="delete it first"):
        await db.put_edge("e", "b", "a")
    with pytest.raises(NotFound):
        await db.update_vertex("nobody", {"n": 1})
    assert [edge.id async for edge in db.scan_edges()] == ["e"]
    assert [vertex.id async for vertex in db.scan_vertices()] == ["a", "b"]


@on_virtual_store()
async def test_compare_and_set_loses_no_increment(bench):
    await bench.client("london").put_vertex("counter", props={"n": 0, "other": "kept"}, if_version=0)

    async def increment(db):
        while True:
            seen = await db.vertex("counter", consistency="strong")
            try:
                return await db.update_vertex("counter", {"n": seen.props["n"] + 1}, if_version=seen.version)
            except Conflict:
                continue

    await asyncio.gather(*(increment(bench.client(name)) for name in bench.store.config.topology.names * 3))
    db = bench.client("london")
    assert (await db.vertex("counter")).props == {"n": 15, "other": "kept"}
    await db.put_edge("loop", "counter", "counter")  # An edge is no write to its ends.
    assert await db.update_vertex("counter", remove=["other"], if_version=16) == 17
    assert (await db.vertex("counter")).props == {"n": 15}
    with pytest.raises(Conflict):
        await db.put_vertex("counter", if_version=0)


@on_virtual_store()
async def test_a_retry_applies_once_across_a_crash_and_a_move_and_its_receipt_expires(bench):
    await bench.client("london").put_vertex("a")
    session = bench.store.session(0)
    write = Write(Op.UPDATE, vertex_key("a"), 0, session.new_id(), pack(((), {"n": 1})))
    first = await session.write([write], 30)
    bench.store.crash("london")
    bench.store.start("london")
    await bench.move("a", "london", "beijing")
    assert await session.write([write], 30) == first
    assert (await bench.client("london").vertex("a")).version == 2
    await asyncio.sleep(620)
    assert bench.store.actors["beijing"].storage.now.size(Table.RECEIPTS) == 0


@on_virtual_store()
async def test_an_edge_at_a_hub_ships_a_delta_and_not_the_list(bench):
    db = bench.client("london")
    await db.put_many([Vertex("hub"), Vertex("b")], [Edge(f"e{i}", "hub", "b") for i in range(2000)])
    await bench.copy("beijing", ["hub"])
    link = "link_bytes", "london", "beijing"
    before = (await bench.operator.meter())[link]
    await db.put_edge("one more", "hub", "b")
    await bench.operator.settle()
    assert (await bench.operator.meter())[link] - before < 500
    assert await bench.client("beijing").V("hub").out().count() == 2001


@on_virtual_store(log_limit_bytes=20_000)
async def test_the_log_for_an_unreachable_dc_is_bounded_and_the_dc_is_resynchronised(bench):
    db, ids = bench.client("london"), [f"v{i}" for i in range(40)]
    await db.put_many([Vertex(v) for v in ids])
    await bench.copy("beijing", ids)
    bench.isolate("beijing", 40)
    for n in range(30):
        await db.put_many([Vertex(v, props={"n": n, "pad": "x" * 100}) for v in ids])
        await asyncio.sleep(1)
        assert bench.store.actors["london"].storage.now.counts["log_bytes", bench.index("beijing")] <= 20_000
    await db.delete_vertex("v0")
    assert await bench.problems() == []
    found = await bench.client("beijing").read(ids[1:])
    assert found.served_by == ("beijing",)
    assert {vertex.props["n"] for vertex in found.vertices.values()} == {29}
    assert await bench.client("beijing").vertex("v0") is None


@on_virtual_store(topology={"min_copies": 2})
async def test_with_two_copies_a_write_waits_for_the_second_disk(bench):
    db = bench.client("beijing", timeout_s=5)
    await db.put_vertex("a")
    bench.store.crash("singapore")
    with pytest.raises(Unavailable, match="singapore"):
        await db.update_vertex("a", {"n": 1})
    bench.store.start("singapore")
    await db.update_vertex("a", {"n": 2})
    local = await bench.client("singapore").read(["a"])
    assert (local.vertices["a"].props, local.served_by) == ({"n": 2}, ("singapore",))


def touch(session, vertex):
    return Write(Op.UPDATE, vertex_key(vertex), session.dc, session.new_id(), pack(((), {"n": 1})))


@on_virtual_store(topology={"min_copies": 2})
async def test_a_retry_applies_once_when_the_home_moves_and_is_then_lost(bench):
    await bench.client("beijing").put_vertex("a")
    session = bench.store.session(bench.index("singapore"))
    await session.write([write := touch(session, "a")], 30)
    await bench.move("a", "beijing", "us-west")
    await bench.fail_over("us-west")
    await session.write([write], 30)
    assert (await bench.client("london").vertex("a", consistency="strong")).version == 2


@on_virtual_store(topology={"min_copies": 2}, log_limit_bytes=10)
async def test_a_retry_applies_once_when_the_backup_was_resynchronised_and_the_home_is_lost(bench):
    await bench.client("beijing").put_vertex("a")
    session = bench.store.session(bench.index("beijing"))
    bench.isolate("singapore", 10)
    with pytest.raises(Unavailable):
        await session.write([write := touch(session, "a")], 5)
    assert await bench.problems() == []
    assert (await bench.operator.meter()).total("resyncs") > 0
    await bench.fail_over("beijing")
    await bench.store.session(bench.index("london")).write([write], 30)
    assert (await bench.client("london").vertex("a", consistency="strong")).version == 2
