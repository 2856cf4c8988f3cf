import asyncio

import pytest
from geolayer import Conflict, Edge, Unavailable, Vertex
from geolayer.actors.cluster import uplink, window
from geolayer.actors.cluster.snapshot import take_root_snapshot
from geolayer.actors.dc.state.tables import Table
from geolayer.actors.messages.tree import Flush, Locate
from geolayer.actors.records import vertex_key
from geolayer.runtime.operate.explain import explain_item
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
    snapshot = await take_root_snapshot(bench.operator)
    graph, trace, ids = snapshot.view.graph, snapshot.view.trace, snapshot.ids
    assert len(root._directory.keys) == graph.item_count == 4503
    kept = ids.edges.index("kept")
    assert (ids.vertices[graph.src[kept]], ids.vertices[graph.dst[kept]]) == ("a", "b")
    assert 280 <= len(trace.items) <= 400
    assert {snapshot.keys[item] for item in trace.items} == {b"va", b"ekept"}


@on_virtual_store(policy="ttl", epoch_s=1)
async def test_a_root_that_finds_no_heat_on_disk_keeps_the_copies_until_it_has_seen_enough_to_judge_them(bench):
    ids = [f"v{i}" for i in range(20)]
    await bench.client("london").put_many([Vertex(v) for v in ids])
    await bench.until_listed()
    await bench.client("beijing").read(ids)
    await asyncio.sleep(5)
    bench.store.actors["beijing"].storage.commit_now(lambda txn: txn.clear(Table.HEAT))  # As an older release left it.
    bench.store.restart(bench.store.config)
    await asyncio.sleep(10)
    assert (await bench.operator.stats())["beijing"]["copies"] == 20
    for _ in range(20):
        await bench.client("beijing").vertex("v0")
    await asyncio.sleep(8)  # The last few wait three epochs in a sum.
    assert (await bench.operator.stats())["beijing"]["copies"] == 1


@on_virtual_store(policy="full", epoch_s=1)
async def test_an_idle_store_undoes_its_copies_once_they_have_rested(bench):
    await bench.client("london").put_vertex("a")
    while not (await bench.operator.meter()).total("copies_created"):
        await asyncio.sleep(0.1)
    await bench.operator.steer(policy="home")
    await asyncio.sleep(15)
    meter = await bench.operator.meter()
    assert meter.total("refused_moves", "recent") > 0
    assert meter.total("copies_evicted") == meter.total("copies_created") > 0


@on_virtual_store(policy="home", epoch_s=1)
async def test_a_policy_that_hangs_is_reported_and_another_can_take_over(bench):
    root = bench.store.actors[bench.store.config.tree.name]
    planner = root.epochs._planner

    async def hanging(snapshot):
        await asyncio.sleep(10**6 * (snapshot.controls.policy == "home"))
        return await planner(snapshot)

    root.epochs._planner = hanging
    await bench.client("london").put_vertex("a")
    await asyncio.sleep(310)
    assert "planning for 5 minutes" in root.stats()["notes"][0]
    await bench.operator.steer(policy="full")
    await asyncio.sleep(8)
    assert (await bench.client("beijing").read(["a"])).served_by == ("beijing",)
    assert not root.stats()["notes"]


@on_virtual_store(policy="full", epoch_s=1, emulate_wan=False)
async def test_a_little_news_about_a_large_plan_waits_for_more_or_for_a_minute(bench):
    db = bench.client("london")
    await bench.operator.steer(budget_copies=0)
    await db.put_many([Vertex(f"v{i}") for i in range(2000)])
    await asyncio.sleep(10)

    async def epochs_after(reads, seconds):
        before = (await bench.operator.meter()).total("epoch_seconds")
        await db.read([f"v{i}" for i in range(reads)])
        await asyncio.sleep(seconds)
        return (await bench.operator.meter()).total("epoch_seconds") - before

    assert [await epochs_after(2, 10), await epochs_after(50, 10), await epochs_after(2, 70)] == [0, 1, 1]


@on_virtual_store(policy="adaptive", epoch_s=2, emulate_wan=False)
async def test_an_epoch_plans_the_part_that_is_read_and_drops_stray_copies_elsewhere(bench):
    ring = [Edge(f"e{i}", f"v{i}", f"v{(i + 1) % 1000}") for i in range(1000)]
    await bench.operator.steer(paused=True)
    await bench.client("london").put_many([Vertex(f"v{i}", props={"pad": "x" * 100}) for i in range(1000)], ring)
    await bench.copy("singapore", ["v100"])
    await bench.until_listed()
    db = bench.client("beijing")
    await bench.operator.steer(paused=False)
    for turn in range(150):
        found = await db.read([f"v{700 + turn % 5}"], slo_ms=20)
        await bench.client("london").update_vertex("v100", {"turn": turn})
        await asyncio.sleep(0.1)
    assert found.served_by == ("beijing",)
    assert (await bench.operator.stats())["singapore"]["copies"] == 0
    why = {v: (await explain_item(bench.operator, vertex_key(v)))["dcs"]["beijing"] for v in ("v700", "v400")}
    assert why["v700"]["wanted"] and "wanted" not in why["v400"]
    assert len(bench.store.actors[bench.store.config.tree.name].epochs._last[1]) < 30


@on_virtual_store(policy="full", epoch_s=8, emulate_wan=False)
async def test_moves_are_spread_over_half_an_epoch_and_a_pause_stops_them(bench):
    await bench.client("london").put_many([Vertex(f"v{i}") for i in range(500)])

    async def made():
        return (await bench.operator.meter()).total("copies_created")

    while not await made():
        await asyncio.sleep(0.05)
    await asyncio.sleep(2)
    await bench.operator.steer(paused=True)
    await asyncio.sleep(10)
    assert 800 < await made() < 1200
    await bench.operator.steer(paused=False)
    await asyncio.sleep(60)
    assert await made() == 2000


@on_virtual_store()
async def test_refused_writes_are_not_remembered_as_requests(bench):
    with pytest.raises(Conflict):
        await bench.client("london").put_vertex("lock", if_version=7)
    await bench.until_listed()
    assert len(bench.store.actors[bench.store.config.tree.name].epochs.window.trace()) == 0


@on_virtual_store(policy="home", epoch_s=1, emulate_wan=False)
async def test_the_root_of_a_small_store_remembers_requests_in_proportion_to_its_items(bench, monkeypatch):
    monkeypatch.setattr(window, "MIN_ACCESSES", 100)
    db, ids = bench.client("london"), [f"v{i}" for i in range(200)]
    await db.put_many(map(Vertex, ids))
    for _ in range(200):
        await db.read(ids)
        await asyncio.sleep(0.1)
    remembered = len((await take_root_snapshot(bench.operator)).view.trace.items)
    assert 50 * len(ids) <= remembered < 25_000


@on_virtual_store(listed_items=6400)
async def test_a_flush_lists_every_change_though_an_import_holds_listings_back(bench, monkeypatch):
    monkeypatch.setattr(uplink, "PAGE_ITEMS", 2)
    db, config = bench.client("beijing"), bench.store.config
    await db.put_many([Vertex(f"a{i}") for i in range(200)])
    await bench.operator.ask("beijing", Flush())
    bench.store.actors["beijing"]._site.open_loads = 1
    await asyncio.sleep(1)
    await db.put_many([Vertex(f"b{i}") for i in range(200)])
    parent = bench.store.actors[config.parent("beijing").name]
    assert parent.stats()["listed"] == 200
    slowness = asyncio.ensure_future(bench.store.network.hold("beijing", 20, late_s=0.02))
    await bench.operator.ask("beijing", Flush())
    assert parent.stats()["listed"] == 400
    await slowness


@on_virtual_store()
async def test_a_cluster_actor_with_no_place_in_the_tree_is_only_unavailable(bench):
    bench.store.start("L1:london")
    with pytest.raises(Unavailable, match="no place"):
        await bench.store.actors["london"].node.call("L1:london", Locate([b"va"], 0, 1), 1)
