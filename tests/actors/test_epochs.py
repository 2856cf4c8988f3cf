import asyncio

from geolayer import Edge, Vertex
from geolayer.actors.picture import take_picture
from geolayer.actors.wire import vertex_key
from geolayer.runtime.explain import explain_item
from virtual import on_virtual_store


def broken(view):
    raise RuntimeError("no idea")


@on_virtual_store(policy=f"{__name__}:broken", epoch_s=1)
async def test_serving_goes_on_when_the_policy_fails_and_another_can_take_over(bench):
    db = bench.client("london")
    await db.put_vertex("a")
    await asyncio.sleep(5)
    root = (await bench.operator.stats())[bench.store.config.tree.name]
    assert "no idea" in root["notes"][0]
    assert (await bench.client("beijing").read(["a"])).served_by == ("london",)
    await bench.operator.steer(policy="full")
    await asyncio.sleep(8)
    assert (await bench.client("beijing").read(["a"])).served_by == ("beijing",)


@on_virtual_store(policy="full", epoch_s=1)
async def test_a_pause_outlasts_a_restart_and_a_budget_is_kept_and_explained(bench):
    await bench.operator.steer(paused=True, budget_copies=0)
    await bench.client("london").put_many([Vertex(f"v{i}") for i in range(5)])
    bench.store.restart(bench.store.config)
    await asyncio.sleep(8)
    assert (await bench.operator.meter()).total("epoch_seconds") == 0
    await bench.operator.steer(paused=False)
    await asyncio.sleep(8)
    why = (await explain_item(bench.operator, vertex_key("v0")))["dcs"]
    assert (why["london"]["holds"], why["beijing"]["holds"], why["beijing"]["refused"]) == ("home", None, "budget")
    await bench.operator.steer(budget_copies=3)
    await asyncio.sleep(30)
    meter = await bench.operator.meter()
    assert meter.total("copies_created") == 20
    assert meter.total("epoch_seconds") >= 7


@on_virtual_store(policy="full", epoch_s=1)
async def test_an_idle_store_runs_no_epochs(bench):
    await bench.client("london").put_vertex("a")
    await asyncio.sleep(15)
    settled = (await bench.operator.meter()).total("epoch_seconds")
    await asyncio.sleep(15)
    assert (await bench.operator.meter()).total("epoch_seconds") == settled > 0


@on_virtual_store(policy="home", epoch_s=1, window_items=300, emulate_wan=False)
async def test_the_root_forgets_deleted_items_and_old_requests_and_keeps_the_rest_straight(bench):
    db, root = bench.client("london"), bench.store.actors[bench.store.config.tree.name]
    await db.put_many([Vertex("hub")], [Edge(f"old{i}", "hub", "hub") for i in range(6000)])
    await db.put_many([Vertex("a"), Vertex("b")], [Edge("kept", "a", "b")])
    for _ in range(40):
        await asyncio.gather(*(db.read(["a"], ["kept"]) for _ in range(10)))
        await asyncio.sleep(0.5)
    await db.delete_vertex("hub")
    await bench.until_listed()
    await db.put_many(edges=[Edge(f"new{i}", "b", "b") for i in range(4500)])
    await asyncio.sleep(10)  # Rows are dropped in an epoch, and epochs wait for a bulk load to end.
    picture = await take_picture(bench.operator)
    graph, trace, ids = picture.view.graph, picture.view.trace, picture.ids
    assert len(root._directory.keys) == graph.item_count == 4503
    kept = ids.edges.index("kept")
    assert (ids.vertices[graph.src[kept]], ids.vertices[graph.dst[kept]]) == ("a", "b")
    assert 280 <= len(trace.items) <= 400
    assert {picture.keys[item] for item in trace.items} == {b"va", b"ekept"}


@on_virtual_store(policy="ttl", epoch_s=1)
async def test_a_restarted_root_keeps_the_copies_until_it_has_seen_enough_to_judge_them(bench):
    ids = [f"v{i}" for i in range(20)]
    await bench.client("london").put_many([Vertex(v) for v in ids])
    await bench.until_listed()
    await bench.client("beijing").read(ids)
    await asyncio.sleep(5)
    bench.store.restart(bench.store.config)
    await asyncio.sleep(10)
    assert (await bench.operator.stats())["beijing"]["copies"] == 20
    for _ in range(20):
        await bench.client("beijing").vertex("v0")
    await asyncio.sleep(5)
    assert (await bench.operator.stats())["beijing"]["copies"] == 1
