"""Adjacency is read a page at a time. Pages are made small here, so that a hub can be too."""

import asyncio
from collections import Counter

import pytest
from geolayer import Edge, Vertex
from geolayer.actors.dc.state import adjacency
from geolayer.actors.dc.state.tables import Reading, Table
from gremlin_calls import gremlin_at
from virtual import on_virtual_store

FANS, EDGES, PAGE_ROWS = 30, 1500, 200
FOLLOWS = {f"e{i:04}": f"u{i % FANS}" for i in range(EDGES)}
RARE = {edge for edge in FOLLOWS if edge.endswith("499")}


@pytest.fixture
def rows_read(monkeypatch):
    """Counts the rows of adjacency that any DC reads."""
    counts, rows = Counter(), Reading.rows

    def counted(self, table, *args, **kwargs):
        for row in rows(self, table, *args, **kwargs):
            counts[table] += 1
            yield row

    monkeypatch.setattr(Reading, "rows", counted)
    monkeypatch.setattr(adjacency, "ROUND_PAGES", 2)
    return lambda: counts.pop(Table.ARCS, 0)


async def make_hub(bench):
    vertices = [Vertex("hub"), *(Vertex(f"u{i}") for i in range(FANS))]
    edges = [Edge(edge, fan, "hub", "blocks" if edge in RARE else "follows") for edge, fan in FOLLOWS.items()]
    await bench.client("london").put_many(vertices, edges)
    await bench.until_listed()
    await asyncio.sleep(5)


@on_virtual_store(page_rows=PAGE_ROWS)
async def test_a_limit_reads_and_ships_one_page_of_a_hub(bench, rows_read):
    async def received_bytes():
        return (await bench.operator.meter())["link_bytes", "london", dc]

    await make_hub(bench)
    for dc in ("london", "beijing"):
        db, run = bench.client(dc), gremlin_at(bench, dc)
        for query in (
            db.V("hub").in_().limit(10).ids,
            db.V("hub").in_e().has_label("follows").limit(10).ids,
            lambda run=run: run("g.V('hub').in().limit(10).id()"),
            lambda run=run: run("g.V('hub').inE().hasLabel('follows').limit(10).id()"),
            lambda run=run: run("g.V('hub').where(__.in()).inE().limit(10).id()"),
        ):
            before, _ = await received_bytes(), rows_read()
            assert len(await query()) == 10
            assert rows_read() <= 130
            assert await received_bytes() - before < 5_000  # Of 36,000.


@on_virtual_store(page_rows=PAGE_ROWS)
async def test_pages_add_up_to_the_whole_adjacency_in_one_order(bench, rows_read):
    await make_hub(bench)
    for dc in ("london", "beijing"):
        db, run = bench.client(dc), gremlin_at(bench, dc)
        assert await db.V("hub").both_e().ids() == sorted(FOLLOWS)
        assert set(await db.V("hub").in_e("blocks").ids()) == RARE
        assert set(await db.V("hub").in_e().has_label("blocks", "none").limit(3).ids()) == RARE
        assert Counter(await db.V([f"u{i}" for i in range(FANS)]).out_e().out_v().ids()) == Counter(FOLLOWS.values())
        whole = await run("g.V('u0', 'hub', 'u1').bothE().id()")
        for low, high in ((0, 10), (40, 300), (1500, 1590)):
            assert await run(f"g.V('u0', 'hub', 'u1').bothE().range({low}, {high}).id()") == whole[low:high]
        assert await run("g.V('hub', 'u0').local(bothE().limit(300).count())") == [300, EDGES // FANS]
    await run("g.V('hub').inE('blocks').property('seen', true).iterate()")
    assert set(await db.V("hub").in_e().has("seen").ids()) == RARE


@on_virtual_store(page_rows=PAGE_ROWS)
async def test_no_page_comes_from_a_copy_that_is_older_than_the_last_page(bench, rows_read):
    await make_hub(bench)
    await bench.copy("singapore", ["hub"])
    bench.stall_log("london", "singapore")
    await bench.client("london").delete_edge(last := max(FOLLOWS))
    db, locator = bench.client("beijing"), bench.store.actors["beijing"]._requests._reader._locator
    assert last in await db.V("hub").in_e().ids()  # From the copy, which is nearer.

    stale = locator.recall(b"vhub")
    locator.remember(b"vhub", stale._replace(holders=1 << stale.home))
    reading = asyncio.create_task(bench.client("beijing").V("hub").in_e().ids())
    await asyncio.sleep(0.4)  # The first page has come from the home, whose answer names the copy too.
    assert locator.recall(b"vhub").holders == stale.holders
    assert await reading == sorted(FOLLOWS.keys() - {last})


@on_virtual_store(page_rows=PAGE_ROWS)
async def test_other_requests_get_their_turn_between_pages(bench, rows_read):
    await make_hub(bench)
    reading, most = asyncio.create_task(bench.client("london").V("hub").in_().count()), 0
    rows_read()
    while not reading.done():
        await asyncio.sleep(0)
        most = max(most, rows_read())
    assert (reading.result(), most) == (EDGES, PAGE_ROWS + 1)
