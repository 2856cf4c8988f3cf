"""What deleted items leave behind is collected, and nothing comes back from it."""

import asyncio
from contextlib import suppress
from dataclasses import replace

import pytest
from geolayer import Conflict, Edge, Unavailable, Vertex
from geolayer.actors.dc.home.ownership import Ownership
from geolayer.actors.dc.log.outgoing import Log
from geolayer.actors.dc.state.entries import Entry
from geolayer.actors.dc.state.tables import Table
from geolayer.actors.records import Arc
from geolayer.runtime.operate.census import check
from virtual import TWO_COPIES, on_virtual_store


def record_frames(bench, kind):
    frames = []
    bench.store.network.tap = lambda sender, to, frame: kind in frame and frames.append((to, frame))
    return frames


async def replay(bench, frames):
    bench.store.network.tap = None
    assert frames
    for to, frame in frames:
        bench.store.network.deliver(to, frame)
    await asyncio.sleep(3)


async def churn(bench):
    await bench.client("london").put_vertex("hub", home="us-west")
    await bench.age(3)
    alive, db = bench.rows(), bench.client("london")
    ids = [f"s{i}" for i in range(8)]
    await db.put_many([Vertex(id) for id in ids], [Edge(id, id, "hub") for id in ids])
    ids.append((await db.add_vertex("Post")).id)
    await db.add_edge("hub", ids[-1])
    await bench.copy("beijing", ids[:3], ids[:3])
    for id in (ids[0], ids[-1]):
        await bench.move(id, "london", "singapore")
        await bench.move(id, "singapore", "us-east")
    for id in [*ids, "never used"]:
        await db.delete_vertex(id)
    await bench.age(8)
    assert bench.rows() == alive
    assert await bench.problems() == []


test_only_the_rows_of_what_is_alive_are_left = on_virtual_store()(churn)
test_only_the_rows_of_what_is_alive_are_left_at_backups = on_virtual_store(topology=TWO_COPIES)(churn)


@on_virtual_store(topology=TWO_COPIES)
async def test_an_item_that_had_moved_is_collected_as_soon_as_one_that_had_not(bench):
    db = bench.client("london")
    await db.put_many([Vertex("stayed"), Vertex("moved")])
    await bench.move("moved", "london", "singapore")
    for id in ("stayed", "moved"):
        await db.delete_vertex(id)
    await asyncio.sleep(600)
    assert bench.rows()["ITEMS"] == 4
    await asyncio.sleep(270)
    assert bench.rows().keys() == {"REGISTRY", "GRAVES"}


@on_virtual_store()
async def test_a_tombstone_that_cannot_be_sent_back_holds_up_no_other(bench, monkeypatch):
    async def refuse(*_):
        raise Unavailable("not now")

    monkeypatch.setattr(Ownership, "give_back", refuse)
    db = bench.client("london")
    await db.put_many([Vertex("moved"), Vertex("stayed", home="singapore")])
    await bench.move("moved", "london", "singapore")
    for id in ("stayed", "moved"):
        await db.delete_vertex(id)
    await bench.age(4)
    assert list(bench.store.actors["singapore"].storage.now.keys()) == [b"vmoved"]


@on_virtual_store(topology=TWO_COPIES)
async def test_an_id_that_is_used_again_never_repeats_a_version(bench):
    db = bench.client("london")
    first = await db.put_vertex("a", props={"life": 1})
    await db.delete_vertex("a")
    await bench.age(6)
    assert bench.rows() == {}
    bench.lose_disk("beijing")  # So that it learns what was collected only as it joins again.
    bench.store.start("beijing")
    await bench.when(lambda: bench.seat("beijing").since)
    await bench.until_steady()
    second = await bench.client("beijing").put_vertex("a", props={"life": 2})
    assert (second.home, second.version) == ("beijing", 3)
    assert (await db.vertex("a")).props == {"life": 2}
    with pytest.raises(Conflict):
        await db.put_vertex("a", if_version=first.version)


@pytest.mark.parametrize("kind", [b"Adopt", b"Commit", b"Release", b"Unregister"])
@on_virtual_store()
async def test_a_frame_from_before_the_collection_brings_nothing_back(bench, kind):
    db, frames = bench.client("london"), record_frames(bench, kind)
    await db.put_many([Vertex("a"), Vertex("b", home="beijing")], [Edge("ab", "a", "b")])
    await bench.move("a", "london", "us-east")
    await db.delete_vertex("a")
    await db.put_vertex("a", home="singapore")
    await db.delete_vertex("a")
    await bench.age(8)
    assert bench.rows() == {"ITEMS": 1, "REGISTRY": 1}
    await bench.client("london").put_vertex("a", props={"life": 3})
    await replay(bench, frames)
    db = bench.client("us-west")
    assert (await db.vertex("a", consistency="strong")).props == {"life": 3}
    assert await db.V("b").both_e().ids() == []
    assert await bench.problems() == []


@on_virtual_store()
async def test_nothing_is_collected_while_a_dc_cannot_say_what_it_still_owes(bench):
    await bench.client("london").put_vertex("a")
    await bench.client("london").delete_vertex("a")
    bench.store.crash("beijing")
    await bench.age(6)
    assert bench.rows()["ITEMS"] == 1
    bench.store.start("beijing")
    await asyncio.sleep(5)
    await bench.age(6)
    assert bench.rows() == {}


async def make_hub(bench):
    db, others = bench.client("london"), [Vertex(f"u{i}", home=("us-west", "london")[i % 2]) for i in range(10)]
    edges = [Edge(f"e{i}", *(f"u{i % 10}", "hub")[:: 1 if i % 3 else -1]) for i in range(200)]
    await db.put_many([Vertex("hub"), *others], [*edges, Edge("loop", "hub", "hub")])
    await bench.copy("beijing", ["hub", "u0"], ["e0", "e10"])
    return [edge.id for edge in edges]


@on_virtual_store(topology=TWO_COPIES, page_arcs=10)
async def test_a_hub_is_deleted_a_page_at_a_time_and_its_deleter_sees_none_of_its_edges(bench):
    edges, db, london = await make_hub(bench), bench.client("beijing"), bench.store.actors["london"].storage
    changed, on_commit = [], london.on_commit
    london.on_commit = lambda txn: (changed.append(len(txn.before)), on_commit(txn))
    assert await db.delete_vertex("hub")
    assert (await db.read(edges=edges)).edges == {}
    assert await db.V("u0").both_e().ids() == []
    assert max(changed) < 50
    assert max(len(receipt) for _, receipt in london.now.rows(Table.RECEIPTS)) < 200
    assert await bench.problems() == []


@pytest.mark.parametrize("for_good", [False, True])
@on_virtual_store(topology=TWO_COPIES, page_arcs=2)
async def test_a_hubs_deletion_outlives_its_home_and_its_id_can_then_be_used_again(bench, for_good):
    edges = await make_hub(bench)
    deleting = asyncio.create_task(bench.client("us-east", timeout_s=60).delete_vertex("hub"))
    backup = bench.store.actors["us-east"].storage
    await bench.when(lambda: len(backup.now.arcs(b"vhub")) < 190)
    bench.store.crash("london")
    assert backup.now.arcs(b"vhub")
    if not for_good:
        bench.store.start("london")
    db = bench.client("singapore", timeout_s=90)
    await db.put_vertex("hub")
    assert await deleting
    assert await bench.problems() == []
    assert ((await db.read(edges=edges, consistency="strong")).edges, await db.V("hub").both_e().ids()) == ({}, [])


@pytest.mark.parametrize("page_arcs", [1, 500])
@on_virtual_store()
async def test_a_deletion_that_is_held_up_takes_no_edge_of_the_ids_next_life(bench, page_arcs):
    bench.store.restart(replace(bench.store.config, page_arcs=page_arcs))
    db, edges = bench.client("beijing"), [Edge(f"e{i}", "u", "hub") for i in range(3)]
    await db.put_many([Vertex("u"), Vertex("hub", home="london")], edges)
    bench.cut("london", "beijing", 20)
    with suppress(Unavailable):
        await bench.client("london", timeout_s=2).delete_vertex("hub")
    await bench.client("london", timeout_s=60).put_vertex("hub")
    assert (await bench.client("singapore").read(edges=["e0", "e1", "e2"], consistency="strong")).edges == {}
    await db.put_many(edges=edges)
    assert await bench.problems() == []
    assert sorted(await db.V("hub").in_e().ids()) == ["e0", "e1", "e2"]


@on_virtual_store(page_arcs=1)
async def test_check_waits_for_a_hub_whose_deleter_did_not(bench):
    db, edges = bench.client("london"), [Edge(f"e{i}", "u", "hub") for i in range(600)]
    await db.put_many([Vertex("u", home="beijing"), Vertex("hub")], edges)
    assert await bench.client("london", timeout_s=1).delete_vertex("hub")
    assert bench.rows()["ARCS"] > 1000
    assert (await check(bench.operator))[0] == []
    assert "ARCS" not in bench.rows()


@on_virtual_store(log_limit_bytes=1)
async def test_a_log_that_is_given_up_still_drops_an_item_of_which_its_home_has_no_trace(bench):
    await bench.client("london").put_vertex("a")
    await bench.copy("beijing", ["a"])
    await bench.operator.settle()
    bench.store.crash("beijing")
    london = bench.store.actors["london"]

    def collect(txn):
        Log(london._site).append(txn, bench.index("beijing"), Entry.DROP, b"va", txn.record(b"va").stamp)
        txn.forget(b"va")

    london.storage.commit_now(collect)
    await bench.when(lambda: london.storage.now.size(Table.STALE))
    bench.store.start("beijing")
    await asyncio.sleep(10)
    assert "ITEMS" not in bench.rows()


@pytest.mark.parametrize("aged", range(1, 6))
@on_virtual_store(topology=TWO_COPIES)
async def test_nothing_is_left_behind_by_a_takeover_at_any_stage(bench, aged):
    db, ids = bench.client("london"), [f"s{i}" for i in range(20)]
    await db.put_many([Vertex(id) for id in ids])
    await bench.move("s0", "london", "singapore")
    for id in ids:
        await db.delete_vertex(id)
    await bench.age(aged)
    bench.store.crash("london")
    await bench.when(lambda: not bench.seat("london").serving)
    bench.store.start("london")
    await bench.when(lambda: bench.seat("london").serving)
    await bench.until_steady()
    await bench.age(9)
    assert bench.rows() == {}
    await bench.client("singapore").put_many([Vertex(id) for id in ids])
    assert await bench.problems() == []


@on_virtual_store(topology=TWO_COPIES)
async def test_a_forward_that_outlived_its_first_home_is_purged_by_the_heir(bench):
    db = bench.client("london")
    await db.put_vertex("a")
    await bench.move("a", "london", "singapore")
    await bench.move("a", "singapore", "london")
    await db.delete_vertex("a")
    for dc in ("london", "us-east"):  # As a purge that reached no further leaves them.
        bench.store.actors[dc].storage.commit_now(lambda txn: txn.clear(Table.FORWARDS))
    await bench.fail_over("london")
    await bench.age(7)
    assert bench.rows() == {}


@on_virtual_store()
async def test_an_arc_that_has_no_edge_does_not_keep_its_id_from_being_used_again(bench):
    db, stray = bench.client("london"), Arc(b"enone", False, "", b"vother", bench.index("beijing"), 1)
    await db.put_vertex("a")
    bench.store.actors["london"].storage.commit_now(lambda txn: txn.set_arc(b"va", stray, True))
    await db.delete_vertex("a")
    await db.put_vertex("a")
    assert await bench.problems() == []


@on_virtual_store()
async def test_a_reader_remembers_nothing_of_an_item_that_was_collected(bench):
    await bench.client("london").put_vertex("a")
    await bench.client("beijing").vertex("a")
    locator = bench.store.actors["beijing"]._requests._reader._locator
    assert locator.recall(b"va")
    bench.store.crash(bench.store.config.tree.name)  # It would pass the news on.
    await bench.client("london").delete_vertex("a")
    await bench.age(4)
    assert locator.recall(b"va") is None
