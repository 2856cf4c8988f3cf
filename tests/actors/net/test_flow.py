"""Slow DCs, large replies and long links. Times here are virtual, so they are exact."""

import asyncio
from contextlib import suppress

import pytest
from geolayer import Unavailable, Vertex
from virtual import TWO_COPIES, now, on_virtual_store


@pytest.mark.parametrize("late_s", [0.8, 1.5])
@on_virtual_store(topology=TWO_COPIES)
async def test_a_dc_whose_frames_are_all_late_is_slow_and_not_dead(bench, late_s):
    db = bench.client("singapore")
    await db.put_many([Vertex("its own", home="us-east"), Vertex("backed up there", home="london")])
    slow = asyncio.create_task(bench.store.network.hold("us-east", 100, late_s))
    await asyncio.sleep(30)
    assert await db.vertex("its own", consistency="strong")
    assert [await db.update_vertex(id, {"n": 1}) for id in ("its own", "backed up there")] == [2, 2]
    assert bench.store.latest.roster.era == 0
    slow.cancel()


@on_virtual_store()
async def test_a_large_read_takes_the_time_that_its_bytes_need_and_is_sent_once(bench):
    ids = [f"doc{i}" for i in range(300)]
    await bench.client("london").put_many([Vertex(id, props={"b": bytes(100_000)}) for id in ids])
    await bench.until_listed()
    started = now()
    assert len((await bench.client("beijing").read(ids)).vertices) == 300
    link_s = 30 * 8 / bench.store.config.topology.mbps[bench.index("london")][bench.index("beijing")]
    assert link_s < now() - started < link_s + 1.5
    assert (await bench.operator.meter())["link_bytes", "london", "beijing"] < 31e6


@on_virtual_store(topology=TWO_COPIES, max_waiting=50, fail_over_after_s=0)
async def test_requests_for_a_dead_dc_do_not_starve_the_others(bench):
    db = bench.client("london", 10)
    await db.put_many([Vertex("near"), Vertex("far", home="beijing")])

    async def doomed():
        with suppress(Unavailable):
            await db.update_vertex("far", {"n": 1})

    async def write_s():
        started = now()
        await db.update_vertex("near", {"n": 1})
        return now() - started

    usual_s = await write_s()
    bench.store.crash("beijing")
    async with asyncio.TaskGroup() as group:
        writes = []
        for turn in range(200):
            group.create_task(doomed())
            if turn % 4 == 0:
                writes.append(group.create_task(write_s()))
            await asyncio.sleep(1 / 40)
    assert max(write.result() for write in writes) < 2 * usual_s


@on_virtual_store(
    topology=TWO_COPIES
    | {"dc": [{"name": "a"}, {"name": "b"}], "link": [{"between": ["a", "b"], "rtt_ms": 200, "mbps": 96}]}
)
async def test_the_log_fills_a_long_link(bench):
    started = now()
    await bench.client("a").put_many([Vertex(f"v{i}", props={"b": bytes(20_000)}) for i in range(3000)])
    assert 60 * 8 / (now() - started) > 0.8 * 96


@on_virtual_store(topology=TWO_COPIES)
async def test_a_large_dc_is_succeeded_at_once_and_the_refill_keeps_its_progress(bench):
    await bench.client("singapore").put_many([Vertex(f"v{i}", props={"b": bytes(20_000)}) for i in range(2000)])
    bench.store.crash("singapore")
    started, db = now(), bench.client("london")
    assert await db.update_vertex("v999", {"n": 1}) == 2
    assert now() - started < 14
    while not bench.seat("beijing").covered:
        await asyncio.sleep(4)
        await db.put_vertex("unrelated", home="london")
        bench.store.crash("beijing")
        bench.store.start("beijing")
        assert now() - started < 60
    backup = bench.store.config.topology.names[bench.seat("beijing").backup]
    assert (await bench.status())["vertices"] == 2001
    assert bench.store.actors[backup].stats()["copies"] >= 2000
