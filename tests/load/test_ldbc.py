import asyncio
import gzip
import json
from collections import Counter
from itertools import islice
from types import SimpleNamespace

import pytest
from geolayer.actors.config import Config, Controls
from geolayer.actors.net.operator import Operator
from geolayer.actors.net.virtual import run_virtual
from geolayer.load.driver import Clients
from geolayer.load.generator import Pace
from geolayer.load.ldbc import People, run_ldbc
from geolayer.load.ldbc_inputs import read_inserts, read_parameters
from geolayer.load.ldbc_queries import DAY_MS, Queries
from geolayer.load.workload import Mix
from geolayer.model.errors import InvalidInput
from geolayer.model.formats.topology_file import load_topology
from geolayer.model.items import Edge, Vertex
from geolayer.model.progress import unwatched
from geolayer.runtime.client.async_client import connect_async
from geolayer.runtime.operate.virtual_store import VirtualStore
from geolayer.runtime.transfer.importer import import_paths
from memory_store import MemoryStore

YEAR_2010 = 1_262_304_000_000
INSERTS = 600  # Enough to take in new persons.


@pytest.fixture(scope="module")
def snb(shared):
    return shared / "data" / "snb-test"


@pytest.fixture(scope="module")
def graph(snb):
    """What `import` makes of the folder, less the tags and organisations that no query or insert here can reach."""
    imported = MemoryStore()
    import_paths(imported, [snb])
    used = {edge.dst for edge in imported.edges.values() if edge.label in ("studyAt", "workAt")}
    used |= {edge.dst for insert in islice(read_inserts(snb), INSERTS) for edge in insert.edges}
    vertices = {id: v for id, v in imported.vertices.items() if id in used or v.label not in ("Tag", "Organisation")}
    edges = {id: e for id, e in imported.edges.items() if e.src in vertices and e.dst in vertices}
    return SimpleNamespace(vertices=vertices, edges=edges, whole=imported)


@pytest.fixture(scope="module")
def cases(snb, tmp_path_factory):
    """Each query with its arguments and ladybug's rows: LDBC's parameters, and more drawn from the data."""
    pytest.importorskip("ladybug")
    from ldbc_oracle import Oracle

    oracle = Oracle(snb, tmp_path_factory.mktemp("oracle"))
    writers = "MATCH (p:Person)<-[:hasCreator]-(:`Comment`) RETURN DISTINCT p.id ORDER BY p.id"
    persons = oracle.ask(writers)[::20]
    ((name, _),) = oracle.ask("MATCH (p:Person) RETURN p.firstName, count(*) AS n ORDER BY n DESC, p.firstName LIMIT 1")
    trips = oracle.ask(
        """MATCH (p:Person)-[:knows]-(f:Person)-[:isLocatedIn]->(:Place)-[:isPartOf]->(home:Place),
            (f)<-[:hasCreator]-(:Post:`Comment`)-[:isLocatedIn]->(c:Place) WHERE c.id <> home.id
        RETURN f.id, collect(DISTINCT p.id), collect(DISTINCT c.name), min(home.name) ORDER BY f.id"""
    )
    reach = dict(oracle.ask("MATCH (p:Person)-[:knows*1..2]-(f:Person) RETURN p.id, count(DISTINCT f.id)"))
    trips = [(p, sorted(abroad), home) for _, friends, abroad, home in trips if len(abroad) > 1 for p in friends]
    trips = sorted(trips, key=lambda trip: (reach[trip[0]], trip))[:3]  # Small circles keep the test quick.
    arguments = {
        **dict.fromkeys(("profile", "recent_messages", "friends"), persons),
        "friends_named": read_parameters(snb, 1) + [(person, name) for (person,) in persons[:3]],
        "friends_messages": read_parameters(snb, 2) + [(person, 1_288_000_000_000) for (person,) in persons[:2]],
        "travellers": [
            *read_parameters(snb, 3),
            *((person, YEAR_2010, 365, *abroad[:2]) for person, abroad, _ in trips),
            *((person, YEAR_2010, 365, abroad[0], home) for person, abroad, home in trips[:1]),  # Not at home.
        ],
    }
    return [(query, each, getattr(oracle, query)(*each)) for query in arguments for each in arguments[query]]


async def check(db, cases):
    for query, arguments, rows in cases:
        assert await getattr(Queries(db, slo_ms=100), query)(*arguments) == rows, (db.dc, query, arguments)


def on_virtual_store(folder, vertices, edges, test):
    async def run():
        config = Config(load_topology("global-8"), Controls(paused=True), epoch_s=3600, tick_s=5)
        with VirtualStore(config, folder) as store:
            operator = Operator(store.client(), config)
            clients = Clients(operator)
            await clients.any.put_many(vertices, edges)
            await asyncio.sleep(4 * config.tick_s)
            await test(store, operator, clients)

    run_virtual(run())


def test_every_query_is_compared_on_rows_that_are_not_empty(cases):
    filled = Counter(query for query, _, rows in cases if rows)
    assert len(filled) == 6 and min(filled.values()) >= 3
    replies = [row for query, _, rows in cases if query == "recent_messages" for row in rows if row[0] != row[3]]
    careers = [row for query, _, rows in cases if query == "friends_named" for row in rows if row[-2] and row[-1]]
    assert replies and careers


def test_the_queries_agree_with_ladybug_from_every_dc_before_and_after_placement(graph, cases, tmp_path):
    async def test(store, operator, clients):
        for db in clients.by_dc.values():
            await check(db, cases)
        before = await operator.meter()
        assert before.total("copies_created") == 0

        await operator.steer(paused=False)
        await asyncio.sleep(4 * store.config.tick_s)
        await store.actors[store.config.tree.name].run_epoch()
        await operator.steer(paused=True)
        await operator.settle()
        for db in clients.by_dc.values():
            await check(db, cases)
        after = await operator.meter()
        assert after.total("copies_created") > 1000
        assert after.total("reads", "local") > 2 * before.total("reads", "local")

    on_virtual_store(tmp_path, graph.vertices.values(), graph.edges.values(), test)


def test_messages_of_one_moment_are_ordered_by_their_numbers(tmp_path):
    numbers = range(95, 125)  # As text, 100 comes before 95.
    vertices = [Vertex(f"Person:{number}", "Person") for number in (1, 2)]
    vertices += [Vertex(f"Post:{number}", "Post", {"creationDate": 5}) for number in numbers]
    edges = [Edge(f"c{number}", f"Post:{number}", "Person:2", "hasCreator") for number in numbers]

    async def test(store, operator, clients):
        queries = Queries(clients.any)
        assert [row[0] for row in await queries.recent_messages(2)] == list(numbers[:-11:-1])
        assert [row[3] for row in await queries.friends_messages(1, 6)] == list(numbers[:20])
        assert await queries.friends_messages(1, 5) == []

    on_virtual_store(tmp_path, vertices, [*edges, Edge("k", "Person:1", "Person:2", "knows")], test)


def test_travellers_are_counted_within_the_period_and_ranked(tmp_path):
    places = {"Place:1": "X", "Place:2": "Y", "Place:3": "a city of X"}
    days = {2: ([0], [0]), 3: ([0, 1], [1]), 4: ([0], [2]), 5: ([0], [0]), 10: ([1], [1])}  # In X, and in Y.
    vertices = [Vertex(id, "Place", {"name": name}) for id, name in places.items()]
    vertices += [Vertex(f"Person:{number}", "Person") for number in (1, *days)]
    links = [("Person:5", "Place:3", "isLocatedIn"), ("Place:3", "Place:1", "isPartOf")]
    for person, trips in days.items():
        links.append(("Person:1", f"Person:{person}", "knows"))
        for country, day in ((country, day) for country, stay in enumerate(trips, 1) for day in stay):
            post = Vertex(f"Post:{len(vertices)}", "Post", {"creationDate": day * DAY_MS})
            vertices.append(post)
            links += [(post.id, f"Person:{person}", "hasCreator"), (post.id, f"Place:{country}", "isLocatedIn")]

    async def test(store, operator, clients):
        rows = await Queries(clients.any).travellers(1, 0, 2, "X", "Y")
        assert [(row[0], *row[3:]) for row in rows] == [(3, 2, 1, 3), (2, 1, 1, 2), (10, 1, 1, 2)]

    on_virtual_store(tmp_path, vertices, [Edge(str(number), *link) for number, link in enumerate(links)], test)


def test_overlapping_inserts_all_land_as_import_would_have_made_them(snb, graph, tmp_path):
    inserts = list(read_inserts(snb))
    streams = snb / "update_streams"
    text = gzip.decompress((streams / "updateStream_0_0_forum.csv.gz").read_bytes())
    assert len(inserts) == len((text + (streams / "updateStream_0_0_person.csv").read_bytes()).splitlines())

    def shapes(vertices, edges):
        kinds = [(v.label, v.props) for v in vertices]
        kinds += [((e.src.split(":")[0], e.label, e.dst.split(":")[0]), e.props) for e in edges]
        return {(kind, frozenset((name, type(value)) for name, value in props.items())) for kind, props in kinds}

    new_vertices = [insert.vertex for insert in inserts if insert.vertex]
    new_edges = [edge for insert in inserts for edge in insert.edges]
    assert shapes(new_vertices, new_edges) <= shapes(graph.whole.vertices.values(), graph.whole.edges.values())

    async def test(store, operator, clients):
        people = await People.find(clients.by_dc)
        await asyncio.gather(*map(people.insert, inserts[:INSERTS]))
        homes = {vertex.id: vertex.home async for vertex in clients.any.scan_vertices()}
        edges = [edge async for edge in clients.any.scan_edges()]
        assert len(edges) == len(graph.edges) + sum(len(insert.edges) for insert in inserts[:INSERTS])
        assert all(homes[edge.src] == homes[edge.dst] for edge in edges if edge.label == "hasCreator")

        country = {edge.src: edge.dst for edge in edges if edge.label == "isPartOf"}
        lives = [edge for edge in edges if edge.label == "isLocatedIn" and edge.src.startswith("Person")]
        assert any(edge.src not in graph.vertices for edge in lives)
        assert len({(country[e.dst], homes[e.src]) for e in lives}) == len({country[e.dst] for e in lives})

        result = await run_ldbc(operator, snb, Mix(writes=0.1), Pace(1, rate=80), unwatched)
        assert result["errors"] == 0 and all(each["answered"] for each in result["operations"].values())
        assert len([edge async for edge in clients.any.scan_edges()]) == len(edges)  # It wrote the same ones again.

    on_virtual_store(tmp_path, graph.vertices.values(), graph.edges.values(), test)


def test_a_store_without_the_graph_is_refused(snb, tmp_path):
    async def test(store, operator, clients):
        with pytest.raises(InvalidInput, match=r"Person:\d+, who is not in the store.*geolayer import"):
            await run_ldbc(operator, snb, Mix(writes=0), Pace(1), unwatched)

    on_virtual_store(tmp_path, [], [], test)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "has no interactive_2_param.txt"),
        ("personId|maxDate\n", "has no parameters"),
        ("personId|maxDate\n1|2\n1|soon\n", r"line 3: cannot read '1\|soon'"),
        ("personId|firstName\n1|Ann\n", "no header has the columns personId,maxDate"),
    ],
)
def test_bad_parameters_are_named(tmp_path, text, message):
    if text:
        (tmp_path / "interactive_2_param.txt").write_text(text)
    with pytest.raises(InvalidInput, match=message):
        read_parameters(tmp_path, 2)


def test_parameters_are_read_as_any_table_is(tmp_path):
    (tmp_path / "interactive_1_param.txt").write_text('# Edited\nFirst Name, Person ID\n"Ann", 7\n,\n')
    assert read_parameters(tmp_path, 1) == [(7, "Ann")]


@pytest.mark.parametrize("row", ["2|0|9|1|2|3", "2|0|8|1|2", "2|0|8|1|x|3", "2|0|6|1", "2"])
def test_a_bad_update_is_named(tmp_path, row):
    (tmp_path / "updateStream_0_0_forum.csv").write_text(f"1|0|8|1|2|3\n{row}\n")
    with pytest.raises(InvalidInput, match=r"forum\.csv line 2"):
        list(read_inserts(tmp_path))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workload", "ldbc"], "give both"),
        (["--workload", "lbdc"], "did you mean 'ldbc'"),
        (["--workload", "ldbc", "--ldbc", ".", "--record", "trace.jsonl"], "geolayer traffic"),
    ],
)
def test_options_that_do_not_go_together_are_refused(cli, tmp_path, options, message):
    assert message in cli("load", tmp_path, *options, status=2).stderr


def test_the_queries_and_the_workload_run_on_ray(cli, snb, cases, tmp_path):
    async def compare():
        async with connect_async(store, "london") as db:
            await check(db, cases)

    store = tmp_path / "store"
    cli("up", store, "--topology", "alibaba-5", "--wan", "off", "--policy", "home")
    try:
        cli("import", store, snb)
        asyncio.run(compare())
        options = "--workload", "ldbc", "--ldbc", snb, "--rate", 40, "--seconds", 2, "--json"
        result = json.loads(cli("load", store, *options).stdout)
    finally:
        cli("down", store)
    assert (result["requests"], result["errors"]) == (80, 0)
    assert all(each["answered"] for each in result["operations"].values())
