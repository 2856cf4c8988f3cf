import asyncio
from random import Random

from geolayer import Edge, Vertex
from geolayer.actors.cluster.snapshot import take_root_snapshot
from geolayer.model.formats.scenario import read_scenario
from geolayer.model.progress import unwatched
from geolayer.runtime.operate.traffic import write_scenario
from virtual import TWO_COPIES, on_virtual_store

DCS = "us-east", "us-west", "london", "singapore", "beijing"
LARGE = {"epoch_s": 2, "listed_items": 400, "warm_items": 200}
IDS = [f"v{i}" for i in range(600)]


async def fill(bench, ids=IDS, home="london"):
    ring = [Edge(f"e{a}", a, b) for a, b in zip(ids, [*ids[1:], ids[0]], strict=True)]
    await bench.client(home).put_many([Vertex(v, props={"pad": "x" * 50}) for v in ids], ring)
    await asyncio.sleep(5)


async def of_each(bench, name):
    return {actor: stats[name] for actor, stats in (await bench.operator.stats()).items() if name in stats}


async def copies(bench):
    return {dc: count for dc, count in (await of_each(bench, "copies")).items() if count}


async def timed_read(bench, dc, ids, slo_ms):
    loop = asyncio.get_running_loop()
    started, found = loop.time(), await bench.client(dc).read(ids, slo_ms=slo_ms)
    return found, 1e3 * (loop.time() - started)


@on_virtual_store(**LARGE)
async def test_a_large_store_lists_only_what_is_read_and_finds_the_rest_in_one_round_trip(bench):
    await fill(bench)
    bench.store.restart(bench.store.config)
    await asyncio.sleep(5)
    assert set((await of_each(bench, "listed")).values()) == {0}
    found, latency_ms = await timed_read(bench, "beijing", ["v7"], 400)
    assert found.served_by == ("london",) and 256 <= latency_ms < 270
    assert not (await bench.client("beijing").read(["absent"])).vertices
    await bench.client("singapore").update_edge("ev9", {"seen": True})
    snapshot = await take_root_snapshot(bench.operator)
    assert set(snapshot.keys) == {b"vv7", b"eev9", b"vv9", b"vv10"}

    db = bench.client("london")
    for start in range(0, 600, 10):
        await db.read(IDS[start : start + 10], [f"e{v}" for v in IDS[start : start + 10]])
        await asyncio.sleep(0.5)
    assert 200 <= max((await of_each(bench, "listed")).values()) < 400


@on_virtual_store(policy="full", **LARGE)
async def test_a_store_that_shrinks_is_listed_whole_again(bench):
    await bench.operator.steer(budget_copies=0)
    db = bench.client("london")
    await db.put_many([Vertex("hub"), Vertex("a")], [Edge(f"e{i}", "hub", "hub") for i in range(500)])
    await asyncio.sleep(10)
    await db.delete_vertex("hub")
    await asyncio.sleep(10)
    assert (await take_root_snapshot(bench.operator)).keys == [b"va"]
    assert (await bench.client("beijing").read(["a"])).layer > 0


@on_virtual_store(
    policy="full",
    topology={**TWO_COPIES, "residency": [{"label": "private", "dcs": ["london", "us-east"]}]},
    **LARGE,
)
async def test_classes_are_copied_within_the_budget_and_the_rules_and_dropped_with_their_policy(bench):
    await bench.operator.steer(paused=True, budget_copies=500)
    await fill(bench)
    await bench.client("london").put_many([Vertex(f"p{i}", "private") for i in range(100)])
    backups = (await bench.operator.meter()).total("copies_created")
    await bench.operator.steer(paused=False)
    await asyncio.sleep(7)
    assert 500 <= (await bench.operator.meter()).total("copies_created") - backups <= 4 * 500
    bench.store.restart(bench.store.config)
    await asyncio.sleep(40)
    await bench.client("london").put_vertex("born")
    await bench.operator.settle()
    assert await copies(bench) == {"us-east": 1301, "us-west": 1201, "singapore": 1201, "beijing": 1201}
    assert await bench.problems() == []
    assert (await bench.status())["class_copies"] == {"wanted": 40, "complete": 40}
    await bench.operator.steer(policy="home")
    await asyncio.sleep(30)
    assert await copies(bench) == {"us-east": 1301}
    assert await bench.problems() == []


@on_virtual_store(policy="adaptive", **LARGE | {"warm_items": 1000})
async def test_reads_that_range_widely_get_a_class_copied_within_their_reach_and_no_other(bench):
    await fill(bench, ids := [f"v{i}" for i in range(1500)])
    Random(1).shuffle(ids)
    latencies_ms = []
    for _ in range(30):
        reads = (timed_read(bench, dc, [ids.pop()], 100) for dc in ("beijing", "singapore") * 5)
        latencies_ms.append(max(ms for _, ms in await asyncio.gather(*reads)))
        await asyncio.sleep(0.5)
    assert latencies_ms[0] > 250 and max(latencies_ms[-5:]) < 100
    assert await copies(bench) in ({"beijing": 1500}, {"singapore": 1500})


@on_virtual_store(policy="adaptive", **LARGE)
async def test_reads_that_keep_to_a_few_items_get_only_those_copied(bench):
    await fill(bench)
    random = Random(1)
    for _ in range(30):
        reads = await asyncio.gather(*(timed_read(bench, "beijing", [random.choice(IDS[:8])], 20) for _ in range(5)))
        await asyncio.sleep(0.5)
    assert {found.served_by for found, _ in reads} == {("beijing",)}
    assert await copies(bench) == {"beijing": 8}


@on_virtual_store(**LARGE)
async def test_the_scenario_of_a_large_stores_traffic_has_the_whole_graph(bench, tmp_path):
    await fill(bench)
    for vertex in IDS[:5]:
        await bench.client("beijing").read([vertex], [f"e{vertex}"])
    written = await write_scenario(bench.document, tmp_path, 0.1, unwatched, bench.operator)
    ids = read_scenario(tmp_path).ids
    assert (written["vertices"], written["edges"]) == (600, 600)
    assert (sorted(ids.vertices), sorted(ids.edges)) == (sorted(IDS), sorted(f"e{v}" for v in IDS))
