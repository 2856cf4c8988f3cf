"""The gap between a copy's small batches. The links have no latency here, so only the gap can hold one back."""

import asyncio
from itertools import pairwise

from geolayer.actors.dc.log.shipping import COPY_GAP_S
from geolayer.actors.dc.state.storage import PIGGYBACK_S
from geolayer.actors.messages.copies import Replicate
from geolayer.actors.net.deadline import Deadline
from geolayer.model.items import Vertex, unpack_body
from virtual import TWO_COPIES, now, on_virtual_store

AT_ONCE_S = 0.01


async def with_a_copy(bench):
    """Beijing has a copy of London's vertex, and the stream between them is idle."""
    db = bench.client("london")
    await db.put_vertex("v", props={"n": 0})
    await bench.copy("beijing", ["v"])
    await asyncio.sleep(1)
    return db


def batches_to(bench, dc):
    """Fills with London's batches to `dc`, and the times at which they leave."""
    node, sent = bench.store.actors["london"].node, []
    call = node.call

    def watch(name, message, *arguments, **options):
        if name == dc and type(message) is Replicate:
            sent.append((now(), message))
        return call(name, message, *arguments, **options)

    node.call = watch
    return sent


def value_at(bench, dc):
    return unpack_body(bench.store.actors[dc].storage.now.record(b"vv").body)[1]["n"]


async def write(db, *values):
    for n in values:
        await db.put_vertex("v", props={"n": n})
        await asyncio.sleep(AT_ONCE_S)


async def hold_one_back(bench, db):
    await write(db, 1, 2)
    assert value_at(bench, "beijing") == 1


@on_virtual_store(emulate_wan=False)
async def test_a_stream_of_writes_reaches_a_copy_in_few_batches(bench):
    db, sent, started = await with_a_copy(bench), batches_to(bench, "beijing"), now()
    await write(db, *range(1, 101))
    took_s = now() - started
    await asyncio.sleep(COPY_GAP_S + PIGGYBACK_S)
    assert value_at(bench, "beijing") == 100
    assert sum(len(batch.entries) for _, batch in sent) == 100
    assert len(sent) <= took_s / COPY_GAP_S + 2 < 20
    assert max(later - earlier for (earlier, _), (later, _) in pairwise(sent)) < COPY_GAP_S + AT_ONCE_S


@on_virtual_store(emulate_wan=False)
async def test_a_lone_write_is_sent_and_applied_at_once(bench):
    db = await with_a_copy(bench)
    for n in (1, 2, 3):
        await write(db, n)
        assert value_at(bench, "beijing") == n
        await asyncio.sleep(COPY_GAP_S)


@on_virtual_store(topology=TWO_COPIES, emulate_wan=False)
async def test_a_backup_is_never_held_back(bench):
    db, sent = await with_a_copy(bench), batches_to(bench, "us-east")
    for n in range(1, 21):
        started = now()
        await db.put_vertex("v", props={"n": n})
        assert value_at(bench, "us-east") == n and now() - started < AT_ONCE_S
    assert len(sent) >= 20 and not any(batch.may_wait for _, batch in sent)


@on_virtual_store(emulate_wan=False)
async def test_a_waiter_ends_the_gap(bench):
    await hold_one_back(bench, await with_a_copy(bench))
    started = now()
    await bench.store.actors["london"]._shipper.flush(1 << bench.index("beijing"), Deadline(5))
    assert value_at(bench, "beijing") == 2 and now() - started < AT_ONCE_S


@on_virtual_store(emulate_wan=False)
async def test_a_waiter_that_comes_after_a_batch_has_left_waits_only_for_its_shared_commit(bench):
    db, sent = await with_a_copy(bench), batches_to(bench, "beijing")
    await hold_one_back(bench, db)
    await bench.when(lambda: sent[-1][1].may_wait)
    started = now()
    await bench.store.actors["london"]._shipper.flush(1 << bench.index("beijing"), Deadline(5))
    assert value_at(bench, "beijing") == 2 and now() - started < PIGGYBACK_S + AT_ONCE_S


@on_virtual_store(emulate_wan=False)
async def test_a_full_batch_is_not_held_back(bench):
    db = await with_a_copy(bench)
    await hold_one_back(bench, db)
    await db.put_vertex("v", props={"n": 3, "padding": "x" * 70_000})
    await asyncio.sleep(AT_ONCE_S)
    assert value_at(bench, "beijing") == 3


@on_virtual_store(emulate_wan=False)
async def test_what_was_held_back_outlives_its_stream_and_its_home(bench):
    db = await with_a_copy(bench)
    await hold_one_back(bench, db)
    bench.store.actors["london"]._shipper.restart(bench.index("beijing"))
    await write(db, 3, 4)
    await asyncio.sleep(COPY_GAP_S + PIGGYBACK_S)
    assert value_at(bench, "beijing") == 4
    await write(db, 5, 6)
    bench.store.crash("london")
    bench.store.start("london")
    await bench.when(lambda: value_at(bench, "beijing") == 6)
    assert await bench.problems() == []


@on_virtual_store(emulate_wan=False, log_limit_bytes=2000)
async def test_the_refill_of_a_log_that_was_given_up_is_not_held_back(bench):
    db, london, beijing = bench.client("london"), bench.store.actors["london"], bench.index("beijing")
    vertices = [Vertex(f"v{n}", home="london") for n in range(300)]
    await db.put_many(vertices)
    await bench.copy("beijing", [vertex.id for vertex in vertices])
    await asyncio.sleep(1)
    bench.store.crash("beijing")
    await db.put_many(vertices)
    await bench.when(lambda: london.storage.now.counts["behind", beijing])
    sent = batches_to(bench, "beijing")
    bench.store.start("beijing")
    await bench.when(lambda: not london.storage.now.counts["behind", beijing])
    assert len(sent) > 10 and sent[-1][0] - sent[-10][0] < AT_ONCE_S
    assert await bench.problems() == []
