"""Home moves, residency and failover."""

import asyncio
import shutil
from contextlib import suppress
from random import Random

import numpy as np
import pytest
from geolayer import Edge, InvalidInput, Proposal, Unavailable, Vertex
from geolayer.actors.messages.reads import ReadItems, Terms
from geolayer.actors.records import Op, Write, pack, vertex_key
from mirror import Mirror
from virtual import on_virtual_store

EUROPE_AND_EAST = {"residency": [{"label": "Secret", "dcs": ["london", "us-east"]}]}


def everything_everywhere(view):
    return Proposal(np.ones_like(view.placement))


@pytest.mark.parametrize("victim", ["london", "beijing", "us-west"])
@pytest.mark.parametrize("crash_ms", range(0, 900, 75))
@on_virtual_store()
async def test_a_crash_at_any_step_of_a_move_leaves_one_home_and_every_write(bench, victim, crash_ms):
    db = bench.client("us-east")
    await db.put_many([Vertex("a", home="london"), Vertex("b")], [Edge("e", "a", "b"), Edge("f", "b", "a")])
    await bench.copy("us-west", ["a"], ["e"])

    async def write():
        for n in range(8):
            await db.update_vertex("a", {str(n): n})

    work = asyncio.gather(write(), bench.move("a", "london", "beijing"))
    await asyncio.sleep(crash_ms / 1e3)
    bench.store.crash(victim)
    await asyncio.sleep(1)
    bench.store.start(victim)
    await work
    assert await bench.problems() == []
    vertex = await db.vertex("a", consistency="strong")
    assert (vertex.version, len(vertex.props)) == (9, 8)
    assert (await db.edge("e", consistency="strong")).home == vertex.home


@pytest.mark.parametrize("follow", [True, False])
@on_virtual_store(policy="adaptive", epoch_s=5)
async def test_homes_follow_their_writers_unless_told_not_to(bench, follow):
    await bench.operator.steer(move_homes=follow)
    await bench.client("london").put_vertex("a")
    db, loop, took_ms = bench.client("beijing"), asyncio.get_running_loop(), []
    for n in range(40):
        started = loop.time()
        await db.update_vertex("a", {"n": n})
        took_ms.append((loop.time() - started) * 1e3)
        await asyncio.sleep(0.3)
    assert (await db.vertex("a", consistency="strong")).home == ("beijing" if follow else "london")
    assert took_ms[-1] == pytest.approx(0 if follow else 256, abs=1)


@on_virtual_store(policy=f"{__name__}:everything_everywhere", topology=EUROPE_AND_EAST, epoch_s=1)
async def test_no_policy_or_order_puts_a_restricted_item_on_a_forbidden_disk(bench):
    db = bench.client("beijing")
    secret = await db.put_vertex("s", "Secret", {"text": "classified"})
    await db.put_vertex("p", "Public", {"text": "harmless"})
    assert secret.home == "us-east"  # The nearest that may hold it.
    with pytest.raises(InvalidInput, match="residency"):
        await db.put_vertex("t", "Secret", {"text": "classified"}, home="beijing")
    await asyncio.sleep(10)
    await bench.copy("singapore", ["s"])
    await bench.move("s", "us-east", "singapore")
    assert (await bench.operator.stats())["london"]["copies"] == 2
    await bench.operator.steer(policy="cache")
    assert (await db.vertex("s")).props == {"text": "classified"}
    await db.update_vertex("s", {"again": "classified"})
    await asyncio.sleep(5)

    disks = {path.parent.name: path.read_bytes() for path in bench.folder.glob("*/data.mdb")}
    assert {dc for dc, disk in disks.items() if b"classified" in disk} - {"london"} == {"us-east"}
    assert all(b"harmless" in disk for disk in disks.values())
    assert (await bench.operator.meter()).total("refused_moves", "residency") >= 3


@on_virtual_store(topology=EUROPE_AND_EAST)
async def test_an_item_that_becomes_restricted_leaves_the_forbidden_dcs_without_its_new_value(bench):
    db = bench.client("london")
    await db.put_vertex("a", "Public")
    await bench.copy("beijing", ["a"])
    await db.put_vertex("a", "Secret", {"text": "classified"})
    assert await bench.problems() == []
    assert (await bench.client("beijing").read(["a"])).served_by == ("london",)
    assert b"classified" not in (bench.folder / "beijing" / "data.mdb").read_bytes()


@on_virtual_store(topology={"min_copies": 2})
async def test_with_two_copies_every_write_outlives_one_dc_and_then_another(bench):
    mirror = Mirror([bench.client(name) for name in bench.store.config.topology.names], Random(3))
    await mirror.fill()
    for lost in ("london", "us-east"):
        for _ in range(30):
            await mirror.write(bench.client("singapore"))
        bench.store.crash(lost)
        shutil.rmtree(bench.folder / lost)
        assert (await bench.fail_over(lost)).vertices > 0
        found = await mirror.compare(bench.client("beijing"), "strong")
        assert lost not in {vertex.home for vertex in found.vertices.values()}
        assert await bench.problems() == []


@pytest.mark.parametrize("stopped_after_s", [0.001, 3.1, 6.3, 9.5, 10.2, 11, 12.5])
@on_virtual_store()
async def test_an_interrupted_salvage_can_be_run_again(bench, stopped_after_s):
    mirror = Mirror([bench.client(name) for name in bench.store.config.topology.names], Random(4))
    await mirror.fill()
    found = await mirror.compare(bench.client("beijing"), "strong")
    await bench.copy("beijing", found.vertices, found.edges)
    with suppress(TimeoutError):
        await asyncio.wait_for(bench.fail_over("london"), stopped_after_s)
    assert not (await bench.fail_over("london")).lossless
    await mirror.compare(bench.client("beijing"), "strong")
    assert await bench.problems() == []


@on_virtual_store()
async def test_with_one_copy_a_failover_saves_what_was_copied_and_leaves_no_dangling_edge(bench):
    vertices = [Vertex("copied", home="london"), Vertex("lost", home="london"), Vertex("safe", home="beijing")]
    edges = [Edge("a", "safe", "copied"), Edge("b", "safe", "lost"), Edge("c", "copied", "safe")]
    await bench.client("london").put_many(vertices, edges)
    await bench.copy("singapore", ["copied"])
    recovered = await bench.fail_over("london")
    db = bench.client("beijing")
    assert (recovered.vertices, recovered.edges_dropped) == (1, 1)
    assert await db.V("safe").both_e().ids() == ["a"]
    assert await db.vertex("lost") is None
    assert (await db.put_vertex("lost")).home == "beijing"
    assert await bench.problems() == []


@on_virtual_store(topology={"min_copies": 2} | EUROPE_AND_EAST)
async def test_a_failover_obeys_residency(bench):
    await bench.client("us-east").put_vertex("s", "Secret")
    await bench.fail_over("us-east")
    assert (await bench.client("beijing").vertex("s")).home == "london"  # Though us-west is nearer.
    assert await bench.problems() == []


@on_virtual_store(topology={"min_copies": 2})
async def test_the_old_home_is_fenced_if_it_returns(bench):
    await bench.client("london").put_vertex("a", props={"n": 1})
    await bench.fail_over("london")
    await bench.client("beijing").update_vertex("a", {"n": 2})
    for _ in range(2):  # It finds out from its peers, and then remembers.
        bench.store.start("london")
        with pytest.raises(Unavailable, match="failed over"):
            await bench.operator.ask("london", ReadItems([vertex_key("a")], Terms(False, {}), 1), timeout_s=3)
        stale_client = bench.client("london")
        assert (await stale_client.vertex("a")).props == {"n": 2}
        assert stale_client.dc == "us-east"
        bench.store.crash("london")


@on_virtual_store(
    topology={"min_copies": 2, "residency": [{"home": "london", "dcs": ["london", "us-east", "us-west"]}]}
)
async def test_the_rule_for_a_lost_home_still_binds_its_items(bench):
    await bench.client("london").put_vertex("a")
    await bench.fail_over("london")
    await bench.client("beijing").update_vertex("a", {"n": 1})
    await bench.copy("beijing", ["a"])
    assert (await bench.client("beijing").read(["a"])).served_by != ("beijing",)


@on_virtual_store(topology={"min_copies": 2})
async def test_a_retry_applies_once_across_a_failover(bench):
    await bench.client("london").put_vertex("a")
    session = bench.store.session(bench.index("beijing"))
    write = Write(Op.UPDATE, vertex_key("a"), session.dc, session.new_id(), pack(((), {"n": 1})), expect=1)
    first = await session.write([write], 30)
    await bench.fail_over("london")
    assert await session.write([write], 30) == first


@on_virtual_store()
async def test_a_dc_that_is_down_holds_up_no_item_that_has_left_it(bench):
    db = bench.client("london")
    await db.put_many([Vertex("moved", home="beijing"), Vertex("copied"), Vertex("deleted")])
    await bench.copy("beijing", ["copied"])
    await db.delete_vertex("deleted")
    await bench.move("moved", "beijing", "us-west")
    await bench.until_listed()
    bench.store.crash("beijing")
    await db.update_vertex("copied", {"n": 1})  # Now London owes Beijing a change.
    assert await bench.client("us-east").update_vertex("moved", {"n": 1}) == 2
    assert (await db.put_vertex("deleted", home="us-east")).home == "us-east"


@on_virtual_store(topology={"min_copies": 2})
async def test_a_vertex_that_comes_from_a_dc_whose_copies_are_being_written_off_leaves_none_behind(bench):
    await bench.client("beijing").put_vertex("a")
    bench.store.actors["london"].storage.commit_now(
        lambda txn: txn.counts.update(void_holders=1 << bench.index("beijing"))
    )
    await bench.move("a", "beijing", "london")
    await bench.client("london").update_vertex("a", {"n": 1})
    assert await bench.problems() == []
