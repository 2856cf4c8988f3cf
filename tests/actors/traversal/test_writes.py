import asyncio

import pytest
from geolayer import Conflict, InvalidInput
from gremlin_calls import gremlin_at
from virtual import on_virtual_store


async def everything(db):
    return [each async for each in db.scan_vertices()], [each async for each in db.scan_edges()]


@on_virtual_store()
async def test_merges_on_one_id_from_every_dc_at_once_create_it_once_and_lose_no_update(bench):
    names = bench.store.config.topology.names
    vertex = "g.mergeV([(T.id): 'x']).option(onCreate, [first: dc]).option(onMatch, mine)"
    edge = "g.mergeE([(T.id): 'e', (from): 'x', (to): 'x']).option(onCreate, [first: dc]).option(onMatch, mine)"
    for script, id in ((vertex, "x"), (edge, "e")):
        answers = await asyncio.gather(*(gremlin_at(bench, dc)(script, dc=dc, mine={dc: True}) for dc in names))
        assert answers == [[id]] * 5
    for (item,) in await everything(bench.client("london")):
        assert sorted([item.props.pop("first"), *item.props]) == sorted(names)
        assert item.version == 5


@on_virtual_store()
async def test_writes_apply_once_on_a_network_that_loses_and_repeats(bench):
    run = gremlin_at(bench, "beijing")
    bench.store.network.lose = bench.store.network.repeat = 0.03
    for i in range(8):
        await run("g.with('evaluationTimeout', 0).addV('n').property('i', i).as('a').addE('self').to('a')", i=i)
    bench.store.network.lose = 0
    vertices, edges = await everything(bench.client("london"))
    assert (sorted(each.props["i"] for each in vertices), len(edges)) == (list(range(8)), 8)


@on_virtual_store()
async def test_a_traversal_sees_its_own_writes_and_so_does_its_session_past_a_stale_copy(bench):
    run = gremlin_at(bench, "beijing")
    await bench.client("london").put_vertex("a", props={"n": 0})
    await bench.copy("beijing", ["a"])
    for n in range(1, 4):
        assert await run("g.V('a').property('n', n).addE('to').to(addV()).V('a').out().count()", n=n) == [n]
        assert await run("g.V('a').union(values('n'), outE().count())") == [n, n]
    found, made = "V().has('k').where(eq('k')).by('k').by()", "addV().property('k', select('k'))"
    first, second, third = await run(f"g.inject('p', 'q', 'p').as('k').coalesce({found}, {made})")
    assert first == third != second
    assert await run("g.V().union(count(), drop())") == [6]
    assert await everything(bench.client("london")) == ([], [])


@pytest.mark.parametrize(
    ("ending", "named"),
    [
        ("math('_ + 1')", r"the step math\(\)"),
        ("where(out().match(as('a')))", r"the step match\(\)"),
        ("property(list, 'k', 1)", "multi-properties"),
        ("addV().property('k', 1).property('k', 2)", "multi-properties"),
        ("mergeV([k: 1]).option(onMatch, [k: set(2)])", "multi-properties"),
        ("property('k', 1, 'since', 2020)", "meta-properties"),
        ("properties().hasKey('k').property('since', 2020)", "meta-properties"),
        ("property('k', datetime('2020-01-01T00:00:00Z'))", "dates"),
        ("map{ it.get() }", "lambdas"),
        ("has('k', regex('(?<=a)b'))", "RE2"),
        ("out().by('k')", "cannot be modulated"),
    ],
)
@on_virtual_store()
async def test_what_is_not_supported_is_named_before_anything_is_written(bench, ending, named):
    with pytest.raises(InvalidInput, match=named):
        await gremlin_at(bench, "london")(f"g.addV('first').barrier().{ending}")
    assert await everything(bench.client("london")) == ([], [])


@on_virtual_store()
async def test_a_traversal_is_no_transaction_and_never_overwrites_an_id(bench):
    run = gremlin_at(bench, "london")
    with pytest.raises(Conflict, match="'7'"):
        await run("g.addV('kept').property(id, 7).addV('second').property(id, '7')")
    assert await run("g.V(7).label()") == ["kept"]


@on_virtual_store(topology={"residency": [{"property": "country", "value": "CN", "dcs": ["beijing"]}]})
async def test_a_new_vertex_gets_a_home_that_its_properties_allow(bench):
    (id,) = await gremlin_at(bench, "london")("g.addV('Person').property('name', 'li').property('country', 'CN')")
    assert (await bench.client("london").vertex(id)).home == "beijing"


@on_virtual_store()
async def test_hundreds_of_steps_in_a_row_run(bench):
    additions = "".join(f".addV().property(id, {i}).as('v{i}')" for i in range(300))
    script = f"g.with('evaluationTimeout', 0){additions}.addE('e').to('v0').inV()"
    assert await gremlin_at(bench, "london")(script) == ["0"]
    traversal = bench.client("london").V("0")
    for _ in range(1000):
        traversal = traversal.both()
    assert await traversal.ids() == ["0"]
