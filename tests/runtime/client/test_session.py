import asyncio
import re
from dataclasses import replace

import pytest
from geolayer import Conflict, InvalidInput, NotFound, Vertex
from geolayer.runtime.client.async_client import AsyncClient
from geolayer.runtime.client.session import Session
from virtual import TWO_COPIES, now, on_virtual_store


@pytest.mark.parametrize("later_writes", [0, 500])
@on_virtual_store()
async def test_a_token_carries_read_your_writes_to_another_dc(bench, later_writes):
    await bench.client("london").put_many(
        [Vertex("me", props={"v": 1}), *(Vertex(f"{i:0>60}") for i in range(later_writes))]
    )
    await bench.copy("beijing", ["me"])
    await asyncio.sleep(8)
    bench.stall_log("london", "beijing")
    writer = bench.client("us-west")
    await writer.update_vertex("me", {"v": 2})
    await writer.put_many([Vertex(f"{i:0>60}") for i in range(later_writes)])
    await asyncio.sleep(8)
    assert re.fullmatch(r"[\w-]{1,1000}", token := writer.session_token())
    assert (await bench.client("beijing").vertex("me")).props == {"v": 1}
    for read in (lambda db: db.vertex("me"), lambda db: first(db.V("me").items())):
        assert (await read(AsyncClient(bench.store.session(bench.index("beijing"), token)))).props == {"v": 2}


async def first(items):
    return (await items)[0]


@on_virtual_store()
async def test_a_token_that_is_damaged_or_foreign_is_refused(bench):
    await (db := bench.client("london")).put_vertex("a")
    token = db.session_token()
    for bad in (token[:-2], token[1:], "é", "", "x" * 10_000, 7):
        with pytest.raises(InvalidInput, match="session_token"):
            bench.store.session(0, bad)
    with pytest.raises(InvalidInput, match="another store"):
        Session(bench.store.client(), replace(bench.store.config, created_at=1), 0, token)


@on_virtual_store()
async def test_floors_stay_bounded_while_a_dc_is_down_and_copies_serve_again_once_fresh(bench, monkeypatch):
    monkeypatch.setattr("geolayer.runtime.client.floors.MAX_FLOORS", 50)
    db, vertices = bench.client("london"), [Vertex(f"v{i}", home="us-east") for i in range(400)]
    await db.put_many(vertices)
    await bench.copy("london", ["v0"])
    bench.store.crash("beijing")
    await db.put_many(vertices)
    assert len(db._session.floors) <= 50
    await asyncio.sleep(10)
    found = await db.read(["v0"])
    assert (found.vertices["v0"].version, found.served_by) == (2, ("london",))


@on_virtual_store("home", TWO_COPIES)
async def test_a_client_leaves_its_lost_dc_and_comes_back_to_it(bench):
    db = bench.client("london")
    await db.put_vertex("a")
    bench.store.crash("london")
    assert (await db.update_vertex("a", {"n": 1}), db.dc) == (2, "us-east")
    made = await db.add_vertex("Post")
    bench.store.start("london")
    for _ in range(30):
        assert (await db.vertex("a")).version == 2
        await asyncio.sleep(1)
    assert (db.dc, made.home, (await db.vertex(made.id)).home) == ("london", "us-east", "london")


@on_virtual_store(topology=TWO_COPIES)
async def test_an_item_with_a_chosen_id_costs_one_round_trip_to_the_backup(bench):
    db, rtt_s = bench.client("london"), bench.store.config.topology.rtt_ms[bench.index("london")][0] / 1e3
    author = await db.add_vertex("Person", {"name": "Ada"})
    for _ in range(20):
        started = now()
        post = await db.add_vertex("Post")
        edge = await db.add_edge(post.id, author.id, "by", {"n": 1})
        assert now() - started < 2 * rtt_s + 0.01
    elsewhere = bench.client("beijing")
    assert (await elsewhere.vertex(author.id), await elsewhere.edge(edge.id)) == (author, edge)
    assert await elsewhere.V(author.id).in_("by").count() == 20
    with pytest.raises(Conflict):
        await elsewhere.put_vertex(post.id, if_version=0)
    with pytest.raises(NotFound):
        await elsewhere.add_edge("nobody", author.id)
