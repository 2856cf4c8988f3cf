import asyncio
from itertools import count

import pytest
from geolayer import Edge, Vertex
from geolayer.actors.messages.tree import Flush
from geolayer.actors.records import vertex_key
from geolayer.model.formats.topology_file import read_document
from geolayer.model.topology import GB
from geolayer.policies.replicas.simple import everything_at
from geolayer.runtime.operate.explain import explain_item
from virtual import on_virtual_store

numbers = count()


async def publish(bench, seconds, reader="singapore", slo_ms=50, bulk=False, lasts_s=None):
    """Five posts a second in London, each read once, two seconds later. Returns whether each read was in time."""
    london, loop = bench.client("london"), asyncio.get_running_loop()

    async def life(number):
        post, by, user = f"p{number}", f"by{number}", f"u{number % 5}"
        if bulk:
            await london.put_many([Vertex(post, "Post")], [Edge(by, post, user, "by")])
        else:
            await london.put_vertex(post, "Post")
            await london.put_edge(by, post, user, "by")
        await london.put_vertex(f"log{number}", "Log")
        await asyncio.sleep(2)
        started = loop.time()
        if reader:
            await bench.client(reader).read([post, user], [by], slo_ms=slo_ms)
        is_in_time = loop.time() - started <= slo_ms / 1e3
        if lasts_s:
            await asyncio.sleep(lasts_s)
            await london.delete_vertex(post)
        return is_in_time

    await london.put_many([Vertex(f"u{user}") for user in range(5)], overwrite=False)
    lives = []
    for _ in range(5 * seconds):
        lives.append(loop.create_task(life(next(numbers))))
        await asyncio.sleep(0.2)
    return await asyncio.gather(*lives)


async def copies_at_birth(bench, label="Post", props=None):
    await bench.client("london").put_vertex(name := f"new{next(numbers)}", label, props)
    return (await explain_item(bench.operator, vertex_key(name)))["copies"]


@pytest.mark.parametrize("bulk", [False, True])
@on_virtual_store(policy="adaptive", epoch_s=4)
async def test_new_posts_are_copied_to_their_readers_until_those_stop_reading(bench, bulk):
    met = await publish(bench, 24, bulk=bulk)
    assert not any(met[:3]) and all(met[-40:])
    assert (await copies_at_birth(bench), await copies_at_birth(bench, "Log")) == (["singapore"], [])
    rule = (await explain_item(bench.operator, vertex_key(f"p{next(numbers) - 3}")))["birth_rule"]
    assert rule == "new small vertices labelled 'Post' from london are copied to singapore"

    await publish(bench, 20, reader=None, bulk=bulk)
    made = (await bench.operator.meter()).total("copies_created")
    await publish(bench, 10, reader=None, bulk=bulk)
    assert (await bench.operator.meter()).total("copies_created") == made
    assert all((await publish(bench, 16, bulk=bulk))[-10:])


@on_virtual_store(policy="adaptive", epoch_s=4)
async def test_no_read_misses_its_slo_because_the_root_was_killed(bench):
    await publish(bench, 20)
    bench.store.crash(bench.store.config.tree.name)
    assert all(await publish(bench, 4))
    bench.store.start(bench.store.config.tree.name)
    assert all(await publish(bench, 16))
    assert await copies_at_birth(bench) == ["singapore"]


@on_virtual_store(policy="adaptive", epoch_s=4)
async def test_a_copy_that_is_in_time_only_on_paper_is_replaced_by_a_nearer_one(bench):
    await bench.client("beijing").put_vertex("a")
    slo_ms = bench.store.config.topology.latency_ms(bench.index("singapore"), bench.index("beijing")) + 5
    send, loop, db = bench.store.network.send, asyncio.get_running_loop(), bench.client("singapore")
    bench.store.network.send = lambda to, frame: loop.call_later(0.02 * (to == "beijing"), send, to, frame)
    bench.operator.node.spawn(bench.operator.steer(move_homes=False))
    served = []
    for _ in range(100):
        served += (await db.read(["a"], slo_ms=slo_ms)).served_by
        await bench.client("beijing").update_vertex("a", {"turn": len(served)})
        await asyncio.sleep(0.2)
    assert (served[30], served[-1]) == ("beijing", "singapore")


@on_virtual_store(policy="hubs", epoch_s=4)
async def test_a_new_item_is_read_from_a_hub_in_time_before_any_hint_to_it_has_come(bench):
    await publish(bench, 10, slo_ms=100)
    for reader in bench.store.config.topology.names:
        await bench.client("london").put_vertex(reader)
        await asyncio.sleep(0.3)
        assert (await bench.client(reader).read([reader], slo_ms=100)).latency_ms <= 100


@on_virtual_store(policy="full", epoch_s=1, topology={"residency": [{"label": "Person", "dcs": ["london", "us-east"]}]})
async def test_births_keep_to_residency_the_budget_a_pause_and_the_policy_and_outlast_a_restart(bench):
    await bench.client("london").put_vertex("first")
    await asyncio.sleep(6)
    bench.store.restart(bench.store.config)
    assert (len(await copies_at_birth(bench)), await copies_at_birth(bench, "Person")) == (4, ["us-east"])
    for halt in ({"paused": True}, {"budget_copies": 0}, {"policy": "home"}):
        await bench.operator.steer(**{"paused": False, "budget_copies": 1000} | halt)
        assert await copies_at_birth(bench) == []


SMALL_BEIJING = [
    dc | {"capacity_gb": 5000 / GB} if dc["name"] == "beijing" else dc for dc in read_document("alibaba-5")["dc"]
]


@on_virtual_store(policy="full", epoch_s=1, topology={"dc": SMALL_BEIJING})
async def test_births_never_overfill_a_dc(bench):
    await bench.client("london").put_vertex("first")
    await asyncio.sleep(6)
    born = [await copies_at_birth(bench, props={"text": "x" * 100}) for _ in range(60)]
    assert "beijing" in born[0] and "singapore" in born[-1]
    await asyncio.sleep(2)
    assert (await bench.operator.stats())["beijing"]["copy_bytes"] <= 5000


def at_singapore(view):
    return everything_at(view, 1 << view.topology.index("singapore"), "the test says so")


@on_virtual_store(policy=f"{__name__}:at_singapore", epoch_s=20, tick_s=10)
async def test_a_near_copy_is_waited_for_though_the_directory_names_only_the_home(bench):
    await bench.client("london").put_vertex("first")
    await asyncio.sleep(120)
    await bench.client("london").put_vertex("a")
    for name in ("london", bench.store.config.parent("london").name):
        await bench.operator.ask(name, Flush())
    await asyncio.sleep(0.3)
    send, loop = bench.store.network.send, asyncio.get_running_loop()
    bench.store.network.send = lambda to, frame: loop.call_later(0.6 * (to == "singapore"), send, to, frame)
    assert (await bench.client("beijing").read(["a"], slo_ms=100)).served_by == ("singapore",)


@on_virtual_store(policy="adaptive", epoch_s=4)
async def test_posts_that_are_soon_deleted_go_on_being_copied_however_long_the_history_of_deleted_ones(bench):
    assert all((await publish(bench, 150, lasts_s=5))[-300:])
