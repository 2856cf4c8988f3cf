import asyncio
from random import Random

import pytest
from geolayer import Unavailable, Vertex
from geolayer.actors.messages.reads import ReadItems, Terms
from geolayer.actors.messages.writes import WriteItems
from geolayer.actors.net.operator import Operator
from geolayer.actors.records import Op, Write, pack, vertex_key
from mirror import Mirror
from virtual import TWO_COPIES, now, on_virtual_store

DCS = ("us-east", "us-west", "london", "singapore", "beijing")


@pytest.mark.parametrize("victim", DCS)
@on_virtual_store("home", TWO_COPIES)
async def test_writes_go_on_when_a_dc_and_every_cluster_actor_stop_and_it_gets_its_vertices_back(bench, victim):
    clients, random, failed_at = [bench.client(dc, 5) for dc in DCS], Random(victim), []
    await clients[0].put_many([Vertex(f"{dc}{i}", home=dc) for dc in DCS for i in range(5)])
    edges, stopped = [], [victim, *(name for name in bench.store.actors if name not in DCS)]
    for name in stopped:
        bench.store.crash(name)
    started = now()

    async def write(db, src, dst):
        begun = now()
        try:
            await db.update_vertex(src, {"n": 1})
            edges.append((await db.add_edge(src, dst)).id)
        except Unavailable:
            failed_at.append(begun - started)

    async with asyncio.TaskGroup() as group:
        for _ in range(100):
            ends = (f"{random.choice(DCS)}{random.randrange(5)}" for _ in range(2))
            group.create_task(write(random.choice(clients), *ends))
            await asyncio.sleep(0.25)
    assert max(failed_at) < 10
    assert (await bench.status())["roster"][victim] == "away"

    for name in stopped:
        bench.store.start(name)
    await asyncio.sleep(30)
    status = await bench.status()
    assert (set(status["roster"].values()), status["warnings"]) == ({"member"}, [])
    found = await clients[0].read([f"{victim}{i}" for i in range(5)], edges, consistency="strong")
    assert {vertex.home for vertex in found.vertices.values()} == {victim}
    assert len(found.edges) == len(edges)
    assert await bench.problems() == []


@on_virtual_store(topology=TWO_COPIES)
async def test_in_a_split_the_three_go_on_and_the_two_serve_only_session_reads(bench):
    await bench.client("london").put_many([Vertex(dc, home=dc) for dc in DCS])
    few, many = [bench.index(dc) for dc in ("london", "beijing")], [bench.index(dc) for dc in DCS[:2] + DCS[3:4]]
    bench.store.cut(few, many, 40)
    bench.store.cut(many, few, 40)
    await asyncio.sleep(20)
    for dc in DCS:
        assert await bench.client("us-east").update_vertex(dc, {"n": 1}) == 2
    operator, key = Operator(bench.store.client(), bench.store.config), vertex_key("london")
    write = Write(Op.UPDATE, key, few[0], b"id", pack(((), {"n": 2})))
    for refused in (WriteItems([write], True, 10**9, 1), ReadItems([key], Terms(True, {}), 1)):
        with pytest.raises(Unavailable, match=r"no lease|does not answer"):
            await operator.node.call("london", refused, 2)
    assert (await operator.ask("london", ReadItems([key], Terms(False, {}), 1))).records[0].version == 1
    await asyncio.sleep(20)
    await bench.until_steady()
    assert (await bench.client("london").vertex("london")).props == {"n": 1}
    assert await bench.problems() == []


@on_virtual_store(topology=TWO_COPIES)
async def test_a_dc_that_flaps_is_left_out_for_longer_and_longer(bench):
    for _ in range(10):
        bench.isolate("london", 12)
        await asyncio.sleep(20)
    assert 1 <= len(bench.store.latest.roster.takeovers) <= 2
    await bench.until_steady()
    assert bench.seat("london").state == "member"


@on_virtual_store(topology=TWO_COPIES, fail_over_after_s=0)
async def test_with_takeovers_off_only_the_backups_are_replaced(bench):
    db = bench.client("beijing", 15)
    await db.put_many([Vertex(dc, home=dc) for dc in DCS])
    bench.store.crash("us-east")
    assert await db.update_vertex("london", {"n": 1}) == 2
    with pytest.raises(Unavailable):
        await db.update_vertex("us-east", {"n": 1})
    assert any("`geolayer failover STORE us-east` gives" in warning for warning in (await bench.status())["warnings"])


@on_virtual_store(topology=TWO_COPIES)
async def test_a_home_and_its_backup_that_are_both_lost_come_back_with_either(bench):
    mirror = Mirror([bench.client(dc) for dc in DCS], Random(5))
    await mirror.fill()
    for dc in ("singapore", "beijing"):
        bench.store.crash(dc)
    await asyncio.sleep(20)
    assert any("are both away" in warning for warning in (await bench.status())["warnings"])
    bench.store.start("beijing")
    await mirror.compare(bench.client("london", 60), "strong")


@on_virtual_store("home", TWO_COPIES | {"residency": [{"label": "Secret", "dcs": ["london", "beijing"]}]})
async def test_items_that_no_member_may_store_are_unavailable_and_do_not_leak(bench):
    await bench.client("london").put_vertex("s", "Secret", {"text": "classified"})
    for dc in ("london", "beijing"):
        bench.store.crash(dc)
    await asyncio.sleep(20)
    with pytest.raises(Unavailable, match="residency"):
        await bench.client("us-east", 3).vertex("s")
    assert any("no other member may store vertex 's'" in warning for warning in (await bench.status())["warnings"])
    bench.store.start("beijing")
    assert (await bench.client("us-east", 60).vertex("s")).props == {"text": "classified"}
    assert [dc for dc in DCS if b"classified" in bench.store.data_file(dc).read_bytes()] == ["london", "beijing"]


@on_virtual_store(topology=TWO_COPIES)
async def test_vertices_return_within_the_movement_budget(bench):
    await bench.client("london").put_many([Vertex(f"v{i}") for i in range(50)])
    bench.store.crash("london")
    await asyncio.sleep(15)
    bench.store.start("london")
    await bench.until_steady()
    await bench.operator.steer(paused=False, budget_copies=20)
    returned = []
    for _ in range(3):
        await asyncio.sleep(5)
        returned.append(bench.store.actors["london"].stats()["vertices"])
        await asyncio.sleep(5)
    assert returned == [20, 40, 50]
