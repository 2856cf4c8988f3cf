import asyncio

import pytest
from geolayer import Unavailable, Vertex
from geolayer.actors.messages.reads import Fetch
from virtual import on_virtual_store


async def timed(call):
    loop = asyncio.get_running_loop()
    started = loop.time()
    return await call, (loop.time() - started) * 1e3


@on_virtual_store()
async def test_a_read_climbs_only_as_far_as_it_must(bench):
    homes = {"here": "london", "near": "us-west", "far": "beijing"}
    await bench.client("us-east").put_many([Vertex(name, home=home) for name, home in homes.items()])
    await bench.until_listed()
    db = bench.client("london")
    results = [await db.read([name]) for name in homes]
    assert [(result.layer, result.served_by) for result in results] == [
        (0, ("london",)),
        (1, ("us-west",)),
        (2, ("beijing",)),
    ]


@on_virtual_store()
async def test_a_repeated_read_takes_one_parallel_round_trip_and_no_cluster(bench):
    await bench.client("us-east").put_many([Vertex("a", home="beijing"), Vertex("b", home="singapore")])
    await bench.until_listed()
    db = bench.client("london")
    _, first_ms = await timed(db.read(["a", "b"]))
    again, again_ms = await timed(db.read(["a", "b"]))
    assert again.layer == 0
    assert again_ms == pytest.approx(256, abs=1)  # London to Beijing, the slower of the two.
    assert first_ms > again_ms + 80


@on_virtual_store()
async def test_a_new_copy_is_used_by_the_dcs_around_it(bench):
    await bench.client("beijing").put_vertex("a")
    await bench.until_listed()
    db = bench.client("london")
    assert (await db.read(["a"], slo_ms=100)).served_by == ("beijing",)
    await bench.copy("us-east", ["a"])
    await bench.until_listed()
    assert (await db.read(["a"], slo_ms=100)).served_by == ("us-east",)
    assert (await db.read(["a"], consistency="strong")).served_by == ("beijing",)


@on_virtual_store()
async def test_a_session_never_reads_a_copy_older_than_its_own_write(bench):
    await bench.client("beijing").put_vertex("a", props={"n": 1})
    await bench.copy("london", ["a"])
    bench.stall_log("beijing", "london")
    writer = bench.client("london")
    await writer.update_vertex("a", {"n": 2})
    assert (await bench.client("london").vertex("a")).props == {"n": 1}
    assert (await writer.vertex("a")).props == {"n": 2}


@on_virtual_store()
async def test_a_traversal_sees_a_write_that_the_session_made_long_before(bench):
    db = bench.client("london")
    await db.put_many([Vertex("a", home="beijing"), Vertex("b", home="beijing")])
    await bench.copy("london", ["a"])
    bench.stall_log("beijing", "london")
    await db.put_edge("e", "a", "b")
    for _ in range(2):
        await db.put_many([Vertex(f"other{i}") for i in range(100)])
    assert await bench.client("london").V("a").out().ids() == []
    assert await db.V("a").out().ids() == ["b"]


@on_virtual_store()
async def test_reads_go_round_a_dc_that_is_down(bench):
    await bench.client("beijing").put_vertex("a")
    await bench.copy("us-east", ["a"])
    await bench.until_listed()
    db = bench.client("london")
    assert (await db.read(["a"], slo_ms=100)).served_by == ("us-east",)
    bench.store.crash("us-east")
    assert (await db.read(["a"], slo_ms=100)).served_by == ("beijing",)


@on_virtual_store()
async def test_a_copy_serves_sessions_while_its_home_is_down_but_not_strong_reads(bench):
    await bench.client("beijing").put_vertex("a")
    await bench.copy("us-west", ["a"])
    await bench.until_listed()
    bench.store.crash("beijing")
    db = bench.client("london", timeout_s=10)
    assert (await db.read(["a"])).served_by == ("us-west",)
    with pytest.raises(Unavailable, match="beijing"):
        await db.vertex("a", consistency="strong")


@on_virtual_store()
async def test_reads_need_no_cluster_actor_and_the_clusters_rebuild_from_their_children(bench):
    await bench.client("beijing").put_many([Vertex("a"), Vertex("b")])
    clusters = [node.name for node in bench.store.config.tree.walk() if node.children]
    for name in clusters:
        bench.store.crash(name)
    db = bench.client("london")
    found = await db.read(["a", "never"])
    assert (list(found.vertices), found.layer) == (["a"], 0)
    for name in clusters:
        bench.store.start(name)
    await asyncio.sleep(15)
    assert (await db.read(["b"])).layer == 2


@on_virtual_store(max_waiting=5)
async def test_overload_is_answered_with_unavailable(bench):
    await bench.client("beijing").put_vertex("a")
    db = bench.client("london", timeout_s=0.7)
    await bench.client("london").vertex("a")
    results = await asyncio.gather(*(db.vertex("a") for _ in range(100)), return_exceptions=True)
    assert sum(isinstance(result, Vertex) for result in results) >= 5
    assert any(isinstance(result, Unavailable) and "overloaded" in str(result) for result in results)


@on_virtual_store()
async def test_a_link_counts_prices_and_delays_its_bytes(bench):
    await bench.client("beijing").put_vertex("a", props={"blob": bytes(500_000)})
    db = bench.client("london")
    await db.vertex("a")
    before = await bench.operator.meter()
    _, latency_ms = await timed(db.vertex("a"))
    after = await bench.operator.meter()
    sent, link_usd, read_usd = (
        after[sample] - before[sample]
        for sample in (("link_bytes", "beijing", "london"), ("link_usd", "beijing", "london"), ("usd", "read"))
    )
    assert sent == pytest.approx(500_000, abs=500)
    assert link_usd == pytest.approx(sent / 2**30 * 0.043)
    assert read_usd == pytest.approx(0.1e-6 + 500_000 / 2**30 * 0.043, rel=1e-3)
    assert latency_ms == pytest.approx(256 + 500_000 * 8 / 42e3, abs=1)


@on_virtual_store(emulate_wan=False)
async def test_a_dc_that_is_only_slow_is_not_asked_twice(bench):
    await bench.client("london").put_vertex("a")
    db, node, asked = bench.client("us-east"), bench.store.actors["london"].node, []
    fetch = node.handlers["Fetch"].function

    async def slowly(*args):
        asked.append(args)
        await asyncio.sleep(1.5)
        return fetch(*args)

    async def fetches_for_twenty_reads():
        asked.clear()
        assert all(await asyncio.gather(*(db.vertex("a") for _ in range(20))))
        return len(asked)

    node.serve(Fetch.answered_by(slowly))
    assert await fetches_for_twenty_reads() == 1


@on_virtual_store()
async def test_reads_that_share_a_fetch_get_their_own_answers_and_not_anothers_failure(bench):
    await bench.client("beijing").put_many([Vertex(f"v{i}", props={"i": i}) for i in range(20)])
    db, deluded, frames = bench.client("london"), bench.client("london", 2), []
    await db.read([f"v{i}" for i in range(20)])
    bench.store.network.tap = lambda sender, to, frame: frames.append(frame)
    found = await asyncio.gather(*(db.vertex(f"v{i}") for i in range(20)))
    assert [vertex.props["i"] for vertex in found] == list(range(20))
    assert sum(frame.count(b"Fetch") for frame in frames) == 1
    deluded._session.saw({b"vv0": 99})
    failed, *found = await asyncio.gather(
        deluded.vertex("v0"), db.vertex("v0"), db.vertex("v1"), return_exceptions=True
    )
    assert isinstance(failed, Unavailable) and [vertex.props["i"] for vertex in found] == [0, 1]
