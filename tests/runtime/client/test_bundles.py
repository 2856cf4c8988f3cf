"""Reads that a session makes at once share a message, and each fares as it would have alone."""

import asyncio

import pytest
from geolayer import Error, Unavailable, Vertex
from geolayer.actors.messages.reads import BUNDLE_KEYS
from geolayer.actors.records import pack
from virtual import now, on_virtual_store

HOMES = {"here": "london", "near": "us-east", "far": "beijing"}


async def filled(bench, **options):
    await bench.client("london").put_many([Vertex(id, props={"in": dc}, home=dc) for id, dc in HOMES.items()])
    await bench.until_listed()
    await bench.client("london").read(HOMES)
    return bench.client("london", **options)


def count_messages(bench):
    frames = []
    bench.store.network.tap = lambda sender, to, frame: frames.append(frame)
    return lambda name: sum(frame.count(name) for frame in frames)


async def timed(read):
    began = now()
    try:
        return await read, now() - began
    except Unavailable as error:
        return error, now() - began


@on_virtual_store()
async def test_no_read_of_a_bundle_waits_for_another_and_the_bill_is_that_of_single_reads(bench):
    db, patterns = await filled(bench), [["far"], ["far", "here"], ["here"], ["none", "here"], ["near"], ["here"]]
    await bench.copy("london", ["near"])

    async def reading(together):
        before, reads = await bench.operator.meter(), (timed(db.read(ids, slo_ms=100)) for ids in patterns)
        answers = await asyncio.gather(*reads) if together else [await read for read in reads]
        after = await bench.operator.meter()
        samples = ("usd", "read"), ("usd", "association"), ("reads",), ("reads_within_slo",), ("modelled_within_slo",)
        counts = [after.total(*sample) - before.total(*sample) for sample in samples]
        return [(found.vertices, found.vertex_routes) for found, _ in answers], [s for _, s in answers], counts

    found, took_s, counts = await reading(together=False)
    sent = count_messages(bench)
    assert await reading(together=True) == (found, pytest.approx(took_s, abs=0.005), pytest.approx(counts))
    assert (sent(b"ReadItems"), sent(b"ReadBundle")) == (1, 1)
    assert min(took_s) == 0 and max(took_s) > 0.1


@on_virtual_store()
async def test_a_read_that_fails_takes_no_other_with_it_and_is_tried_until_its_time_is_up(bench):
    db = await filled(bench, timeout_s=8)
    bench.store.crash("beijing")
    _, (error, failed_s), (found, took_s) = await asyncio.gather(*map(timed, map(db.vertex, ("here", "far", "near"))))
    assert "beijing" in str(error) and 7 < failed_s <= 8
    assert found.props == {"in": "us-east"} and took_s < 0.1


@on_virtual_store()
async def test_a_bundle_outlives_its_origins_crash(bench):
    db = await filled(bench)
    reads = asyncio.gather(*map(db.vertex, [*HOMES] * 2))
    await asyncio.sleep(0.01)
    bench.store.crash("london")
    bench.store.start("london")
    assert [vertex.id for vertex in await reads] == [*HOMES] * 2


@on_virtual_store()
async def test_shares_may_be_lost_repeated_and_late(bench):
    db, network = await filled(bench), bench.store.network
    network.lose, network.repeat, network.delay = 0.1, 0.3, 0.2
    for _ in range(20):
        assert [vertex.id for vertex in await asyncio.gather(*map(db.vertex, [*HOMES] * 3))] == [*HOMES] * 3


@pytest.mark.parametrize("lost", ["london", "us-east"])
@on_virtual_store()
async def test_a_lost_share_is_soon_asked_for_again_and_the_answered_reads_are_not(bench, lost):
    db, network, dropped = await filled(bench), bench.store.network, []
    deliver, before = network.deliver, (await bench.operator.meter()).total("reads")

    def drop_once(to, frame):
        if to == db._session.node.address and b"in" + pack(lost) in frame and not dropped:
            dropped.append(frame)
        else:
            deliver(to, frame)

    network.deliver = drop_once
    answers = await asyncio.gather(*map(timed, map(db.vertex, ("far", "here", "near", "far"))))
    assert dropped and [found.id for found, _ in answers] == ["far", "here", "near", "far"]
    assert (await bench.operator.meter()).total("reads") - before == 5


@on_virtual_store()
async def test_a_lost_share_does_not_wait_for_a_read_that_is_stuck(bench):
    db, network, london = await filled(bench), bench.store.network, bench.store.actors["london"]
    deliver, take_remote = network.deliver, london._requests._reader.take_remote

    async def slowly(*arguments):
        await asyncio.sleep(20)
        await take_remote(*arguments)

    def drop_first(to, frame):
        if to == db._session.node.address:
            network.deliver = deliver
        else:
            deliver(to, frame)

    london._requests._reader.take_remote, network.deliver = slowly, drop_first
    *_, (found, took_s) = await asyncio.gather(*map(timed, map(db.vertex, ("far", "far", "here"))))
    assert found.id == "here" and 0.5 < took_s < 1.5


@on_virtual_store()
async def test_large_items_come_in_frames_of_their_own(bench):
    db, sizes = await filled(bench), []
    await db.put_vertex("large", props={"payload": bytes(10**6)})
    bench.store.network.tap = lambda sender, to, frame: sizes.append(len(frame))
    assert all(await asyncio.gather(*map(db.vertex, ["large"] * 20)))
    assert 10**6 < max(sizes) < 1.1 * 10**6


@on_virtual_store()
async def test_a_session_accepts_nothing_older_than_a_bundle_has_shown_it(bench):
    db = await filled(bench)
    await bench.copy("london", ["far"])
    bench.stall_log("beijing", "london")
    await bench.client("beijing").update_vertex("far", {"n": 1})
    assert (await db.vertex("far")).version == 1
    _, strong, stale = await asyncio.gather(db.vertex("near"), db.vertex("far", consistency="strong"), db.vertex("far"))
    assert (strong.version, stale.version) == (2, 1)
    assert [vertex.version for vertex in await asyncio.gather(*map(db.vertex, ["far"] * 3))] == [2] * 3


@on_virtual_store()
async def test_a_bundle_is_bounded_and_its_reads_may_be_cancelled(bench):
    db, sent = await filled(bench), count_messages(bench)
    reads = [asyncio.create_task(db.read(HOMES)) for _ in range(BUNDLE_KEYS)]
    await asyncio.sleep(0.01)
    reads.pop(5).cancel()
    assert all(found.vertices.keys() == HOMES.keys() for found in await asyncio.gather(*reads))
    assert sent(b"ReadBundle") == 3


@on_virtual_store()
async def test_an_origin_that_knows_no_bundles_is_sent_single_reads(bench):
    db = await filled(bench)
    del bench.store.actors["london"].node.handlers["ReadBundle"]
    assert [vertex.id for vertex in await asyncio.gather(*map(db.vertex, HOMES))] == [*HOMES]


@on_virtual_store()
async def test_closing_a_client_ends_the_reads_of_its_bundles(bench):
    for wait_s in (0, 0.01):
        db = await filled(bench)
        reads = asyncio.gather(*map(db.vertex, ["far"] * 3), return_exceptions=True)
        await asyncio.sleep(wait_s)
        await db.close()
        assert all(isinstance(each, Error | asyncio.CancelledError) for each in await asyncio.wait_for(reads, 1))
