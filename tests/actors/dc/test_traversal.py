import asyncio
from itertools import pairwise
from random import Random

import networkx as nx
import pytest
from geolayer import Edge, InvalidInput, Vertex
from geolayer.actors.cluster.snapshot import take_root_snapshot
from virtual import on_virtual_store


async def random_graph(bench, random):
    graph, names = nx.MultiDiGraph(), bench.store.config.topology.names
    for i in range(random.randint(2, 25)):
        age = random.choice([{}, {"age": random.randrange(5)}, {"age": random.randrange(5)}])
        graph.add_node(f"v{i}", label=random.choice("PQ"), props=age)
    for i in range(random.randint(0, 60)):
        graph.add_edge(
            *random.choices(list(graph), k=2), f"e{i}", label=random.choice("xy"), props={"w": random.randrange(4)}
        )
    await bench.client("london").put_many(
        [Vertex(v, data["label"], data["props"], random.choice(names)) for v, data in graph.nodes(data=True)],
        [Edge(e, u, v, data["label"], data["props"]) for u, v, e, data in graph.edges(keys=True, data=True)],
    )
    await bench.copy(random.choice(names), random.sample(list(graph), len(graph) // 2))
    return graph


def arcs(graph, vertex, way, labels):
    """Each edge's id, data and other end."""
    out = [(e, data, v) for _, v, e, data in graph.out_edges(vertex, keys=True, data=True)]
    into = [(e, data, u) for u, _, e, data in graph.in_edges(vertex, keys=True, data=True)]
    return [
        arc for arc in {"out": out, "in_": into, "both": out + into}[way] if not labels or arc[1]["label"] in labels
    ]


def random_step(graph, random, traversal, paths):
    way, labels, n = random.choice(["out", "in_", "both"]), random.choice([(), ("x",), ("x", "y")]), random.randrange(4)
    match random.randrange(5):
        case 0 | 1:
            return getattr(traversal, way)(*labels), [
                (*p, v) for p in paths for _, _, v in arcs(graph, p[-1], way, labels)
            ]
        case 2:
            edges = getattr(traversal, way.rstrip("_") + "_e")(*labels).has("w", ge=n)
            onward = [
                (*p, e, v) for p in paths for e, data, v in arcs(graph, p[-1], way, labels) if data["props"]["w"] >= n
            ]
            return edges.other_v(), onward
        case 3:
            kept = [p for p in paths if graph.nodes[p[-1]]["props"].get("age", n) != n]
            return traversal.has("age", ne=n), kept
        case _:
            return traversal.has_label("P"), [p for p in paths if graph.nodes[p[-1]]["label"] == "P"]


@pytest.mark.parametrize("seed", range(12))
@on_virtual_store()
async def test_random_traversals_agree_with_networkx(bench, seed):
    random = Random(seed)
    graph = await random_graph(bench, random)
    for _ in range(15):
        db, starts = bench.client(random.choice(bench.store.config.topology.names)), random.choices(list(graph), k=2)
        traversal, paths = db.V(*starts, "nobody"), [(v,) for v in starts]
        for _ in range(random.randint(0, 4)):
            traversal, paths = random_step(graph, random, traversal, paths)
        ends, props = [path[-1] for path in paths], nx.get_node_attributes(graph, "props")
        assert sorted(tuple(item.id for item in path) for path in await traversal.path()) == sorted(paths)
        assert await traversal.count() == len(paths)
        assert await traversal.dedup().order().ids() == sorted(set(ends))
        assert sorted(await traversal.values("age")) == sorted(props[v]["age"] for v in ends if props[v])
        oldest = sorted(ends, key=lambda v: (-props[v].get("age", -1), v))[:3]
        assert await traversal.order("age", descending=True).limit(3).ids() == oldest


@pytest.mark.parametrize("seed", range(6))
@on_virtual_store()
async def test_repeats_and_shortest_paths_agree_with_networkx(bench, seed):
    random = Random(seed)
    graph, db = await random_graph(bench, random), bench.client("beijing")
    for direction, view in (("out", graph), ("in", graph.reverse()), ("both", nx.Graph(graph))):
        for _ in range(8):
            src, dst = random.choices(list(graph), k=2)
            distance, step = nx.single_source_shortest_path_length(view, src), direction.replace("in", "in_")
            near = await db.V(src).repeat(lambda t, step=step: getattr(t, step)(), 2, emit=True, unique=True).path()
            assert {path[-1].id: len(path) - 1 for path in near} == {v: d for v, d in distance.items() if 1 <= d <= 2}
            path = await db.shortest_path(src, dst, direction=direction)
            if dst not in distance:
                assert path is None
                continue
            assert (path[0], path[-1], len(path) - 1) == (src, dst, distance[dst])
            assert all(view.has_edge(*hop) for hop in pairwise(path))
            if distance[dst]:
                assert await db.shortest_path(src, dst, direction=direction, max_hops=distance[dst] - 1) is None


@on_virtual_store()
async def test_a_wide_frontier_costs_one_round_trip_a_hop_and_counts_as_one_pattern(bench):
    db, loop = bench.client("london"), asyncio.get_running_loop()
    middle = [f"m{i}" for i in range(200)]
    edges = [Edge(f"a{m}", "start", m) for m in middle] + [Edge(f"b{m}", m, "end") for m in middle]
    await db.put_many([Vertex("start"), Vertex("end"), *(Vertex(m, home="beijing") for m in middle)], edges)
    await bench.until_listed()
    started = loop.time()
    assert await db.V("start").out().out().count() == 200
    assert loop.time() - started == pytest.approx(0.256, abs=0.01)
    snapshot = await take_root_snapshot(bench.operator)
    assert len(snapshot.view.trace) == 1
    assert sorted(snapshot.ids.vertices[item] for item in snapshot.view.trace.items) == sorted(["start", *middle])


@on_virtual_store()
async def test_a_traversal_past_a_limit_or_that_makes_no_sense_is_refused(bench):
    db = bench.client("london")
    await db.put_many(
        [Vertex("a", props={"k": 1}), Vertex("b", props={"k": "x"})], [Edge(f"e{i}", "a", "a") for i in range(200)]
    )
    with pytest.raises(InvalidInput, match="frontier"):
        await db.V("a").out().out().out().count()
    assert await db.V().has("k", gt=0).ids() == ["a"]
    for nonsense in (
        lambda t: t.in_v(),
        lambda t: t.out_e().out(),
        lambda t: t.limit(-1),
        lambda t: t.has("k", over=1),
        lambda t: t.repeat(lambda u: u.out_e(), 2),
        lambda t: t.repeat(lambda u: u.repeat(lambda w: w.out(), 100), 100),
    ):
        with pytest.raises(InvalidInput):
            nonsense(db.V("a"))


async def with_values(bench, values):
    names = bench.store.config.topology.names
    db = bench.client("london")
    await db.put_many(Vertex(id, props=props, home=names[i % 5]) for i, (id, props) in enumerate(values.items()))
    return db


@on_virtual_store()
async def test_what_a_repeat_emits_comes_nearest_first_also_before_a_limit(bench):
    db, starts = bench.client("london"), [f"a{i}" for i in range(100)]
    edges = [Edge("1", "a0", "b"), Edge("2", "b", "far"), Edge("3", "a99", "near")]
    await db.put_many(map(Vertex, [*starts, "b", "far", "near"]), edges)
    assert await db.V(starts).repeat(lambda t: t.out(), 2, emit=True).limit(2).ids() == ["b", "near"]


@on_virtual_store()
async def test_true_is_not_one_but_one_is_one_point_zero(bench):
    values = {"true": True, "one": 1, "float": 1.0, "false": False, "zero": 0, "trues": [True], "ones": [1]}
    db = await with_values(bench, {id: {"x": value} for id, value in values.items()})
    for start in (db.V(), db.V(list(values))):  # At the homes, and at the origin.
        assert await start.has("x", True).ids() == ["true"]
        assert await start.has("x", 1).order().ids() == ["float", "one"]
        assert await start.has("x", within=[0, [1]]).order().ids() == ["ones", "zero"]
        assert await start.has("x", ge=0).order().ids() == ["float", "one", "zero"]
        assert await start.has("x", ne=False).count() == 6


@on_virtual_store()
async def test_values_of_every_kind_have_one_order_and_gaps_come_last(bench):
    ascending = [False, True, -2.5, 0, 7, float("inf"), "10", "9", [], [1, "a"], ["a"], {"a": 1}, {"b": 0}, b"\0"]
    ids = [f"v{i}" for i in Random(0).sample(range(100), len(ascending))]
    gaps = {"a-nan": {"x": float("nan")}, "b-missing": {}, "c-none": {"x": None}}
    db = await with_values(bench, {id: {"x": value} for id, value in zip(ids, ascending, strict=True)} | gaps)
    assert await db.V().order("x").ids() == [*ids, *gaps]
    assert await db.V().order("x", descending=True).ids() == [*ids[::-1], *gaps]


@on_virtual_store()
async def test_a_traversal_starts_at_a_list_of_ids_and_an_empty_one_gives_nothing(bench):
    db = await with_values(bench, {"a": {}, "b": {}, "c": {}})
    assert await db.V(["b", "nobody", "a"]).ids() == ["b", "a"]
    assert await db.V("c", (id for id in "ab")).ids() == ["c", "a", "b"]
    assert (await db.V([]).ids(), await db.V([]).out().count(), await db.V().count()) == ([], 0, 3)
    with pytest.raises(InvalidInput, match="an id is text"):
        db.V([1])
