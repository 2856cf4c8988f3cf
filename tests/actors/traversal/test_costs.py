"""What a Gremlin traversal reads, in how many rounds, and what placement learns of it. Times are virtual."""

import asyncio

import pytest
from geolayer import Edge, InvalidInput, Vertex
from geolayer.actors.cluster.snapshot import take_root_snapshot
from gremlin_calls import gremlin_at
from virtual import on_virtual_store

ROUND_S = 0.256  # From London to Beijing and back.


async def star(bench, size):
    """`start` in London, and from it `size` ways of two edges through Beijing."""
    middles = [Vertex(f"m{i}", "Middle", {"n": i}, "beijing") for i in range(size)]
    leaves = [Vertex(f"l{i}", "Leaf", {"n": i}, "beijing") for i in range(size)]
    edges = [Edge(f"a{i}", "start", f"m{i}") for i in range(size)] + [
        Edge(f"b{i}", f"m{i}", f"l{i}") for i in range(size)
    ]
    await bench.client("london").put_many([Vertex("start"), *middles, *leaves], edges)
    await bench.until_listed()
    return gremlin_at(bench, "london")


async def timed(work):
    started = asyncio.get_running_loop().time()
    return await work, asyncio.get_running_loop().time() - started


async def patterns(bench):
    """The number of requests that placement knows, and the vertices in them."""
    snapshot = await take_root_snapshot(bench.operator)
    return len(snapshot.view.trace), {snapshot.ids.vertices[item] for item in snapshot.view.trace.items}


@pytest.mark.parametrize(
    ("steps", "rounds"),
    [
        ("out()", 1),
        ("where(out().has('n', gte(0)))", 2),
        ("local(out().limit(1))", 1),
        ("project('n', 'leaves').by('n').by(out().values('n').fold())", 3),
        ("coalesce(out('none'), out())", 2),
        ("repeat(out()).until(hasLabel('Leaf'))", 2),
    ],
)
@on_virtual_store()
async def test_child_traversals_take_the_whole_frontier_in_each_round_and_all_is_one_pattern(bench, steps, rounds):
    run = await star(bench, 100)
    count, seconds = await timed(run(f"g.V('start').out().{steps}.count()"))
    assert (count, round(seconds / ROUND_S)) == ([100], rounds)
    requests, vertices = await patterns(bench)
    assert requests == 1 and {"start", "m0", "m99"} <= vertices


@pytest.mark.parametrize(
    "script", ["g.V('start').out().out().limit(3)", "g.V('start').repeat(out()).times(2).limit(3)", "g.V().limit(3)"]
)
@on_virtual_store()
async def test_a_limit_stops_the_reading_early(bench, script):
    assert len(await (await star(bench, 300))(script)) == 3
    assert len((await patterns(bench))[1]) <= 20


@on_virtual_store()
async def test_a_limit_after_a_rare_match_still_finds_it_and_ends_a_loop_that_has_no_end(bench):
    run = await star(bench, 300)
    assert await run("g.V('start').out().has('n', 299).limit(1)") == ["m299"]
    assert await run("g.V().where(out().has('n', 299).hasLabel('Leaf')).limit(1)") == ["m299"]
    assert len(await run("g.V('l0').repeat(both()).emit().limit(7)")) == 7
    assert await run("g.V('l0', 'l1').where(repeat(both()).emit(hasId('start')))") == ["l0", "l1"]
    assert await bench.client("london").V().limit(400).dedup().count() == 400


@on_virtual_store()
async def test_a_filter_at_the_start_runs_at_the_homes_and_only_its_matches_are_read(bench):
    run = await star(bench, 1200)  # More than a home looks at in one turn.
    before = await bench.operator.meter()
    found, seconds = await timed(run("g.V().has('Middle', 'n', 1199).or(has('n', gt(5)), hasNot('n'))"))
    assert (found, round(seconds / ROUND_S)) == (["m1199"], 1)
    assert await run("g.V().hasLabel('Leaf').count()") == [1200]
    assert await patterns(bench) == (1, {"m1199"})
    assert (await bench.operator.meter()).total("link_bytes") - before.total("link_bytes") < 10_000  # Of 60,000.


@on_virtual_store()
async def test_a_traversal_that_writes_is_also_one_pattern(bench):
    run = await star(bench, 5)
    await run("g.V('start').out().out().has('n', 3).property('seen', true).iterate()")
    await asyncio.sleep(0.1)
    requests, vertices = await patterns(bench)
    assert (requests, len(vertices)) == (2, 11)  # Its reads, and its write.


@on_virtual_store(policy="adaptive", epoch_s=1)
async def test_repeated_traffic_from_one_dc_gets_faster_as_copies_arrive(bench):
    run, seconds = await star(bench, 20), []
    for _ in range(40):
        values, took_s = await timed(run("g.with('slo_ms', 50).V('start').out().out().values('n')"))
        assert sorted(values) == list(range(20))
        seconds.append(took_s)
        await asyncio.sleep(0.2)
    assert seconds[0] >= 2 * ROUND_S and seconds[-1] < 0.01
    _, strong_s = await timed(run("g.with('consistency', 'strong').V('start').out().out().values('n')"))
    assert strong_s >= 2 * ROUND_S


@on_virtual_store()
async def test_walks_are_counted_without_being_listed_and_what_must_be_listed_has_limits(bench):
    await bench.client("london").put_many([Vertex("a")], [Edge(f"e{i}", "a", "a") for i in range(300)])
    run = gremlin_at(bench, "london")
    assert await run("g.V('a').repeat(out()).times(7).count()") == [300**7]
    for script, cause in {
        "g.V('a').out().out().out()": "27,000,000 results",
        "g.V('a').out().out().out().path()": "frontier",
        "g.inject(1).repeat(identity())": "10,000 times",
        "g.inject(1).repeat(fold()).times(50)": "nested deeper",
        "g.inject(1..50000).repeat(project('a', 'b', 'c', 'd', 'e')).times(9)": "parts",
        "g.inject('ab').repeat(concat(identity())).times(50)": "characters",
        "g.inject(9).repeat(union(identity(), identity()).fold(1, mult)).times(50)": "digits",
    }.items():
        with pytest.raises(InvalidInput, match=cause):
            await run(script)
