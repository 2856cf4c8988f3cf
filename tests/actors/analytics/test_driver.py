import asyncio

import networkx as nx
import pytest
from geolayer.actors.analytics.job import Job
from geolayer.actors.messages.copies import Replicate
from geolayer.actors.messages.tree import Orders, Place
from geolayer.actors.records import edge_key, vertex_key
from geolayer.model.builtin_topologies import BUILTIN
from geolayer.model.errors import InvalidInput, Unavailable
from geolayer.model.items import Vertex
from geolayer.policies.layouts import LAYOUTS
from virtual_jobs import in_a_store

GRAPH = nx.gnm_random_graph(600, 4000, seed=1, directed=True)
PATH = [(v, v + 1, 1.5) for v in range(9)]


async def copy_to(bench, dc, vertices, edges=()):
    """`Bench.load` homes the vertex v, and here its edge v too, in DC v % 5."""
    items = [(vertex_key(str(v)), v % 5) for v in vertices] + [(edge_key(str(e)), e % 5) for e in edges]
    await bench.operator.ask(dc, Place({dc: Orders(takes=items)}))


def test_pagerank_sends_about_what_a_dry_run_predicts_and_the_default_sends_least(tmp_path):
    async def test(bench):
        await bench.load(GRAPH, GRAPH.edges)
        sent = {}
        for layout in LAYOUTS:
            plan, done = [await bench.run("pagerank", layout=layout, dry_run=dry) for dry in (True, False)]
            assert (plan.values, plan.sites, plan.migrated_ratio) == ({}, done.sites, done.migrated_ratio)
            assert plan.predicted.wan_bytes == pytest.approx(done.wan_bytes, rel=0.2)
            sent[layout] = done.wan_bytes
        assert sent[Job("pagerank").layout] <= 1.05 * min(sent["in-place"], sent["central"])

    in_a_store(tmp_path, test)


def test_a_job_is_on_the_bill(tmp_path):
    async def test(bench):
        await bench.load(range(10), PATH)
        result, meter = await bench.run("wcc", layout="in-place"), await bench.operator.meter()
        assert meter["usd", "analytics"] == pytest.approx(result.usd) and result.usd > 0
        assert (meter["jobs", "wcc", "done"], meter[("job_seconds",)]) == (1, result.seconds)

    in_a_store(tmp_path, test)


@pytest.mark.parametrize("layout", ["central", "in-place"])
def test_labels_choose_a_subgraph(tmp_path, layout):
    async def test(bench):
        await bench.load("abc", ["ab", "bc"], label="Person")
        await bench.load("xy", ["ax", "xy", "yc"], label="Post")
        await bench.db.put_edge("k", "a", "c", "knows")
        await bench.db.put_edge("l", "a", "y", "knows")
        people = await bench.run("bfs", source="a", label="Person", layout=layout)
        assert (people.values, people.edges) == ({"a": 0, "b": 1, "c": 1}, 3)
        friends = await bench.run("wcc", label="Person", edge_label="knows", layout=layout)
        assert friends.values == {"a": "a", "b": "b", "c": "a"}

    in_a_store(tmp_path, test)


def test_copies_are_reused_unless_they_are_behind(tmp_path):
    async def test(bench):
        await bench.load(range(10), PATH)
        await copy_to(bench, site := bench.store.config.tree.site, range(10), range(9))
        result = await bench.run("sssp", source="0", layout="central")
        assert (result.sites, result.migrated_ratio, result.values["9"]) == ((bench.db.topology.names[site],), 0, 13.5)

        def refuse(*args):
            raise Unavailable("the copies are kept behind")

        bench.store.actors[result.sites[0]].node.serve(Replicate.answered_by(refuse))
        await bench.db.update_edge("0", {"weight": 0.5})
        await bench.db.put_edge("shortcut", "1", "9", props={"weight": 2})
        behind = await bench.run("sssp", source="0", layout="central")
        assert (behind.sites, behind.values["9"]) == (result.sites, 2.5)
        assert 0 < behind.migrated_ratio < 0.5
        assert (await bench.run("bfs", source="0", layout="central")).values["9"] == 2

    in_a_store(tmp_path, test)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_restricted_vertices_and_edges_stay_where_they_may_be(tmp_path, layout):
    names = [dc["name"] for dc in BUILTIN["alibaba-5"]["dc"]]
    rules = [{"home": names[3], "dcs": [names[3]]}, {"label": "secret", "dcs": [names[4]]}]

    async def test(bench):
        await bench.load(GRAPH, GRAPH.edges)
        for v in range(4, len(GRAPH), 5):
            await bench.db.put_edge(f"secret{v}", str(v), str(v), "secret")
        result = await bench.run("pagerank", layout=layout)
        assert not {move.home for move in result.moves} & set(names[3:])
        assert result.moves or layout == "in-place"
        assert sum(result.values.values()) == pytest.approx(1)

    in_a_store(tmp_path, test, residency=rules)


def test_a_restricted_edge_binds_its_target_if_it_has_to_go_there(tmp_path):
    async def test(bench):
        await bench.load(range(10), PATH)
        for v in range(10):
            await bench.db.put_edge(f"secret{v}", "3", str(v), "secret")
        assert (await bench.run("kcore", layout="central")).sites == ("singapore",)
        await bench.db.put_many([Vertex(f"pin{i}", "eu", home="london") for i in range(20)])
        assert {move.site for move in (await bench.run("pagerank", layout="central")).moves} == {"london"}
        assert not (await bench.run("kcore", layout="central")).moves

    rules = [{"label": "secret", "dcs": ["singapore"]}, {"label": "eu", "dcs": ["london"]}]
    in_a_store(tmp_path, test, residency=rules)


def test_a_lost_worker_costs_a_retry_and_a_lost_dc_an_error(tmp_path):
    async def test(bench):
        await bench.load(GRAPH, GRAPH.edges)
        expected, victims = await bench.run("pagerank", layout="in-place"), [2]

        def kill(step, done):
            if step == "running supersteps" and victims:
                bench.crew.workers[victims.pop()].close()

        result = await bench.run("pagerank", kill, layout="in-place")
        assert (result.attempts, result.values) == (2, expected.values)

        bench.store.crash("london")
        with pytest.raises(Unavailable, match=r"failed 3 times.*london is down"):
            await bench.run("pagerank")
        assert (await bench.operator.meter())["jobs", "pagerank", "failed"] == 1

    in_a_store(tmp_path, test)


def test_what_a_broken_link_loses_is_sent_again(tmp_path):
    async def test(bench):
        await bench.load(GRAPH, GRAPH.edges)
        expected, cuts = await bench.run("pagerank", layout="in-place"), [(1, 2), (3, 0)]

        def cut(step, done):
            if step == "running supersteps" and cuts:
                here, there = cuts.pop()
                node, peer = bench.crew.workers[here].node, bench.crew.workers[there].node.address
                node.wan.cut([there], 2)
                if cuts:  # As a transport that notices would say. The other cut is silent.
                    node.loop.call_later(1, node.unreachable, peer, "is down")

        result = await bench.run("pagerank", cut, layout="in-place")
        assert (cuts, result.attempts, result.values) == ([], 1, expected.values)
        assert expected.seconds + 2 < result.seconds < expected.seconds + 15

    in_a_store(tmp_path, test)


def test_repeated_and_reordered_frames_change_nothing(tmp_path):
    async def test(bench):
        await bench.load(GRAPH, GRAPH.edges)
        expected = await bench.run("lpa", layout="in-place")
        bench.store.network.repeat = bench.store.network.delay = 0.3
        for layout in LAYOUTS:
            assert (await bench.run("lpa", layout=layout)).values == expected.values

    in_a_store(tmp_path, test)


@pytest.mark.parametrize("delay_s", [0, 0.2, 0.3, 0.4, 0.5])
def test_a_vertex_whose_home_is_moving_is_counted_once(tmp_path, delay_s):
    async def test(bench):
        await bench.load(range(10), PATH)
        moving = asyncio.create_task(bench.operator.ask(0, Place({0: Orders(moves=[(vertex_key("5"), 3)])})))
        await asyncio.sleep(delay_s)
        assert (await bench.run("bfs", source="0")).values == {str(v): v for v in range(10)}
        await moving
        assert (await bench.db.vertex("5", consistency="strong")).home == bench.db.topology.names[3]

    in_a_store(tmp_path, test)


@pytest.mark.parametrize(
    ("algorithm", "options", "message"),
    [
        ("pagernak", {}, "did you mean 'pagerank'"),
        ("wcc", {"layout": "centre"}, "unknown layout 'centre'"),
        ("bfs", {}, "needs a vertex to start from"),
        ("bfs", {"source": "nobody"}, "no vertex 'nobody'"),
        ("wcc", {"iterations": 3}, "wcc takes no iterations"),
        ("lpa", {"iterations": 0}, "iterations is 0"),
        ("wcc", {"label": "Robot"}, "no vertex with the label 'Robot'"),
        ("sssp", {"source": "a"}, "'weight' of edge '0' is -1"),
        ("sssp", {"source": "a", "weight": "km"}, "'km' of edge '0' is None"),
    ],
)
def test_bad_input_is_named(tmp_path, algorithm, options, message):
    async def test(bench):
        await bench.load("ab", [("a", "b", -1)])
        with pytest.raises(InvalidInput, match=message):
            await bench.run(algorithm, **options)

    in_a_store(tmp_path, test)
