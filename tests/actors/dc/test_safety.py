import asyncio

import pytest
from geolayer import Conflict, Edge, Error, Unavailable, Vertex
from geolayer.actors.dc.state.tables import Table
from geolayer.actors.net.virtual import leap
from virtual import TWO_COPIES, on_virtual_store

DAMAGE = {
    "is an empty file": lambda data: b"",
    "is cut short": lambda data: data[: len(data) // 2 + 1],
    "has a damaged header": lambda data: bytes(8192) + data[8192:],
}


async def with_history(bench):
    """London's data file, before thirty more writes."""
    db = bench.client("london")
    await db.put_vertex("account", props={"n": 0})
    old = bench.store.data_file("london").read_bytes()
    for n in range(1, 31):
        await db.update_vertex("account", {"n": n})
    return db, old


def restart_with(bench, dc, data):
    if dc in bench.store.actors:
        bench.store.crash(dc)
    bench.store.data_file(dc).write_bytes(data)
    bench.store.start(dc)


@pytest.mark.parametrize("spoil", [lambda data: data, *DAMAGE.values()], ids=["older", *DAMAGE])
@on_virtual_store(topology=TWO_COPIES)
async def test_a_dc_with_an_old_or_damaged_folder_heals_from_its_backup(bench, spoil):
    db, old = await with_history(bench)
    restart_with(bench, "london", spoil(old))
    assert (await bench.client("london").vertex("account", consistency="strong")).version == 31
    with pytest.raises(Conflict):
        await bench.client("us-west").put_vertex("account", if_version=0)
    await bench.until_steady()
    assert bench.seat("london").state == "member"
    await db.put_many([Vertex(f"new{i}") for i in range(5)])
    assert (await bench.fail_over("london")).lossless
    assert len((await db.read([f"new{i}" for i in range(5)], consistency="strong")).vertices) == 5
    assert await db.update_vertex("account", {"n": 31}) == 32
    assert await bench.problems() == []


@on_virtual_store()
async def test_with_one_copy_an_old_folder_is_refused_until_the_latest_is_back(bench):
    _, old = await with_history(bench)
    await asyncio.sleep(3)
    latest = bench.store.data_file("london").read_bytes()
    for _ in range(2):
        restart_with(bench, "london", old)
        with pytest.raises(Unavailable, match=r"older than .* Put back its latest folder"):
            await bench.client("london", 5).vertex("account")
    restart_with(bench, "london", latest)
    assert (await bench.client("london").vertex("account")).version == 31


@pytest.mark.parametrize("how", DAMAGE)
@on_virtual_store()
async def test_with_one_copy_a_damaged_file_is_refused_and_left_as_it_is(bench, how):
    _, old = await with_history(bench)
    with pytest.raises(Error, match=f"{how}.*restore it"):
        restart_with(bench, "london", DAMAGE[how](old))
    assert bench.store.data_file("london").read_bytes() == DAMAGE[how](old)


@on_virtual_store(topology=TWO_COPIES)
async def test_no_read_or_copy_shows_a_write_that_the_backup_lacks(bench):
    await bench.client("london").put_vertex("account", props={"balance": 100})
    await bench.copy("beijing", ["account"])
    bench.cut("london", "us-east", 60)
    with pytest.raises(Unavailable):
        await bench.client("london", 1).update_vertex("account", {"balance": 101})
    with pytest.raises(Unavailable):
        await bench.client("us-west", 1).vertex("account", consistency="strong")
    for dc in ("london", "beijing"):
        assert (await bench.client(dc).vertex("account")).props == {"balance": 100}
    await bench.fail_over("london")
    assert await bench.client("beijing").update_vertex("account", {"balance": 600}, if_version=1) == 2


@on_virtual_store(topology=TWO_COPIES)
async def test_a_deletion_that_the_backup_lacks_takes_no_edge_with_it(bench):
    friends = [Vertex(dc, home=dc) for dc in ("us-west", "singapore", "beijing")]
    await bench.client("london").put_many([Vertex("x"), *friends], [Edge(f.id, f.id, "x") for f in friends])
    bench.cut("london", "us-east", 60)
    with pytest.raises(Unavailable):
        await bench.client("london", 3).delete_vertex("x")
    await bench.fail_over("london")
    assert sorted(await bench.client("us-east").V("x").in_().ids()) == ["beijing", "singapore", "us-west"]
    assert await bench.problems() == []


@pytest.mark.parametrize("skew_s", [-660, 660, 90_000])
@on_virtual_store()
async def test_a_retry_is_applied_once_whatever_the_wall_clocks_read(bench, skew_s):
    await bench.client("london").put_vertex("k")
    first, second = bench.client("beijing"), bench.client("us-west")
    await first.update_vertex("k")
    bench.store.clocks["london"].skew_s = skew_s
    bench.cut("london", "beijing", 6)
    retried = asyncio.create_task(first.put_vertex("k", props={"by": "first"}))
    await asyncio.sleep(1)
    await second.put_vertex("k", props={"by": "second"}, if_version=3)
    bench.store.clocks["london"].skew_s = 0
    await asyncio.sleep(1)
    await bench.move("k", "london", "us-east")
    assert (await retried).version == 3
    assert (await second.vertex("k", consistency="strong")).props == {"by": "second"}


@on_virtual_store()
async def test_a_frame_that_comes_after_its_receipt_has_gone_changes_nothing(bench):
    db, frames = bench.client("beijing"), []
    await db.put_vertex("k", home="london")
    bench.store.network.tap = lambda sender, to, frame: frames.append((to, frame))
    await db.put_vertex("k", props={"by": "first"})
    bench.store.network.tap = None
    await db.put_vertex("k", props={"by": "second"})
    leap(960)
    await asyncio.sleep(3)
    assert bench.store.actors["london"].storage.now.size(Table.RECEIPTS) == 0
    for to, frame in frames:
        bench.store.network.deliver(to, frame)
    await asyncio.sleep(1)
    assert await db.vertex("k", consistency="strong") == Vertex("k", "", {"by": "second"}, "london", 3)
